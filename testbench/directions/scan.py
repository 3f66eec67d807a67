"""Find the plane waves that lie in a subspace."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from testbench.arrays import Array

_POINTS_PER_BEAMWIDTH = 6
_MIN_POINTS = 720
_MAX_GRID_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class Peaks:
    steering: np.ndarray
    """(M, P): the steering vectors, best first."""
    angles_deg: np.ndarray
    fits: np.ndarray
    """(P,): `|E^H a|² / M` for each."""


@functools.lru_cache(maxsize=2)
def _grid(array: Array) -> tuple[np.ndarray, np.ndarray]:
    """Angles round the whole scan and one step past each end, and their (M, angles) steering."""
    low, high = array.scan_deg
    count = math.ceil(_POINTS_PER_BEAMWIDTH * math.radians(high - low) * array.aperture_wavelengths)
    count = min(max(count, _MIN_POINTS), _MAX_GRID_VALUES // array.channels)
    angles = low + (high - low) / count * np.arange(-1, count + 2)
    pieces = np.array_split(angles, 1 + count // 512)
    return angles, np.hstack([array.steering(piece).astype(np.complex64) for piece in pieces])


def _fit(subspace: np.ndarray, steering: np.ndarray) -> np.ndarray:
    along = subspace.conj().T.astype(steering.dtype) @ steering
    return (along.real**2 + along.imag**2).sum(axis=0) / len(steering)


def find_peaks(array: Array, subspace: np.ndarray, above: float, most: int) -> Peaks:
    """The `most` highest local maxima over `above` of `|E^H a(θ)|² / M`, for E = `subspace`."""
    grid_deg, grid = _grid(array)
    fit = _fit(subspace, grid)
    middle = fit[1:-1]
    places = 1 + np.flatnonzero((middle > above) & (middle >= fit[:-2]) & (middle >= fit[2:]))
    angles = grid_deg[places[np.argsort(-fit[places], kind="stable")[:most]]]
    step = grid_deg[1] - grid_deg[0]
    for _ in range(3):  # parabolas through ever closer points
        trio = array.steering(np.concatenate([angles - step, angles, angles + step]))
        angles = angles + step * parabola_peak(*_fit(subspace, trio).reshape(3, -1))
        step /= 4
    steering = array.steering(angles)
    fits = _fit(subspace, steering)
    order = np.argsort(-fits, kind="stable")
    return Peaks(steering[:, order], angles[order], fits[order])


def parabola_peak(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Where the parabola through three evenly spaced values peaks, in steps from the middle."""
    curvature = 2 * middle - left - right
    peaked = curvature > 1e-13 * np.abs(middle)
    return np.clip((right - left) / (2 * np.where(peaked, curvature, np.inf)), -1, 1)
