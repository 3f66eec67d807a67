"""A foreign file once it is understood, and what every format needs to get there."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePath

import numpy as np

from drivers.source import Block, StreamInfo
from drivers.support.errors import BenchError, InputError
from recordings.formats.options import ImportOptions
from recordings.formats.units import Unit


@dataclass(frozen=True)
class Stream:
    """Samples that have not been read yet. No file stays open until `blocks` is called."""

    info: StreamInfo
    snapshots: int
    blocks: Callable[[int], Iterator[Block]]
    """Takes the most rows a block may have. `time_s` counts from 0 if the file has no date."""
    unit: Unit | None = None
    """Of every channel, where the file says."""


@dataclass
class Reading:
    """One import: the user's options, and what has been chosen or noticed so far."""

    options: ImportOptions
    progress: Callable[[float, float | None], None] = lambda done, total: None
    chosen: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    cleanup: ExitStack = field(default_factory=ExitStack)
    """Unwound when the import ends."""

    def chose(self, text: str) -> None:
        if text not in self.chosen:
            self.chosen.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def numbered(pieces: Iterator[np.ndarray], info: StreamInfo) -> Iterator[Block]:
    """Consecutive (snapshots, channels) arrays as blocks."""
    index = 0
    for samples in pieces:
        if len(samples):
            yield Block(samples, index, seconds(index, info))
            index += len(samples)


def seconds(snapshots: int, info: StreamInfo) -> float:
    return snapshots / info.sample_rate_hz if info.sample_rate_hz else 0.0


def binary_rows(
    path: Path, offset: int, shape: tuple[int, int], dtype: np.dtype, step: int
) -> Iterator[np.ndarray]:
    """An array stored row by row from byte `offset`, `step` rows at a time."""
    for start in range(0, shape[0], step):
        rows = np.empty((min(step, shape[0] - start), shape[1]), dtype)
        # Opened afresh, as there may be a file for each of more channels than a process may hold.
        with blaming(path, "readable"), path.open("rb") as file:
            file.seek(offset + start * shape[1] * dtype.itemsize)
            if file.readinto(rows.view(np.uint8).data) != rows.nbytes:
                raise truncated(path, "it ends early")
        yield rows


def truncated(path: Path | str, why: str) -> InputError:
    return InputError(f"{path} is truncated, or its header is wrong: {why}. Copy it again.")


def check_declared(path: Path | str, declared_bytes: int, held_bytes: int) -> None:
    if declared_bytes > held_bytes:
        raise truncated(
            path, f"it declares a size of {declared_bytes:,} bytes but has {held_bytes:,}"
        )


def positive(value: object) -> float | None:
    """`value` if it is a usable rate or frequency."""
    return float(value) if isinstance(value, int | float) and 0 < value < 1e30 else None


def natural_key(name: str | PurePath) -> list[str | int]:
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
        if isinstance(error, KeyError) and len(cause) < 40:
            cause = f"{cause} is missing"
        raise InputError(
            f"{path} is damaged or truncated, or is not {kind} ({cause}). Copy or save it again."
        ) from error
