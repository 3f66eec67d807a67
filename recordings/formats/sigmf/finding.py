"""Find the metadata and the samples of each SigMF recording that a name stands for."""

import json
import tarfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from drivers.support.errors import InputError
from drivers.support.models import read_json
from drivers.support.text import MAX_TEXT_BYTES, existing_file
from recordings.formats.stream import check_declared, natural_key

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"


@dataclass(frozen=True)
class Part:
    """One recording, whose samples are `size` bytes from `offset` in the file at `path`."""

    name: str
    meta: dict[str, Any]
    path: Path
    offset: int
    size: int


def find_parts(path: Path) -> tuple[list[Part], dict[str, Any] | None]:
    """The recordings, and the `collection` object if there is one that ties them together."""
    suffix = path.suffix.lower()
    if suffix == COLLECTION:
        collection = read_json(path)["collection"]
        names = _stream_names(path, collection)
        return [_loose(_beside(path, name + META)) for name in names], collection
    if suffix == DATA:
        return [_loose(_beside(path, path.stem + META))], None
    return ([_loose(path)], None) if suffix in (META, ".json") else _archived(path)


def _stream_names(path: Path, collection: dict[str, Any]) -> list[str]:
    streams = collection.get("core:streams") or []
    names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
    if not names:
        raise InputError(f"{path} lists no recordings. Import the {META} files themselves.")
    return [name.removesuffix(META) for name in names]


def _beside(path: Path, name: str) -> Path:
    """The file `name` in the folder of `path`, in any letter case. Nothing outside is opened."""
    refusal = InputError(
        f"{path} links to {name!r}, which is outside its folder, and such links are refused. "
        "Put the files in one folder, and refer to them by their bare names."
    )
    if any(mark in name for mark in "/\\\0") or name == ".." or name[1:2] == ":":
        raise refusal
    found = path.parent / name
    if not found.exists():
        alike = (other for other in path.parent.iterdir() if other.name.lower() == name.lower())
        found = next(alike, found)
    if not any(
        found.resolve().is_relative_to(f) for f in (path.parent.resolve(), path.resolve().parent)
    ):
        raise refusal
    return existing_file(found)


def _loose(meta_path: Path) -> Part:
    meta = read_json(meta_path)
    data = _beside(meta_path, meta["global"].get("core:dataset") or meta_path.stem + DATA)
    return Part(meta_path.name, meta, data, 0, data.stat().st_size)


def _archived(path: Path) -> tuple[list[Part], dict[str, Any] | None]:
    """The samples are read where they lie in the tar file. Nothing is unpacked."""
    with tarfile.open(path, "r:") as archive:
        members = {PurePosixPath(member.name): member for member in archive}

        def member_at(name: PurePosixPath) -> tarfile.TarInfo:
            if name not in members:
                raise InputError(f"{path} lacks {name}. Copy or save it again.")
            if not members[name].isreg() or members[name].issparse():
                raise InputError(f"{name} in {path} is a link or no plain file, and is refused.")
            check_declared(
                path, members[name].offset_data + members[name].size, path.stat().st_size
            )
            return members[name]

        def json_at(name: PurePosixPath) -> Any:
            if (member := member_at(name)).size > MAX_TEXT_BYTES:
                raise InputError(f"{name} in {path} is past the size limit for metadata.")
            return json.load(archive.extractfile(member))  # type: ignore[arg-type]

        visible = [name for name in members if not name.name.startswith("._")]  # macOS adds these
        metas = sorted((name for name in visible if name.suffix.lower() == META), key=natural_key)
        collections = [name for name in visible if name.suffix.lower() == COLLECTION]
        collection = json_at(collections[0])["collection"] if collections else None
        if collection is not None:
            by_stem = {name.stem: name for name in metas}
            stems = [PurePosixPath(name).name for name in _stream_names(path, collection)]
            metas = [by_stem.get(stem, PurePosixPath(stem + META)) for stem in stems]
        if not metas:
            raise InputError(f"{path} holds no {META} file. Check that it is a SigMF archive.")
        parts = []
        for name in metas:
            meta = json_at(name)
            data = member_at(name.parent / (meta["global"].get("core:dataset") or name.stem + DATA))
            parts.append(Part(name.name, meta, path, data.offset_data, data.size))
    return parts, collection
