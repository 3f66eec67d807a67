"""The sole right to write one file, against other processes, with room to work beside it."""

import shutil
import zlib
from contextlib import suppress
from pathlib import Path

from drivers.support.errors import StorageError
from drivers.support.locks import WriterLock

_ATTEMPTS = 5


class Claim:
    """A hidden folder beside `path`, with a lock in it. A killed process's is reused."""

    def __init__(self, path: Path) -> None:
        self.path = path
        name = path.name
        if len(name.encode(errors="replace")) > 200:
            name = f"{name[:40]}-{zlib.crc32(name.encode(errors='replace')):08x}"
        self.folder = path.with_name(f".{name}.part")
        self._lock = self._take()
        self.scratch = self.folder / f"new{path.suffix[:32]}"
        """Where to write the file until it is whole."""
        self._empty()

    def release(self) -> None:
        """Releasing twice is harmless."""
        if self._lock.is_held:
            self._lock.is_held = False
            self._empty()
            with suppress(
                OSError
            ):  # before it is closed, if the system allows, so that none slips in
                self._lock.path.unlink()
            was_kept = self._lock.is_in_place
            self._lock.close()
            with suppress(OSError):
                if was_kept:
                    self._lock.path.unlink()
                self.folder.rmdir()

    def _take(self) -> WriterLock:
        for _ in range(_ATTEMPTS):
            # The one who had it may be removing the folder just now.
            with suppress(FileNotFoundError, FileExistsError):
                self.folder.mkdir(exist_ok=True)
                if self.folder.is_symlink():
                    raise StorageError(f"{self.folder} is in the way of {self.path}. Remove it.")
                lock = WriterLock(self.folder / "lock")
                if lock.is_held and lock.is_in_place:
                    return lock
                lock.close()
                if not lock.is_held:
                    break
        raise StorageError(
            f"{self.path} is being written by another command. Choose another name, or wait for it."
        )

    def _empty(self) -> None:
        with suppress(OSError):
            for entry in set(self.folder.iterdir()) - {self._lock.path}:
                if entry.is_dir() and not entry.is_symlink():
                    shutil.rmtree(entry, ignore_errors=True)
                else:
                    entry.unlink()
