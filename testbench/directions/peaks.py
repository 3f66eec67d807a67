"""The peaks of a curve that is known at even steps."""

import numpy as np
from numpy.typing import ArrayLike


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


def parabola_peak(left: ArrayLike, middle: ArrayLike, right: ArrayLike) -> np.ndarray:
    """Where the parabola through three evenly spaced values peaks, in steps from the middle.

    It is 0 where they do not bend down, and at most one step.
    """
    rise, fall = np.subtract(middle, left), np.subtract(middle, right)
    peaked = rise + fall > 1e-13 * np.abs(middle)
    return ((rise - fall) / np.where(peaked, 2 * (rise + fall), np.inf)).clip(-1, 1)
