"""The bounded queue between a device's thread and its reader."""

import threading
from collections import deque

from drivers.source import Block

_BLOCK_OVERHEAD_BYTES = 1024  # so that a flood of tiny blocks is bounded too


class BlockQueue:
    """Blocks waiting to be read, and after them the exception that ended the stream."""

    def __init__(self, limit_bytes: int) -> None:
        self._limit_bytes = limit_bytes
        self._bytes = 0
        self._blocks: deque[Block] = deque()
        self._ending: Exception | None = None
        self._changed = threading.Condition()

    def has_room(self, wait: bool) -> bool:
        """Whether another block may be put. With `wait`, false only once the stream has ended."""
        with self._changed:
            if wait:
                self._changed.wait_for(lambda: self._bytes < self._limit_bytes)
            return self._bytes < self._limit_bytes and self._ending is None

    def put(self, block: Block) -> None:
        with self._changed:
            if self._ending is None:
                self._blocks.append(block)
                self._bytes += _cost(block)
                self._changed.notify_all()

    def get(self, timeout_s: float) -> Block | None:
        with self._changed:
            self._changed.wait_for(lambda: self._blocks or self._ending, timeout_s)
            if self._blocks:
                self._bytes -= _cost(self._blocks[0])
                self._changed.notify_all()
                return self._blocks.popleft()
            if self._ending is not None:
                raise self._ending
            return None

    def end(self, ending: Exception) -> None:
        """Raise `ending` once the blocks have been read."""
        with self._changed:
            self._ending = self._ending or ending
            self._changed.notify_all()

    def abandon(self, ending: Exception) -> None:
        """Drop the blocks, and raise `ending` from now on."""
        with self._changed:
            self._blocks.clear()
            self._bytes, self._ending = 0, ending
            self._changed.notify_all()


def _cost(block: Block) -> int:
    return block.samples.nbytes + _BLOCK_OVERHEAD_BYTES
