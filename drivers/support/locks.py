"""Tell a file that is being written from one whose writer died.

The writer holds a lock, which the system drops when it dies. Where the file system has no locks,
the writer keeps touching the file instead, and the file counts as live while it keeps changing.
"""

import errno
import os
import struct
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Self

# One byte far past the end of any file. On Windows and on SMB shares, a lock bars other handles
# from the bytes that it covers.
_PLACE = 2**43
_TAKEN = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
_QUIET_S = 3.0

if sys.platform == "win32":
    import msvcrt

    def _lock(handle: BinaryIO, shared: bool) -> None:
        os.lseek(handle.fileno(), _PLACE, os.SEEK_SET)
        msvcrt.locking(handle.fileno(), msvcrt.LK_NBLCK, 1)

    def _is_locked(handle: BinaryIO) -> bool:
        if not _try_lock(handle, shared=False):
            return True
        msvcrt.locking(handle.fileno(), msvcrt.LK_UNLCK, 1)
        return False

elif sys.platform == "linux":
    import fcntl

    _RANGE = struct.Struct("hhqqi4x")  # type, whence, start, length, pid

    def _lock(handle: BinaryIO, shared: bool) -> None:
        fcntl.fcntl(handle, fcntl.F_OFD_SETLK, _RANGE.pack(fcntl.F_WRLCK, 0, _PLACE, 1, 0))

    def _is_locked(handle: BinaryIO) -> bool:
        # On NFS and SMB the `flock` that HDF5 takes shows here too, but it covers the whole file.
        held = fcntl.fcntl(handle, fcntl.F_OFD_GETLK, _RANGE.pack(fcntl.F_RDLCK, 0, 0, 0, 0))
        kind, _, _, length, _ = _RANGE.unpack(held)
        return bool(kind != fcntl.F_UNLCK and length == 1)

else:
    import fcntl

    def _lock(handle: BinaryIO, shared: bool) -> None:
        fcntl.flock(handle, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)

    def _is_locked(handle: BinaryIO) -> bool:
        # Those who read with HDF5 hold the same shared lock as the writer.
        return _is_marked_open(handle) and not _try_lock(handle, shared=False)


def _try_lock(handle: BinaryIO, shared: bool) -> bool:
    """False if somebody else has it. Raises `OSError` if there are no locks here."""
    try:
        _lock(handle, shared)
    except OSError as error:
        if error.errno not in _TAKEN:
            raise
        return False
    return True


class WriterLock:
    """Marks a file as being written until it is closed. `shared` lets HDF5 read it meanwhile."""

    def __init__(self, path: Path, shared: bool = False) -> None:
        self._handle = path.open("a+b")
        self._closed = threading.Event()
        self.path = path
        """Set this anew after the file is renamed."""
        try:
            self.is_held = _try_lock(self._handle, shared)
        except OSError:  # a file system without locks is no reason to lose a capture
            self.is_held = shared or not (path.stat().st_size and _keeps_changing(path))
            if self.is_held:
                self._sign(shared)
                threading.Thread(target=self._keep_touching, name="lock", daemon=True).start()

    @property
    def is_in_place(self) -> bool:
        """Whether the name still belongs to the file that was locked."""
        with suppress(OSError):
            return os.path.samestat(os.fstat(self._handle.fileno()), self.path.stat())
        return False

    def close(self) -> None:
        self._closed.set()
        self._handle.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _sign(self, has_contents: bool) -> None:
        if not has_contents:
            self._handle.write(b"held\n")
            self._handle.flush()

    def _keep_touching(self) -> None:
        while not self._closed.wait(_QUIET_S / 4):
            with suppress(OSError):
                os.utime(self.path)


def is_being_written(path: Path) -> bool:
    """Whether a living process is recording to `path`."""
    with suppress(OSError), path.open("rb") as handle:
        try:
            return _is_locked(handle)
        except OSError:
            return _is_marked_open(handle) and _keeps_changing(path)
    return False


def _is_marked_open(handle: BinaryIO) -> bool:
    handle.seek(0)
    superblock = handle.read(12)
    return superblock.startswith(b"\x89HDF") and superblock[11:] == b"\x05"


def _keeps_changing(path: Path) -> bool:
    return time.time() - path.stat().st_mtime < _QUIET_S
