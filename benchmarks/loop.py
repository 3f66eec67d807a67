"""The time from a block's arrival to its weights' departure, and the rate that `iio:` keeps up.

    python benchmarks/loop.py [--seconds 20] [--no-iio]

Everything stays on 127.0.0.1.
"""

import argparse
import json
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import testbench
from drivers.emulator import Emulator, load_scenario
from testbench.runs.connecting import send_weights
from testbench.runs.running import run_to_end

# In a process of its own, so that it waits for no lock of this one. The clock is the machine's.
RECEIVER = """import json, socket, sys, time
port = socket.socket(type=socket.SOCK_DGRAM); port.bind(("127.0.0.1", 0))
print(port.getsockname()[1], flush=True); times = {}
while data := port.recv(65536): times[json.loads(data)["index"]] = time.monotonic()
print(json.dumps(times))"""


class Timed(Emulator):
    def read(self, timeout_s: float = 0.1) -> testbench.Block | None:
        if (block := super().read(timeout_s)) is not None:
            ARRIVALS[block.end_index] = time.monotonic()
        return block


ARRIVALS: dict[int, float] = {}


def latency(seconds: float, scenario: str, **settings: object) -> None:
    ARRIVALS.clear()
    scene = load_scenario("drift")
    if scenario == "still":
        scene = scene.changed(front_end={}, sources=scene.sources[:2])
    source = Timed(scene, paced=True)
    session = testbench.Session(
        source, seconds=seconds, beamformers=["rcb-mjio-rls"], sinr="model", **settings
    )
    with subprocess.Popen([sys.executable, "-c", RECEIVER], stdout=subprocess.PIPE) as receiver:
        port = int(receiver.stdout.readline())
        send_weights(session, f"udp://127.0.0.1:{port}?format=json")
        run_to_end(session)
        with socket.socket(type=socket.SOCK_DGRAM) as last:
            last.sendto(b"", ("127.0.0.1", port))
        departures = json.loads(receiver.stdout.read())
    waits_ms = [
        1000 * (at - ARRIVALS[int(n)]) for n, at in departures.items() if int(n) in ARRIVALS
    ]
    median, high, worst = np.quantile(waits_ms, [0.5, 0.99, 1])
    print(f"{scenario:9}median {median:.1f} ms, 99% {high:.1f} ms, worst {worst:.1f} ms")


def iio_rate(seconds: float) -> None:
    array = {"elements": 2, "spacing_m": 0.0625, "carrier_hz": 2.4e9}
    with tempfile.TemporaryDirectory() as folder:
        source = Emulator(load_scenario("radio").changed(sample_rate_hz=5e6, array=array))
        with testbench.Recorder(played := Path(folder, "played.h5"), source.info) as recorder:
            recorder.write(*(source.read() for _ in range(64)))
        serve = [sys.executable, "-m", "testbench", "serve", played, "--as", "iio", "--loop"]
        with subprocess.Popen(
            serve, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as board:
            try:
                radio = testbench.open_source(board.stdout.readline().strip(), spacing_m=0.0625)
                session = testbench.Session(radio, seconds=seconds)
                session.record(Path(folder, "x.h5"))
                started, cpu_started = time.perf_counter(), time.process_time()
                done = run_to_end(session).summary
            finally:
                board.terminate()
        elapsed, cpu = time.perf_counter() - started, time.process_time() - cpu_started
    print(
        f"iio: {done['snapshots'] / elapsed / 1e6:.2f} MS/s on {cpu / elapsed:.2f} cores, with "
        f"{done['gaps_of_unknown_length']} gaps and {done['skipped_snapshots']} snapshots skipped"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--no-iio", action="store_true")
    options = parser.parse_args()
    latency(options.seconds, "still")
    latency(options.seconds, "drifting", reference_tone_hz=5000)
    if not options.no_iio:
        iio_rate(options.seconds)


if __name__ == "__main__":
    main()
