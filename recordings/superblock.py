"""Open an HDF5 file that was never closed, without changing it.

The first 48 bytes, the superblock, say that such a file is open and give a stale length, so HDF5
refuses it. Its own way round that, single-writer reading, retries a damaged file for ever. Here
HDF5 is shown the file with those bytes as a clean close would have left them.
"""

import io
import struct
from dataclasses import dataclass
from typing import Any

SIGNATURE = b"\x89HDF\r\n\x1a\n"

# Signature, version, two field widths, flags, base, extension, end of file and root group.
_FIELDS = struct.Struct("<8sBBBBQQQQ")
_BYTES = _FIELDS.size + 4
_NOWHERE = 2**64 - 1
_ENDLESS = 2**62


@dataclass(frozen=True)
class Superblock:
    """The defaults are those of every file that `Recorder` writes."""

    left_open: bool = True
    end: int = 0
    """The length of the file when it was last closed."""
    extension: int = _NOWHERE
    root: int = _BYTES

    @classmethod
    def decode(cls, start: bytes) -> "Superblock | None":
        """None unless `start` is a sound superblock of the kind that HDF5 1.10 brought."""
        if len(start) < _BYTES or start[:_BYTES] != _with_checksum(start[: _FIELDS.size]):
            return None
        *kind, flags, base, extension, end, root = _FIELDS.unpack_from(start)
        if kind != [SIGNATURE, 3, 8, 8] or base:
            return None
        return cls(flags != 0, end, extension, root)

    def as_closed(self) -> bytes:
        fields = (SIGNATURE, 3, 8, 8, 0, 0, self.extension, _ENDLESS, self.root)
        return _with_checksum(_FIELDS.pack(*fields))


class ClosedView(io.RawIOBase):
    """`file` as a closed HDF5 file of any length, for `h5py.File`.

    What is past the end or unreadable comes as zeros, which fail a checksum, and sets `fell_short`.
    """

    def __init__(self, file: io.FileIO, superblock: Superblock) -> None:
        self._file, self._start, self._position = file, superblock.as_closed(), 0
        self.fell_short = False

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, _ENDLESS)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        try:
            self._file.seek(self._position)
            count = self._file.readinto(target) or 0
        except (OSError, OverflowError):
            count = 0
        if count < len(target):
            target[count:] = bytes(len(target) - count)
            self.fell_short = True
        patch = self._start[self._position : self._position + len(target)]
        target[: len(patch)] = patch
        self._position += len(target)
        return len(target)


def _with_checksum(fields: bytes) -> bytes:
    """Append Bob Jenkins's lookup3 hash, as the HDF5 format asks."""
    mask = 2**32 - 1

    def rotated(word: int, bits: int) -> int:
        return (word << bits | word >> (32 - bits)) & mask

    state = [(0xDEADBEEF + len(fields)) & mask] * 3
    triples = list(struct.iter_unpack("<3I", fields + bytes(-len(fields) % 12)))
    for number, words in enumerate(triples, 1):
        state = [(old + word) & mask for old, word in zip(state, words, strict=True)]
        if number < len(triples):
            for step, bits in enumerate((4, 6, 8, 16, 19, 4)):
                a, b, c = step % 3, (step + 1) % 3, (step + 2) % 3
                state[a] = ((state[a] - state[c]) & mask) ^ rotated(state[c], bits)
                state[c] = (state[c] + state[b]) & mask
    for step, bits in enumerate((14, 11, 25, 16, 4, 14, 24)):
        a, b = (step + 2) % 3, (step + 1) % 3
        state[a] = ((state[a] ^ state[b]) - rotated(state[b], bits)) & mask
    return fields + struct.pack("<I", state[2])
