"""Look for the wanted source within the sector, and keep the sector on it."""

import math

import numpy as np

from testbench.arrays import Array
from testbench.beamformers.base import Beamformer
from testbench.beamformers.options import SphereOptions
from testbench.beamformers.reduced_rank.bank import make_bank
from testbench.beamformers.reduced_rank.columns import Aim, SectorBeam
from testbench.beamformers.training.channel_watch import next_checkpoint


class Tracker:
    """Keeps the bank, and the direction in which the source was last seen."""

    def __init__(self, follow: bool, span: float, first_review: int = 1024) -> None:
        """`span` is the number of snapshots over which a source fades."""
        self._follow, self._span, self._first_review = follow, span, first_review
        self._asked_for: tuple[float, float] | None = None
        self.held_deg: float | None = None

    def restart(self, owner: Beamformer) -> None:
        self._array: Array = owner.array
        self._look_deg, self._sector_deg = aim = owner.look_deg, owner.sector_deg
        if self._asked_for != aim:
            self._asked_for, self._centre_deg = aim, owner.look_deg
        if self.held_deg is not None and abs(self.held_deg - self._centre_deg) > self._sector_deg:
            self.held_deg = None
        sphere = owner.options if isinstance(owner.options, SphereOptions) else SphereOptions()
        given = sphere.given_share(owner.array.channels)
        self.share = sphere.error_share if given is None else given
        rank = getattr(owner.options, "rank", None)
        self.bank = make_bank(owner.live_array, self._centre_deg, self._sector_deg, rank)
        self._found_deg: float | None = None

    @property
    def aim(self) -> Aim:
        return Aim(self.bank, self.share, self.held_deg)

    def weights_of(self, beam: SectorBeam) -> np.ndarray:
        """Note where a solution found the source."""
        self._found_deg = beam.found_deg
        return beam.weights

    @property
    def tracked_deg(self) -> float | None:
        angle = self.held_deg if self._found_deg is None else self._found_deg
        return None if angle is None else self._array.folded(angle, self._look_deg)

    def next_review(self, count: int) -> int:
        """Often enough to follow a source, or to note it before it fades."""
        span = 2 ** round(math.log2(min(self._span, 2**20)))
        if self._follow:
            interval = min(max(span // 4, 64), 1024)
        else:  # in a sector narrower than the beam, little rides on the direction
            interval = max(4 * span, 16384 if self.bank.rank > 2 else 65536)
        return next_checkpoint(count, self._first_review, interval)

    def review(self) -> bool:
        """Hold the direction last found. True if the sector has moved after it."""
        if (found_deg := self._found_deg) is None:
            return False
        self.held_deg = found_deg
        moved = self._follow and abs(found_deg - self._centre_deg) > self._sector_deg / 4
        if moved:
            self.held_deg = self._centre_deg = self._array.folded(found_deg, self._look_deg)
        return moved
