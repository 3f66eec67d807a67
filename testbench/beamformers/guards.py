"""Where least squares goes wrong: a signal that cancels itself, and a moving interferer."""

import functools

import numpy as np

from testbench.arrays import Array
from testbench.beamformers.bank import Bank
from testbench.beamformers.columns import (
    Aim,
    Beam,
    JointSolution,
    least_power_columns,
    second_stage,
)
from testbench.beamformers.feed import NEWEST_SNAPSHOTS
from testbench.beamformers.linalg import (
    eigen,
    factor_solve,
    loaded_factor,
    loaded_solve,
    squared_norm,
    unit_gain,
)
from testbench.beamformers.scan import find_peaks

# Under this multiple of the output power, a source with a third of its energy along a candidate
# cannot cancel itself.
_SAFE_LOADING = 8
_SUSPECT_NOISE_GAIN = 1.2
_CANCELLED = 1.6
_IN_SECTOR = 0.8
_PLANE_WAVE_FIT = 0.7
_MOVING_SCORE = 3.0
_WIDENING = 0.25  # radians of phase, rms over the elements


def undo_cancellation(
    covariance: np.ndarray, array: Array, bank: Bank, solution: JointSolution
) -> Beam | None:
    """Better weights if `solution` cancels the wanted signal; None if it does not.

    An echo or a bad channel moves the signal's signature away from every candidate, and least
    squares then uses the difference to cancel it. That shows as a high noise gain, and as power
    that returns under heavy loading. The remedy is to steer at the signature in the data.
    """
    channels, beam = len(covariance), solution.beam
    noise_gain = channels * squared_norm(beam.weights)
    if noise_gain < _SUSPECT_NOISE_GAIN or solution.loading * noise_gain < 0.6 * beam.power:
        return None
    power = float(eigen(bank.basis.conj().T @ covariance @ bank.basis)[0][-1])
    for _ in range(6):  # from the plain beam's power, down to where the loading sustains itself
        solved = loaded_solve(covariance, _SAFE_LOADING * power, bank.basis)
        candidate, angle_deg = bank.strongest(bank.basis.conj().T @ solved)
        steering = bank.basis @ bank.reduced[:, candidate]
        cautious = unit_gain(solved @ bank.reduced[:, candidate], steering)
        signature = covariance @ cautious
        before, power = power, channels * np.vdot(cautious, signature).real
        if not power > _CANCELLED * beam.power:
            return None
        if power > 0.8 * before:
            break
    else:
        return None
    if not _comes_from_sector(signature / np.sqrt(squared_norm(signature)), array, bank):
        return None  # it is an interferer, and it was right to cancel it
    factor = loaded_factor(covariance, power / 2)
    signature = covariance @ factor_solve(factor, steering)
    weights = unit_gain(factor_solve(factor, signature), steering)
    return Beam(weights, channels * np.vdot(weights, covariance @ weights).real, angle_deg)


def _comes_from_sector(signature: np.ndarray, array: Array, bank: Bank) -> bool:
    """Whether a unit vector is mainly a wave from the sector, or that and one stronger echo."""
    peaks = find_peaks(array, signature[:, None], 0.2, 2)
    inside = bank.likeness(peaks.steering) > _IN_SECTOR
    if not inside.any() or inside[0]:
        return bool(inside.any())
    both = squared_norm(signature.conj() @ np.linalg.qr(peaks.steering)[0])
    return peaks.fits[0] < _PLANE_WAVE_FIT and both > 0.9


@functools.lru_cache(maxsize=8)
def _phase_ramps(array: Array) -> np.ndarray:
    """(axes, M): the pattern of phase that a small move of a source adds, with an rms of 1."""
    plane = array.positions_wavelengths[:, :2] - array.positions_wavelengths[:, :2].mean(axis=0)
    ramps, extents, _ = np.linalg.svd(plane, full_matrices=False)
    return (ramps[:, extents > 0.1 * extents[0]] * np.sqrt(array.channels)).T


def widen_moving_nulls(
    covariance: np.ndarray,
    snapshots: float,
    newest: np.ndarray,
    array: Array,
    aim: Aim,
    solution: JointSolution,
) -> Beam | None:
    """Better weights if an interferer is moving; None if none is.

    A moving source leaves a trail in R and is always at its front edge, where the null is
    shallowest. So the slope with angle of `x^H (R + γI)⁻¹ x`, which averages zero at rest, keeps
    one sign over the `newest` snapshots. Their derivatives with angle are then nulled too.
    """
    ramps = _phase_ramps(array)
    if len(newest) < NEWEST_SNAPSHOTS or not len(ramps):
        return None
    x = newest.T / np.sqrt(squared_norm(newest.astype(complex, copy=False)) / newest.size)
    slopes = ramps @ (x.conj() * factor_solve(solution.factor, x)).imag
    scores = slopes.sum(axis=1) ** 2 / ((slopes**2).sum(axis=1) + 1e-12)
    if scores.max() < _MOVING_SCORE**2:
        return None
    turned = np.hstack([ramp[:, None] * x for ramp in ramps])
    widened = covariance + _WIDENING**2 / len(newest) * (turned @ turned.conj().T)
    columns = least_power_columns(widened, loaded_factor(widened, solution.loading), aim.bank.basis)
    beam = second_stage(columns, snapshots, aim)
    # A small array, or an interferer beside the beam, may not be able to afford a wider null.
    affordable = squared_norm(beam.weights) < 1.5 * squared_norm(solution.beam.weights)
    return beam if affordable else None
