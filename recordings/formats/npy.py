"""NumPy's `.npy` and `.npz`. Only headers are parsed, so nothing can be unpickled."""

import math
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Literal

import numpy as np
from numpy.lib import format as npy

from drivers.samples import as_numbers
from drivers.support.errors import InputError
from recordings.formats.axes import Index, Reader, Variable, as_samples, sample_type
from recordings.formats.stream import Reading, Stream, blaming, check_declared
from recordings.formats.variables import read_variables
from recordings.hdf5 import MAX_COMPRESSION

MAX_LOADED_BYTES = 2**32
"""For the formats that are read whole."""

_HUGE_PAGE_BYTES = 2**21
_MAPPED_BYTES = 2**25
_PICKLED = "holds pickled objects, which are refused because loading them can run code"


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, ...]
    order: Literal["C", "F"]
    dtype: np.dtype
    offset: int

    @classmethod
    def read(cls, file: IO[bytes]) -> "_Header":
        old = npy.read_magic(file) == (1, 0)
        shape, fortran, dtype = (npy.read_array_header_1_0 if old else _newer_header)(file)
        if min(shape, default=0) < 0:
            raise ValueError("an axis has a negative length")
        return cls(shape, "F" if fortran else "C", dtype, file.tell())

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize


def _newer_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """NumPy would read a header of any declared length before it found that too long."""
    if int.from_bytes(file.read(4), "little") > 2**16:
        raise ValueError("its header declares an absurd size")
    file.seek(npy.MAGIC_LEN)
    return npy.read_array_header_2_0(file)


def read(path: Path, reading: Reading) -> Stream:
    with blaming(path, "a NumPy file"), path.open("rb") as file:
        start = file.read(2)
        if start == b"PK":
            return _read_archive(path, reading)
        if start[:1] == b"\x80":
            raise InputError(f"{path} {_PICKLED}. Save the samples with numpy.save.")
        file.seek(0)
        header = _Header.read(file)
    if header.dtype.hasobject:
        raise InputError(f"{path} {_PICKLED}. Save the samples as a plain array.")
    check_declared(path, header.end, path.stat().st_size)
    dtype = sample_type(header.dtype)
    reader = partial(_read_mapped, path, header)
    found = [Variable("", header.shape, dtype, lambda: nullcontext(reader))] if dtype else []
    return read_variables(path, found, reading)


def _read_mapped(path: Path, header: _Header, index: Index) -> np.ndarray:
    """Mapped afresh for each few MB, so that the pages already read leave this process's memory."""

    def mapped() -> np.ndarray:
        return np.memmap(path, header.dtype, "r", header.offset, header.shape, header.order)[index]

    view = mapped()
    if not view.ndim:
        return as_samples(np.array(view))
    # Touching one byte can map a whole huge page, so far-apart channels are copied a few at a time.
    costs = np.clip(view.strides, 1, _HUGE_PAGE_BYTES)
    axis = int(np.argmax(costs * view.shape))
    step, result = _MAPPED_BYTES // int(costs[axis]), np.empty_like(view, subok=False)
    for start in range(0, view.shape[axis], step):
        part = (*[slice(None)] * axis, slice(start, start + step))
        result[part] = mapped()[part]
    return as_samples(result)


def _read_archive(path: Path, reading: Reading) -> Stream:
    variables, refused = [], {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                header = _Header.read(file)
            if header.dtype.hasobject:
                refused[name] = _PICKLED
            elif dtype := sample_type(header.dtype):
                held = min(member.file_size, MAX_COMPRESSION * path.stat().st_size)
                check_declared(f"{name} in {path}", header.end, held)
                load = partial(_loaded, path, member.filename, header)
                variables.append(Variable(name, header.shape, dtype, load))
    return read_variables(path, variables, reading, refused)


@contextmanager
def _loaded(path: Path, member: str, header: _Header) -> Iterator[Reader]:
    if header.end > MAX_LOADED_BYTES:
        raise InputError(
            f"{member} in {path} is past the size limit of {MAX_LOADED_BYTES >> 30} GB for .npz. "
            "Unzip the file and import the .npy."
        )
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        array = npy.read_array(file, allow_pickle=False)
    yield lambda index: as_samples(array[index])


def write(
    path: Path, pieces: Iterable[np.ndarray], shape: tuple[int, int], dtype: np.dtype
) -> None:
    """A `.npy` of (snapshots, channels). Integer I/Q becomes complex, as NumPy has no such type."""
    stored = as_numbers(np.empty((0, 1), dtype)).dtype
    with path.open("wb") as file:
        header = {"descr": npy.dtype_to_descr(stored), "fortran_order": False, "shape": shape}
        npy.write_array_header_1_0(file, header)
        for samples in pieces:
            file.write(np.ascontiguousarray(as_numbers(samples)).data)
