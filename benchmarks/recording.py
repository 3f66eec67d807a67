"""Recording against a plain file write, quickness with many blocks, and peak memory.

python benchmarks/recording.py [--megabytes 400] [--folder DIR]

Memory is measured at that size and at ten times it, which needs about 21 times it in free disk.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from drivers.geometry import Geometry, line_positions
from drivers.source import Block, StreamInfo
from recordings.reader import Recording
from recordings.writer import Recorder

CHANNELS = 8
ROW_BYTES = 8 * CHANNELS
INFO = StreamInfo(
    CHANNELS,
    np.dtype(np.complex64),
    sample_rate_hz=2.4e6,
    geometry=Geometry(line_positions(CHANNELS, 0.5), in_metres=False),
)
# Kilobytes in a block, and blocks in a call. A capture hands over all that wait, up to 256.
WRITES = ((40_960, 1), (4096, 1), (1024, 8), (1024, 1), (64, 256), (64, 1))
REPEATS = 7


def noise(rows: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((rows, 2 * CHANNELS), "f4").view("c8")


def seconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def write_plain(path: Path, batch: list[np.ndarray], calls: int) -> None:
    with path.open("wb", buffering=0) as file:
        for _ in range(calls):
            for samples in batch:
                file.write(samples.data)


def record(path: Path, batch: list[np.ndarray], calls: int) -> None:
    with Recorder(path, INFO) as recorder:
        for _ in range(calls):
            first, rows = recorder.snapshots, len(batch[0])
            recorder.write(*(Block(x, first + n * rows, 0.0) for n, x in enumerate(batch)))


def flushed(write: Callable[..., None], path: Path, *arguments: object) -> None:
    write(path, *arguments)
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def write_rates(folder: Path, megabytes: int) -> None:
    print(f"Writing {megabytes} MB, best of {REPEATS}: MB/s and recorder / plain")
    print(f"{'':26}{'into the page cache':>26}{'through to the disk':>26}")
    print(
        f"{'block kB':>10}{'blocks a call':>16}" + f"{'plain':>9}{'recorder':>10}{'ratio':>7}" * 2
    )
    path = folder / "rate.h5"
    for kilobytes, count in WRITES:
        batch = np.split(noise(count * kilobytes * 1024 // ROW_BYTES), count)
        calls = max(1, megabytes * 1024 // (kilobytes * count))
        line = f"{kilobytes:10,}{count:16}"
        for synced in (False, True):
            best = {write_plain: np.inf, record: np.inf}
            for write in [*best] * REPEATS:
                work = (flushed, write) if synced else (write,)
                best[write] = min(best[write], seconds(*work, path, batch, calls))
                path.unlink()
            plain, recorder = (calls * count * kilobytes / 1024 / each for each in best.values())
            line += f"{plain:9,.0f}{recorder:10,.0f}{recorder / plain:7.2f}"
        print(line, flush=True)


def many_blocks(folder: Path, count: int = 500_000) -> None:
    record(path := folder / "many.h5", [noise(4)] * 1000, count // 1000)
    print(f"\nWith {count:,} blocks, in ms")
    print(f"{'open':24}{1e3 * seconds(lambda: Recording(path).close()):9.2f}")
    with Recording(path) as r:
        tasks = {
            "gaps and clipping": lambda: (r.gaps, r.clipping),
            "seek and read a block": lambda: next(r.blocks(r.row_at(0.4))),
            "read all samples": r.read,
        }
        for name, task in tasks.items():
            print(f"{name:24}{1e3 * seconds(task):9.2f}")
    path.unlink()


def peak_megabytes(folder: Path, command: str) -> float:
    """A child starts with its parent's peak, so the command is started by a small go-between."""
    between = (
        "import resource, subprocess, sys\n"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)\n"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    whole = [sys.executable, "-c", between, sys.executable, "-m", "testbench", *command.split()]
    peak = int(subprocess.run(whole, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def peaks(folder: Path, megabytes: int) -> dict[str, float]:
    record(folder / "a.h5", [noise(2**20 // ROW_BYTES)], megabytes)
    found = {"replay": peak_megabytes(folder, "run a.h5")}
    found["export a beam"] = peak_megabytes(folder, "export a.h5 -o b.npy --beamformer das")
    for kind in ("sigmf", "npy", "wav", "mat"):
        found[f"export .{kind}"] = peak_megabytes(folder, f"export a.h5 -o b.{kind} --force")
        if kind != "mat":  # the small one is MAT v5, which is read whole
            (folder / "a.h5").unlink()
            again = f"import b.{kind} -o a.h5 --sample-rate-hz 2.4e6"
            again += " --iq pairs" * (kind == "wav")
            found[f"import .{kind}"] = peak_megabytes(folder, again)
        (folder / f"b.{kind}").unlink()
    (folder / "a.h5").unlink()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=400)
    parser.add_argument("--folder", type=Path, help="on the disk to measure")
    arguments = parser.parse_args()
    size = arguments.megabytes
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        folder = Path(name).resolve()
        write_rates(folder, size)
        many_blocks(folder)
        peaks(folder, 1)  # the first run compiles, which takes memory of its own
        small, large = peaks(folder, size), peaks(folder, 10 * size)
    print(f"\n{'Peak memory in MB':24}{f'{size:,} MB':>10}{f'{10 * size:,} MB':>10}{'ratio':>7}")
    for task, peak in small.items():
        print(f"{task:24}{peak:10.0f}{large[task]:10.0f}{large[task] / peak:7.2f}")


if __name__ == "__main__":
    main()
