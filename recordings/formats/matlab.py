"""MAT files: versions 4 to 7 here, and 7.3 through `foreign_hdf5`.

SciPy's reader trusts the sizes in a file, and can crash on a damaged one. This one only ever takes
views of bytes that are there. It knows numeric arrays, and structs and cells that hold them.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import h5py
import numpy as np

from drivers.support.errors import InputError
from recordings.formats import foreign_hdf5
from recordings.formats.axes import Index, Variable, paired, paired_type
from recordings.formats.npy import MAX_LOADED_BYTES
from recordings.formats.stream import Reading, Stream, blaming, check_declared
from recordings.formats.variables import read_variables
from recordings.hdf5 import MAX_COMPRESSION

_HEADER_BYTES = 128
MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT = 1, 2
COMPLEX, _LOGICAL = 0x800, 0x200
_MAX_DEPTH = 16
# How numbers are stored, and the class that MATLAB shows: whole doubles are stored as integers.
STORED = {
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
_STORED_V4 = ("f8", "f4", "i4", "i2", "u2", "u1")
CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))


def read(path: Path, reading: Reading) -> Stream:
    if h5py.is_hdf5(path):
        return foreign_hdf5.read(path, reading)
    parser = _Parser(path)
    parser.make_room(path.stat().st_size)
    with blaming(path, "a MAT file"):
        variables = list(parser.variables(memoryview(path.read_bytes())))
    return read_variables(path, variables, reading)


class _Parser:
    def __init__(self, path: Path) -> None:
        self._path, self._order, self._loaded_bytes = path, "<", 0

    def make_room(self, size: int) -> None:
        self._loaded_bytes += size
        if self._loaded_bytes > MAX_LOADED_BYTES:
            raise InputError(
                f"{self._path} is past the size limit of {MAX_LOADED_BYTES >> 30} GB for this kind "
                "of MAT file. Save it with -v7.3."
            )

    def variables(self, data: memoryview) -> Iterator[Variable]:
        if 0 in data[:4]:  # later versions begin with text
            yield from self._version_4(data)
            return
        if (mark := bytes(data[_HEADER_BYTES - 2 : _HEADER_BYTES])) not in (b"IM", b"MI"):
            raise InputError(f"{self._path} is not a binary MAT file. Save it with -v7.")
        self._order = "<" if mark == b"IM" else ">"
        for kind, body in self._elements(data[_HEADER_BYTES:]):
            if kind == _COMPRESSED:
                kind, body = self._inflated(body)
            if kind == MATRIX:
                yield from self._matrix(body, None, 0)

    def _version_4(self, data: memoryview) -> Iterator[Variable]:
        """Each matrix has five integers, a name, its real parts and perhaps its imaginary ones."""
        while len(data):
            order = "<" if int.from_bytes(data[:4], "little") < 1000 else ">"
            code, rows, columns, is_complex, name_bytes = struct.unpack_from(order + "5I", data)
            if code >= 2000 or (stored := code // 10 % 100) >= len(_STORED_V4):
                raise ValueError("it has no header")
            dtype, start = np.dtype(order + _STORED_V4[stored]), 20 + name_bytes
            shape = (1 + bool(is_complex), columns, rows)
            check_declared(self._path, end := start + math.prod(shape) * dtype.itemsize, len(data))
            if code % 10 == 0:  # neither text nor sparse
                name = bytes(data[20:start]).rstrip(b"\0").decode(errors="replace")
                parts = np.frombuffer(data[start:end], dtype).reshape(shape)
                yield _variable(name, [part.T for part in parts], dtype.str[1:])
            data = data[end:]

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
        if element[0] not in STORED:
            raise ValueError(f"no number has type {element[0]}")
        return np.frombuffer(element[1], self._order + STORED[element[0]])

    def _matrix(self, body: memoryview, name: str | None, depth: int) -> Iterator[Variable]:
        if not len(body) or depth > _MAX_DEPTH:
            return
        parts = self._elements(body)
        flags = int(self._numbers(next(parts))[0])
        if (kind := flags & 0xFF) not in (_CELL, _STRUCT, *CLASSES) or flags & _LOGICAL:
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
            arrays = [self._numbers(next(parts)) for _ in range(2 if flags & COMPLEX else 1)]
            check_declared(self._path, math.prod(shape) * arrays[0].itemsize, arrays[0].nbytes)
            yield _variable(name, [a.reshape(shape, order="F") for a in arrays], CLASSES[kind])


def _variable(name: str, parts: list[np.ndarray], part: str) -> Variable:
    def read(index: Index) -> np.ndarray:
        values = [array[index].astype(part) for array in parts]
        return paired(*values) if len(values) == 2 else values[0]

    dtype = paired_type(np.dtype(part)) if len(parts) == 2 else np.dtype(part)
    return Variable(name, parts[0].shape, dtype, lambda: nullcontext(read))
