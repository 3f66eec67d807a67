"""Robust Capon with modified joint iterative optimisation (Li and de Lamare, arXiv 1401.4936)."""

import math

import numpy as np

from testbench.beamformers.columns import (
    Beam,
    Columns,
    optimise_jointly,
    second_stage,
)
from testbench.beamformers.guards import undo_cancellation
from testbench.beamformers.least_squares import LeastSquaresMjio
from testbench.beamformers.options import Follow, Loading, Rank, SphereOptions, StepSize, TrainEvery
from testbench.beamformers.tracking import TrackingBeamformer


class _Options(SphereOptions):
    rank: Rank = None
    follow: Follow = False


class RcbMjioRls(TrackingBeamformer, LeastSquaresMjio):
    """Each column passes the sector unchanged at least power; robust Capon then combines them."""

    summary = "Robust Capon MJIO by least squares: the best all-round choice"

    class Options(_Options):
        loading: Loading = None
        train_every: TrainEvery = 1

    def _beam(self) -> Beam:
        if self._two_rate and not self._two_rate.is_at_full_rate:
            return second_stage(self._two_rate.columns(), self.snapshots, self._aim)
        covariance, loading = self._scaled_covariance, self.options.loading
        if loading is None:
            return self._guarded_beam(covariance)
        return optimise_jointly(covariance, self.snapshots, self._aim, loading).beam

    def _columns_to_hold(self, covariance: np.ndarray) -> np.ndarray | None:
        solution = optimise_jointly(covariance, self.snapshots, self._aim, self.options.loading)
        if undo_cancellation(covariance, self.live_array, self._bank, solution):
            return None
        return solution.columns.matrix


class RcbMjioSg(TrackingBeamformer):
    """The same two stages, with S moved down the gradient of its power at each snapshot."""

    summary = "Robust Capon MJIO by stochastic gradient: robust, and cheap on large arrays"
    uses_covariance = False

    class Options(_Options):
        step_size: StepSize = 0.002

    def restart(self) -> None:
        from testbench.beamformers.lanes import padded

        super().restart()
        self._offsets = padded(np.zeros_like(self._bank.basis.T), np.dtype(complex))
        self._reduced = np.zeros((self._bank.rank,) * 2, complex)
        self._power, self._count = 0.0, 0

    @property
    def snapshots(self) -> float:
        return min(self._count, 2 * self._span)

    @property
    def _span(self) -> float:
        return 4 / self.options.step_size

    def adapt(self, x: np.ndarray) -> None:
        from testbench.beamformers import kernels

        basis = kernels.padded(self._bank.basis.T, x.dtype)
        self._offsets = kernels.padded(self._offsets, x.dtype)
        for chunk in kernels.padded_chunks(x):
            self._power = kernels.rcb_mjio_steps(
                chunk,
                basis,
                self._offsets,
                self._reduced,
                self._power,
                self._count,
                self.options.step_size,
                0.5 * math.sqrt(self._share),
                kernels.least_power(x.dtype),
            )
            self._count += len(chunk)

    def _beam(self) -> Beam:
        matrix = self._bank.basis + self._offsets[:, : len(self.steering)].T
        return second_stage(Columns(matrix, self._reduced), self.snapshots, self._aim)
