import re

import pytest
from typer.main import get_command

from testbench import BEAMFORMERS
from testbench.cli.main import make_app

COMMANDS = get_command(make_app()).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_every_flag_and_nothing_of_pythons_types(cli, name):
    page = cli(name, "--help").out
    assert not re.search(r"<\w+.*?>|[{}]|\bNone\b", page)
    flags = [flag for each in COMMANDS[name].params for flag in each.opts if flag[0] == "-"]
    assert [flag for flag in flags if flag not in page] == []
    if "--beamformer" in flags:
        assert set(BEAMFORMERS) <= set(re.findall(r"[\w-]+", page))


def test_the_bare_command_lists_the_commands(cli):
    assert set(COMMANDS) <= set(cli().out.split())
