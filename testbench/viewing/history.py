"""The recent past of each SINR, thinned to what a plot can show."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from testbench.processing.results import Beam, HopResult

_POINTS = 250
_SIGNS: dict[str | None, float] = {"above": 1, "below": -1}
_LONGEST_JOIN = 8  # steps; across anything longer, the curve is broken


@dataclass(frozen=True)
class SinrHistory:
    """Each step gives a new one, so that another thread can draw the old."""

    span: float
    """How far back it reaches, in the unit of `times`."""
    times: np.ndarray = field(default_factory=lambda: np.empty(0))
    optimum_db: np.ndarray = field(default_factory=lambda: np.empty(0))
    sinr_db: Mapping[str, np.ndarray] = field(default_factory=dict)
    """NaN where there was no figure."""
    bounds: Mapping[str, np.ndarray] = field(default_factory=dict)
    """1 where the SINR is known only to be above that figure, and -1 below."""
    level_db: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Wideband: each output's level against one microphone's."""
    method: str | None = None

    def after(self, hop: HopResult, time: float, duration: float) -> "SinrHistory":
        """With the hop of this `duration` that ends at `time`. Seeking back drops the future."""
        method = hop.sinr_method if any(beam.sinr for beam in hop.beams.values()) else self.method
        if self.method not in (None, method):  # a plot names one method
            return SinrHistory(self.span).after(hop, time, duration)
        step = self.span / _POINTS
        if len(self.times) and 0 < time - self.times[-1] < step:
            return self
        kept = (self.times < time) & (self.times >= time - self.span)
        broken = bool(kept.any() and time - duration - self.times[kept][-1] > _LONGEST_JOIN * step)

        def extended(past: np.ndarray | None, value: float | None) -> np.ndarray:
            past = np.full(len(kept), np.nan) if past is None else past
            return np.append(past[kept], np.array([None] * broken + [value], float))

        def each_beam(
            past: Mapping[str, np.ndarray], figure: Callable[[Beam], float | None]
        ) -> dict[str, np.ndarray]:
            """Those that have ever had such a figure."""
            return {
                title: extended(past.get(title), value)
                for title, beam in hop.beams.items()
                if (value := figure(beam)) is not None or title in past
            }

        return SinrHistory(
            self.span,
            np.append(self.times[kept], [time - duration] * broken + [time]),
            extended(self.optimum_db, hop.optimum_db),
            each_beam(self.sinr_db, lambda beam: beam.sinr.db if beam.sinr else np.nan),
            each_beam(self.bounds, lambda beam: _SIGNS.get(beam.sinr.bound if beam.sinr else None)),
            each_beam(self.level_db, lambda beam: beam.level_change_db),
            method,
        )
