"""What every wideband form has, and the two that do not adapt."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from testbench.beamformers.algorithms.classic import SUPERDIRECTIVE_LOADING
from testbench.beamformers.wideband.lessons import BandFeed, Lesson
from testbench.directions.aims import Aim, Direction
from testbench.linalg.batched import solve_loaded, with_unit_gain


class WideDelayAndSum:
    """`w = a(f) / M` in each band. `weights` is (bands, M), for the feed's levelled channels."""

    tracks: ClassVar[bool] = False
    """Whether it looks for the source within the sector."""

    def __init__(self, feed: BandFeed, aim: Aim, options: Mapping[str, Any]) -> None:
        self._feed, self._options = feed, options
        self.tracked: Direction | None = None
        self.steer(aim)

    def steer(self, aim: Aim) -> None:
        self.aim = aim
        self.weights = self._fixed_weights(self._feed.bands.steering(aim.centre))

    def begin(self, lesson: Lesson) -> None:
        """The work of an update that is for all the bands together."""

    def learn(self, lesson: Lesson, part: slice) -> None:
        """The rest, for some of the bands."""

    def _fixed_weights(self, steering: np.ndarray) -> np.ndarray:
        return steering / steering.shape[1]


class WideSuperdirective(WideDelayAndSum):
    """`w ∝ (Γ(f) + γI)⁻¹ a(f)`, with Γ the coherence of a diffuse field."""

    def _fixed_weights(self, steering: np.ndarray) -> np.ndarray:
        given = self._options.get("loading")
        loading = np.full(
            len(steering), max(SUPERDIRECTIVE_LOADING if given is None else given, 1e-9)
        )
        bands = self._feed.bands
        solved = solve_loaded(
            bands.array.diffuse_coherence(bands.ratios), loading, steering[..., None]
        )
        return with_unit_gain(solved[..., 0], steering)
