"""Where least squares goes wrong: a signal that cancels itself, and a moving interferer."""

import dataclasses
import functools
import math

import numpy as np
from scipy.linalg import lapack

from testbench.arrays import Array
from testbench.beamformers.reduced_rank.bank import Bank
from testbench.beamformers.reduced_rank.columns import (
    Aim,
    JointSolution,
    SectorBeam,
    least_power_columns,
    plain_power,
    second_stage,
)
from testbench.directions.scan import Peaks, find_peaks
from testbench.linalg.solvers import (
    factor_solve,
    loaded_factor,
    loaded_solve,
    squared_norm,
    unit_gain,
)

# Under this multiple of the output power, a source with a third of its energy along a candidate
# cannot cancel itself.
_SAFE_LOADING = 8
_SUSPECT_NOISE_GAIN = 1.2  # over the plain beam's
_ABOVE_FLOOR = 1.7  # an output this far above noise and loading holds a signal
_CANCELLED = 1.6  # heavy loading must bring back at least this factor of power
_IN_SECTOR = 0.8  # squared correlation with a candidate
_PLANE_WAVE_FIT = 0.7  # the share of a signature that one wave must explain

MOTION_SNAPSHOTS = 32
_MOVING_SCORE = 3.0  # standard deviations
_MOST_NOISE = 1.3  # the factor by which wider nulls may raise the noise
_WIDENING = 0.25  # radians of phase, rms over the elements


def may_be_cancelling(weights: np.ndarray) -> bool:
    """Whether weights of unit gain pass clearly more noise than the plain beam."""
    return len(weights) * squared_norm(weights) > _SUSPECT_NOISE_GAIN


def undo_cancellation(
    covariance: np.ndarray, array: Array, bank: Bank, solution: JointSolution
) -> SectorBeam | None:
    """Better weights if `solution` cancels the wanted signal; None if it does not.

    An echo or a bad channel moves the signal's signature away from every candidate, and least
    squares then uses the difference to cancel it. That shows as a high noise gain, and as power
    that returns under heavy loading. The remedy is to steer at the signature in the data.
    """
    channels, beam = len(covariance), solution.beam
    if not may_be_cancelling(beam.weights):
        return None
    if beam.power > _ABOVE_FLOOR * channels * squared_norm(beam.weights) * _floor(solution.factor):
        return None  # a signal gets through, so the noise gain is the price of a null
    power = plain_power(covariance, bank)
    for _ in range(6):  # from the plain beam's power, down to where the loading sustains itself
        solved = loaded_solve(covariance, _SAFE_LOADING * power, bank.basis)
        candidate, angle_deg = bank.strongest(
            np.sum(bank.reduced.conj() * (bank.basis.conj().T @ solved @ bank.reduced), axis=0).real
        )
        steering = bank.basis @ bank.reduced[:, candidate]
        cautious = unit_gain(solved @ bank.reduced[:, candidate], steering)
        before, power = power, channels * np.vdot(cautious, covariance @ cautious).real
        if not power > _CANCELLED * beam.power:
            return None
        if power > 0.8 * before:
            break
    else:
        return None

    # The filter g/(g + γ)² on R's eigenvalues keeps the sources near γ: not noise, not interferers.
    def tuned_to(loading: float) -> np.ndarray:
        factor = loaded_factor(covariance, loading)
        return factor_solve(factor, covariance @ factor_solve(factor, steering))

    # Unequal gains would disguise an interferer, and they show on the diagonal.
    amplitudes = np.sqrt(np.maximum(covariance.diagonal().real, 1e-12))
    if _is_plain_interferer(covariance @ cautious / amplitudes, array, bank):
        return None  # it was right to cancel it
    if not _comes_from_sector(tuned_to(2 * power), array, bank):
        return None
    weights = unit_gain(tuned_to(power / 2), steering)
    power = channels * np.vdot(weights, covariance @ weights).real
    return SectorBeam(weights, power, angle_deg, rescued=True)


def _floor(factor: np.ndarray) -> float:
    """Roughly the least eigenvalue of `L L^H`, noise plus loading, by inverse iteration."""
    first = factor_solve(factor, np.exp(1j * np.arange(len(factor)) ** 2))
    return math.sqrt(squared_norm(first) / squared_norm(factor_solve(factor, first)))


def _is_plain_interferer(signature: np.ndarray, array: Array, bank: Bank) -> bool:
    """Whether a vector is close to one plane wave from outside the sector."""
    best = _plane_waves(signature, array, 1)
    return bool(((best.fits > _PLANE_WAVE_FIT) & (bank.likeness(best.steering) < 0.9)).any())


def _comes_from_sector(signature: np.ndarray, array: Array, bank: Bank) -> bool:
    """Whether a vector is mainly a wave from the sector, or that and one stronger echo."""
    peaks = _plane_waves(signature, array, 2)
    inside = bank.likeness(peaks.steering) > _IN_SECTOR
    if not inside.any() or inside[0]:
        return bool(inside.any())
    both = squared_norm(signature.conj() @ np.linalg.qr(peaks.steering)[0])
    return peaks.fits[0] < _PLANE_WAVE_FIT and both > 0.9 * squared_norm(signature)


def _plane_waves(vector: np.ndarray, array: Array, most: int) -> Peaks:
    return find_peaks(array, vector[:, None] / math.sqrt(squared_norm(vector)), 0.2, most)


@functools.lru_cache(maxsize=8)
def _phase_ramps(array: Array) -> np.ndarray:
    """(axes, M): the pattern of phase that a small move of a source adds, with an rms of 1."""
    plane = array.positions_wavelengths[:, :2] - array.positions_wavelengths[:, :2].mean(axis=0)
    ramps, extents, _ = np.linalg.svd(plane, full_matrices=False)
    return (ramps[:, extents > 0.1 * extents[0]] * np.sqrt(array.channels)).T


def _keeps_its_sign(series: np.ndarray) -> bool:
    """Whether the mean is beyond chance, allowing for neighbours that are alike, as in a tone."""
    excess = (float(series.sum()) / _MOVING_SCORE) ** 2 / (float(series @ series) + 1e-6)
    if not excess > 1:
        return False
    wander = series - series.mean()
    alike = float(wander[1:] @ wander[:-1]) / (float(wander @ wander) + 1e-6)
    return excess * (1 - alike) > 1 + alike or alike < 0.25


def widen_moving_nulls(
    covariance: np.ndarray,
    snapshots: float,
    newest: np.ndarray,
    array: Array,
    aim: Aim,
    solution: JointSolution,
) -> SectorBeam | None:
    """Better weights if an interferer is moving; None if none is.

    A moving source leaves a trail in R and is always at its front edge, where the null is
    shallowest. So the slope with angle of `x^H (R + γI)⁻¹ x`, which averages zero at rest, keeps
    one sign over the `newest` snapshots. Their derivatives with angle are then nulled too.
    """
    ramps = _phase_ramps(array)
    if len(newest) < MOTION_SNAPSHOTS or not len(ramps):
        return None
    x = newest.T / math.sqrt(squared_norm(newest) / newest.size)
    # Single precision is enough for a sign, and this test is made at every refresh.
    solved = lapack.cpotrs(solution.factor.astype(np.complex64), x, lower=1)[0]
    slopes = ramps @ (x.conj() * solved).imag
    if not any(map(_keeps_its_sign, slopes)):
        return None
    turned = np.hstack([ramp[:, None] * x for ramp in ramps])
    widened = covariance + _WIDENING**2 / len(newest) * (turned @ turned.conj().T)
    columns = least_power_columns(widened, loaded_factor(widened, solution.loading), aim.bank.basis)
    beam = second_stage(columns, snapshots, aim)
    # A small array, or an interferer beside the beam, may not be able to afford a wider null.
    affordable = squared_norm(beam.weights) < _MOST_NOISE * squared_norm(solution.beam.weights)
    return dataclasses.replace(beam, moving=True) if affordable else None


def guarded(
    covariance: np.ndarray,
    snapshots: float,
    memory: float | None,
    newest: np.ndarray,
    aim: Aim,
    solution: JointSolution,
) -> SectorBeam:
    """The beam of `solution`, or a better one if either guard finds cause."""
    # Spaced snapshots are less alike. Without forgetting, the user has said that nothing moves.
    spacing = min(math.ceil((memory or 0) / 512), 8)
    spaced = newest[::-spacing][:MOTION_SNAPSHOTS] if spacing else newest[:0]
    array = aim.bank.sector.array
    return (
        undo_cancellation(covariance, array, aim.bank, solution)
        or widen_moving_nulls(covariance, snapshots, spaced, array, aim, solution)
        or solution.beam
    )
