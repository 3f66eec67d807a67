"""From a sweep's captures to the patterns of its elements and its beams."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from drivers.support.errors import InputError
from testbench.calibration.correction import Correction
from testbench.linalg.batched import squared
from testbench.numerics import listed_deg, power_db, sample_covariance
from testbench.stream.captures import Capture
from testbench.stream.tones import STANDS_OUT, find_tone, tone_cycles

_SURE_DB = 12.0  # a level this far over its own error is right within about 2 dB


@dataclass(frozen=True)
class PilotResponse:
    values: np.ndarray
    """(channels,): the pilot's amplitude in each, up to a common phase. NaN if it is not heard."""
    error_power: float
    """The variance of each value."""
    faults: list[str]


def pilot_response(
    capture: Capture, correction: Correction, tone_hz: float | None
) -> PilotResponse:
    aligner = correction.aligner()
    samples = (aligner.push(capture.samples) if aligner else capture.samples).astype(complex)
    count, channels = samples.shape
    if count < 2 * channels:
        raise InputError(f"{capture.name} is too short. Remove it, and give more --snapshots.")
    if tone_hz is not None:
        cycles, standing = find_tone(samples, tone_cycles(tone_hz, capture.sample_rate_hz))
        values = np.exp(-2j * np.pi * cycles * np.arange(count)) @ samples / count
        noise, is_heard = squared(samples).mean() - squared(values).mean(), standing > STANDS_OUT
    else:
        samples = samples - capture.may_hold_dc * samples.mean(axis=0)
        powers, vectors = np.linalg.eigh(sample_covariance(samples))
        noise = powers[:-1].mean()
        values = vectors[:, -1] * max(powers[-1] - noise, 0) ** 0.5
        is_heard = powers[-1] > 2 * powers[-2]
    return PilotResponse(values * (1 if is_heard else np.nan), float(noise) / count, capture.faults)


@dataclass(frozen=True)
class Patterns:
    """Every level is in dB against the highest of its kind, and NaN where it is lost in noise."""

    angles_deg: np.ndarray
    element_db: np.ndarray
    """(angles, channels)"""
    element_phase_deg: np.ndarray
    """The same shape: against the first channel, less what the geometry explains."""
    measured_db: dict[str, np.ndarray] = field(default_factory=dict)
    predicted_db: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def patterns_of(
    angles_deg: np.ndarray,
    responses: Sequence[PilotResponse],
    correction: Correction,
    weights: Mapping[str, np.ndarray],
) -> Patterns:
    values = np.array([each.values for each in responses])
    errors = np.array([each.error_power for each in responses])
    if (unheard := np.isnan(values[:, 0])).all():
        raise InputError("No one pilot stands out at any angle. Switch it on, or give --tone-hz.")
    left = values / correction.wired.steering(angles_deg).T
    element_db = _level_db(squared(values), errors[:, None])
    phase_deg = np.angle(left * left[:, [np.argmax(correction.live)]].conj(), deg=True)
    warnings = list(dict.fromkeys(text for each in responses for text in each.faults))
    if unheard.any():
        warnings.append(f"No one pilot stands out at {listed_deg(angles_deg[unheard])}.")
    found = Patterns(angles_deg, element_db, phase_deg + 0 * element_db, warnings=warnings)
    for title, each in weights.items():
        found.measured_db[title] = _level_db(
            squared(values @ each.conj()), errors * squared(each).sum()
        )
        found.predicted_db[title] = _level_db(
            squared(each.conj() @ correction.response(angles_deg)), 0
        )
    return found


def _level_db(power: np.ndarray, error_power: np.ndarray | float) -> np.ndarray:
    is_sure = power >= error_power * 10 ** (_SURE_DB / 10)
    return np.where(is_sure, power_db(np.nan_to_num(power) / np.nanmax(power)), np.nan)
