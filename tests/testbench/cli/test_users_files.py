"""What every command owes to the files and the text that a user brings."""

import io
import shutil
import sys
from pathlib import Path

import pytest

from drivers.support import text
from testbench.cli import output
from testbench.cli.terminal import prepare_streams

SCENE = "[array]\nelements=4\nspacing_wavelengths=0.5\n[[sources]]\nwanted=true\nangle_deg=90\n"
CODE = 'import testbench\nprint("ran", file=__import__("sys").stderr)\n'
CODE += 'class B(testbench.BEAMFORMERS["das"]): pass\n'


@pytest.fixture
def files(cli):
    Path("scene.toml").write_text(SCENE)
    Path("geo.csv").write_text("x (wavelengths)\n0\n-0.5\n-1\n-1.5\n")
    Path("m.py").write_text(f"# {Path.cwd()}\n{CODE}")
    Path("bench.toml").write_text(
        'source = "scene.toml"\ngeometry = "geo.csv"\nbeamformers = ["m.py:B"]\n'
    )
    cli("capture", "scene.toml", "--snapshots", 500, "-o", "r.h5")
    cli("export", "r.h5", "-o", "s.sigmf-meta")
    shutil.copy("r.h5", "r-results.h5")
    Path("link.h5").hardlink_to("r.h5")


@pytest.mark.parametrize(
    "command",
    [
        "export r.h5 -b das --geometry geo.csv -o geo.csv",
        "import s.sigmf-meta --geometry geo.csv -o geo.csv",
        "import s.sigmf-meta -o s.sigmf-data",
        "capture scene.toml --snapshots 500 -o scene.toml",
        "capture emulator:scene.toml?seed=1 --snapshots 500 -o scene.toml",
        "run bench.toml --snapshots 500 -o scene.toml",
        "run bench.toml --snapshots 500 --record geo.csv",
        "run bench.toml --snapshots 500 -o m.py",
        "run r.h5 -b das -o link.h5",
        "run r.h5 r-results.h5 -b das -o . --workers 1",
        "run scene.toml --snapshots 500 --inject-recording r.h5 -o r.h5",
        "calibrate r.h5 --angle 90 --geometry geo.csv -o c.json --report geo.csv",
        "recover r.h5 -o link.h5",
        "serve bench.toml --seconds 0 --bench scene.toml",
    ],
)
def test_force_never_replaces_an_input(cli, files, command):
    def contents():
        return {path: path.read_bytes() for path in Path().iterdir()}

    before = contents()
    assert cli(*command.split(), "--force").refused("also an input")
    assert contents() == before


def test_one_name_cannot_be_two_outputs(cli):
    assert cli("run", "emulator:demo", "-o", "a.h5", "--record", "./a.h5").refused("two outputs")
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "command",
    [
        "run bench.toml --snapshots 500",
        "run r.h5 r-results.h5 -b m.py:B --workers 1",
        "export r.h5 -b m.py:B -o a.npy",
        "study study.toml --workers 1",
    ],
)
def test_code_is_named_before_it_runs(cli, files, command):
    Path("study.toml").write_text('trials = 1\nbeamformers = ["m.py:B"]\n[scene]\nelements = 4\n')
    result = cli(*command.split())
    assert result.status == 0, result.err
    assert 0 < result.err.index("m.py") < result.err.index("ran\n")


@pytest.mark.skipif(sys.platform == "win32", reason="no name can hold one there")
def test_a_question_mark_in_a_folder_is_no_option(cli, files):
    Path("what?").mkdir()
    for name in ("scene.toml", "bench.toml", "geo.csv", "m.py"):
        shutil.copy(name, "what?")
    for source in ("what?/scene.toml", "what?/bench.toml", "emulator:what?/scene.toml?seed=3"):
        assert cli("run", source, "--snapshots", 500, "--json").json["snapshots"] == 500


def test_stored_text_cannot_steer_the_terminal(cli):
    Path("b.toml").write_text(
        'source = "emulator:demo"\nbeamformers = [{name = "das", label = "a\\u001b[2J\\u009b"}]\n'
    )
    cli("capture", "b.toml", "--snapshots", 500, "-o", "r.h5")
    for command in ("run r.h5", "run r.h5 r.h5 --workers 1", "info r.h5", "export r.h5 -o a.csv"):
        result = cli(*command.split())
        assert result.status == 0
        assert not {"\x1b", "\x9b"} & set(result.out + result.err)


@pytest.mark.parametrize("encoding", ["ascii", "cp437", "cp1252"])
def test_marks_stay_readable_where_a_terminal_lacks_them(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    prepare_streams()
    output.say("✗ 90° ± 2°… ✓")
    shown = sys.stdout.buffer.getvalue().decode(encoding)
    assert shown.startswith("x 90")
    assert "?" not in shown


def test_a_suggested_command_is_quoted_for_its_shell(monkeypatch):
    monkeypatch.setattr(text.sys, "platform", "linux")
    assert text.shell_word("my run.h5") == "'my run.h5'"
    monkeypatch.setattr(text.sys, "platform", "win32")
    assert text.shell_word("C:\\my run.h5") == '"C:\\my run.h5"'
    assert text.shell_word("C:\\run.h5") == "C:\\run.h5"
