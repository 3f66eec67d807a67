"""Find the plane waves that lie in a subspace."""

from dataclasses import dataclass

import numpy as np

from testbench.arrays import Array
from testbench.directions.sector import whole_scan


@dataclass(frozen=True, eq=False)
class Peaks:
    steering: np.ndarray
    """(M, P): the steering vectors, best first."""
    angles_deg: np.ndarray
    fits: np.ndarray
    """(P,): `|E^H a|² / M` for each."""


def _fit(subspace: np.ndarray, steering: np.ndarray) -> np.ndarray:
    along = subspace.conj().T.astype(steering.dtype) @ steering
    return (along.real**2 + along.imag**2).sum(axis=0) / len(steering)


def find_peaks(array: Array, subspace: np.ndarray, above: float, most: int) -> Peaks:
    """The `most` highest local maxima over `above` of `|E^H a(θ)|² / M`, for E = `subspace`."""
    scan = whole_scan(array)
    fit = _fit(subspace, scan.rough_steering)
    highest = scan.peaks(fit)[:most]
    angles = scan.refined(highest[fit[highest] > above], lambda steering: _fit(subspace, steering))
    steering = array.steering(angles)
    fits = _fit(subspace, steering)
    order = np.argsort(-fits, kind="stable")
    return Peaks(steering[:, order], angles[order], fits[order])
