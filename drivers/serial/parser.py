"""What the parsers of all serial formats have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from drivers.live import Packet


class Parser(ABC):
    """Finds samples in a stream of bytes. How the stream is cut up makes no difference."""

    problem: str = ""
    """What was last wrong with the bytes, and the remedy. It follows the board's name."""

    @abstractmethod
    def feed(self, data: bytes) -> Iterator[Packet]:
        """The packets that `data` completes. Empty `data` means that the line has gone idle."""


class Splitter:
    """Cuts a stream at a delimiter, and keeps no more than `limit` bytes of an unfinished piece."""

    def __init__(self, delimiter: bytes, limit: int) -> None:
        self._delimiter = delimiter
        self._limit = limit
        self._unfinished = b""
        self.overflowing = False

    def whole_pieces(self, data: bytes) -> bytes:
        """The pieces that `data` completes, each with its delimiter.

        A piece that outgrew the limit is cut to one byte past it, so it still shows as too long.
        """
        if self.overflowing:
            end = data.find(self._delimiter)
            if end < 0:
                return b""
            data = data[end:]
        pieces, delimiter, rest = (self._unfinished + data).rpartition(self._delimiter)
        self._unfinished = rest[: self._limit + 1]
        self.overflowing = len(rest) > self._limit
        return pieces + delimiter
