"""Turn the newest hop into everything that the window draws."""

import time
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from drivers.emulator.scenario import FrontEnd
from testbench.arrays import Array
from testbench.calibration.correction import Correction
from testbench.calibration.delays import whole_delays
from testbench.directions import spectra
from testbench.numerics import finite_rows, mean_power, power_db, power_spectrum
from testbench.processing.results import HopResult
from testbench.session import Session
from testbench.sinr.heard import Heard
from testbench.sinr.wide_heard import WideHeard
from testbench.viewing.curves import Curves
from testbench.viewing.history import SinrHistory
from testbench.viewing.patterns import OneBandPatterns, WidePatterns
from testbench.viewing.scene import Marker, heard_markers, markers

SPATIAL, SPECTRUM, LEVELS = "spatial", "spectrum", "levels"
"""The parts of a frame that are computed only while a view wants them."""

_SPECTRUM_LINES = 256
_SPECTRUM_SNAPSHOTS = 2048
_SLOW_PERIOD_S = 1 / 15
_SLOW_SHARE = 0.05  # of the time may go to the parts that are refreshed slowly
_CLIP_LIGHT_S = 0.5


@dataclass(frozen=True)
class Levels:
    level_db: np.ndarray
    """(channels,), against full scale where that is known."""
    phase_deg: np.ndarray
    """Against channel 0."""


@dataclass(frozen=True)
class Frame:
    """Nothing in it changes once it is made. A slow part is the same object until it is renewed."""

    made_s: float
    """On `time.monotonic`."""
    hop: HopResult
    time: float
    """Of the hop's end, from the start of the stream; in snapshots if there is no rate."""
    scene_time_s: float
    array: Array
    patterns: Curves
    """Each beamformer's response against angle, relative to its peak."""
    null_db: Mapping[str, float]
    """Each beam's gain on the interferers' measured signatures, over that on the wanted one's."""
    markers: tuple[Marker, ...]
    history: SinrHistory
    clipped: frozenset[int]
    dead: tuple[int, ...]
    spatial: Curves | None
    spectrum: Curves | None
    """Against the offset from the carrier. The input, one channel's, has the empty title."""
    levels: Levels | None

    @property
    def is_nominal(self) -> bool:
        """Whether the patterns are those of a perfect array, which this one is not known to be."""
        scenario = self.hop.scenario
        is_perfect = scenario is not None and scenario.front_end == FrontEnd()
        return not (self.hop.correction.is_known or is_perfect)


class FrameMaker:
    def __init__(self, session: Session, history_span: float) -> None:
        self._session = session
        self._history = SinrHistory(history_span)
        self._recent: deque[HopResult] = deque()
        self._clipped_s: dict[int, float] = {}
        self._prepared_for: tuple[Correction, float | None] | None = None
        self._slow_due_s = 0.0
        self._spatial: Curves | None = None
        self._spectrum: Curves | None = None
        self._levels: Levels | None = None

    def add(self, hop: HopResult) -> None:
        """Call this for every hop, whether or not it becomes a frame."""
        if self._recent and hop.first_index != self._recent[-1].first_index + len(
            self._recent[-1].samples
        ):
            self._recent.clear()
        self._recent.append(hop)
        while (
            sum(len(each.samples) for each in self._recent) - len(self._recent[0].samples)
            >= _SPECTRUM_SNAPSHOTS
        ):
            self._recent.popleft()
        self._clipped_s |= dict.fromkeys(hop.clipped, time.monotonic())
        duration = len(hop.samples) / self._rate
        self._history = self._history.after(hop, hop.time_s + duration, duration)

    def frame(self, wanted: Collection[str], thorough: bool = False) -> Frame:
        """Of the newest hop. `thorough` renews the slow parts, for a picture that will stand."""
        hop, now = self._recent[-1], time.monotonic()
        if (key := (hop.correction, hop.settings.elevation_deg)) != self._prepared_for:
            self._prepared_for = key
            self._prepare(hop)
        scene_time_s = (hop.first_index + len(hop.samples) / 2) / self._rate
        scenario = hop.scenario
        found = markers(scenario.sources if scenario else (), False, scene_time_s, self._array)
        found += markers(hop.settings.inject, True, scene_time_s, self._array)
        if not scenario:
            found += heard_markers(hop.heard, found)
        if thorough or now >= self._slow_due_s:
            self._spatial = self._spatial_spectrum(hop) if SPATIAL in wanted else None
            self._spectrum = self._spectra() if SPECTRUM in wanted else None
            self._levels = self._channel_levels(hop) if LEVELS in wanted else None
            self._slow_due_s = now + max(_SLOW_PERIOD_S, (time.monotonic() - now) / _SLOW_SHARE)
        interferers = [each.angle_deg for each in found if each.on and not each.wanted]
        patterns = self._patterns.curves(hop, np.array(interferers))
        depths = {
            title: hop.heard.null_db(title, beam.weights)
            for title, beam in hop.beams.items()
            if isinstance(hop.heard, Heard)
        }
        null_db = {title: depth for title, depth in depths.items() if depth is not None}
        return Frame(
            time.monotonic(),
            hop,
            hop.time_s + len(hop.samples) / self._rate,
            scene_time_s,
            self._array,
            patterns,
            null_db,
            tuple(found),
            self._history,
            frozenset(
                channel for channel, at in self._clipped_s.items() if now - at < _CLIP_LIGHT_S
            ),
            hop.dead_channels,
            self._spatial,
            self._spectrum,
            self._levels,
        )

    @property
    def _rate(self) -> float:
        return self._session.baseband.sample_rate_hz or 1.0

    def _prepare(self, hop: HopResult) -> None:
        self._array = hop.settings.array_for(self._session.info)
        kind = WidePatterns if isinstance(hop.heard, WideHeard) else OneBandPatterns
        self._patterns: WidePatterns | OneBandPatterns = kind(hop, self._array)
        self._steering: np.ndarray | None = None
        self._slow_due_s = 0.0

    def _spatial_spectrum(self, hop: HopResult) -> Curves | None:
        angles_deg, up_deg = self._patterns.angles_deg, hop.settings.aim.elevation_deg
        if isinstance(hop.heard, WideHeard):
            levels = hop.heard.levels_db(angles_deg, up_deg)
            return None if levels is None else Curves(angles_deg, {"MUSIC": levels})
        if self._steering is None:
            self._steering = hop.correction.array.steering(angles_deg, None, up_deg).astype("c8")
        covariance, snapshots = self._session.covariance()
        live = np.setdiff1d(np.arange(self._array.channels), hop.dead_channels)
        covariance = covariance[np.ix_(live, live)]
        if not np.trace(covariance).real > 0:
            return None
        # Capon's spectrum means nothing until the snapshots outnumber the channels.
        loading = 1e-6 * len(live) if snapshots > 2 * len(live) else 1e-2
        steering = self._steering[live]
        capon = spectra.capon(covariance, steering, loading)
        bartlett = spectra.bartlett(covariance, steering)
        return Curves(
            angles_deg,
            {
                name: power_db(each / bartlett.max())
                for name, each in (("Bartlett", bartlett), ("Capon", capon))
            },
        )

    def _spectra(self) -> Curves | None:
        newest = self._recent[-1]
        hops = [hop for hop in self._recent if hop.beams.keys() == newest.beams.keys()]
        first_live = int(np.argmax(newest.correction.live))
        columns = [np.concatenate([hop.samples[:, first_live] for hop in hops])]
        columns += [
            np.concatenate([hop.beams[title].output for hop in hops]) for title in newest.beams
        ]
        signals = finite_rows(
            np.column_stack([each[-4 * _SPECTRUM_SNAPSHOTS :] for each in columns])
        )
        if (size := min(_SPECTRUM_LINES, len(signals))) < 16:
            return None
        levels = power_db(power_spectrum(signals, size) / (self._session.info.full_scale or 1) ** 2)
        offsets = np.fft.fftshift(np.fft.fftfreq(size, 1 / self._rate))
        shown = slice(0 if np.iscomplexobj(signals) else size // 2, None)  # the rest is a mirror
        return Curves(offsets[shown], dict(zip(("", *newest.beams), levels[:, shown], strict=True)))

    def _channel_levels(self, hop: HopResult) -> Levels:
        samples = finite_rows(hop.raw[-_SPECTRUM_SNAPSHOTS:])
        level_db = power_db(mean_power(samples) / (self._session.info.full_scale or 1) ** 2)
        if not len(samples):
            return Levels(level_db, np.zeros(len(level_db)))
        # A late channel has a steady phase only once it is shifted back.
        lines = np.fft.fft(samples.astype(complex), axis=0)
        shift = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(len(lines)), whole_delays(lines, 0)))
        return Levels(level_db, np.angle(lines[:, 0].conj() @ (lines * shift), deg=True))
