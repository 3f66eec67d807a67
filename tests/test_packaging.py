"""The product as a user installs it, away from the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.outside
@pytest.mark.parametrize("how", ["wheel", "git"])
def test_the_demo_runs_from_an_installed_package(how, tmp_path):
    pip = [sys.executable, "-m", "pip", "-q"]
    package = f"git+{ROOT.as_uri()}"
    if how == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, ROOT], check=True)
        (package,) = tmp_path.glob("*.whl")
    subprocess.run(
        [*pip, "install", "--no-deps", "--target", tmp_path / "site", package], check=True
    )

    env = {name: value for name, value in os.environ.items() if name != "QT_QPA_PLATFORM"}
    env |= {"PYTHONPATH": str(tmp_path / "site"), "XDG_CONFIG_HOME": str(tmp_path)}
    where = subprocess.check_output(
        [sys.executable, "-c", "import gui; print(gui.__file__)"], env=env, cwd=tmp_path
    )
    assert str(tmp_path) in where.decode()
    on_screen = ["xvfb-run", "-a"] if how == "wheel" else []
    demo = [*on_screen, tmp_path / "site/bin/testbench", "demo", "--seconds", "2", "--json"]
    result = json.loads(subprocess.check_output(demo, env=env, cwd=tmp_path))
    assert result["frames_per_second"] > 0 and (tmp_path / result["picture"]).exists()
    assert result["beamformers"]["rcb-mjio-rls"]["sinr_db"] > 20
