"""Copy all that can still be read of a recording to a clean one."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from drivers.source import Block, Event, StreamInfo
from drivers.support.errors import InputError
from drivers.support.outputs import claim_outputs
from recordings import layout
from recordings.storage import State, Storage
from recordings.writer import whole_recording

_T = TypeVar("_T")


@dataclass(frozen=True)
class Recovered:
    """What `recover` did. Counts are of snapshots."""

    path: Path
    state: State
    """That of the original."""
    saved: int
    lost: int
    """Listed by the original, but cut off or failing their checksum."""
    unchecked: int
    """Saved although their row of `/blocks` was damaged, so without checksum, time or flags."""
    events_lost: bool
    facts_lost: tuple[str, ...]
    """The fields of `StreamInfo` that could not be read."""


def recover(
    path: str | Path,
    output: str | Path,
    force: bool = False,
    progress: Callable[[float, float | None], None] | None = None,
) -> Recovered:
    """Write a finished copy of `path`, which is only read. Damaged blocks become gaps."""
    with closing(Storage(path, salvage=True)) as storage:
        claim_outputs([output := Path(output).expanduser()], force, [storage.path])
        facts_lost: list[str] = []
        with storage.diagnosing():
            info = storage.read_header(facts_lost)
        salvage = _Salvage(storage, info)
        with whole_recording(output, info, force, salvage.rows or None) as recorder:
            for blocks in salvage.batches():
                recorder.write(*blocks)
                if progress:
                    progress(recorder.snapshots + salvage.lost, salvage.rows)
            if salvage.lost and not recorder.snapshots:
                raise InputError(
                    f"{storage.path} is damaged or truncated, and none of its samples is left. "
                    "Find another copy."
                )
        found = (salvage.lost, salvage.unchecked, salvage.events_lost, tuple(facts_lost))
        return Recovered(output, storage.state, recorder.snapshots, *found)


class _Salvage:
    """Walks the blocks of a faulty file in order, going on after each failed read."""

    def __init__(self, storage: Storage, info: StreamInfo) -> None:
        self._storage, self._info = storage, info
        self._most = layout.MAX_BLOCK_BYTES // (info.channels * info.dtype.itemsize)
        self.rows = self._tried(storage.count_rows) or 0
        self.lost = self.unchecked = 0
        self.events_lost = False
        self._row, self._index, self._time_s = 0, 0, 0.0  # just after the last block seen
        self._events_end = self._events_crc = 0
        self._events: list[Event] = []  # waiting for a block that can be saved
        self._unknown_gap = False

    def batches(self) -> Iterator[list[Block]]:
        batch: list[Block] = []
        rows = 0
        for block in self._blocks():
            batch.append(replace(block, unknown_gap=self._unknown_gap, events=tuple(self._events)))
            self._events, self._unknown_gap = [], False
            if (rows := rows + len(block)) >= self._most or len(batch) >= 4096:
                yield batch
                batch, rows = [], 0
        yield batch

    def _blocks(self) -> Iterator[Block]:
        listed_to_end = False
        for entry in self._entries():
            listed_to_end = entry is not None and entry["row"][0] >= self._row
            if entry is not None and listed_to_end:
                yield from self._listed(entry)
        if not listed_to_end:
            self.events_lost |= self.rows > self._row
            yield from self._unlisted(self.rows)

    def _entries(self) -> Iterator[np.ndarray | None]:
        """Each sound row of `/blocks` as an array of one, and None where rows are damaged."""
        storage, step = self._storage, layout.ENTRIES_PER_CHUNK
        count = min(self._tried(storage.count_entries) or 0, storage.size_bytes)
        for first in range(0, count, step):
            entries = self._tried(storage.read_entries, first, first + step)
            if entries is None:
                yield None
            else:
                for number, sound in enumerate(storage.are_sound(entries)):
                    yield entries[number : number + 1] if sound else None

    def _listed(self, entry: np.ndarray) -> Iterator[Block]:
        fields = entry[["row", "snapshots", "first_index", "time_s", "flags"]][0].tolist()
        row, count, index, time_s, flags = fields
        if row > self._row:
            if not self._row:  # nothing came before, so count back from here
                self._index, self._time_s = index - row, time_s - self._seconds(row)
            yield from self._unlisted(row)
        self._take_events(int(entry["events_end"][0]), int(entry["events_crc"][0]))
        self._unknown_gap |= bool(flags & layout.UNKNOWN_GAP)
        self._row, self._index = row + count, index + count
        self._time_s = time_s + self._seconds(count)
        if (samples := self._tried(self._storage.read_samples, entry)) is None:
            self.lost += count
        else:
            yield Block(samples, index, time_s, clipped=layout.unpack_channels(entry["clipped"][0]))

    def _unlisted(self, stop: int) -> Iterator[Block]:
        """The samples up to row `stop`, whose rows of `/blocks` are gone."""
        readable = min(stop, self._tried(lambda: self._storage.most_rows) or 0)
        step = min(self._most, self._storage.chunk_rows) if readable else 0
        while step and self._row < readable:
            count = min(step - self._row % step, readable - self._row)
            samples = self._tried(self._storage.read_rows, self._row, self._row + count)
            if self._storage.fell_short:
                step = count // 2  # close in on the end of the file
                continue
            if samples is None:
                self.lost += count
            else:
                self.unchecked += count
                self._events.append(Event("note", {"text": f"{count:,} unchecked snapshots"}))
                yield Block(samples, self._index, self._time_s)
            self._row, self._index = self._row + count, self._index + count
            self._time_s += self._seconds(count)
        self.lost += stop - min(stop, self._row)

    def _take_events(self, end: int, crc: int) -> None:
        if end > self._events_end:
            text = self._tried(self._storage.read_events, self._events_end, end)
            sound = text is not None and zlib.crc32(text, self._events_crc) == crc
            events = self._tried(layout.decode_events, text) if sound else None
            self._events += [event for _, event in events or ()]
            self.events_lost |= events is None
            self._events_end, self._events_crc = end, crc

    def _seconds(self, snapshots: int) -> float:
        return snapshots / (self._info.sample_rate_hz or np.inf)

    def _tried(self, read: Callable[..., _T], *arguments: object) -> _T | None:
        with suppress(InputError), self._storage.diagnosing():
            return read(*arguments)
        return None
