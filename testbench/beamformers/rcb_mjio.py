"""Robust Capon with modified joint iterative optimisation (Li and de Lamare, arXiv 1401.4936)."""

import math

import numpy as np

from testbench.beamformers.bank import make_bank
from testbench.beamformers.base import Beamformer
from testbench.beamformers.columns import (
    Columns,
    automatic_loading,
    first_power,
    least_power_columns,
    second_stage,
)
from testbench.beamformers.linalg import mean_power
from testbench.beamformers.options import Loading, Rank, SphereOptions, StepSize, check_rank


class _RcbMjio(Beamformer):
    def _configure(self) -> None:
        check_rank(self.options.rank, self.array.channels)
        given = self.options.given_share(self.array.channels)
        self._share = self.options.error_share if given is None else given

    def restart(self) -> None:
        self._bank = make_bank(self.live_array, self.look_deg, self.sector_deg, self.options.rank)
        self._tracked: float | None = None

    @property
    def tracked_deg(self) -> float | None:
        self.weights
        return self._tracked


class RcbMjioRls(_RcbMjio):
    summary = "Robust Capon MJIO by least squares: the best all-round choice"

    class Options(SphereOptions):
        rank: Rank = None
        loading: Loading = None

    def solve(self) -> np.ndarray:
        covariance, channels = self.covariance, len(self.steering)
        if not self.snapshots:
            return self.steering / channels
        covariance /= mean_power(covariance)
        power = first_power(covariance, self._bank)
        for _ in range(2):
            loading = self.options.loading or automatic_loading(
                power, channels, self.snapshots, self._share
            )
            columns = least_power_columns(covariance, self._bank.basis, loading)
            beam = second_stage(columns, self._bank, self.snapshots, self._share)
            power = beam.power
        self._tracked = float(self._bank.angles_deg[beam.candidate])
        return beam.weights


class RcbMjioSg(_RcbMjio):
    summary = "Robust Capon MJIO by stochastic gradient: robust, and cheap on large arrays"
    uses_covariance = False

    class Options(SphereOptions):
        rank: Rank = None
        step_size: StepSize = 0.002

    def restart(self) -> None:
        super().restart()
        channels, rank = self._bank.basis.shape
        self._planes = np.zeros((2, rank, channels))
        self._reduced = np.zeros((rank, rank), complex)
        self._power, self._count = 0.0, 0

    def adapt(self, x: np.ndarray) -> None:
        from testbench.beamformers.kernels import rcb_mjio_steps

        basis = self._bank.basis.astype(x.dtype)
        inside = x @ basis.conj()
        outside = (x - inside @ basis.T).view(x.real.dtype)
        self._planes = self._planes.astype(outside.dtype, copy=False)
        self._power = rcb_mjio_steps(
            inside,
            outside,
            self._planes,
            self._reduced,
            self._power,
            self._count,
            self.options.step_size,
            0.5 * math.sqrt(self._share),
        )
        self._count += len(x)

    def solve(self) -> np.ndarray:
        if not self._count:
            return self.steering / len(self.steering)
        matrix = self._bank.basis + (self._planes[0] + 1j * self._planes[1]).T
        reduced = self._reduced + np.tril(self._reduced, -1).conj().T
        beam = second_stage(Columns(matrix, reduced), self._bank, self._count, self._share)
        self._tracked = float(self._bank.angles_deg[beam.candidate])
        return beam.weights
