"""`model`: fit sources to the samples, and call the one in the sector the wanted one."""

from collections.abc import Mapping

import numpy as np

from testbench.calibration.correction import Correction
from testbench.directions.counting import count_sources
from testbench.directions.peaks import local_maxima
from testbench.directions.sector import Sector
from testbench.numerics import finite_rows, sample_covariance
from testbench.sinr.mixture import Mixture
from testbench.sinr.scores import Observation, RecentSamples, Scorer, Scores, window_snapshots

_WORST_MISFIT = 0.1  # as a share of the misfit of a direction picked by chance
_MARGIN = 1.5
_FEWEST_SNAPSHOTS = 32
_LOWEST = 0.1  # below this the weights cancel the signal by detail that the fit does not hold
_NOT_FOUND = (
    "No source fits in the sector. Check the look direction and the calibration; with echoes or "
    "as many sources as channels, "
    "measure SINR with --tone-hz or --source-off."
)


class ModelScorer(Scorer):
    method = "model"

    def __init__(
        self, correction: Correction, look_deg: float, sector_deg: float, rate_hz: float | None
    ) -> None:
        array = correction.array
        # The candidates stop just past the sector's edges. Only a peak between them is the wanted
        # source: a slope belongs to an interferer beside the beam.
        beam_deg = np.degrees(1 / max(array.aperture_wavelengths, 1))
        reach = sector_deg + max(0.5, 0.03 * beam_deg)
        sector = Sector.around(array, look_deg, reach, fewest=65, per_beam=64)
        self._candidates = correction.response(sector.angles_deg)
        self._correction = correction
        self._fewest = max(_FEWEST_SNAPSHOTS, 2 * array.channels)
        self._recent = RecentSamples(max(window_snapshots(rate_hz), 16 * array.channels), rate_hz)
        self._mixture: Mixture | None = None
        self._highest = np.inf
        self._reason = f"Too few usable snapshots: a fit needs {self._fewest}."

    def score(self, seen: Observation) -> Scores:
        if not (usable := finite_rows(seen.samples)).any():
            return Scores(reason="The samples are silent, or hold NaN. Check the source.")
        self._recent.add(usable)
        if self._recent.held >= self._fewest and (recent := self._recent.take_if_due()) is not None:
            live = self._correction.live.copy()
            live[list(seen.dead_channels)] = False
            self._mixture = fit_mixture(
                recent, self._candidates, self._correction.noise_shape, live
            )
            # Over N snapshots, the wanted signal matches any other to about one part in N.
            self._highest, self._reason = float(len(recent)), _NOT_FOUND
        return self.score_again(seen.weights)

    def score_again(self, weights: Mapping[str, np.ndarray]) -> Scores:
        if self._mixture is None:
            return Scores(reason=self._reason)
        return self._mixture.scores(weights, self.method, _LOWEST, self._highest)


def fit_mixture(
    samples: np.ndarray, candidates: np.ndarray, noise_shape: np.ndarray, live: np.ndarray
) -> Mixture | None:
    """Split samples into a source along one of `candidates` (channels, angles), others, and noise.

    With the noise whitened, the sources' covariance is `F Fᴴ`, from the eigenvalues above the
    noise. The wanted source is the candidate a that lies best in the span of F. Its column is
    `F z`, with z the unit vector along `F⁺ a`: the most that can be taken out in that direction
    while what is left, `F (I - z zᴴ)`, is still a covariance. Nothing is subtracted, so a small
    error in a does not turn the wanted signal into interference.
    """
    scale = np.sqrt(noise_shape[live])[:, None]
    powers, vectors = np.linalg.eigh(sample_covariance(samples[:, live]) / (scale * scale.T))
    if len(powers) < 2 or not powers[-1] > 0:
        return None
    count = count_sources(powers, len(samples), _MARGIN)
    if count.sources == 0:
        return None
    basis, excess = vectors[:, -count.sources :], powers[-count.sources :] - count.noise_power
    whitened = candidates[live] / scale
    inside = basis.conj().T @ whitened
    misfits = 1 - np.sum(np.abs(inside) ** 2, axis=0) / np.sum(np.abs(whitened) ** 2, axis=0)
    found = local_maxima(-misfits)
    by_chance = 1 - count.sources / len(powers)
    if not len(found) or misfits[best := found[0]] > _WORST_MISFIT * by_chance:
        return None

    factor = np.zeros((len(live), count.sources), complex)
    factor[live] = scale * basis * np.sqrt(excess)
    along = inside[:, best] / np.sqrt(excess)
    along /= np.linalg.norm(along)
    wanted = factor @ along[:, None]
    return Mixture(wanted, factor - wanted * along.conj(), count.noise_power * noise_shape)
