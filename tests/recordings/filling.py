"""Run as a program: record until there is no room, under each of many limits, and check the files.

`tmpfs` needs a mount namespace of its own. `blind` hides the limit from the recorder, as a quota or
another program's writes would.
"""

import resource
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from drivers.source import Block, Event, StreamInfo
from drivers.support.errors import StorageError
from recordings.reader import Recording, State
from recordings.writer import Recorder


@contextmanager
def tmpfs(folder, size):
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "small", folder], check=True)
    yield
    subprocess.run(["umount", folder], check=True)  # fails if a handle was left open


@contextmanager
def rlimit(folder, size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    yield


def fill(path, blind):
    """The snapshots that fitted."""
    info, note, finished = StreamInfo(4, np.dtype("c8"), "", 1e3), Event("note", {"text": "x"}), 0
    try:
        with Recorder(path, info) as recorder:
            while True:
                samples = np.full((90, 4), finished, "c8")
                recorder.write(Block(samples, finished, 0.0, events=(note,)))
                finished += 90
    except StorageError as error:
        assert f"{finished:,} snapshots are safe" in str(error) or not finished, error
    if path.exists():
        with Recording(path) as recording:
            assert blind or recording.state is State.FINISHED
            np.testing.assert_array_equal(recording.read()[:, 0], np.arange(finished) // 90 * 90)
        path.unlink()
    else:
        assert not finished
    assert not list(path.parent.iterdir())
    return finished


if __name__ == "__main__":
    folder, limit, sight, step = sys.argv[1:]
    if sight == "blind":
        Recorder._room = lambda self: (2**60, "")
    for size in [1024, *range(4096, 500_000, int(step))]:
        with {"tmpfs": tmpfs, "rlimit": rlimit}[limit](folder, size):
            fitted = fill(Path(folder) / "full.h5", sight == "blind")
        assert fitted * 32 >= 0.9 * size - 150_000, (size, fitted)
