"""How far a signature is a plane wave, from where, and whether chance could have made it one."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from testbench.arrays import Array
from testbench.directions.sector import whole_scan
from testbench.numerics import energy, wrap_deg

_TYPICAL_ERROR = 1e-3  # the share of a signature that misses its plane wave, on a good array
_NULL_RAD = 1.8  # the rms phase over the elements between a beam's peak and its first null


@dataclass(frozen=True)
class Wave:
    """The plane wave that is nearest to a signature."""

    angle_deg: float
    sigma_deg: float
    """One standard deviation, if the phase errors of the elements are independent."""
    fit: float
    """The share of the signature's energy that the wave explains."""
    sigma_rad: float
    """`sigma_deg` as rms phase over the elements, which is the same measure at every angle."""


def wave_at(signature: np.ndarray, array: Array, angle_deg: float, doubt: np.ndarray) -> Wave:
    """`doubt` (M, any) holds errors that the signature may have, each as one standard deviation."""
    channels, steering = array.channels, array.steering(angle_deg)
    whole = float(energy(signature))
    held = max(abs(np.vdot(steering, signature)) ** 2 / channels, 1e-12 * whole)
    fit = held / whole
    # A few elements say little about their own errors, so a typical error has a say too.
    missed = (whole - held) / held + 2 * _TYPICAL_ERROR / channels
    slopes = array.phase_slopes(angle_deg)
    turning = steering * slopes / (np.linalg.norm(slopes) + 1e-300)
    unsure = np.sum(np.abs(turning.conj() @ doubt) ** 2) / held
    sigma_rad = math.sqrt((missed / (channels + 0.5) + unsure) / 2)
    return Wave(float(angle_deg), sigma_deg_of(sigma_rad, array, angle_deg), float(fit), sigma_rad)


def sigma_deg_of(sigma_rad: float, array: Array, angle_deg: float) -> float:
    """The change of angle that moves the phases by `sigma_rad`, rms over the elements."""
    # Along a line, phase moves with the square of the angle and not with the angle itself.
    slope, bend = array.phase_slopes([angle_deg, angle_deg + 90]).std(axis=0).tolist()
    sigma = 2 * sigma_rad / (slope + math.sqrt(slope**2 + 2 * bend * sigma_rad) + 1e-300)
    return min(math.degrees(sigma), 90.0)


def likeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The squared correlation of vectors, or of each column of one with each of the other."""
    return np.abs(first.conj().T @ second) ** 2 / np.multiply.outer(energy(first), energy(second))


def chance_of_fit(array: Array, fit: float, adjustable: float = 0) -> float:
    """How often a field of waves from all round would fit some one plane wave as well.

    `adjustable` counts the dimensions in which the signature was chosen so as to fit.
    """
    dimensions, looks = _freedom(array)
    return min(1.0, looks * max(1 - fit, 0) ** max(dimensions - 1 - adjustable, 1))


@functools.lru_cache(maxsize=4)
def phase_path(array: Array) -> np.ndarray:
    """For each candidate of the whole scan, the rms phase that its step adds."""
    scan = whole_scan(array)
    return array.phase_slopes(scan.angles_deg).std(axis=0) * math.radians(scan.step_deg)


def is_oversampled(array: Array) -> bool:
    """Whether the elements are so close that waves, however many, cannot fill every dimension."""
    return _freedom(array)[0] < array.channels - 0.5


@functools.lru_cache(maxsize=4)
def _freedom(array: Array) -> tuple[float, float]:
    """The dimensions that waves can fill, few on a small array; and the tries at a fit."""
    beams = float(phase_path(array).sum()) / _NULL_RAD
    dimensions = min(array.channels, beams + 1)
    return dimensions, 2 * dimensions


def chance_of_spread(signature: np.ndarray, part: np.ndarray) -> float:
    """How often chance would make `part` look as much like a side effect of `signature`.

    A spread in delay, angle or gain multiplies each channel's value by a real number, times one
    common phase.
    """
    ratios = part * np.exp(-1j * np.angle(signature))
    sizes = np.abs(signature) / np.linalg.norm(signature)
    ratios = ratios - sizes * (sizes @ ratios)
    realness = abs(ratios @ ratios) / max(energy(ratios), 1e-300)
    return float(max(1 - realness**2, 0) ** ((len(part) - 2) / 2))


def aliases(array: Array, angle_deg: float, alike: float = 0.999) -> list[float]:
    """The grating lobes of a direction: the others whose steering vectors are the same."""
    scan, unit = whole_scan(array), array.steering(angle_deg).conj() / array.channels
    levels = np.abs(unit.astype(np.complex64) @ scan.rough_steering) ** 2
    peaks = scan.peaks(levels)
    peaks = peaks[
        (levels[peaks] > 0.95)
        & (np.abs(wrap_deg(scan.angles_deg[peaks] - array.folded(angle_deg))) > 2 * scan.step_deg)
    ]
    if not len(peaks):
        return []
    found = scan.refined(peaks, lambda steering: np.abs(unit @ steering) ** 2)
    return found[np.abs(unit @ array.steering(found)) ** 2 > alike].tolist()
