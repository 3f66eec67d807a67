"""MVDR with modified joint iterative optimisation (Li and de Lamare, arXiv 1401.4936)."""

import numpy as np

from drivers.support.models import Model
from testbench.beamformers.bank import make_bank
from testbench.beamformers.base import Beamformer
from testbench.beamformers.columns import automatic_loading, first_power
from testbench.beamformers.linalg import loaded_solve, mean_power, unit_gain
from testbench.beamformers.options import Loading, Rank, StepSize


class MvdrMjioRls(Beamformer):
    summary = "MVDR MJIO by least squares: MVDR with loading that follows the signal"

    class Options(Model):
        rank: Rank = None
        loading: Loading = None

    def solve(self) -> np.ndarray:
        covariance, channels = self.covariance, len(self.steering)
        if not self.snapshots:
            return self.steering / channels
        covariance /= mean_power(covariance)
        power = first_power(covariance, make_bank(self.live_array, self.look_deg, self.sector_deg))
        loading = self.options.loading or automatic_loading(power, channels, self.snapshots, 0.04)
        return unit_gain(loaded_solve(covariance, loading, self.steering), self.steering)


class MvdrMjioSg(Beamformer):
    summary = "MVDR MJIO by stochastic gradient: the cheapest of the paper's four"
    uses_covariance = False

    class Options(Model):
        rank: Rank = None
        step_size: StepSize = 0.02

    def restart(self) -> None:
        angles = self.look_deg + np.array([0, self.sector_deg / 2])
        self._columns = self.live_array.steering(angles).T.copy() / len(self.steering)
        gains = self._columns.conj() @ self.steering
        self._omega = gains / np.vdot(gains, gains)

    def adapt(self, x: np.ndarray) -> None:
        from testbench.beamformers.kernels import mvdr_mjio_steps

        mvdr_mjio_steps(x, self._columns, self._omega, self.steering, self.options.step_size)

    def solve(self) -> np.ndarray:
        return unit_gain(self._omega @ self._columns, self.steering)
