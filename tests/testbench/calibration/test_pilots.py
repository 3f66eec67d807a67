"""Each kind of pilot is found, and named for what it is."""

import numpy as np
import pytest
from scipy.io import wavfile

from tests.signals import arrival, line_response, noise, record

RATE = 8000
TIME = np.arange(4 * RATE) / RATE


@pytest.fixture
def calibrated(cli):
    def run(channels, *flags):
        wavfile.write("x.wav", RATE, (0.1 * channels).astype(np.float32))
        array = ("--spacing-m", 0.1, "--carrier-hz", 1000, "--speed-m-s", 343)
        assert cli("import", "x.wav", "-o", "x.h5", *array).status == 0
        return cli("calibrate", "x.h5", "--angle", 90, "-o", "cal.json", "--json", *flags).json

    return run


@pytest.mark.parametrize("fan", [0, 0.3])
def test_a_tone_at_the_carrier_of_real_samples_is_the_pilot_and_not_dc(calibrated, fan):
    random = np.random.default_rng(0)
    hum = random.normal(size=len(TIME))
    heard = np.column_stack([fan * np.roll(hum, 2 * m) for m in range(4)])
    heard += np.cos(2 * np.pi * 1000 * TIME)[:, None] + 0.003 * random.normal(size=heard.shape)
    found = calibrated(heard)
    assert found["pilot_kind"] == "tone" and found["pilot_share"] > 0.9
    assert np.abs(found["phase_deg"]).max() < 1.5 and found["delay_samples"] is None


@pytest.mark.parametrize("flags", [(), ("--tone-hz", 0)])
def test_a_tone_that_glides_is_not_taken_for_a_weak_one(calibrated, flags):
    phase = 2 * np.pi * np.cumsum(1000 - 3 * (TIME - 2).clip(0)) / RATE
    heard = np.cos(phase[:, None] + np.radians([0, 20, 40, 60]))
    found = calibrated(heard + 0.01 * np.random.default_rng(0).normal(size=heard.shape), *flags)
    assert found["pilot_kind"] == "gliding tone"
    assert found["phase_deg"] == pytest.approx([0, 20, 40, 60], abs=0.5)


@pytest.mark.parametrize(("dc", "verdict"), [(0, "good"), (100, "usable")])
def test_a_fit_on_a_small_share_of_the_band_is_never_good(cli, tmp_path, dc, verdict):
    random = np.random.default_rng(0)
    samples = arrival(random, 8000, line_response(4, 90), 25) + noise(random, 8000, 4)
    path = record(tmp_path / "x.h5", samples + dc * line_response(4, 40))
    found = cli("calibrate", path, "--angle", 90, "-o", "cal.json")
    assert f"Verdict: {verdict}" in found.out and "noise" in found.out
