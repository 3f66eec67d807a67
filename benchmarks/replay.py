"""A whole replay against the plain NumPy script that it replaces.

    python benchmarks/replay.py [--channels 5 16 64] [--rounds 7] [--folder DIR]

A `Session` replays a complex64 recording at 2.4 MS/s, with `rcb-mjio-rls` and its SINR. The script
reads blocks of 32,768 snapshots from a memory-mapped `.npy`, applies the weights, forms the
covariance and solves MVDR. The two take turns, and BLAS has one thread.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import testbench

BLOCK = 32768
RATE_HZ = 2.4e6
SOURCES = {90.0: 10, 50.0: 20, 130.0: 20}  # SNR in dB, by angle


def write_both(plain: Path, recording: Path, channels: int) -> int:
    """The same samples in both files. Returns how many snapshots."""
    random, array = np.random.default_rng(0), testbench.ula(channels)
    starts = range(0, max(48, 1280 // channels) * BLOCK, BLOCK)
    samples = np.lib.format.open_memmap(plain, "w+", np.complex64, (starts.stop, channels))
    amplitudes = 10 ** (np.array([*SOURCES.values()]) / 20)
    mixing = (array.steering([*SOURCES]) * amplitudes).T.astype(np.complex64)
    geometry = testbench.Geometry(array.positions_wavelengths, in_metres=False)
    info = testbench.StreamInfo(channels, samples.dtype, sample_rate_hz=RATE_HZ, geometry=geometry)
    with testbench.Recorder(recording, info) as recorder:
        for start in starts:
            signals, noise = (
                random.standard_normal((BLOCK, 2 * width), np.float32).view(np.complex64)
                for width in mixing.shape
            )
            samples[start : start + BLOCK] = block = signals @ mixing + noise
            recorder.write(testbench.Block(block, start, start / RATE_HZ))
    return starts.stop


def script(path: Path) -> None:
    samples = np.load(path, mmap_mode="r")
    steering = weights = np.ones(samples.shape[1], np.complex64)
    for start in range(0, len(samples), BLOCK):
        x = samples[start : start + BLOCK]
        x @ weights.conj()
        solved = np.linalg.solve(x.T @ x.conj() / len(x), steering)
        weights = solved / np.vdot(steering, solved)


def session(path: Path) -> None:
    for hop in testbench.Session(testbench.open_source(path), beamformers=["rcb-mjio-rls"]):
        sinr = hop.beams["rcb-mjio-rls"].sinr
    assert sinr is not None


def seconds(run: Callable[[Path], None], path: Path) -> tuple[float, float]:
    """By the clock, and of all threads' processor time."""
    started, cpu_started = time.perf_counter(), time.process_time()
    run(path)
    return time.perf_counter() - started, time.process_time() - cpu_started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, nargs="+", default=[5, 16, 64])
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--folder")
    options = parser.parse_args()
    print("Channels  Script's MS/s  Session's MS/s  Ratio (least to most)  By processor time")
    for channels in options.channels:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder, threadpool_limits(1):
            plain, recording = Path(folder, "x.npy"), Path(folder, "x.h5")
            snapshots = write_both(plain, recording, channels)
            rounds = [
                (seconds(script, plain), seconds(session, recording))
                for _ in range(options.rounds + 1)
            ]
        theirs, ours = np.array(rounds[1:]).transpose(1, 2, 0)  # the first round warms up
        ratios, cpu_ratios = theirs / ours
        print(
            f"{channels:8}  {snapshots / np.median(theirs[0]) / 1e6:13.2f}  "
            f"{snapshots / np.median(ours[0]) / 1e6:14.2f}  {np.median(ratios):5.2f} "
            f"({ratios.min():.2f} to {ratios.max():.2f})   {np.median(cpu_ratios):17.2f}"
        )


if __name__ == "__main__":
    main()
