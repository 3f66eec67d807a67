import json
import os
import subprocess
import sys

import pytest


@pytest.mark.slow
def test_the_demo_runs_twice_with_no_display_and_its_recording_replays(cli, tmp_path):
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    env = {name: value for name, value in os.environ.items() if name not in hidden}
    command = [sys.executable, "-m", "testbench", "demo", "--seconds", "0.6", "--json"]
    command += ["--headless"] * (sys.platform != "linux")
    first, second = (
        json.loads(subprocess.check_output(command, env=env, cwd=tmp_path)) for _ in range(2)
    )

    assert len(list((tmp_path / "testbench-demo").iterdir())) == 6
    assert (tmp_path / second["picture"]).read_bytes().startswith(b"\x89PNG")
    sinr_db = {title: beam["sinr_db"] for title, beam in first["beamformers"].items()}
    assert sinr_db["rcb-mjio-rls"] > sinr_db["das"] + 10
    assert cli("run", first["recording"], "--json").json["beamformers"] == first["beamformers"]
    without = cli("run", first["recording"], "--no-calibration", "--json").json["beamformers"]
    assert without["rcb-mjio-rls"]["sinr_db"] < sinr_db["rcb-mjio-rls"] - 8
