"""`on-off`: compare the output with what the same weights give when the wanted source is off."""

from collections import defaultdict

import numpy as np

from testbench.numerics import finite_rows, sample_covariance
from testbench.sinr.scores import Observation, RecentSums, Scorer, Scores, Sinr, window_snapshots

_CHANGED_SCENE = 0.5


class OnOffScorer(Scorer):
    """`SINR = P_on / P_off - 1`, with `P_off = wᴴ R_off w` plus the power of what is injected."""

    method = "on-off"

    def __init__(self, source_off: np.ndarray, sample_rate_hz: float | None) -> None:
        self._covariance, self._off_snapshots = sample_covariance(source_off), len(source_off)
        window = window_snapshots(sample_rate_hz)
        self._sums: dict[str, RecentSums] = defaultdict(lambda: RecentSums(window))

    def score(self, seen: Observation) -> Scores:
        sinr, reason = {}, ""
        for title, weights in seen.weights.items():
            output = finite_rows(seen.outputs[title][:, None]).astype(complex)
            off_power = np.vdot(weights, self._covariance @ weights).real
            if seen.injected is not None:
                off_power += np.mean(np.abs(seen.injected @ weights.conj()) ** 2)
            count, on, off = self._sums[title].add(
                len(output), np.vdot(output, output).real, len(output) * off_power
            )
            if off <= 0:
                reason = "The source-off capture or the output is silent. Capture that again."
                continue
            # Both powers are estimates, and a difference within their scatter shows nothing.
            scatter = np.sqrt(1 / count + 1 / self._off_snapshots)
            if on / off < _CHANGED_SCENE - 4 * scatter:
                reason = "The output is weaker than with the source off. Capture that again."
            else:
                sinr[title] = Sinr.within(on / off - 1, self.method, 4 * scatter, np.inf)
        return Scores(sinr, reason=reason)
