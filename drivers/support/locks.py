"""Tell a recording that is being written from one whose writer died.

HDF5 leaves both looking the same. On Linux the writer holds an open-file-description lock, which
the kernel drops when it dies and which is independent of the `flock` that HDF5 itself takes.
Elsewhere a recording counts as live while HDF5 marks it open and it keeps changing.
"""

import struct
import sys
import time
from pathlib import Path
from typing import BinaryIO

if sys.platform == "linux":
    import fcntl

    _FLOCK = struct.Struct("hhqqi4x")  # type, whence, start, length, pid
    _WRITE_LOCK = _FLOCK.pack(fcntl.F_WRLCK, 0, 0, 1, 0)

_QUIET_S = 3.0


def hold_writer_lock(path: Path) -> BinaryIO:
    """Mark `path` as being written until the returned handle is closed."""
    handle = path.open("r+b")
    if sys.platform == "linux":
        try:
            fcntl.fcntl(handle, fcntl.F_OFD_SETLK, _WRITE_LOCK)
        except OSError:
            return handle  # a file system without locks is no reason to lose a capture
    return handle


def is_being_written(path: Path) -> bool:
    """Whether a living process is recording to `path`."""
    try:
        with path.open("rb") as handle:
            if sys.platform == "linux":
                holder = fcntl.fcntl(handle, fcntl.F_OFD_GETLK, _WRITE_LOCK)
                return bool(_FLOCK.unpack(holder)[0] != fcntl.F_UNLCK)
            superblock = handle.read(12)
    except OSError:
        return False
    marked_open = superblock.startswith(b"\x89HDF") and superblock[11:] == b"\x05"
    return marked_open and time.time() - path.stat().st_mtime < _QUIET_S
