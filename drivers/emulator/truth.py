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


def truth_over(
    scenario: Scenario, hardware: Hardware, start: int, stop: int, by_frequency: bool = False
) -> Truth:
    """The mean over snapshots `start` to `stop`.

    `by_frequency` splits each source into spectral lines, for a caller that filters the channels.
    """
    rate, taps = scenario.sample_rate_hz, hardware.delay_taps
    lags = np.arange(len(taps)) - len(taps) // 2
    noise_power = hardware.noise_amplitude**2
    truth = Truth(np.empty((hardware.channels, 0)), np.empty(0), np.empty(0, bool), noise_power)

    def add(emitter: Emitter, responses: np.ndarray) -> Truth:
        """`responses` (any, channels) are uncorrelated, and each has the emitter's spectrum."""
        frequency, shaping = np.zeros(1), np.ones((1, 1))
        if by_frequency or len(taps) > 1:
            frequency, power = spectrum(emitter, rate, _SPECTRAL_LINES)
            shaping = (
                np.sqrt(power)[:, None] * np.exp(-2j * np.pi * np.outer(frequency, lags)) @ taps
            )
        columns = (responses[:, None] * shaping).reshape(-1, hardware.channels).T
        return truth.plus(columns, np.tile(frequency, len(responses)), emitter.wanted)

    for emitter in (ray for source in scenario.sources for ray in source.rays()):
        times, share = emitter.instants(start, stop, rate, np.ptp(hardware.drift_deg_s))
        responses = hardware.response(emitter, times) * hardware.drift(times)
        truth = add(emitter, responses * emitter.amplitude * np.sqrt(share))
    if hardware.diffuse is not None:
        middle_s = np.array([(start + stop) / 2 / rate])
        truth = add(Emitter(splitter=True), hardware.diffuse.T * hardware.drift(middle_s))
    return _digitised(truth, hardware)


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
