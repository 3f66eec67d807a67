"""Other programs' HDF5: Acoular, MAT 7.3, and any file with the samples in a dataset."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from drivers.source import Block
from recordings import hdf5, layout
from recordings.formats.axes import Reader, Variable, as_samples, sample_type
from recordings.formats.stream import Reading, Stream, blaming
from recordings.formats.variables import number_meant, read_variables
from recordings.reader import Recording

# Room for one chunk of every channel, so that none is unpacked twice.
_CHUNK_CACHE = {"rdcc_nbytes": 2**26, "rdcc_nslots": 10_007, "rdcc_w0": 1.0}
_NOT_NUMBERS = ("char", "logical")


def read(path: Path, reading: Reading) -> Stream:
    with path.open("rb") as raw:
        head = raw.read(2**16)
    if head.startswith(b"\x89HDF") and layout.FORMAT.encode() in head:
        return _read_recording(path)
    with blaming(path, "an HDF5 file"), hdf5.open_to_read(path) as file:
        contents = _Contents(path, file, matlab=head.startswith(b"MATLAB"))
        stream = read_variables(path, contents.variables, reading, contents.refused)
    for name in contents.unwritten:
        reading.warn(f"Part of {name} in {path} was never written, and reads as a constant.")
    return stream


class _Contents:
    """Every numeric dataset and plainly named attribute. No link is followed."""

    def __init__(self, path: Path, file: h5py.File, matlab: bool) -> None:
        self._path, self._matlab = path, matlab
        self.variables: list[Variable] = []
        self.refused: dict[str, str] = {}
        self.unwritten: list[str] = []
        links: list[tuple[bytes, int]] = []
        file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
        self._add_attributes("", file)
        for raw_name, kind in links:
            name = raw_name.decode(errors="replace")
            if matlab and name.startswith("#"):
                continue  # the contents of cells, which are reached through the cells
            if kind == h5py.h5l.TYPE_HARD:
                self._add(name.replace("/", ".") if matlab else name, file[raw_name])
            elif kind != h5py.h5l.TYPE_SOFT:  # what a soft link leads to is listed by itself
                self.refused[name] = "is a link to another file, and links are refused"

    def _add(self, name: str, item: h5py.HLObject, in_cell: bool = False) -> None:
        self._add_attributes(name, item)
        if not isinstance(item, h5py.Dataset):
            return
        if problem := hdf5.storage_problem(item):
            self.refused[name] = problem
            return
        declared, held = hdf5.declared_bytes(item), item.id.get_storage_size()
        kind = hdf5.read_text(item, "MATLAB_class") if self._matlab else ""
        dtype = sample_type(item.dtype)
        if item.shape is None or kind in _NOT_NUMBERS or "MATLAB_empty" in item.attrs:
            return
        if (dtype or kind == "cell") and declared > hdf5.MAX_COMPRESSION * min(
            held, self._path.stat().st_size
        ):
            self.refused[name] = (
                f"declares an absurd size: {declared:,} bytes, of which {held:,} exist"
            )
        elif kind == "cell" and not in_cell:
            for number, reference in enumerate(item[()].ravel(), 1):
                self._add(f"{name}{{{number}}}", item.file[reference], in_cell=True)
        elif dtype:
            if held < declared and not hdf5.is_compressed(item):
                self.unwritten.append(name)
            acoular = name == "time_data" and "sample_freq" in item.attrs and item.ndim == 2
            shape = item.shape[::-1] if self._matlab else item.shape
            opener = partial(_opened, self._path, item.ref, self._matlab)
            self.variables.append(Variable(name, shape, dtype, opener, 1 if acoular else None))

    def _add_attributes(self, name: str, item: h5py.HLObject) -> None:
        for key in item.attrs:
            if isinstance(key, str) and number_meant(key):
                value = np.asarray(item.attrs[key])
                if value.size == 1 and value.dtype.kind in "iuf":
                    self.variables.append(Variable.of(f"{name}@{key}", value))


@contextmanager
def _opened(path: Path, reference: h5py.Reference, matlab: bool) -> Iterator[Reader]:
    with hdf5.open_to_read(path, **_CHUNK_CACHE) as file:
        dataset = file[reference]
        if matlab:  # whose axes HDF5 shows in reverse
            yield lambda index: as_samples(dataset[index[::-1]].T)
        else:
            yield lambda index: as_samples(dataset[index])


def _read_recording(path: Path) -> Stream:
    """One of our own, to be narrowed or joined. Its truth and settings would then no longer fit."""

    def blocks(step: int) -> Iterator[Block]:
        with Recording(path) as recording:
            for block in recording.blocks(0, snapshots):
                kept = tuple(event for event in block.events if event.kind in ("retune", "note"))
                yield replace(block, events=kept)

    with Recording(path) as recording:
        snapshots = recording.snapshots
        return Stream(replace(recording.info, scenario=None), snapshots, blocks)
