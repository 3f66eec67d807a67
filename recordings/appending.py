"""Append to HDF5 datasets through the low-level calls. h5py's slicing costs more than the write."""

import os
from contextlib import suppress

import h5py
import numpy as np


class Growing:
    """A dataset that grows along its first axis."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._id, self._rest = dataset.id, dataset.shape[1:]
        self.rows = 0

    def cut_to(self, rows: int) -> None:
        """Drop what a failed write left."""
        if self._id.shape[0] != rows:
            self._resize(rows)

    def _resize(self, rows: int) -> None:
        self._id.set_extent((rows, *self._rest))
        self.rows = rows


class SampleTable(Growing):
    """Takes contiguous (snapshots, channels) arrays, which go straight to the file."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        super().__init__(dataset)
        self._type = dataset.id.get_type()
        self._in_file, self._in_memory = dataset.id.get_space(), dataset.id.get_space()

    def grow(self, rows: int) -> None:
        self._resize(self.rows + rows)
        self._in_file.set_extent_simple((self.rows, *self._rest))

    def put(self, row: int, samples: np.ndarray) -> None:
        self._in_file.select_hyperslab((row, 0), samples.shape)
        self._in_memory.set_extent_simple(samples.shape)
        self._id.write(self._in_memory, self._in_file, samples, self._type)

    def flush(self) -> None:
        self._id.flush()


class ByteTable(Growing):
    """Takes rows as bytes, and writes its small last chunk again each time, in place."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        super().__init__(dataset)
        self._row_bytes, self._chunk_rows = dataset.dtype.itemsize, dataset.chunks[0]
        self._unfilled = b""

    def append(self, rows: bytes) -> None:
        first, size = self.rows - self.rows % self._chunk_rows, self._chunk_rows * self._row_bytes
        self._resize(self.rows + len(rows) // self._row_bytes)
        pending = self._unfilled + rows
        for start in range(0, len(pending), size):
            chunk = pending[start : start + size].ljust(size, b"\0")
            self._id.write_direct_chunk((first + start // self._row_bytes,), chunk)
        self._unfilled = pending[len(pending) - len(pending) % size :]
        self._id.flush()


def abandon(file: h5py.File) -> None:
    """Let go of a file that takes no more writes, and leave it as a kill would.

    HDF5 crashes the process after a close that fails, so what it has left to write is sent nowhere.
    """
    with open(os.devnull, "r+b") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), file.id.get_vfd_handle())
    with suppress(OSError, RuntimeError):
        file.close()
