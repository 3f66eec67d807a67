"""What the two RLS forms share: where their covariance comes from, at one rate or two."""

import numpy as np

from testbench.beamformers.bank import Bank
from testbench.beamformers.base import Beamformer
from testbench.beamformers.channel_watch import next_checkpoint
from testbench.beamformers.linalg import scaled
from testbench.beamformers.two_rate import REVIEW_SNAPSHOTS, TwoRateCovariance


class LeastSquaresMjio(Beamformer):
    """A subclass sets `_bank` before calling `restart`, and has a `train_every` option."""

    _bank: Bank

    def _configure(self) -> None:
        self.uses_covariance = self.options.train_every == 1

    @property
    def _is_recursive(self) -> bool:
        return not self.uses_covariance

    def restart(self) -> None:
        self._two_rate: TwoRateCovariance | None = None
        if self.options.train_every > 1:
            every = self.options.train_every
            self._two_rate = TwoRateCovariance(self._bank.basis, self.memory, every)

    def adapt(self, x: np.ndarray) -> None:
        if self._two_rate:
            self._two_rate.update(x)

    @property
    def snapshots(self) -> float:
        return self._two_rate.snapshots if self._two_rate else super().snapshots

    @property
    def _scaled_covariance(self) -> np.ndarray:
        return scaled(self._two_rate.estimate()) if self._two_rate else super()._scaled_covariance

    def _next_review(self, count: int) -> int | None:
        if self._two_rate:
            return next_checkpoint(count, REVIEW_SNAPSHOTS, REVIEW_SNAPSHOTS)
        return None

    def _review(self) -> None:
        two_rate = self._two_rate
        if two_rate and self._feed.count % REVIEW_SNAPSHOTS == 0 and two_rate.refresh_is_due:
            self._weights = None
            estimate = two_rate.estimate()
            columns = self._columns_to_hold(scaled(estimate))
            if columns is None and two_rate.is_at_full_rate:
                return
            if columns is None or not two_rate.hold(columns, estimate):
                self._start_again()

    def _columns_to_hold(self, covariance: np.ndarray) -> np.ndarray | None:
        """S for the time until the next refresh; None if the scene needs the full rate."""
        raise NotImplementedError
