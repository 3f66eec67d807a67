"""A beamformer of your own. Name it wherever a beamformer is asked for:

testbench run emulator:demo --seconds 2 --beamformer examples/custom_beamformer.py:Eigenspace
testbench study examples/study_snr.toml
"""

import numpy as np
from pydantic import Field

from testbench import Beamformer


class Eigenspace(Beamformer):
    """MVDR, kept to the span of the strongest eigenvectors of the covariance."""

    summary = "MVDR within the signal subspace"

    class Options(Beamformer.Options):
        sources: int = Field(4, ge=1, description="How many sources there are, wanted or not.")

    def solve(self) -> np.ndarray:
        if self.snapshots < self.options.sources:
            return self.steering / len(self.steering)
        values, vectors = np.linalg.eigh(self.covariance)
        values, vectors = values[-self.options.sources :], vectors[:, -self.options.sources :]
        weights = vectors @ (vectors.conj().T @ self.steering / (values + 1e-9 * values[-1]))
        return weights / np.vdot(self.steering, weights)
