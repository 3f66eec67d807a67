"""What the beamformers that look for the source within the sector have in common."""

import math

import numpy as np

from testbench.beamformers.base import Beamformer
from testbench.beamformers.options import SphereOptions
from testbench.beamformers.reduced_rank.bank import make_bank
from testbench.beamformers.reduced_rank.columns import Aim, JointSolution, SectorBeam
from testbench.beamformers.reduced_rank.guards import (
    MOTION_SNAPSHOTS,
    undo_cancellation,
    widen_moving_nulls,
)
from testbench.beamformers.training.channel_watch import next_checkpoint
from testbench.beamformers.training.feed import NEWEST_SNAPSHOTS


class TrackingBeamformer(Beamformer):
    """Keeps the bank, and the direction in which the source was last seen.

    A subclass writes `_beam`, and has a `follow` option.
    """

    _first_review = 1024
    _held_deg: float | None = None
    _asked_for: tuple[float, float] | None = None

    def restart(self) -> None:
        if self._asked_for != (self.look_deg, self.sector_deg):
            self._asked_for = (self.look_deg, self.sector_deg)
            self._centre_deg = self.look_deg
        if self._held_deg is not None and abs(self._held_deg - self._centre_deg) > self.sector_deg:
            self._held_deg = None
        sphere = self.options if isinstance(self.options, SphereOptions) else SphereOptions()
        given = sphere.given_share(self.array.channels)
        self._share = sphere.error_share if given is None else given
        rank = getattr(self.options, "rank", None)
        self._bank = make_bank(self.live_array, self._centre_deg, self.sector_deg, rank)
        self._found_deg: float | None = None
        super().restart()

    @property
    def tracked_deg(self) -> float | None:
        found_deg = self._look_for_source()
        angle = self._held_deg if found_deg is None else found_deg
        return None if angle is None else self._in_range(angle)

    def solve(self) -> np.ndarray:
        if not self.snapshots:
            return self.steering / len(self.steering)
        beam = self._beam()
        self._found_deg = beam.found_deg
        return beam.weights

    def _look_for_source(self) -> float | None:
        _ = self.weights  # solving is what finds it
        return self._found_deg

    def _beam(self) -> SectorBeam:
        raise NotImplementedError

    def _guard(self, covariance: np.ndarray, solution: JointSolution) -> SectorBeam:
        """The beam of `solution`, or a better one if either guard finds cause."""
        # Spaced snapshots are less alike. Without forgetting, the user has said that nothing moves.
        spacing = min(math.ceil((self.memory or 0) / 512), NEWEST_SNAPSHOTS // MOTION_SNAPSHOTS)
        newest = self._newest(MOTION_SNAPSHOTS * spacing)[:: -spacing or 1]
        array, aim = self.live_array, self._aim
        return (
            undo_cancellation(covariance, array, self._bank, solution)
            or widen_moving_nulls(covariance, self.snapshots, newest, array, aim, solution)
            or solution.beam
        )

    @property
    def _aim(self) -> Aim:
        return Aim(self._bank, self._share, self._held_deg)

    @property
    def _review_interval(self) -> int:
        """A power of two: often enough to follow a source, or to note it before it fades."""
        span = 2 ** round(math.log2(min(self._span, 2**20)))
        if self.options.follow:
            return min(max(span // 4, 64), 1024)
        # In a sector narrower than the beam, little rides on the direction.
        return max(4 * span, 16384 if self._bank.rank > 2 else 65536)

    @property
    def _span(self) -> float:
        """Over how many snapshots a source fades."""
        return self.memory or math.inf

    def _next_review(self, count: int) -> int | None:
        own = next_checkpoint(count, self._first_review, self._review_interval)
        return min(own, super()._next_review(count) or own)

    def _review(self) -> None:
        super()._review()
        count = self._feed.count
        if next_checkpoint(count - 1, self._first_review, self._review_interval) == count:
            self._review_source()

    def _review_source(self) -> None:
        if (found_deg := self._look_for_source()) is None:
            return
        self._held_deg = found_deg
        if self.options.follow and abs(found_deg - self._centre_deg) > self.sector_deg / 4:
            self._held_deg = self._centre_deg = self._in_range(found_deg)
            self._start_again()

    def _in_range(self, angle_deg: float) -> float:
        """The same direction, or for a line its mirror image, within the range that users give."""
        low, high = self.array.scan_deg
        if not self.array.is_linear or not low <= self.look_deg <= high:
            return angle_deg if -180 <= angle_deg < 0 and self.look_deg < 0 else angle_deg % 360
        return low + 180 - abs((angle_deg - low) % 360 - 180)
