"""Robust Capon with modified joint iterative optimisation (Li and de Lamare, arXiv 1401.4936)."""

import dataclasses
import math

import numpy as np

from testbench.beamformers.base import Beamformer
from testbench.beamformers.options import Follow, Loading, Rank, SphereOptions, StepSize, TrainEvery
from testbench.beamformers.reduced_rank.columns import (
    Columns,
    JointSolution,
    SectorBeam,
    automatic_loading,
    optimise_jointly,
    second_stage,
)
from testbench.beamformers.reduced_rank.guards import guarded, may_be_cancelling, undo_cancellation
from testbench.beamformers.reduced_rank.least_squares import LeastSquaresMjio
from testbench.beamformers.reduced_rank.tracking import Tracker
from testbench.beamformers.reduced_rank.two_rate import Held
from testbench.beamformers.training.covariance import Covariance
from testbench.beamformers.training.feed import NEWEST_SNAPSHOTS, REPLAYED_SNAPSHOTS
from testbench.linalg.solvers import scaled

_HEAVY_LEAK = 3.0  # the loading, over the signal's power, that an echo cannot overcome


class _RcbMjioOptions(SphereOptions):
    rank: Rank = None
    follow: Follow = False


class RcbMjioRls(LeastSquaresMjio):
    """Each column passes the sector unchanged at least power; robust Capon then combines them."""

    summary = "Robust Capon MJIO by least squares: the best all-round choice"

    class Options(_RcbMjioOptions):
        loading: Loading = None
        train_every: TrainEvery = 1

    def _configure(self) -> None:
        super()._configure()
        self._tracker = Tracker(self.options.follow, self.memory or math.inf)

    def restart(self) -> None:
        self._tracker.restart(self)
        self._bank = self._tracker.bank
        super().restart()

    @property
    def tracked_deg(self) -> float | None:
        _ = self.weights  # solving is what finds it
        return self._tracker.tracked_deg

    def solve(self) -> np.ndarray:
        if not self.snapshots:
            return self.steering / len(self.steering)
        return self._tracker.weights_of(self._beam())

    def _next_review(self, count: int) -> int:
        own = self._tracker.next_review(count)
        return min(own, super()._next_review(count) or own)

    def _review(self) -> None:
        super()._review()
        count = self._feed.count
        due = self._tracker.next_review(count - 1) == count
        if due and self.tracked_deg is not None and self._tracker.review():
            self._start_again()

    def _guard(self, covariance: np.ndarray, solution: JointSolution) -> SectorBeam:
        newest = self._newest(NEWEST_SNAPSHOTS)
        return guarded(covariance, self.snapshots, self.memory, newest, self._tracker.aim, solution)

    def _beam(self) -> SectorBeam:
        loading = self.options.loading
        if self._two_rate and self._two_rate.held:
            beam = second_stage(self._two_rate.columns(), self.snapshots, self._tracker.aim)
            if loading is None:
                loading = automatic_loading(
                    beam.power, len(beam.weights), self.snapshots, self._tracker.share
                )
            return dataclasses.replace(beam, weights=self._corrected(beam.weights, loading))
        covariance = self._scaled_covariance
        solution = optimise_jointly(covariance, self.snapshots, self._tracker.aim, loading)
        return self._guard(covariance, solution) if loading is None else solution.beam

    def _solution_to_hold(self, covariance: np.ndarray) -> Held | None:
        solution = optimise_jointly(
            covariance, self.snapshots, self._tracker.aim, self.options.loading
        )
        beam = self._guard(covariance, solution)
        if beam.rescued or beam.moving:
            return None
        return Held(solution.columns.matrix, beam.weights, solution.loading, solution.factor)


class RcbMjioSg(Beamformer):
    """The same two stages, with S moved down the gradient of its power at each snapshot."""

    summary = "Robust Capon MJIO by stochastic gradient: robust, and cheap on large arrays"
    uses_covariance = False

    class Options(_RcbMjioOptions):
        step_size: StepSize = 0.002

    _rescued_power: float | None = None
    """The signal's power, once it has been found to cancel itself; the leak is then heavy."""

    def _configure(self) -> None:
        self._tracker = Tracker(self.options.follow, self._span, first_review=128)

    @property
    def tracked_deg(self) -> float | None:
        _ = self.weights  # solving is what finds it
        return self._tracker.tracked_deg

    def solve(self) -> np.ndarray:
        if not self.snapshots:
            return self.steering / len(self.steering)
        return self._tracker.weights_of(self._beam())

    def restart(self) -> None:
        from testbench.beamformers.jit.compiling import padded

        self._tracker.restart(self)
        self._bank = self._tracker.bank
        self._offsets = padded(np.zeros_like(self._bank.basis.T), complex)
        self._reduced = np.zeros((self._bank.rank,) * 2, complex)
        self._power, self._count = 0.0, 0

    @property
    def snapshots(self) -> float:
        return min(self._count, 2 * self._span)

    @property
    def _span(self) -> float:
        return 4 / self.options.step_size

    def adapt(self, x: np.ndarray) -> None:
        from testbench.beamformers.jit import kernels

        basis = kernels.padded(self._bank.basis.T, x.dtype)
        self._offsets = kernels.padded(self._offsets, x.dtype)
        self._power = kernels.rcb_mjio_steps(
            x,
            kernels.work_space(x),
            basis,
            self._offsets,
            self._reduced,
            self._power,
            self._count,
            self.options.step_size,
            _HEAVY_LEAK if self._rescued_power else 0.5 * math.sqrt(self._tracker.share),
            self._rescued_power or 1e300,
            kernels.least_power(x.dtype),
        )
        self._count += len(x)

    def _beam(self) -> SectorBeam:
        matrix = self._bank.basis + self._offsets[:, : len(self.steering)].T
        reduced = self._reduced
        if self._rescued_power:
            loading = _HEAVY_LEAK * min(reduced.trace().real, self._rescued_power)
            reduced = reduced + loading * np.eye(len(reduced))
        return second_stage(Columns(matrix, reduced), self.snapshots, self._tracker.aim)

    def _next_review(self, count: int) -> int:
        return self._tracker.next_review(count)

    def _review(self) -> None:
        rescue = None
        if self._rescued_power or may_be_cancelling(self.weights[self._feed.live]):
            rescue = self._rescue_by_least_squares()
        before, self._rescued_power = self._rescued_power, rescue.power if rescue else None
        if (before is None) != (rescue is None):
            self._start_again()
        if self.tracked_deg is not None and self._tracker.review():
            self._start_again()
        if rescue:
            self._tracker.held_deg, self._weights = rescue.found_deg, None

    def _rescue_by_least_squares(self) -> SectorBeam | None:
        """The RLS form's test for self-cancelling, on the newest snapshots."""
        newest = Covariance(len(self.steering), None)
        newest.update(self._newest(REPLAYED_SNAPSHOTS))
        covariance = scaled(newest.sum)
        # As loaded in the long run, since that is where the recursion is heading.
        solution = optimise_jointly(covariance, math.inf, self._tracker.aim)
        rescue = undo_cancellation(covariance, self.live_array, self._bank, solution)
        return rescue and dataclasses.replace(rescue, power=rescue.power * newest.mean_power)
