"""Place the nulls from the array model, and let the data correct only what the model missed.

A filter that learns L nulls from N snapshots that hold the wanted signal cannot pass an SINR of
about N/L. Directions are learnt far sooner than that, and on a calibrated array they suffice.
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.support.models import Model
from testbench.arrays import Array
from testbench.beamformers.base import Beamformer
from testbench.beamformers.options import Follow
from testbench.beamformers.reduced_rank.bank import Bank
from testbench.beamformers.reduced_rank.columns import SectorBeam, optimise_jointly
from testbench.beamformers.reduced_rank.guards import guarded
from testbench.beamformers.reduced_rank.tracking import Tracker
from testbench.beamformers.training.feed import NEWEST_SNAPSHOTS
from testbench.directions.scan import find_peaks
from testbench.directions.subspace import Subspace, signal_subspace
from testbench.linalg.solvers import eigen, squared_norm, unit_gain

_IN_SECTOR = 0.9  # the squared correlation with a candidate that puts a wave in the sector
_SURELY_IN_SECTOR = 0.99
_CLEAR_FIT = 0.9  # a fit is the share of a wave's energy that lies in the signal subspace
_LEAST_FIT = 0.25
_DOUBTFUL_MISFIT = 0.01
_BEYOND_CHANCE = 10  # a squared correlation this many times its chance level is surely leakage
_LOUDER = 2  # outputs that differ by this factor of power do not hold the same signal


@dataclass(frozen=True, eq=False)
class Waves:
    """The plane waves that make up a signal subspace, with the wanted one first."""

    steering: np.ndarray
    """(M, waves): whitened, and of unit length."""
    wanted_deg: float


def find_waves(space: Subspace, array: Array, bank: Bank) -> Waves | None:
    """One wave for each source, and just one of them in the sector; None if that cannot be had."""
    sources = len(space.values)
    if not sources:
        return None
    scale = space.whitening / math.sqrt(np.mean(space.whitening**2))
    peaks = find_peaks(array, scale[:, None] * space.vectors, _LEAST_FIT, 3 * sources + 2)
    likeness = bank.likeness(peaks.steering)
    if not (likeness > _IN_SECTOR).any():
        return None
    wanted = int(np.argmax((likeness > _IN_SECTOR) * likeness * peaks.fits))
    white = peaks.steering * scale[:, None] / math.sqrt(len(scale))
    clear = peaks.fits > _CLEAR_FIT
    # Clear waves are taken first. A poor one counts only if much of it is new, as it may be no
    # more than a sidelobe or an echo of another.
    unexplained = space.vectors.conj().T @ white
    taken: list[int] = []
    for k in sorted(range(len(clear)), key=lambda k: (not clear[k], k != wanted)):
        new = unexplained[:, k].copy()
        if len(taken) < sources and squared_norm(new) > (1e-4 if clear[k] else _LEAST_FIT):
            taken.append(k)
            unexplained -= np.outer(new, new.conj() @ unexplained) / squared_norm(new)
    others = [k for k in taken if k != wanted]
    if wanted not in taken or len(taken) < sources or (likeness[others] > _SURELY_IN_SECTOR).any():
        return None
    # The peak's own angle is finer than the bank's, unless it is an alias or outside the sector.
    angle_deg = float(bank.sector.angles_deg[bank.closest(peaks.steering[:, wanted])])
    if abs(peaks.angles_deg[wanted] - angle_deg) < bank.sector.step_deg / 2:
        angle_deg = float(peaks.angles_deg[wanted])
    return Waves(white[:, [wanted, *others]], angle_deg)


@dataclass(frozen=True, eq=False)
class _Fit:
    """How well each wave matches the signal subspace."""

    along: np.ndarray
    """(K, K): `E^H a_k`."""
    powers: np.ndarray
    trust: np.ndarray
    """From 0 to 1: how much of the wave's distance from the subspace is more than chance."""
    errors: np.ndarray
    """The variance, per dimension, of the error in its steering vector."""


def _fit(space: Subspace, waves: Waves, snapshots: float) -> _Fit:
    channels, sources = space.vectors.shape
    along = space.vectors.conj().T @ waves.steering
    shares = np.abs(along) ** 2
    powers = np.abs(np.linalg.pinv(along, rcond=1e-6)) ** 2 @ (space.values - 1)
    misfits = np.maximum(1 - shares.sum(axis=0), 1e-14)
    chance = (channels - sources) / snapshots * (space.values / (space.values - 1) ** 2) @ shares
    trust = np.maximum(1 - chance / misfits, 0)
    return _Fit(along, powers, trust, trust * misfits / (channels - sources))


def _model_weights(space: Subspace, waves: Waves, fit: _Fit) -> np.ndarray:
    """`(I + Σ p_k a_k a_k^H)⁻¹ a`, summed over the interferers as the subspace holds them."""
    model, inside, others = waves.steering[:, 0], fit.along[:, 0], fit.along[:, 1:]
    steering = model + fit.trust[0] * (space.vectors @ inside - model)
    interference = (others * fit.powers[1:]) @ others.conj().T
    passed = np.linalg.solve(interference + np.eye(len(inside)), inside)
    return unit_gain(steering + space.vectors @ (passed - inside), steering)


def _correction(space: Subspace, fit: _Fit, weights: np.ndarray, snapshots: float) -> np.ndarray:
    """What to take from `weights` for the interference that still leaks through them.

    Leakage shows as a correlation r between the output, of power p, and a direction of power g
    that holds none of the wanted signal. So do chance (variance `p g / N`) and any wanted signal
    that the direction does hold (`error p²`). Only the part of r that is leakage is cancelled.
    """
    blocked = np.linalg.qr(fit.along[:, :1], mode="complete")[0][:, 1:]
    g, turn = eigen(blocked.conj().T @ (space.values[:, None] * blocked))
    g, directions = np.maximum(g, 1), space.vectors @ (blocked @ turn)
    response = space.covariance @ weights
    r = directions.conj().T @ response
    p = max(np.vdot(weights, response).real - np.sum(np.abs(r) ** 2 / g), 1)
    spurious = p * g / (snapshots - len(g)) + fit.errors[0] * p**2
    leakage = np.average(fit.errors[1:], weights=fit.powers[1:] + 1e-30) * g**2
    expected_share = leakage / (leakage + spurious)
    evident_share = 1 - _BEYOND_CHANCE * spurious / (np.abs(r) ** 2 + 1e-30)
    return directions @ (np.maximum(expected_share, evident_share) * r / g)


class Reconstruct(Beamformer):
    """Where plane waves do not explain the data, this falls back on `rcb-mjio-rls`."""

    summary = "Nulls placed from the array model: the quickest, given a good calibration"

    class Options(Model):
        follow: Follow = False

    def _configure(self) -> None:
        self._tracker = Tracker(self.options.follow, self.memory or math.inf)

    def restart(self) -> None:
        self._tracker.restart(self)

    @property
    def tracked_deg(self) -> float | None:
        _ = self.weights  # solving is what finds it
        return self._tracker.tracked_deg

    def solve(self) -> np.ndarray:
        if not self.snapshots:
            return self.steering / len(self.steering)
        return self._tracker.weights_of(self._beam())

    def _next_review(self, count: int) -> int:
        return self._tracker.next_review(count)

    def _review(self) -> None:
        if self.tracked_deg is not None and self._tracker.review():
            self._start_again()

    def _beam(self) -> SectorBeam:
        covariance, array = self._scaled_covariance, self.live_array
        aim, newest = self._tracker.aim, self._newest(NEWEST_SNAPSHOTS)
        solution = optimise_jointly(covariance, self.snapshots, aim)
        adaptive = guarded(covariance, self.snapshots, self.memory, newest, aim, solution)
        space = signal_subspace(covariance, self.snapshots)
        waves = None if adaptive.moving else find_waves(space, array, aim.bank)
        if waves is None:
            return adaptive
        fit = _fit(space, waves, self.snapshots)
        weights = _model_weights(space, waves, fit)
        if len(space.values) > 1:
            weights = weights - _correction(space, fit, weights, self.snapshots)
        weights = unit_gain(weights * space.whitening, array.steering(waves.wanted_deg))
        power = array.channels * np.vdot(weights, covariance @ weights).real
        # A poor wave in the sector may be only the edge of an interferer. If so, it is loud.
        misfit = fit.errors[0] * (array.channels - len(space.values))
        if misfit > _DOUBTFUL_MISFIT and power > _LOUDER * adaptive.power:
            return adaptive
        if adaptive.rescued and adaptive.power > _LOUDER * power:
            return adaptive  # the model took a strong echo for an interferer
        return SectorBeam(weights, power, waves.wanted_deg)
