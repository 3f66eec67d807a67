"""Each beam's response against azimuth, at the elevation that is looked at."""

import numpy as np

from testbench.arrays import Array
from testbench.directions.sector import Sector
from testbench.linalg.batched import squared
from testbench.numerics import power_db
from testbench.processing.results import HopResult
from testbench.sinr.heard import Heard
from testbench.sinr.wide_heard import WideHeard
from testbench.viewing.curves import Curves, Shades

_FLOOR_DB = -120.0
_MOST_ANGLES = 2049
_WIDE_ANGLES = 181
_WIDE_BANDS = 96
_WIDE_ENTRIES = 2**19
_VOICE_HZ = (300, 4000)


def _against_peak_db(power: np.ndarray) -> np.ndarray:
    return power_db(power / (power.max(axis=-1, keepdims=True) + 1e-300), _FLOOR_DB)


class OneBandPatterns:
    """For as long as the calibration and the elevation stay those of `hop`."""

    def __init__(self, hop: HopResult, array: Array) -> None:
        self._elevation_deg = hop.settings.aim.elevation_deg
        self.angles_deg = Sector.scan(array).angles_deg
        if len(self.angles_deg) > _MOST_ANGLES:
            self.angles_deg = np.linspace(*array.scan_deg, _MOST_ANGLES)
        response = hop.correction.response(self.angles_deg, None, self._elevation_deg)
        self._response = response.astype(np.complex64)

    def curves(self, hop: HopResult, interferers_deg: np.ndarray) -> Curves:
        """The interferers' own angles join the grid, since a null is narrower than any grid."""
        weights = np.reshape(
            [each.weights for each in hop.beams.values()], (-1, len(self._response))
        )
        assert isinstance(hop.heard, Heard)
        weights = (
            weights.conj() * hop.heard.drift / (np.abs(weights).max(axis=1, keepdims=True) + 1e-300)
        )
        at_sources = hop.correction.response(interferers_deg, None, self._elevation_deg)
        responses = [weights.astype(np.complex64) @ self._response, weights @ at_sources]
        levels = _against_peak_db(squared(np.hstack(responses)))
        angles = np.concatenate([self.angles_deg, interferers_deg])
        order = np.argsort(angles, kind="stable")
        return Curves(angles[order], dict(zip(hop.beams, levels[:, order], strict=True)))


class WidePatterns:
    """The same for a wide stream, whose weights last for several hops."""

    def __init__(self, hop: HopResult, array: Array) -> None:
        assert isinstance(hop.heard, WideHeard)
        bands, (low, high) = hop.heard.bands, array.scan_deg
        self.angles_deg = np.linspace(low, high, round((_WIDE_ANGLES - 1) * (high - low) / 180) + 1)
        most = min(_WIDE_BANDS, max(8, _WIDE_ENTRIES // (array.channels * len(self.angles_deg))))
        self._which = bands.between(0, 8000, most)
        self._wave_hz = bands.wave_hz[self._which]
        low_hz, high_hz = _VOICE_HZ if bands.holds_speech else (0, np.inf)
        self._counted = (self._wave_hz >= low_hz) & (self._wave_hz <= high_hz)
        up = np.full(len(self.angles_deg), hop.settings.aim.elevation_deg)
        self._response = hop.heard.correction.response(np.array([self.angles_deg, up]), self._which)
        self._known: dict[str, tuple[np.ndarray | None, Shades, np.ndarray]] = {}

    def curves(self, hop: HopResult, interferers_deg: np.ndarray) -> Curves:
        """The mean power over the bands: for speech, those of the voice."""
        return Curves(self.angles_deg, {title: self._of(hop, title)[1] for title in hop.beams})

    def by_frequency(self, hop: HopResult, title: str) -> Shades:
        """Each band against its own peak."""
        return self._of(hop, title)[0]

    def _of(self, hop: HopResult, title: str) -> tuple[Shades, np.ndarray]:
        weights = hop.beams[title].band_weights
        if title not in self._known or self._known[title][0] is not weights:
            assert weights is not None
            power = squared(weights[self._which, None].conj() @ self._response)[:, 0].astype(float)
            shades = Shades(self.angles_deg, self._wave_hz, _against_peak_db(power))
            self._known[title] = weights, shades, _against_peak_db(power[self._counted].sum(axis=0))
        return self._known[title][1:]
