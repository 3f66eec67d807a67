"""What the emulator's samples are really made of. Only SINR scoring may look at this."""

from dataclasses import dataclass, replace

import numpy as np

from drivers.emulator.emitters import Emitter
from drivers.emulator.hardware import Hardware
from drivers.emulator.scenario import Scenario
from drivers.emulator.waveforms import spectrum

_SPECTRAL_LINES = 128


@dataclass(frozen=True)
class Truth:
    """The covariance of the samples, `columns · columnsᴴ + diag(noise_power)`, taken apart.

    It covers every fault but clipping. A source has several columns if it is spread or moves,
    or if the channels' delays make its response depend on frequency.
    """

    columns: np.ndarray
    """(channels, parts), in the ADC's counts."""
    frequency: np.ndarray
    """(parts,), in cycles per sample."""
    is_wanted: np.ndarray
    """(parts,)"""
    noise_power: np.ndarray
    """(channels,)"""

    def plus(
        self, columns: np.ndarray, frequency: np.ndarray | float = 0.0, wanted: bool = False
    ) -> "Truth":
        parts = columns.shape[1]
        return Truth(
            np.hstack([self.columns, columns]),
            np.append(self.frequency, np.broadcast_to(frequency, parts)),
            np.append(self.is_wanted, np.full(parts, wanted)),
            self.noise_power,
        )


class Teller:
    """The truth of one scenario, which keeps what does not change from hop to hop.

    `by_frequency` splits each source into spectral lines, for a caller that filters the channels.
    """

    def __init__(self, hardware: Hardware, by_frequency: bool = False) -> None:
        self._hardware, self._by_frequency = hardware, by_frequency
        self._drift_deg_s = float(np.ptp(hardware.drift_deg_s))
        self._is_drifting = bool(hardware.drift_deg_s.any())
        self._still: dict[Emitter, tuple[np.ndarray, np.ndarray]] = {}

    def over(self, scenario: Scenario, start: int, stop: int) -> Truth:
        """The mean over snapshots `start` to `stop`."""
        hardware, rate = self._hardware, scenario.sample_rate_hz
        rays = [ray for source in scenario.sources for ray in source.rays()]
        parts = [self._still.get(ray) or self._part(ray, start, stop, rate) for ray in rays]
        wanted = [ray.wanted for ray in rays]
        if hardware.diffuse is not None:
            responses = hardware.diffuse.T * hardware.drift(np.array([(start + stop) / 2 / rate]))
            parts.append(self._columns(Emitter(splitter=True), responses, rate))
            wanted.append(False)
        truth = Truth(
            np.hstack([np.empty((hardware.channels, 0)), *(part[0] for part in parts)]),
            np.concatenate([[], *(part[1] for part in parts)]),
            np.repeat(np.array(wanted, bool), np.array([len(part[1]) for part in parts], int)),
            hardware.noise_amplitude**2,
        )
        return _digitised(truth, hardware)

    def _part(
        self, ray: Emitter, start: int, stop: int, rate: float
    ) -> tuple[np.ndarray, np.ndarray]:
        times, share = ray.instants(start, stop, rate, self._drift_deg_s)
        responses = self._hardware.response(ray, times) * (ray.amplitude * share**0.5)
        if self._is_drifting:
            responses *= self._hardware.drift(times)
        part = self._columns(ray, responses, rate)
        if not (self._is_drifting or ray.top_speed_deg_s or ray.on_s or ray.off_s):
            self._still[ray] = part
        return part

    def _columns(
        self, ray: Emitter, responses: np.ndarray, rate: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """`responses` (any, channels) are uncorrelated, and each has the ray's spectrum."""
        taps = self._hardware.delay_taps
        if not self._by_frequency and len(taps) == 1:
            return responses.T, np.zeros(len(responses))
        lags = np.arange(len(taps)) - len(taps) // 2
        frequency, power = spectrum(ray, rate, _SPECTRAL_LINES)
        shaping = np.sqrt(power)[:, None] * np.exp(-2j * np.pi * np.outer(frequency, lags)) @ taps
        columns = (responses[:, None] * shaping).reshape(-1, responses.shape[1]).T
        return columns, np.tile(frequency, len(responses))


def truth_over(
    scenario: Scenario, hardware: Hardware, start: int, stop: int, by_frequency: bool = False
) -> Truth:
    return Teller(hardware, by_frequency).over(scenario, start, stop)


def _digitised(truth: Truth, hardware: Hardware) -> Truth:
    """What `Hardware.digitise` does to samples, done to their covariance."""
    if hardware.image.any():
        images = hardware.image[:, None] * truth.columns.conj()
        truth = replace(
            truth,
            columns=hardware.direct[:, None] * truth.columns,
            noise_power=truth.noise_power * (abs(hardware.direct) ** 2 + abs(hardware.image) ** 2),
        ).plus(images, -truth.frequency)
    if hardware.dc_offset.any():
        truth = truth.plus(hardware.dc_offset[:, None])
    if hardware.conjugated:
        truth = replace(truth, columns=truth.columns.conj(), frequency=-truth.frequency)

    wiring, scale = hardware.wiring, hardware.counts_per_unit
    rounding = 0 if hardware.top_code is None else 1 / 6  # 1/12 of a count² in each of I and Q
    noise_power = truth.noise_power[wiring] * scale**2 + rounding
    truth = replace(truth, columns=truth.columns[wiring] * scale, noise_power=noise_power)
    for receiver in np.flatnonzero(np.bincount(wiring) > 1):
        # Copies of a channel have the same noise, which therefore acts as one more source.
        copies = wiring == receiver
        truth = truth.plus((copies * np.sqrt(noise_power))[:, None])
        truth = replace(truth, noise_power=truth.noise_power * np.where(copies, 1e-6, 1))
    return truth
