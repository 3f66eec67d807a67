"""Write a file whole or not at all, and never over another without leave."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers.support.errors import StorageError
from drivers.support.locks import is_being_written


def check_output(path: str | Path, force: bool = False, inputs: Iterable[str | Path] = ()) -> Path:
    """Refuse an output that could not be written. Call this before any long work."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise StorageError(f"{path} is a folder. Name a file to write.")
    if not path.parent.is_dir():
        raise StorageError(f"The folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise StorageError(f"The folder {path.parent} is not writable. Choose another.")
    if path.exists():
        if any(Path(name).is_file() and path.samefile(name) for name in inputs):
            raise StorageError(f"{path} is also an input. Choose another name for the output.")
        if not force:
            raise StorageError(f"{path} already exists. Choose another name, or add --force.")
        if not path.is_file():
            raise StorageError(f"{path} is not an ordinary file. Choose another name.")
        if is_being_written(path):
            raise StorageError(f"{path} is being recorded now. Choose another name.")
    return path


@contextmanager
def new_file(path: str | Path, force: bool = False) -> Iterator[Path]:
    """Give a scratch path beside `path`, which takes its place only if the block succeeds."""
    path = check_output(path, force)
    scratch = path.with_name(f".{path.stem[:64]}.{os.getpid()}.part{path.suffix}")
    try:
        yield scratch
        scratch.replace(check_output(path, force))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise StorageError(f"{path} was not written: {cause}. Choose another place.") from error
    finally:
        scratch.unlink(missing_ok=True)


def unused_name(path: Path, *twins: str) -> Path:
    """`path`, or the first of `name-2`, `name-3`… that is free, with any ending in `twins` too."""
    number, candidate = 1, path
    while any(candidate.with_name(candidate.stem + end).exists() for end in (path.suffix, *twins)):
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate
