"""A foreign file once it is understood, and what every format needs to get there."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from drivers.source import Block, StreamInfo
from drivers.support.errors import BenchError, InputError
from recordings.formats.options import ImportOptions

BLOCK_BYTES = 2**22


@dataclass(frozen=True)
class Stream:
    """Samples that have not been read yet. No file stays open until `blocks` is called."""

    info: StreamInfo
    snapshots: int
    """For the progress bar and for matching lengths. Only text has to estimate it."""
    blocks: Callable[[], Iterator[Block]]
    """Their `time_s` counts from 0 where the file does not say when it was made."""


@dataclass
class Reading:
    """One import: the user's options, and what has been chosen or noticed so far."""

    options: ImportOptions
    chosen: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    cleanup: ExitStack = field(default_factory=ExitStack)

    def chose(self, text: str) -> None:
        if text not in self.chosen:
            self.chosen.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def block_rows(info: StreamInfo) -> int:
    return max(1, BLOCK_BYTES // (info.channels * info.dtype.itemsize))


def numbered(pieces: Iterator[np.ndarray], info: StreamInfo) -> Iterator[Block]:
    """Consecutive (snapshots, channels) arrays as blocks."""
    index = 0
    for samples in pieces:
        if len(samples):
            yield Block(samples, index, index / (info.sample_rate_hz or np.inf))
            index += len(samples)


def binary_rows(path: Path, offset: int, rows: int, info: StreamInfo) -> Iterator[np.ndarray]:
    """`rows` interleaved snapshots from byte `offset` of a file, a block at a time."""
    step = block_rows(info)
    with path.open("rb") as file:
        file.seek(offset)
        for start in range(0, rows, step):
            samples = np.empty((min(step, rows - start), info.channels), info.dtype)
            if file.readinto(samples.view(np.uint8).data) != samples.nbytes:
                raise InputError(f"{path} is truncated: it ends early. Copy it again.")
            yield samples


def natural_key(name: str | Path) -> list[str | int]:
    """Sorts `frame_2` before `frame_10`."""
    parts = re.split(r"([0-9]{1,30})", str(name).lower())
    return [int(part) if number % 2 else part for number, part in enumerate(parts)]


@contextmanager
def blaming(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises on a bad file into a message about that file."""
    try:
        yield
    except BenchError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"{path} is damaged or truncated, or is not {kind} ({cause}). Copy or save it again."
        ) from error
