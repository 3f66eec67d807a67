"""Wide signals at an array, from first principles."""

import numpy as np

import testbench

RATE = 16_000
RING = 0.1 * np.array([[np.cos(turn), np.sin(turn), 0] for turn in np.arange(6) * np.pi / 3])


def bursts(seed, snapshots):
    """Noise that comes and goes, as a voice does."""
    random = np.random.default_rng(seed)
    loudness = np.repeat(random.random(snapshots // 2000 + 1) ** 4, 2000)[:snapshots]
    return random.normal(size=snapshots) * loudness / loudness.std()


def arriving(wave, angle_deg, elevation_deg=0, positions=RING, rate=RATE):
    """An element that is nearer to the source hears it sooner."""
    angle, up = np.radians([angle_deg, elevation_deg])
    toward = [np.cos(angle) * np.cos(up), np.sin(angle) * np.cos(up), np.sin(up)]
    cycles = np.outer(np.fft.rfftfreq(len(wave), 1 / rate), positions @ toward / 343)
    return np.fft.irfft(np.fft.rfft(wave)[:, None] * np.exp(2j * np.pi * cycles), len(wave), axis=0)


def two_talkers(seconds=3, places=((60,), (170,))):
    """The first one's sound at the origin, and the samples."""
    waves = [bursts(seed, seconds * RATE) for seed in range(len(places))]
    hiss = 0.01 * np.random.default_rng(9).normal(size=(seconds * RATE, len(RING)))
    heard = sum(arriving(wave, *place) for wave, place in zip(waves, places, strict=True))
    return 0.02 * waves[0], (0.02 * (heard + hiss)).astype(np.float32)


def record_sound(path, samples, positions=RING, gap_at=None):
    geometry = testbench.Geometry(positions, True, 343.0)
    info = testbench.StreamInfo(len(positions), samples.dtype, "", RATE, geometry=geometry)
    with testbench.Recorder(path, info) as recorder:
        recorder.write(testbench.Block(samples[:gap_at], 0, 0.0))
        if gap_at:
            recorder.write(testbench.Block(samples[gap_at:], gap_at + 777, 0.0))
    return path


def beam(path, name="rcb-mjio-rls", **settings):
    settings = {"wideband": True, "look_deg": 60, "sector_deg": 8} | settings
    with testbench.Session(testbench.open_source(path), beamformers=[name], **settings) as session:
        return np.concatenate([next(iter(hop.beams.values())).output for hop in session])


def clearness_db(output, wanted):
    """In the last second: the part of the output that is the wanted sound, over the rest."""
    output, wanted = output[-RATE - 2000 : -2000], wanted[-RATE - 2000 : -2000]
    own = wanted * (output @ wanted) / (wanted @ wanted)
    return 10 * np.log10(own.var() / (output - own).var())
