"""The full-rank beamformers that the others are compared with."""

import numpy as np

from drivers.support.models import Model
from testbench.beamformers.base import Beamformer
from testbench.beamformers.linalg import loaded_solve, mean_power, unit_gain
from testbench.beamformers.options import Loading


class DelayAndSum(Beamformer):
    """`w = ā / M`."""

    summary = "Delay and sum: the plain beam, which does not adapt"
    uses_covariance = False

    def solve(self) -> np.ndarray:
        return self.steering / len(self.steering)


class Mvdr(Beamformer):
    """`w ∝ (R + γI)⁻¹ ā`."""

    summary = "Minimum variance: deep nulls, but it cancels a source that is slightly off"

    class Options(Model):
        loading: Loading = None

    def solve(self) -> np.ndarray:
        covariance = self.covariance
        covariance /= mean_power(covariance) or 1
        weights = loaded_solve(covariance, self.options.loading or 0, self.steering)
        return unit_gain(weights, self.steering)
