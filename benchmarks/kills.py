"""Kill a recorder at random moments while another process follows it, and count what is lost.

python benchmarks/kills.py [--kills 50]
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.source import Block, Event, StreamInfo
from recordings.reader import Recording, State
from recordings.recovery import recover
from recordings.replay import Replay
from recordings.writer import Recorder

INFO = StreamInfo(4, np.dtype(np.complex64), sample_rate_hz=1e4)


@dataclass(frozen=True)
class Outcome:
    finished: int
    """The blocks for which `write` had returned."""
    followed: int
    read: int
    recovered: int


def block(number: int) -> Block:
    """Blocks of many sizes, some with an event, whose contents follow from their number."""
    rows = 1 + number * 7919 % 3000
    samples = np.arange(number, number + rows * 4, dtype=np.float32).reshape(rows, 4) * (1 + 1j)
    events = (Event("note", {"text": str(number)}),) * (number % 3 == 0)
    return Block(samples, number * 3000, number * 0.3, events=events)


def write_for_ever(path: Path) -> None:
    """Send a byte for each finished block. A full pipe stops a writer whose parent has stalled."""
    with Recorder(path, INFO) as recorder:
        for number in itertools.count():
            recorder.write(block(number))
            os.write(1, b".")


def count_right(blocks: list[Block] | Replay, first: int = 0) -> int:
    count = first
    for found in blocks:
        due = block(count)
        if (found.samples.tobytes(), found.events) != (due.samples.tobytes(), due.events):
            raise SystemExit(f"Block {count} is wrong.")
        count += 1
    return count


def kill_once(folder: Path, delay_s: float) -> Outcome:
    path = folder / "killed.h5"
    path.unlink(missing_ok=True)
    command = [sys.executable, __file__, "--write", path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0) as writer:
        try:
            dots = writer.stdout.read(1)
            follower, followed = Replay(path, follow=True), 0
            deadline = time.monotonic() + delay_s
            while time.monotonic() < deadline:
                if (found := follower.read(0)) is not None:
                    followed = count_right([found], followed)
        finally:
            writer.kill()
        dots += writer.stdout.read()
    with follower:
        followed = count_right(follower, followed)
    with Recording(path) as recording:
        if recording.state is not State.KILLED:
            raise SystemExit(f"The recording counts as {recording.state}.")
    with Replay(path) as killed, Replay(recover(path, folder / "copy.h5", True).path) as copy:
        return Outcome(len(dots), followed, count_right(killed), count_right(copy))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write:
        write_for_ever(arguments.write)
    with tempfile.TemporaryDirectory() as folder:
        delays_s = np.random.default_rng().uniform(0, 0.2, arguments.kills)
        outcomes = [kill_once(Path(folder), delay_s) for delay_s in delays_s]
    print(f"{len(outcomes)} kills, {sum(o.finished for o in outcomes):,} finished blocks")
    lost = {
        way: sum(max(0, outcome.finished - getattr(outcome, way)) for outcome in outcomes)
        for way in ("followed", "read", "recovered")
    }
    for way, count in lost.items():
        print(f"lost when {way:10} {count}")
    sys.exit(any(lost.values()))


if __name__ == "__main__":
    main()
