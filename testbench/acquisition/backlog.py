"""A bounded queue of blocks between two threads."""

import threading
from collections import deque
from dataclasses import replace

from drivers.source import Block, EndOfStream

_ALWAYS_ROOM_FOR = 2  # blocks, however large


class Backlog:
    """When it is full, `put` waits; or, if `skips`, drops the oldest block and counts it."""

    def __init__(self, most_snapshots: int, skips: bool) -> None:
        self._most, self._skips = most_snapshots, skips
        self._blocks: deque[Block] = deque()
        self._snapshots = 0
        self._changed = threading.Condition()
        self._closed = False
        self.skipped_snapshots = 0

    @property
    def fill(self) -> float:
        """How full it is, from 0 to 1."""
        return min(1.0, self._snapshots / max(self._most, 1))

    def put(self, block: Block) -> None:
        with self._changed:
            while not self._closed and self._is_full(block):
                if self._skips:
                    self._skip_oldest()
                else:
                    self._changed.wait(0.1)
            if not self._closed:
                self._blocks.append(block)
                self._snapshots += len(block)
                self._changed.notify_all()

    def get(self, timeout_s: float = 0.1, most_blocks: int = 1) -> list[Block]:
        """The oldest blocks; none if none came in time. Raises `EndOfStream` after the last."""
        with self._changed:
            self._changed.wait_for(lambda: self._blocks or self._closed, timeout_s)
            if self._closed and not self._blocks:
                raise EndOfStream
            taken = [self._blocks.popleft() for _ in range(min(most_blocks, len(self._blocks)))]
            self._snapshots -= sum(map(len, taken))
            self._changed.notify_all()
            return taken

    def close(self) -> None:
        """Take no more. What is waiting can still be fetched."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _is_full(self, block: Block) -> bool:
        return len(self._blocks) >= _ALWAYS_ROOM_FOR and self._snapshots + len(block) > self._most

    def _skip_oldest(self) -> None:
        skipped, following = self._blocks.popleft(), self._blocks[0]
        self._snapshots -= len(skipped)
        self.skipped_snapshots += len(skipped)
        # Samples may be skipped, but a change of setting never.
        self._blocks[0] = replace(following, events=skipped.events + following.events)
