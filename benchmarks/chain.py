"""The whole chain in real time: the emulator, the recorder and the four MJIO forms.

    python benchmarks/chain.py [--seconds 60] [--folder DIR]

It plays 5 channels at 2.4 MS/s, and so writes 96 MB a second, which it then removes.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import testbench

FOUR = ("rcb-mjio-rls", "rcb-mjio-sg", "mvdr-mjio-rls", "mvdr-mjio-sg")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--folder")
    options = parser.parse_args()
    source = testbench.open_source("emulator:circle")
    session = testbench.Session(source, seconds=options.seconds, beamformers=FOUR)
    process, sizes_mb = psutil.Process(), []
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        session.record(Path(folder, "chain.h5"))
        started, cpu_started = time.perf_counter(), time.process_time()
        for _ in session:
            sizes_mb.append(process.memory_info().rss / 1e6)
        elapsed, cpu = time.perf_counter() - started, time.process_time() - cpu_started
        with testbench.open_recording(Path(folder, "chain.h5")) as recording:
            print(f"Recorded      {recording.snapshots:,} snapshots, {len(recording.gaps)} gaps")
    print(f"Skipped       {session.skipped_snapshots:,} snapshots")
    print(f"Time taken    {elapsed / options.seconds:.3f} of the signal's length")
    print(f"Processor     {cpu / elapsed:.2f} cores; beamforming {session.busy_s / elapsed:.2f}")
    sixths = (f"{np.median(part):.0f}" for part in np.array_split(sizes_mb, 6))
    print(f"Memory (MB)   peak {max(sizes_mb):.0f}; median of each sixth", *sixths)


if __name__ == "__main__":
    main()
