"""`truth`: the exact SINR, from what the emulator knows."""

from collections.abc import Mapping

import numpy as np

from drivers.emulator.hardware import Hardware
from drivers.emulator.scenario import Scenario
from drivers.emulator.truth import truth_over
from testbench.calibration.correction import Aligner
from testbench.sinr.mixture import Mixture, fewest_columns
from testbench.sinr.scores import Observation, Scorer, Scores


class TruthScorer(Scorer):
    method = "truth"

    def __init__(self, scenario: Scenario, aligner: Aligner | None) -> None:
        self._scenario, self._hardware, self._aligner = scenario, Hardware(scenario), aligner
        self._is_still = not self._hardware.drift_deg_s.any() and not any(
            source.top_speed_deg_s or source.on_s or source.off_s for source in scenario.sources
        )
        self._scene: Mixture | None = None
        self._mixture: Mixture | None = None

    def score(self, seen: Observation) -> Scores:
        if self._scene is None or not self._is_still:
            self._scene = self._scene_over(seen.first_index, seen.first_index + len(seen.samples))
        self._mixture = scene = self._scene
        if seen.injected is not None:
            injected = fewest_columns(seen.injected.T / np.sqrt(len(seen.injected)))
            unwanted = np.hstack([scene.unwanted, injected])
            self._mixture = Mixture(scene.wanted, unwanted, scene.noise_power)
        return self.score_again(seen.weights)

    def score_again(self, weights: Mapping[str, np.ndarray]) -> Scores:
        if self._mixture is None or not self._mixture.wanted.any():
            return Scores(reason="No wanted source is on.")
        return self._mixture.scores(weights, self.method, 1e-20, np.inf)

    def _scene_over(self, start: int, stop: int) -> Mixture:
        truth = truth_over(self._scenario, self._hardware, start, stop, self._aligner is not None)
        columns, noise_power = truth.columns, truth.noise_power
        if self._aligner is not None:
            lines, line_of_column = np.unique(truth.frequency, return_inverse=True)
            columns = columns * self._aligner.response(lines)[:, line_of_column]
            noise_power = noise_power * self._aligner.noise_gain
        return Mixture(columns[:, truth.is_wanted], columns[:, ~truth.is_wanted], noise_power)
