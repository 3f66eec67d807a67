import re
import subprocess
import sys
from pathlib import Path

import pytest

from drivers.audio.options import AudioOptions
from drivers.iio.source import IioOptions
from drivers.kraken.options import KrakenAddress
from drivers.registry import is_device_address, open_device, schemes
from drivers.serial.options import SerialOptions
from drivers.soapy.settings import SoapyOptions
from drivers.support.errors import DeviceError, InputError
from drivers.support.models import split_options
from drivers.zmq.source import ZmqOptions
from testbench.config.bench import Bench
from tests.drivers.rig import gaps, take

ROOT = Path(__file__).parents[2]


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Install a package that has these entry points and this module."""

    def write(entry_points, code=""):
        (tmp_path / "added-1.dist-info").mkdir()
        (tmp_path / "added-1.dist-info/METADATA").write_text("Name: added\nVersion: 1\n")
        (tmp_path / "added-1.dist-info/entry_points.txt").write_text(
            f"[array_testbench.drivers]\n{entry_points}"
        )
        (tmp_path / "noise_driver.py").write_text(code, "utf-8")
        monkeypatch.syspath_prepend(tmp_path)

    yield write
    sys.modules.pop("noise_driver", None)


@pytest.mark.parametrize("text", ["serial:COM3", " Kraken://host", "audio:", "misspelt:x"])
def test_addresses(text):
    assert is_device_address(text)


@pytest.mark.parametrize(
    "text", [r"C:\x.h5", "c:/x.h5", "run.h5", "./a:b.h5", "2026-01-01T12:00.h5"]
)
def test_paths(text):
    assert not is_device_address(text)


def test_a_file_with_a_colon_in_its_name_is_a_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run12:30.h5").touch()
    assert not is_device_address("run12:30.h5")


@pytest.mark.parametrize(("text", "words"), [("seriel:x", "Did you mean 'serial'"), ("x", "zmq:")])
def test_an_unknown_scheme(text, words):
    with pytest.raises(InputError, match=words):
        open_device(text)


def test_the_documented_driver_works_through_its_entry_point(install):
    page = (ROOT / "docs/devices/writing-a-driver.md").read_text("utf-8")
    install("noise = noise_driver:open_noise", re.search(r"```python\n(.*?)```", page, re.S)[1])
    assert "noise" in schemes()
    with open_device("noise:?channels=3") as source:
        assert gaps(take(source, 300)) == []
    assert source.info.channels == 3


def test_an_added_driver_can_neither_replace_nor_break_the_others(install):
    install("emulator = absent:open\nbroken = absent:open")
    open_device("emulator:demo").close()
    with pytest.raises(DeviceError, match="absent:open"):
        open_device("broken:")


@pytest.mark.slow
def test_no_driver_is_loaded_until_it_is_used():
    code = "import sys, drivers.registry as r; r.schemes(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"serial", "zmq", "sounddevice", "drivers.emulator"} & set(loaded)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/devices/*.toml")), ids=lambda p: p.stem)
def test_example_bench_files_are_valid(path):
    """They are read and never opened: their addresses are only examples."""
    bench = Bench.load(path)
    scheme, _, rest = bench.source.partition(":")
    if scheme == "kraken":
        assert KrakenAddress.parse(rest).options.carrier_hz
    else:
        models = {"serial": SerialOptions, "zmq": ZmqOptions, "audio": AudioOptions}
        (models | {"iio": IioOptions, "soapy": SoapyOptions})[scheme].checked(
            split_options(rest)[1]
        )
    assert "look_deg" in bench.settings()
