"""Write a recording that survives the death of its writer, and a full disk."""

import io
import os
import re
import shutil
import sys
import time
import zlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from drivers.samples import type_name
from drivers.source import Block, StreamInfo
from drivers.support.errors import InputError, StorageError
from drivers.support.locks import WriterLock
from drivers.support.outputs import check_output, new_file
from recordings import layout
from recordings.appending import ByteTable, SampleTable, abandon

_OLDEST_HDF5 = ("v110", "v110")  # the first with single-writer mode, and what MATLAB reads
# Large chunks are quicker to write, but a file is at least one chunk long.
_CHUNK_BYTES = (2**15, 2**22)
_CHUNK_S = 0.1
_USUAL_CHUNK_BYTES = 2**20
# Stopping this far before the disk is full leaves HDF5 the room to close the file.
_SPARE_BYTES = 2**16
_ROOM_LASTS_S = 0.02
_ENTRY_BYTES = 256  # more than any row of /blocks
_GATHER_BYTES = 2**19
_DISK_FULL = "the disk is full"


class _Stopped(StorageError):
    cause = ""


class Recorder:
    """Appends blocks to a new file. Once `write` returns, killing the process cannot lose them.

    The samples are flushed first and their rows of `/blocks` second, and readers trust `/blocks`
    alone. The file is in HDF5's single-writer mode, so others can read it meanwhile. Use it from
    one thread at a time. `expected_snapshots` only helps to keep a short recording small.
    """

    def __init__(
        self,
        path: str | Path,
        info: StreamInfo,
        force: bool = False,
        expected_snapshots: int | None = None,
    ) -> None:
        self.path = check_output(path, force)
        self.info = info
        self._finished = (0, 0, 0)  # the rows of /samples, /events and /blocks that count
        self._room_bytes, self._room_expires = 0, 0.0
        self._row_bytes = info.channels * info.dtype.itemsize
        self._events_crc = 0
        self._chunk_rows = _chunk_rows(info, expected_snapshots)
        self._stopped: str | None = None
        with ExitStack() as held:
            self._create(held, force)
            self._held = held.pop_all()

    @property
    def snapshots(self) -> int:
        return self._finished[0]

    @property
    def size_bytes(self) -> int:
        return self.snapshots * self._row_bytes

    def write(self, *blocks: Block) -> None:
        """Append blocks. Several in one call share the cost of flushing.

        After a `StorageError` the file is closed, and holds the first `snapshots`.
        """
        if self._stopped:
            raise StorageError(self._stopped)
        pieces = [piece for block in blocks for piece in self._pieces(block)]
        if not pieces:
            return
        try:
            if not self._append(pieces) and not all(self._append([piece]) for piece in pieces):
                raise OSError(self._room()[1])
        except (OSError, RuntimeError) as error:
            failure = self._failure(error)
            with suppress(StorageError):
                self.close()
            self._stopped = str(failure)
            raise failure from error
        except BaseException:
            self.close()  # Ctrl-C half way through: keep what was finished
            raise

    def close(self) -> None:
        """Closing twice is harmless."""
        if self._stopped:
            return
        self._stopped = f"The recording {self.path} is closed."
        with self._held:
            try:
                tables = (self._blocks, self._events, self._samples)
                for table, rows in zip(tables, reversed(self._finished), strict=True):
                    table.cut_to(rows)
                self._file.flush()
            except (OSError, RuntimeError) as error:
                abandon(self._file)
                raise self._failure(error) from error
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _create(self, held: ExitStack, force: bool) -> None:
        """An older file is replaced only by a whole, empty recording."""
        empty = _empty_recording(self.info, self._chunk_rows)
        room, limit = self._room()
        if room < len(empty):
            if limit != _DISK_FULL or room + _size_of(self.path) < len(empty):
                raise self._failure(OSError(limit))
            self.path.unlink()  # its space is the only space there is
        lock = None
        with new_file(self.path, force) as scratch:
            scratch.write_bytes(empty)
            if sys.platform != "win32":  # which cannot rename an open file
                lock = held.enter_context(WriterLock(scratch, shared=True))
        (lock or held.enter_context(WriterLock(self.path, shared=True))).path = self.path
        try:
            # No chunk cache: a failed write is then an error at once, and not at some later flush.
            # No lock of HDF5's own: on a network share it would run into ours.
            self._file = h5py.File(
                self.path, "r+", libver=_OLDEST_HDF5, rdcc_nbytes=0, locking=False
            )
            self._file.swmr_mode = True  # no object may be created after this
        except (OSError, RuntimeError) as error:
            self.path.unlink()
            raise self._failure(error) from error
        self._samples = SampleTable(self._file["samples"])
        self._events, self._blocks = (
            ByteTable(self._file["events"]),
            ByteTable(self._file["blocks"]),
        )

    def _pieces(self, block: Block) -> Iterator[Block]:
        samples, info = block.samples, self.info
        fits = samples.dtype == info.dtype or np.can_cast(samples.dtype, info.dtype, "same_kind")
        if samples.shape[1:] != (info.channels,) or not len(samples) or not fits:
            raise InputError(
                f"{self.path} takes (snapshots, {info.channels}) of {type_name(info.dtype)}, "
                f"not {samples.shape} of {samples.dtype}."
            )
        most = layout.MAX_BLOCK_BYTES // self._row_bytes
        yield block if len(samples) <= most else replace(block, samples=samples[:most])
        for start in range(most, len(block), most):
            time_s = block.time_s + start / (info.sample_rate_hz or np.inf)
            rest = samples[start : start + most]
            yield Block(rest, block.first_index + start, time_s, clipped=block.clipped)

    def _append(self, blocks: Sequence[Block]) -> bool:
        """Write all of `blocks`, or none if there is no room."""
        rows = list(accumulate(map(len, blocks), initial=self.snapshots))
        texts = [
            layout.encode_events(block.events, row) if block.events else b""
            for block, row in zip(blocks, rows, strict=False)
        ]
        events = b"".join(texts)
        added = rows[-1] - rows[0]
        if not self._reserve(added * self._row_bytes + len(events) + _ENTRY_BYTES * len(blocks)):
            return False
        self._samples.grow(added)
        entries, events_end, crc = [], self._events.rows, self._events_crc
        for number, samples_sum in enumerate(self._put_samples(blocks, rows)):
            events_end, crc = events_end + len(texts[number]), zlib.crc32(texts[number], crc)
            entries.append(
                layout.encode_entry(blocks[number], rows[number], events_end, crc, samples_sum)
            )
        self._samples.flush()
        if events:
            self._events.append(events)
        self._blocks.append(b"".join(entries))
        self._finished, self._events_crc = (rows[-1], events_end, self._blocks.rows), crc
        return True

    def _put_samples(self, blocks: Sequence[Block], rows: list[int]) -> Iterator[int]:
        """Write the samples and give each block's checksum. Small blocks go out together."""
        first = 0
        while first < len(blocks):
            last_row = rows[first] + _GATHER_BYTES // self._row_bytes
            after = max(first + 1, bisect_right(rows, last_row) - 1)
            arrays = [block.samples for block in blocks[first:after]]
            joined = np.concatenate(arrays) if len(arrays) > 1 else arrays[0]
            samples = np.ascontiguousarray(joined, self.info.dtype)
            sums = layout.sample_sums(samples, [row - rows[first] for row in rows[first:after]])
            self._samples.put(rows[first], samples)
            yield from sums.tolist()
            first = after

    def _reserve(self, needed_bytes: int) -> bool:
        """Asking the system is slow beside a small write, so its answer is spent for a moment."""
        now = time.monotonic()
        if needed_bytes > self._room_bytes or now > self._room_expires:
            self._room_bytes, self._room_expires = self._room()[0], now + _ROOM_LASTS_S
            if needed_bytes > self._room_bytes:
                return False
        self._room_bytes -= 2 * needed_bytes + _SPARE_BYTES  # generous, for HDF5's own tables
        return True

    def _room(self) -> tuple[int, str]:
        """The bytes that may still be written, and what is wrong once they are."""
        free = shutil.disk_usage(self.path.parent).free - _SPARE_BYTES
        if sys.platform != "win32":
            import resource

            limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
            if limit != resource.RLIM_INFINITY:
                # Closing makes the file as long as its last chunk, written or not.
                unwritten = 2 * self._chunk_rows * self._row_bytes + _SPARE_BYTES
                allowed = limit - _size_of(self.path) - unwritten
                if allowed < free:
                    return allowed, "the limit on a file's size (ulimit -f) is reached"
        return free, _DISK_FULL

    def _failure(self, error: Exception) -> StorageError:
        number = re.search(r"errno = (\d+)", str(error))
        code = int(number[1]) if number else getattr(error, "errno", None)
        cause = os.strerror(code).lower() if code else str(error)
        kept = f" Its first {self.snapshots:,} snapshots are safe." if self.snapshots else ""
        failure = _Stopped(
            f"Recording to {self.path} stopped: {cause}.{kept} Free space, or use another disk."
        )
        failure.cause = cause
        return failure


@contextmanager
def whole_recording(
    path: Path, info: StreamInfo, force: bool, expected_snapshots: int | None
) -> Iterator[Recorder]:
    """For a copy of samples that are safe elsewhere: the file appears whole, or not at all."""
    with new_file(path, force) as scratch:
        try:
            with Recorder(scratch, info, True, expected_snapshots) as recorder:
                yield recorder
        except _Stopped as error:
            raise OSError(error.cause) from error


def _chunk_rows(info: StreamInfo, expected_snapshots: int | None) -> int:
    row_bytes = info.channels * info.dtype.itemsize
    wanted: float = _USUAL_CHUNK_BYTES
    if expected_snapshots is not None:
        wanted = expected_snapshots * row_bytes / 16
    elif info.sample_rate_hz:
        wanted = info.sample_rate_hz * row_bytes * _CHUNK_S
    return max(1, 2 ** int(np.log2(np.clip(wanted, *_CHUNK_BYTES))) // row_bytes)


def _empty_recording(info: StreamInfo, chunk_rows: int) -> bytes:
    """Made in memory, where HDF5 cannot fail half way."""
    image = io.BytesIO()
    with h5py.File(image, "w", libver=_OLDEST_HDF5) as file:
        layout.write_header(file, info)
        for name, dtype, chunk in (
            ("samples", info.dtype, (chunk_rows, info.channels)),
            ("blocks", layout.block_type(info.channels), (layout.ENTRIES_PER_CHUNK,)),
            ("events", np.uint8, (4096,)),
        ):
            rest = chunk[1:]
            file.create_dataset(
                name, (0, *rest), dtype, maxshape=(None, *rest), chunks=chunk, fill_time="never"
            )
    return image.getvalue()


def _size_of(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
