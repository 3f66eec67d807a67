"""Take from an HDF5 file only what is inside it, and no more than it can hold."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from drivers.samples import iq_type

MAX_CHUNK_BYTES = 2**28
MAX_COMPRESSION = 1100
"""Deflate packs by 1,032 at most, so a header that claims more than this is wrong."""

_MAX_TEXT_BYTES = 4096


def open_to_read(path: Path, **options: Any) -> h5py.File:
    """Under HDF5's own lock, or without it where the file system has none."""
    try:
        return h5py.File(path, "r", **options)
    except OSError as error:
        if isinstance(error, BlockingIOError) or "unable to lock" not in str(error).lower():
            raise
    return h5py.File(path, "r", locking=False, **options)


def is_sample_type(dtype: np.dtype) -> bool:
    if dtype.names is None:
        return dtype.kind in "iufc"
    return dtype.names == ("r", "i") and dtype["r"].kind in "iu" and dtype == iq_type(dtype["r"])


def write_text(owner: h5py.HLObject, name: str, text: str) -> None:
    """A fixed-length attribute: HDF5 keeps variable-length text where no checksum guards it."""
    raw = text.encode(errors="replace")[:_MAX_TEXT_BYTES]
    owner.attrs.create(name, raw, dtype=h5py.string_dtype("utf-8", max(1, len(raw))))


def read_text(owner: h5py.HLObject, name: str) -> str:
    """A text attribute of either kind, or "" if there is none."""
    if name not in owner.attrs:  # `get` would take a damaged attribute for a missing one
        return ""
    value = owner.attrs[name]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""


def has(group: h5py.Group, name: str) -> bool:
    """Whether `group` has a link of this name. The link is not followed."""
    return bool(group.id.links.exists(name.encode()))


def own_dataset(group: h5py.Group, name: str, max_bytes: float = math.inf) -> h5py.Dataset:
    """The dataset `name` directly in `group`. `ValueError` says why it is not safe to read."""
    dataset = _own(group, name, h5py.Dataset)
    if problem := storage_problem(dataset):
        raise ValueError(f"/{name} {problem}")
    if declared_bytes(dataset) > max_bytes:
        raise ValueError(f"/{name} declares an absurd size")
    return dataset


def own_group(group: h5py.Group, name: str) -> h5py.Group:
    return _own(group, name, h5py.Group)


def _own(group: h5py.Group, name: str, kind: type) -> h5py.HLObject:
    if not has(group, name):
        raise ValueError(f"/{name} is missing")
    if group.id.links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
        raise ValueError(f"/{name} is a link to somewhere else, and links are refused")
    if not isinstance(item := group[name], kind):
        raise ValueError(f"/{name} is not a {kind.__name__.lower()}")
    return item


def storage_problem(dataset: h5py.Dataset) -> str | None:
    """Why `dataset` must not be read. Ask this first: even its shape may open other files."""
    if dataset.is_virtual or dataset.external:
        return "links to data in other files, and links are refused"
    if dataset.chunks and math.prod(dataset.chunks) * dataset.dtype.itemsize > MAX_CHUNK_BYTES:
        return f"has chunks past the size limit of {MAX_CHUNK_BYTES >> 20} MB"
    return None


def declared_bytes(dataset: h5py.Dataset) -> int:
    return math.prod(dataset.shape or ()) * dataset.dtype.itemsize


def is_compressed(dataset: h5py.Dataset) -> bool:
    return bool(dataset.id.get_create_plist().get_nfilters())
