"""The newest snapshots, from which a beamformer can start again."""

from collections import deque

import numpy as np


class NewestSnapshots:
    """The newest `depth` snapshots."""

    def __init__(self, channels: int, depth: int) -> None:
        self._channels, self._depth = channels, depth
        self._blocks: deque[np.ndarray] = deque()
        self._rows = 0

    def add(self, x: np.ndarray) -> None:
        """Borrow `x`, until `keep` is called."""
        self._blocks.append(x[-self._depth :])
        self._rows += len(self._blocks[-1])
        while self._rows - len(self._blocks[0]) >= self._depth:
            self._rows -= len(self._blocks.popleft())

    def keep(self) -> None:
        """Copy what was borrowed, since the caller may reuse its buffer."""
        for place in range(len(self._blocks) - 1, -1, -1):
            if self._blocks[place].base is None:
                break
            self._blocks[place] = self._blocks[place].copy()

    def newest(self, rows: int) -> np.ndarray:
        """The last `rows` snapshots, or as many as there are."""
        pieces = []
        for block in reversed(self._blocks):
            if rows <= 0:
                break
            pieces.append(block[-rows:])
            rows -= len(block)
        if len(pieces) == 1:
            return pieces[0]
        return np.concatenate(pieces[::-1]) if pieces else np.empty((0, self._channels), complex)

    def clear(self) -> None:
        self._blocks.clear()
        self._rows = 0
