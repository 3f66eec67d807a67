"""MAT files: versions 5 to 7 here, and 7.3 through `foreign_hdf5`.

SciPy's reader trusts the sizes in a file, and can crash on a damaged one. This one only ever takes
views of bytes that are there. It knows numeric arrays, and structs and cells that hold them.
"""

import math
import struct
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np

from drivers.samples import as_numbers, part_type
from drivers.support.errors import InputError
from recordings.formats import foreign_hdf5
from recordings.formats.axes import Index, Variable, paired, paired_type
from recordings.formats.npy import MAX_LOADED_BYTES
from recordings.formats.stream import Reading, Stream, blaming, check_declared
from recordings.formats.variables import read_variables
from recordings.hdf5 import MAX_COMPRESSION

MAX_V5_BYTES = 2**31 - 2**10
"""MATLAB reads no larger variable from the older format."""

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT = 1, 2
_COMPLEX, _LOGICAL = 0x800, 0x200
_MAX_DEPTH = 16
# How numbers are stored, and the class that MATLAB shows: whole doubles are stored as integers.
_STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))


def read(path: Path, reading: Reading) -> Stream:
    if h5py.is_hdf5(path):
        return foreign_hdf5.read(path, reading)
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[126:])
    if order is None:
        raise InputError(f"{path} is not a MAT file of version 5 or later. Save it with -v7.")
    parser = _Parser(path, order)
    parser.make_room(path.stat().st_size)
    with blaming(path, "a MAT file"):
        variables = list(parser.variables(memoryview(path.read_bytes())[_HEADER_BYTES:]))
    return read_variables(path, variables, reading)


class _Parser:
    def __init__(self, path: Path, order: str) -> None:
        self._path, self._order, self._loaded_bytes = path, order, 0

    def make_room(self, size: int) -> None:
        self._loaded_bytes += size
        if self._loaded_bytes > MAX_LOADED_BYTES:
            raise InputError(
                f"{self._path} is past the size limit of {MAX_LOADED_BYTES >> 30} GB for this kind "
                "of MAT file. Save it with -v7.3."
            )

    def variables(self, data: memoryview) -> Iterator[Variable]:
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                kind, body = self._inflated(body)
            if kind == _MATRIX:
                yield from self._matrix(body, None, 0)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        while len(data):
            kind, size = struct.unpack_from(self._order + "II", data)
            if kind >> 16:  # a small element lies inside its own tag
                yield kind & 0xFFFF, data[4:8][: kind >> 16]
                data = data[8:]
            else:
                check_declared(self._path, size, len(data) - 8)
                yield kind, data[8 : 8 + size]
                data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]

    def _inflated(self, body: memoryview) -> tuple[int, memoryview]:
        kind, size = struct.unpack(
            self._order + "II", zlib.decompressobj().decompress(body[:4096], 8)
        )
        check_declared(self._path, size, MAX_COMPRESSION * len(body))
        self.make_room(size)
        inflater = zlib.decompressobj()
        whole = inflater.decompress(body, size + 16)  # with room for padding, to reach the checksum
        if not inflater.eof:
            raise ValueError("a compressed variable does not end where it should")
        return kind, memoryview(whole)[8 : 8 + size]

    def _numbers(self, element: tuple[int, memoryview]) -> np.ndarray:
        if element[0] not in _STORED:
            raise ValueError(f"no number has type {element[0]}")
        return np.frombuffer(element[1], self._order + _STORED[element[0]])

    def _matrix(self, body: memoryview, name: str | None, depth: int) -> Iterator[Variable]:
        if not len(body) or depth > _MAX_DEPTH:
            return
        parts = self._elements(body)
        flags = int(self._numbers(next(parts))[0])
        if (kind := flags & 0xFF) not in (_CELL, _STRUCT, *_CLASSES) or flags & _LOGICAL:
            return
        shape = tuple(np.frombuffer(next(parts)[1], self._order + "u4").tolist())
        own_name = bytes(next(parts)[1]).decode(errors="replace")
        if not (name := name or own_name):
            return  # MATLAB's own store for objects
        if kind == _CELL:
            for number, (_, cell) in enumerate(parts, 1):
                yield from self._matrix(cell, f"{name}{{{number}}}", depth + 1)
        elif kind == _STRUCT:
            width = int(self._numbers(next(parts))[0])
            fields = np.frombuffer(next(parts)[1], f"S{width or 1}").tolist()
            for number, (_, value) in enumerate(parts):
                element, field = divmod(number, len(fields))
                owner = name if math.prod(shape) == 1 else f"{name}({element + 1})"
                label = fields[field].partition(b"\0")[0].decode(errors="replace")
                yield from self._matrix(value, f"{owner}.{label}", depth + 1)
        else:
            arrays = [self._numbers(next(parts)) for _ in range(2 if flags & _COMPLEX else 1)]
            check_declared(self._path, math.prod(shape) * arrays[0].itemsize, arrays[0].nbytes)
            yield _variable(name, [a.reshape(shape, order="F") for a in arrays], _CLASSES[kind])


def _variable(name: str, parts: list[np.ndarray], part: str) -> Variable:
    def read(index: Index) -> np.ndarray:
        values = [array[index].astype(part) for array in parts]
        return paired(*values) if len(values) == 2 else values[0]

    dtype = paired_type(np.dtype(part)) if len(parts) == 2 else np.dtype(part)
    return Variable(name, parts[0].shape, dtype, lambda: nullcontext(read))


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
        with h5py.File(path, "w", userblock_size=512, rdcc_nbytes=0) as hdf5_file:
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
        for table in (_CLASSES, _STORED)
    )
    head = element(6, struct.pack("<II", kind | _COMPLEX * (parts - 1), 0))
    head += element(5, struct.pack("<ii", *shape)) + element(1, name.encode())
    size = math.prod(shape) * part.itemsize
    stride = 8 + size + -size % 8
    file.write(struct.pack("<II", _MATRIX, len(head) + parts * stride) + head)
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
