"""Array signals from first principles, which share no code with the product."""

import numpy as np

from drivers.emulator import Scenario
from drivers.geometry import ArraySettings
from drivers.source import Block, StreamInfo
from recordings.writer import Recorder


def noise(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def line_response(channels, angle_deg, spacing=0.5):
    """The paper's equation 2."""
    return np.exp(-2j * np.pi * np.arange(channels) * spacing * np.cos(np.radians(angle_deg)))


def channel_gains(random, channels, spread_db=3):
    size = 10 ** (random.uniform(-spread_db, spread_db, channels) / 20)
    return size * np.exp(2j * np.pi * random.random(channels))


def arrival(random, snapshots, response, power_db, tone_cycles=None):
    """One source, without noise."""
    if tone_cycles is None:
        wave = noise(random, snapshots)
    else:
        wave = np.exp(2j * np.pi * (tone_cycles * np.arange(snapshots) + random.random()))
    return 10 ** (power_db / 20) * np.outer(wave, response)


def scene(random, snapshots, channels, *sources):
    """Unit noise, and a Gaussian source for each (angle, power in dB) on a half-wave line."""
    waves = (arrival(random, snapshots, line_response(channels, at), db) for at, db in sources)
    return noise(random, snapshots, channels) + sum(waves)


def delayed(samples, delays):
    """Each channel later by its delay in samples, exactly, as a periodic signal."""
    cycles = np.fft.fftfreq(len(samples))[:, None]
    return np.fft.ifft(np.fft.fft(samples, axis=0) * np.exp(-2j * np.pi * cycles * delays), axis=0)


def line_info(channels, dtype=np.complex64, spacing=0.5, **fields):
    geometry = ArraySettings(spacing_wavelengths=spacing).geometry(channels)
    return StreamInfo(channels, np.dtype(dtype), "a test", geometry=geometry, **fields)


def cut(samples, sizes):
    """Blocks of these sizes, over and over."""
    start, turn = 0, 0
    while start < len(samples):
        size = sizes[turn % len(sizes)]
        yield Block(samples[start : start + size], start, 0.0)
        start, turn = start + size, turn + 1


def record(path, samples, **fields):
    with Recorder(path, line_info(samples.shape[1], samples.dtype, **fields)) as recorder:
        recorder.write(*cut(samples, [4096]))
    return path


def scenario(*sources, elements=8, **fields):
    array = {"elements": elements, "spacing_wavelengths": 0.5}
    return Scenario.checked({"array": array, "sources": sources} | fields)


def wanted(angle_deg=90, power_db=10, **fields):
    return {"wanted": True, "angle_deg": angle_deg, "power_db": power_db} | fields


def jammer(angle_deg, power_db=30, **fields):
    return {"angle_deg": angle_deg, "power_db": power_db} | fields
