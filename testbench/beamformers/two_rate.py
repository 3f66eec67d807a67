"""A covariance that costs O(MD) per snapshot, but for every k-th.

What decides the depth of a null is `C S`, and that is summed over every snapshot. The rest of C
only says how to move S, as the Hessian does in Newton's method, so a subsample will do for it.
"""

import numpy as np

from testbench.beamformers.columns import Columns
from testbench.beamformers.covariance import Covariance, fading, retained, total_weight
from testbench.beamformers.feed import REPLAYED_SNAPSHOTS

REVIEW_SNAPSHOTS = 2048
_TRAINING_SNAPSHOTS_PER_REFRESH = 1024
_RISE_FOR_REFRESH = 1.15
_FALL_FOR_RESTART = 2


class TwoRateCovariance:
    """Exact and at the full rate until `hold` is given columns S; at two rates from then on."""

    def __init__(self, basis: np.ndarray, memory: float | None, train_every: int) -> None:
        self.snapshots = 0.0
        self._basis, self._memory, self._every = basis, memory, train_every
        self._trained = Covariance(len(basis), memory)
        self._held: np.ndarray | None = None
        self._product = np.zeros_like(basis)  # C S
        self._count = self._count_at_refresh = 0
        self._power_at_refresh = 0.0

    @property
    def is_at_full_rate(self) -> bool:
        return self._held is None

    def update(self, x: np.ndarray) -> None:
        kept = retained(self._memory, len(x))
        if self._held is None:
            self._trained.update(x)
        else:
            training = np.ascontiguousarray(x[-self._count % self._every :: self._every])
            if len(training):
                self._trained.update(training)
            outputs = (x @ self._held.conj().astype(x.dtype)).conj()
            outputs *= fading(self._memory, len(x)).astype(x.real.dtype)[:, None]
            self._product = kept * self._product + (outputs.T @ x).T
        self.snapshots = kept * self.snapshots + total_weight(self._memory, len(x))
        self._count += len(x)

    def columns(self) -> Columns:
        """The held S, and R_D from every snapshot, scaled as for an R with a mean diagonal of 1."""
        assert self._held is not None
        scale = self.snapshots * self._trained.mean_power
        return Columns(self._held, self._held.conj().T @ self._product / scale)

    def estimate(self) -> np.ndarray:
        """C/N: the subsample's, corrected so that its product with S is the one measured."""
        mean = self._trained.mean
        if self._held is not None:
            error = self._product / self.snapshots - mean @ self._held
            error -= self._basis @ (self._held.conj().T @ error) / 2
            correction = error @ self._basis.conj().T
            mean += correction + correction.conj().T
        return mean

    @property
    def refresh_is_due(self) -> bool:
        """On schedule, or early if the output has grown, as it does when an interferer starts."""
        if self._held is None:
            return self._count >= REPLAYED_SNAPSHOTS
        since = self._count - self._count_at_refresh
        on_schedule = since >= _TRAINING_SNAPSHOTS_PER_REFRESH * self._every
        return on_schedule or self._power > _RISE_FOR_REFRESH * self._power_at_refresh

    def hold(self, columns: np.ndarray, estimate: np.ndarray) -> bool:
        """Move to new columns, carrying `C S` over through `estimate`.

        False if they differ so much that the subsample cannot be trusted with that.
        """
        if self._held is None:
            slower = None if self._memory is None else max(self._memory / self._every, 64)
            self._trained = self._trained.with_memory(slower, worth=1 / self._every)
        before = 0.0 if self._held is None else self._power
        self._held, self._product = columns, estimate @ columns * self.snapshots
        self._count_at_refresh, self._power_at_refresh = self._count, self._power
        return before < _FALL_FOR_RESTART * self._power

    @property
    def _power(self) -> float:
        assert self._held is not None
        return np.vdot(self._held, self._product).real / self.snapshots
