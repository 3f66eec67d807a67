import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("theirs", "command"),
    [
        ("recordings.py", ["-c", "import testbench; testbench.open_recording"]),
        ("drivers/__init__.py", ["-c", "from testbench import ula"]),
        ("drivers.py", ["-m", "testbench", "devices"]),
        ("gui.py", ["-m", "testbench", "demo"]),
    ],
)
def test_a_users_file_that_hides_one_of_our_packages_is_named(tmp_path, theirs, command):
    (path := tmp_path / theirs).parent.mkdir(exist_ok=True)
    path.write_text("")
    done = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert f"{theirs.removesuffix('/__init__.py')} hides the package" in done.stderr
    assert "Rename it" in done.stderr.splitlines()[-1]
