"""Write MAT files a piece at a time, which SciPy's writer cannot."""

import math
import struct
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np

from drivers.samples import as_numbers, part_type
from recordings.formats.matlab import CLASSES, COMPLEX, MATRIX, STORED

MAX_V5_BYTES = 2**31 - 2**10
"""MATLAB reads no larger variable from the older format."""


def write(
    path: Path,
    pieces: Iterable[np.ndarray],
    shape: tuple[int, int],
    dtype: np.dtype,
    extras: Mapping[str, np.ndarray],
) -> None:
    """`samples`, (snapshots, channels), and small 2-D `extras`. Past 2 GB it is version 7.3."""
    stored = as_numbers(np.empty((0, 1), dtype)).dtype  # MATLAB cannot compute with integer I/Q
    variables = [(name, [array], array.shape, array.dtype) for name, array in extras.items()]
    everything = [("samples", map(as_numbers, pieces), shape, stored), *variables]
    old = math.prod(shape) * stored.itemsize <= MAX_V5_BYTES
    if not old:
        with h5py.File(path, "w", userblock_size=512, rdcc_nbytes=0, locking=False) as hdf5_file:
            for variable in everything:
                _write_v73(hdf5_file, *variable)
    with path.open("wb" if old else "r+b") as file:
        text = f"MATLAB {'5.0' if old else '7.3'} MAT-file, Platform: array-testbench, Created on: "
        text += time.asctime() + " HDF5 schema 1.00 ." * (not old)
        file.write(text.encode().ljust(116) + bytes(8) + (b"\0\1IM" if old else b"\0\2IM"))
        for variable in everything if old else ():
            _write_v5(file, *variable)


def _write_v5(
    file: BinaryIO, name: str, pieces: Iterable[np.ndarray], shape: tuple[int, ...], dtype: np.dtype
) -> None:
    """MATLAB stores column after column, so each piece goes to one place in every column."""

    def element(kind: int, data: bytes) -> bytes:
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    part, parts = part_type(dtype).newbyteorder("<"), 1 + (dtype.kind == "c")
    kind, stored = (
        next(code for code, name in table.items() if name == part.str[1:])
        for table in (CLASSES, STORED)
    )
    head = element(6, struct.pack("<II", kind | COMPLEX * (parts - 1), 0))
    head += element(5, struct.pack("<ii", *shape)) + element(1, name.encode())
    size = math.prod(shape) * part.itemsize
    stride = 8 + size + -size % 8
    file.write(struct.pack("<II", MATRIX, len(head) + parts * stride) + head)
    start, row = file.tell(), 0
    for number in range(parts):
        file.seek(start + number * stride)
        file.write(struct.pack("<II", stored, size))
    for samples in pieces:
        for number, values in enumerate((samples.real, samples.imag)[:parts]):
            for m, column in enumerate(np.ascontiguousarray(values.T, part)):
                file.seek(start + number * stride + 8 + (m * shape[0] + row) * part.itemsize)
                file.write(column.data)
        row += len(samples)
    file.seek(start + (parts - 1) * stride + 8 + size)
    file.write(bytes(-size % 8))


def _write_v73(
    file: h5py.File,
    name: str,
    pieces: Iterable[np.ndarray],
    shape: tuple[int, ...],
    dtype: np.dtype,
) -> None:
    part = part_type(dtype)
    stored = np.dtype([("real", part), ("imag", part)]) if dtype.kind == "c" else dtype
    dataset = file.create_dataset(name, shape[::-1], stored, fill_time="never")
    kind = {"float32": "single", "float64": "double"}.get(part.name, part.name)
    dataset.attrs["MATLAB_class"] = np.bytes_(kind)
    row = 0
    for samples in pieces:
        dataset[:, row : row + len(samples)] = np.ascontiguousarray(samples.T).view(stored)
        row += len(samples)
