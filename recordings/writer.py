"""Write a recording that survives the death of its writer, and a full disk."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from drivers.source import Block, StreamInfo
from drivers.support.errors import InputError, StorageError
from drivers.support.locks import hold_writer_lock
from drivers.support.outputs import check_output
from recordings import layout

_CHUNK_BYTES = 2**18
# HDF5 can crash the process if the disk fills under its own tables, so stop a little before.
_SPARE_BYTES = 2**18


class Recorder:
    """Appends blocks to a new file. Once `write` returns, killing the process cannot lose them.

    The samples are flushed first and their rows of `/blocks` second, and readers trust `/blocks`
    alone. The file is in HDF5's single-writer mode, so others can read it meanwhile. Use it from
    one thread at a time.
    """

    def __init__(self, path: str | Path, info: StreamInfo, force: bool = False) -> None:
        self.path = check_output(path, force)
        self.info = info
        self.snapshots = 0
        self._events_end = 0
        self._check_space(_CHUNK_BYTES)
        self.path.unlink(missing_ok=True)
        try:
            # No chunk cache: a failed write is then an error at once, and not at some later flush.
            self._file = h5py.File(self.path, "x", libver=("v110", "v110"), rdcc_nbytes=0)
        except OSError as error:
            raise self._failure(error) from error
        self._lock = hold_writer_lock(self.path)
        layout.write_header(self._file, info)
        rows = max(1, _CHUNK_BYTES // (info.channels * info.dtype.itemsize))
        self._samples = self._growing("samples", info.dtype, (rows, info.channels))
        self._blocks = self._growing("blocks", layout.block_type(info.channels), (256,))
        self._events = self._growing("events", np.dtype(np.uint8), (4096,))
        self._file.swmr_mode = True  # no object may be created after this

    @property
    def size_bytes(self) -> int:
        return self.snapshots * self.info.channels * self.info.dtype.itemsize

    def write(self, *blocks: Block) -> None:
        """Append blocks. Several in one call share the cost of flushing."""
        for block in blocks:
            if block.samples.shape[1:] != (self.info.channels,):
                raise InputError(f"{self.path} takes (snapshots, {self.info.channels}) samples.")
        rows, events = self._index(blocks)
        self._check_space(sum(block.samples.nbytes for block in blocks) + len(events))
        try:
            _append(self._samples, [block.samples for block in blocks])
            if events:
                _append(self._events, [np.frombuffer(events, np.uint8)])
            _append(self._blocks, [rows])
        except (OSError, RuntimeError) as error:
            raise self._failure(error) from error
        self.snapshots += sum(map(len, blocks))
        self._events_end += len(events)

    def close(self) -> None:
        try:
            self._file.close()
        except (OSError, RuntimeError) as error:
            raise self._failure(error) from error
        finally:
            self._lock.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _growing(self, name: str, dtype: np.dtype, chunk: tuple[int, ...]) -> h5py.Dataset:
        rest = chunk[1:]
        return self._file.create_dataset(
            name, (0, *rest), dtype, maxshape=(None, *rest), chunks=chunk, fill_time="never"
        )

    def _index(self, blocks: Sequence[Block]) -> tuple[np.ndarray, bytes]:
        rows = np.zeros(len(blocks), layout.block_type(self.info.channels))
        row, events = self.snapshots, b""
        for number, block in enumerate(blocks):
            events += layout.encode_events(block.events, row)
            rows[number] = (
                row,
                len(block),
                block.first_index,
                block.time_s,
                self._events_end + len(events),
                layout.UNKNOWN_GAP * block.unknown_gap,
                layout.pack_channels(block.clipped, self.info.channels),
            )
            row += len(block)
        return rows, events

    def _check_space(self, needed_bytes: int) -> None:
        if shutil.disk_usage(self.path.parent).free < needed_bytes + _SPARE_BYTES:
            raise self._failure("the disk is full")

    def _failure(self, cause: object) -> StorageError:
        if isinstance(cause, OSError) and cause.errno:
            cause = os.strerror(cause.errno)
        kept = f" Its first {self.snapshots:,} snapshots are safe." if self.snapshots else ""
        return StorageError(
            f"Recording to {self.path} stopped: {cause}.{kept} Free some space, or use another disk."
        )


def _append(dataset: h5py.Dataset, pieces: Sequence[np.ndarray]) -> None:
    start = len(dataset)
    dataset.resize(start + sum(map(len, pieces)), axis=0)
    for piece in pieces:
        dataset[start : start + len(piece)] = piece
        start += len(piece)
    dataset.flush()
