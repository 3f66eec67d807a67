"""Read a recording, whether its writer finished, died or is still at work."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from drivers.samples import as_numbers
from drivers.source import Block, Event
from drivers.support.errors import InputError
from drivers.support.text import existing_file
from recordings import layout

_MAX_BLOCK_BYTES = 2**22


@dataclass(frozen=True)
class Gap:
    """Samples were lost just before `row`. `lost` is how many, or None if that is not known."""

    row: int
    lost: int | None


class Recording:
    """An open recording. A *row* counts stored snapshots; an *index* counts lost ones too."""

    def __init__(self, path: str | Path) -> None:
        self.path = existing_file(path)
        self._file = _open(self.path)
        self.info = layout.read_header(self._file)
        self._samples = self._file["samples"]
        self._table = self._file["blocks"][()]
        end = int(self._table["events_end"][-1]) if len(self._table) else 0
        self.events: list[tuple[int, Event]] = layout.decode_events(
            self._file["events"][:end].tobytes()
        )
        """Each event, with the row that it comes just before."""

    @property
    def channels(self) -> int:
        return self.info.channels

    @property
    def sample_rate_hz(self) -> float | None:
        return self.info.sample_rate_hz

    @property
    def snapshots(self) -> int:
        return int(self._table["snapshots"].sum())

    @property
    def gaps(self) -> list[Gap]:
        table = self._table
        lost = table["first_index"][1:] - (table["first_index"] + table["snapshots"])[:-1]
        unknown = table["flags"][1:] & layout.UNKNOWN_GAP != 0
        return [
            Gap(int(table["row"][n + 1]), None if unknown[n] else int(lost[n]))
            for n in np.flatnonzero(unknown | (lost != 0))
        ]

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Rows `start` to `stop` as (snapshots, channels), in the device's own counts.

        Integer I/Q pairs become complex numbers. Gaps are not filled.
        """
        start, stop, _ = slice(start, stop).indices(self.snapshots)
        return as_numbers(self._samples[start:stop])

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[Block]:
        """Rows `start` to `stop` as they were delivered, with large blocks cut smaller.

        The first block also carries every earlier event, so that it starts in the right state.
        """
        start, stop, _ = slice(start, stop).indices(self.snapshots)
        most = max(1, _MAX_BLOCK_BYTES // (self.channels * self.info.dtype.itemsize))
        row, told = start, 0
        while row < stop:
            entry = self._table[np.searchsorted(self._table["row"], row, "right") - 1]
            offset = row - int(entry["row"])
            end = min(stop, row + most, int(entry["row"] + entry["snapshots"]))
            first_untold = told
            while told < len(self.events) and self.events[told][0] <= row:
                told += 1
            yield Block(
                self._samples[row:end],
                int(entry["first_index"]) + offset,
                float(entry["time_s"]) + offset / (self.sample_rate_hz or np.inf),
                unknown_gap=bool(entry["flags"] & layout.UNKNOWN_GAP) and offset == 0,
                clipped=layout.unpack_channels(entry["clipped"]),
                events=tuple(event for _, event in self.events[first_untold:told]),
            )
            row = end

    def row_at(self, time: float) -> int:
        """The first row at or after `time` from the start, gaps included.

        Time is in seconds, or in snapshots if the recording has no sample rate.
        """
        if not len(self._table):
            return 0
        index = self._table["first_index"][0] + round(time * (self.sample_rate_hz or 1))
        entry = self._table[max(0, np.searchsorted(self._table["first_index"], index, "right") - 1)]
        return int(entry["row"] + np.clip(index - entry["first_index"], 0, entry["snapshots"]))

    def index_at(self, row: int) -> int:
        """The place of `row` in the device's stream."""
        if not len(self._table):
            return 0
        entry = self._table[max(0, np.searchsorted(self._table["row"], row, "right") - 1)]
        return int(entry["first_index"] + row - entry["row"])

    def time_at(self, row: int) -> float:
        """The inverse of `row_at`. At `snapshots` it gives the length of the recording."""
        return (self.index_at(row) - self.index_at(0)) / (self.sample_rate_hz or 1)

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_recording(path: str | Path) -> Recording:
    """Open a recording for reading. Use it in a `with` statement."""
    return Recording(path)


def _open(path: Path) -> h5py.File:
    foreign = InputError(f"{path} is not a recording. Convert it with: testbench import {path}")
    if not h5py.is_hdf5(path):
        raise foreign
    try:
        file = h5py.File(path, "r", rdcc_nbytes=0)
    except OSError:
        file = h5py.File(path, "r", swmr=True, rdcc_nbytes=0)
    if str(file.attrs.get("format")) != layout.FORMAT:
        file.close()
        raise foreign
    return file
