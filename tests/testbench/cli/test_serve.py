import json
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from drivers.registry import open_device
from recordings.reader import Recording
from recordings.writer import Recorder
from testbench.config.bench import Bench
from tests.drivers.rig import ArraySource, random_samples, take


@contextmanager
def serving(*arguments):
    command = [sys.executable, "-m", "testbench", "serve", *map(str, arguments), "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            yield process, json.loads(process.stdout.readline())["address"]
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("kind", "start"),
    [("serial", "serial:/"), ("kraken", "kraken://127.0.0.1:"), ("ZMQ", "zmq:tcp://127.0.0.1:")],
)
def test_it_prints_the_address_alone_and_writes_a_bench_file(cli, kind, start):
    outcome = cli("serve", "emulator:demo", "--as", kind, "--seconds", 0, "--bench", "b.toml")
    assert outcome.status == 0
    assert outcome.out.startswith(start)
    bench = Bench.load("b.toml")
    assert outcome.out == bench.source + "\n"
    assert bench.settings()["sector_deg"] == 3
    assert bench.descriptions[0].array.geometry(16).elements == 16


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.h5"], "does not exist"),
        (["emulator:demo", "--as", "usb"], "'kraken'"),
        (["emulator:demo", "--format", "pub"], "cobs, text"),
        (["emulator:demo", "--as", "kraken", "--format", "text"], "one format"),
        (["emulator:paper-64", "--as", "kraken"], "at most 32 channels"),
        (["emulator:demo", "--drop", "5"], "drop"),
        (["emulator:demo", "--port", "70000"], "port"),
        (["emulator:demo", "--bench", "taken.toml"], "--force"),
    ],
)
def test_bad_input(cli, arguments, words):
    Path("taken.toml").write_text("mine")
    outcome = cli("serve", *arguments, "--seconds", 0)
    assert outcome.refused(words)
    assert (outcome.out, Path("taken.toml").read_text()) == ("", "mine")


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_cleanly_while_a_client_is_connected(number):
    with serving("emulator:demo") as (process, address), open_device(address) as source:
        take(source, 1000)
        process.send_signal(number)
        out, err = process.communicate(timeout=30)
    assert (process.returncode, out) == (0, "")
    assert "Sent" in err
    assert not Path(address.removeprefix("serial:").partition("?")[0]).parent.exists()


@pytest.mark.slow
@pytest.mark.parametrize("loops", [1, 3])
def test_a_recording_is_captured_again_bit_for_bit(cli, loops):
    samples = random_samples(5000)
    played = ArraySource(samples, sample_rate_hz=1e3)
    with Recorder("in.h5", played.info) as recorder:
        recorder.write(*played)
    with serving("in.h5", "--as", "kraken", "--fast", *["--loop"] * (loops > 1)) as (
        process,
        address,
    ):
        assert cli("capture", address, "-o", "out.h5", "--snapshots", 5000 * loops).status == 0
        assert loops > 1 or process.wait(30) == 0
    with Recording("out.h5") as recording:
        assert np.array_equal(recording.read(), np.tile(samples, (loops, 1)))


@pytest.mark.slow
def test_a_capture_stays_whole_when_the_device_never_comes_back(cli):
    faults = ["--disconnect-every-s", 1, "--outage-s", 100]
    with serving("emulator:demo", "--as", "zmq", *faults) as (_, address):
        assert cli("capture", f"{address}&reconnect_s=0.5", "-o", "x.h5").refused("reconnect_s")
    assert cli("info", "x.h5", "--json").json["snapshots"] > 1000
