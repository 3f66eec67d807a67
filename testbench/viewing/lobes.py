"""The figures of a pattern: its beamwidth and its highest sidelobe."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from testbench.numerics import wrap_deg

_HALF_POWER_DB = -3.01


class Lobes(NamedTuple):
    beamwidth_deg: float | None
    """None if the pattern does not fall by 3 dB on both sides of its peak."""
    sidelobe_db: float | None


def measure_lobes(
    angles_deg: np.ndarray,
    levels_db: np.ndarray,
    look_deg: float,
    finer: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Lobes:
    """Of the lobe that `look_deg` lies on. `finer` gives levels in dB at any angles."""
    if np.ptp(angles_deg) > 359:  # a circle: cut it opposite the beam
        turned = wrap_deg(angles_deg[:-1] - look_deg) + look_deg
        angles_deg, levels_db = np.sort(turned), levels_db[:-1][np.argsort(turned)]
    rises = np.diff(levels_db)
    valleys = np.r_[0, np.flatnonzero((rises[:-1] < 0) & (rises[1:] >= 0)) + 1, len(rises)]
    place = int(np.clip(np.searchsorted(angles_deg[valleys], look_deg), 1, len(valleys) - 1))
    first, last = valleys[place - 1 : place + 1]
    outside = np.r_[levels_db[:first], levels_db[last + 1 :]]
    x, y = angles_deg[first : last + 1], levels_db[first : last + 1]
    sidelobe_db = float(outside.max() - y.max()) if len(outside) else None
    if finer is not None and len(x) < 32:
        y = finer(x := np.linspace(x[0], x[-1], 64))
    y, peak = y - y.max(), int(y.argmax())
    if max(y[0], y[-1]) > _HALF_POWER_DB:
        return Lobes(None, sidelobe_db)
    left = np.interp(_HALF_POWER_DB, y[: peak + 1], x[: peak + 1])
    right = np.interp(_HALF_POWER_DB, y[peak:][::-1], x[peak:][::-1])
    return Lobes(float(right - left), sidelobe_db)
