"""Capture, calibrate and null an interferer, with the commands, over each real transport."""

from contextlib import contextmanager

import numpy as np
import pytest

from drivers.virtual import VirtualDevice, Wire
from tests.drivers.audio.stand_ins import FakeSounddevice, alsa_file_card
from tests.drivers.rig import ArraySource
from tests.drivers.zmq.gnu_radio import PLAY_FILE, flowgraph

RATE_HZ, CARRIER_HZ = 16_000, 4_000
PILOT_DEG, WANTED_DEG, INTERFERER_DEG = 70, 90, 60
ERRORS = np.array([1, 0.8, 1.2, 0.9, 1.1, 0.85]) * np.exp(
    1j * np.radians([0, 30, -50, 100, 170, -80])
)


def response(angle_deg, frequency_hz=CARRIER_HZ):
    """Of a line whose spacing is half the carrier's wavelength."""
    half_turns = frequency_hz / CARRIER_HZ * np.arange(6) * np.cos(np.radians(angle_deg))
    return ERRORS * np.exp(-1j * np.pi * half_turns)


def scene(amplitudes, real):
    """Gaussian sources at the angles of `amplitudes`: complex, or real with their true delays."""
    rng, rows = np.random.default_rng(len(amplitudes)), 30_001 if real else 5_000
    frequency_hz = np.linspace(0, RATE_HZ / 2, rows)[:, None] if real else CARRIER_HZ

    def noise(columns):
        return rng.standard_normal((rows, 2 * columns)).view(complex) / np.sqrt(2)

    waves = (size * noise(1) * response(angle, frequency_hz) for angle, size in amplitudes.items())
    x = sum(waves) + noise(6)
    if real:
        return np.round(50 * np.fft.irfft(x, axis=0, norm="ortho")).astype(np.int16)
    return x.astype(np.complex64)


@contextmanager
def sent_over(transport, samples, folder, monkeypatch):
    if transport == "gnuradio":
        np.save(folder / "x.npy", samples)
        with flowgraph(folder, "-c", PLAY_FILE, folder / "x.npy", "push", False, "") as address:
            yield address
    elif transport == "alsa":
        yield f"{alsa_file_card(monkeypatch, folder, samples)}?channels=6&type=int16"
    elif transport == "fake card":
        FakeSounddevice(monkeypatch, samples)
        yield "audio:Array?type=int16"
    else:
        with VirtualDevice(ArraySource(samples), Wire(**transport)) as device:
            yield device.address


@pytest.mark.parametrize(
    ("transport", "real"),
    [
        ({}, False),
        ({}, True),
        ({"format": "text"}, False),
        ({"format": "framed"}, True),
        ({"format": "binary", "port": 0}, False),
        ({"kind": "kraken"}, False),
        ({"kind": "zmq"}, False),
        ("fake card", True),
        pytest.param("gnuradio", False, marks=pytest.mark.outside),
        pytest.param("alsa", True, marks=pytest.mark.outside),
    ],
    ids=str,
)
def test_an_interferer_is_nulled(cli, tmp_path, monkeypatch, transport, real):
    array = ["--spacing-wavelengths", 0.5]
    if real:
        array += ["--sample-rate-hz", RATE_HZ, "--carrier-hz", CARRIER_HZ, "--bandwidth-hz", 200]
    pilot = scene({PILOT_DEG: 30}, real)
    length = ["--snapshots", len(pilot) * 4 // 5]
    with sent_over(transport, pilot, tmp_path, monkeypatch) as address:
        assert (
            cli("capture", address, "-o", "pilot.h5", *length, *array, "--json").json["gaps"] == []
        )
    found = cli("calibrate", "pilot.h5", "--angle", PILOT_DEG, "-o", "lab.json", "--json").json
    assert found["phase_deg"] == pytest.approx(np.degrees(np.angle(ERRORS)), abs=1)

    jammed = scene({WANTED_DEG: 3, INTERFERER_DEG: 30}, real)
    with sent_over(transport, jammed, tmp_path, monkeypatch) as address:
        run = cli(
            "run", address, *length, *array, "--look", 90, "--calibration", "lab.json", "--json"
        )

    def rejection_db(name):
        weights = np.array(run.json["beamformers"][name]["weights"]) @ [1, 1j]
        gains = [abs(np.vdot(weights, response(angle))) for angle in (WANTED_DEG, INTERFERER_DEG)]
        return 20 * np.log10(gains[0] / gains[1])

    assert rejection_db("rcb-mjio-rls") > 35
    assert rejection_db("das") < 30
