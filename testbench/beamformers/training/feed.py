"""The work that beamformers on one stream have in common, done once for all of them."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from testbench.arrays import Array
from testbench.beamformers.training.channel_watch import ChannelWatch
from testbench.beamformers.training.covariance import Covariance
from testbench.beamformers.training.screening import screen

REPLAYED_SNAPSHOTS = 2048
"""How many snapshots a recursive beamformer learns from again after a restart."""
NEWEST_SNAPSHOTS = 256
"""How many any other may look back at."""


@dataclass(frozen=True)
class Learner:
    """What a feed calls in each of those that learn from it."""

    take: Callable[[np.ndarray], None]
    """More snapshots of the live channels."""
    start_again: Callable[[], None]
    """The live channels have changed."""
    next_review: Callable[[int], int | None]
    """From the count of snapshots so far to the count at which `review` is next due."""
    review: Callable[[], None]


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


class Feed:
    """Screens samples, drops dead channels, and keeps one covariance for each memory in use."""

    def __init__(self, array: Array, history_snapshots: int) -> None:
        self.array = array
        self.live_array = array
        self.live = np.arange(array.channels)
        self.count = 0
        self.skipped_snapshots = 0
        self.covariances: dict[float | None, Covariance] = {}
        self.history = NewestSnapshots(array.channels, history_snapshots)
        self._watch = ChannelWatch(array.channels)

    @property
    def dead_channels(self) -> tuple[int, ...]:
        if len(self.live) == self.array.channels:
            return ()
        return tuple(np.setdiff1d(np.arange(self.array.channels), self.live).tolist())

    def live_columns(self, x: np.ndarray) -> np.ndarray:
        return x if len(self.live) == self.array.channels else x.take(self.live, axis=1)

    def live_block(self, matrix: np.ndarray) -> np.ndarray:
        return matrix if len(self.live) == len(matrix) else matrix[np.ix_(self.live, self.live)]

    def update(self, x: ArrayLike, learners: Sequence[Learner]) -> None:
        screened = screen(x, self.array.channels)
        self.skipped_snapshots += screened.skipped
        start = 0
        for change in self._watch.changes(screened.samples):
            self._deliver(screened.samples[start : change.rows], learners)
            self._use_channels(np.flatnonzero(change.live), learners)
            start = change.rows
        self._deliver(screened.samples[start:], learners)
        self.history.keep()

    def _deliver(self, x: np.ndarray, learners: Sequence[Learner]) -> None:
        """Pass `x` on, cut wherever a learner is due to review its state."""
        while len(x):
            due = [learner.next_review(self.count) for learner in learners]
            rows = min([len(x), *(count - self.count for count in due if count)])
            piece, x = x[:rows], x[rows:]
            self.count += rows
            for covariance in self.covariances.values():
                covariance.update(piece)
            self.history.add(piece)
            live_piece = self.live_columns(piece)
            for learner, count in zip(learners, due, strict=True):
                learner.take(live_piece)
                if count == self.count and len(self.live) > 1:
                    learner.review()

    def _use_channels(self, live: np.ndarray, learners: Sequence[Learner]) -> None:
        if len(np.setdiff1d(live, self.live)):
            # What was learnt while a channel was dead describes another array.
            since = self.history.newest(NEWEST_SNAPSHOTS // 2)
            self.history.clear()
            self.history.add(since[:])
            for covariance in self.covariances.values():
                covariance.clear()
                covariance.update(since)
        self.live = live
        if len(live) == self.array.channels:
            self.live_array = self.array
        elif len(live) > 1:
            self.live_array = self.array.subset(live)
        for learner in learners:
            learner.start_again()
