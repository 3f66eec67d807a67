"""Faults that show in how much a channel has in common with the others: too much, or nothing."""

import numpy as np
import scipy.fft

from testbench.calibration.delays import whole_delays
from testbench.calibration.model import Calibration
from testbench.health import measures
from testbench.health.findings import Health
from testbench.stream.captures import Capture

_DEAD_SNR_SHARE = 0.01
_SIGMAS = 6.0
_CLEAR_SIGNAL = 30.0  # times what chance gives
_BEAT_OVER_NOISE = 40.0


def check_coherence(
    capture: Capture,
    centred: np.ndarray,
    sounding: np.ndarray,
    calibration: Calibration | None,
    health: Health,
) -> np.ndarray:
    """Returns which channels work, counting each set of copies once."""
    count, correlations = len(centred), measures.correlation(centred)
    live = sounding & ~_copies(centred, correlations, sounding, health)
    health.columns["coherence"] = coherence = np.full(len(live), np.nan)
    coherence[live] = 1 - measures.unexplained_share(correlations[np.ix_(live, live)], count)
    odds = coherence / (1 - coherence + 1e-12)  # a channel's SNR, near enough
    usual, by_chance = np.nanquantile(odds, 0.75), _SIGMAS * np.sqrt(3 * live.sum()) / count
    is_clear = usual > _CLEAR_SIGNAL * by_chance
    apart = live & (odds < max(min(usual * _DEAD_SNR_SHARE, 0.05), by_chance)) if is_clear else live
    if not apart.any():
        return live

    # A channel that is late, or has its own oscillator, does hear the signal but does not match.
    reference = int(np.nanargmax(coherence))
    lags = whole_delays(scipy.fft.fft(centred, axis=0), reference)
    known = (
        np.zeros(len(live))
        if calibration is None
        else calibration.delays_at(capture.sample_rate_hz)
    )
    unexpected = np.abs(lags if known is None else lags - known + known[reference]) > 0.75
    suspects = [channel for channel in np.flatnonzero(apart) if channel != reference]
    unexplained = []
    for channel in suspects:
        if lags[channel]:
            if unexpected[channel]:
                text = f"is delayed by {lags[channel]} samples against channel {reference}"
                health.add("delayed", (channel,), f"Channel {channel} {text}.")
        elif _is_conjugate(centred[:, channel], centred[:, reference]):
            health.add("swapped", (channel,), f"Channel {channel} has its I and Q swapped.")
        elif cycles := _beat_cycles(centred[:, channel] * centred[:, reference].conj(), capture):
            rate = capture.sample_rate_hz
            speed = (
                f"{360 * cycles * rate:,.0f}° a second"
                if rate
                else f"{360 * cycles:.2g}° a snapshot"
            )
            health.add("drift", (channel,), f"Channel {channel}'s phase drifts by {speed}.")
        else:
            unexplained.append(channel)
    if not is_clear:
        if unexplained == suspects:
            health.notes.append(
                "The channels share little or no signal. Switch on a source to test the antennas."
            )
        return live
    for channel in unexplained:
        weak = ("weak", (channel,))
        health.findings = [each for each in health.findings if (each.kind, each.channels) != weak]
        health.add(
            "dead", (channel,), f"Channel {channel} is dead: it does not hear what the others do."
        )
        live[channel] = False
    return live


def _copies(
    centred: np.ndarray, correlations: np.ndarray, sounding: np.ndarray, health: Health
) -> np.ndarray:
    """Two real receivers always differ by their own noise, and so by about what the others do."""
    unexplained = measures.unexplained_share(correlations, len(centred))
    least_difference = 1e-3 * np.quantile(unexplained[sounding], 0.9)
    difference, copies = 1 - np.abs(correlations) ** 2, np.zeros(len(sounding), bool)
    for first, second in zip(*np.nonzero(np.triu(difference < 1e-5, 1)), strict=True):
        if (sounding & ~copies)[[first, second]].all() and (
            max(difference[first, second], 1e-11) < least_difference
            or np.array_equal(centred[:, first], centred[:, second])
        ):
            health.add(
                "duplicated", (first, second), f"Channel {second} is a copy of channel {first}."
            )
            copies[second] = True
    return copies


def _is_conjugate(signal: np.ndarray, reference: np.ndarray) -> bool:
    energies = np.vdot(signal, signal).real * np.vdot(reference, reference).real
    return bool(abs(signal @ reference) ** 2 > max(0.05, 100 / len(signal)) * energies)


def _beat_cycles(product: np.ndarray, capture: Capture) -> float | None:
    """How fast one channel turns against another, in cycles per snapshot, if it plainly does."""
    places = capture.indices - capture.indices[0]
    near = places < 2**21
    spread = np.zeros(4 * scipy.fft.next_fast_len(int(places[near][-1]) + 1), np.complex64)
    spread[places[near]] = product[near] / np.abs(product).max()
    power = np.abs(scipy.fft.fft(spread)) ** 2
    peak = int(np.argmax(power))
    cycles = float(scipy.fft.fftfreq(len(power))[peak])
    beside = np.take(power, peak + np.r_[-400:-16, 16:400], mode="wrap").mean()
    turns = abs(cycles) * places[near][-1]
    return (
        cycles
        if power[peak] > _BEAT_OVER_NOISE * max(beside, power.mean()) and turns > 0.5
        else None
    )
