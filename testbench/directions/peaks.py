"""The peaks of a curve that is known at even steps."""

from collections.abc import Callable
from typing import Any

import numpy as np

Height = Callable[[np.ndarray], np.ndarray]
"""From steering vectors (M, n) to n values that are smooth in angle, and peak at a source."""


def local_maxima(
    levels: np.ndarray, circular: bool = False, ends: tuple[bool, bool] = (False, False)
) -> np.ndarray:
    """Their indices, highest first. `ends` says which ends may be one."""
    if circular:
        padded = np.concatenate([levels[-2:-1], levels])  # its last point repeats its first
    else:
        before, after = (-np.inf if allowed else np.inf for allowed in ends)
        padded = np.concatenate([[before], levels, [after]])
    found = np.flatnonzero((padded[1:-1] > padded[:-2]) & (padded[1:-1] >= padded[2:]))
    return found[np.argsort(-levels[found], kind="stable")]


def parabola_peak(left: Any, middle: Any, right: Any) -> Any:
    """Where the parabola through three evenly spaced values peaks, in steps from the middle.

    It is 0 where they do not bend down, and at most one step. They may be floats or arrays.
    """
    bend, tilt = 2 * middle - left - right, (right - left) / 2
    peaked = bend > 1e-13 * abs(middle)
    # (a + b + |a - b|) / 2 is the larger of two, and quick for plain floats too.
    return peaked * tilt / ((bend + abs(tilt) + abs(bend - abs(tilt))) / 2 + 1e-300)
