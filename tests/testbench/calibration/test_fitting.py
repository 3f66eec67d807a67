import numpy as np
import pytest

import testbench
from drivers.emulator import Emulator
from drivers.emulator.catalog import pilot
from drivers.emulator.hardware import Hardware
from testbench.calibration.fitting import fit_calibration
from testbench.calibration.setup import Setup
from testbench.stream.captures import Capture, take_capture
from tests.signals import (
    arrival,
    channel_gains,
    delayed,
    jammer,
    line_info,
    line_response,
    noise,
    scenario,
    wanted,
)

LINE = testbench.ula(8)
ANGLES = (30, 50, 70, 90, 110, 130, 150)


@pytest.fixture
def random():
    return np.random.default_rng(2)


def heard(random, response, snr_db=20, snapshots=2048, **options):
    return arrival(random, snapshots, response, snr_db, **options) + noise(
        random, snapshots, len(response)
    )


def capture_of(setup, *sources, snapshots=2048, take=1):
    source = Emulator(setup.changed(sources=sources, take=take))
    return take_capture(source, source.info, snapshots)


@pytest.mark.parametrize("snr_db", [0, 10, 30])
@pytest.mark.slow
def test_errors_reach_the_cramer_rao_bound_and_the_stated_uncertainty(snr_db):
    errors, bounds, stated = [], [], []
    for seed in range(60):
        setup = scenario(seed=seed, front_end={"gain_error_db": 3, "phase_error_deg": 180})
        capture = capture_of(setup, pilot(70, snr_db), snapshots=1024)
        calibration = fit_calibration([capture], Setup((70,))).calibration
        gains, sigma = Hardware(setup).gains, calibration.uncertainty
        snr = 10 ** (snr_db / 10) * abs(gains) ** 2
        errors.append(np.log(calibration.gains / gains * gains[0])[1:])
        bounds.append(
            np.sqrt((1 / snr[1:] + 1 / snr[0]) / (2 * 1024))
        )  # as if the pilot were known
        stated.append(
            (np.array(sigma.gain_db) * np.log(10) / 20 + 1j * np.radians(sigma.phase_deg))[1:]
        )
    for part in (np.real, np.imag):
        assert np.sqrt(np.mean((part(errors) / np.array(bounds)) ** 2)) < 1.2
        assert np.sqrt(np.mean((part(errors) / part(stated)) ** 2)) == pytest.approx(1, abs=0.15)


def test_unequal_noise_does_not_bend_the_gains(random):
    sizes = 10 ** (np.linspace(-5, 5, 8) / 20)
    samples = arrival(random, 40_000, line_response(8, 60), 0) + sizes * noise(random, 40_000, 8)
    calibration = testbench.calibrate(samples, LINE, 60)
    assert calibration.gain_db == pytest.approx([0] * 8, abs=0.25)
    assert calibration.noise_db == pytest.approx(np.linspace(0, 10, 8), abs=0.4)


@pytest.mark.parametrize(("largest", "snr_db"), [(0.3, 10), (40, 10), (2, 30)])
def test_delays_are_within_a_fiftieth_of_a_sample(random, largest, snr_db):
    delays, gains = random.uniform(-largest, largest, 8), channel_gains(random, 8)
    clean = delayed(arrival(random, 16_384, gains * line_response(8, 75), snr_db), delays)[:8192]
    calibration = testbench.calibrate(clean + noise(random, 8192, 8), LINE, 75)
    assert calibration.delay_samples == pytest.approx(delays - delays[0], abs=0.02)
    assert calibration.gains == pytest.approx(gains / gains[0], rel=0.03)


def test_the_delay_of_a_narrower_signal_off_the_carrier_is_found():
    setup = scenario(front_end={"delay_samples": 3, "phase_error_deg": 180})
    signal = wanted(70, 20, waveform="qpsk", bandwidth_hz=8000, offset_hz=3000)
    calibration = fit_calibration(
        [capture_of(setup, signal, snapshots=16_384)], Setup((70,))
    ).calibration
    delays, gains = np.array(setup.drawn().front_end.delay_samples), Hardware(setup).gains
    assert calibration.delay_samples == pytest.approx(delays - delays[0], abs=0.02)
    assert calibration.gains == pytest.approx(gains / gains[0], abs=0.02)


@pytest.mark.parametrize("tone_cycles", [None, 0.1234])
def test_no_delay_is_made_up(random, tone_cycles):
    samples = heard(random, channel_gains(random, 8), 5, tone_cycles=tone_cycles)
    assert testbench.calibrate(samples, LINE, None).delay_samples is None


@pytest.mark.parametrize("on", [slice(0, 800), slice(1300, None)])
def test_a_pilot_that_is_on_for_part_of_the_capture_will_do(random, on):
    gains, samples = channel_gains(random, 8), noise(random, 2048, 8)
    samples[on] += arrival(random, len(samples[on]), gains, 20)
    assert testbench.calibrate(samples, None, None).gains == pytest.approx(
        gains / gains[0], abs=0.03
    )


def test_a_near_pilot_needs_its_range():
    setup = scenario(front_end={"phase_error_deg": 180})
    capture = capture_of(setup, wanted(70, 25, range_wavelengths=6))
    gains = Hardware(setup).gains
    near, far = (fit_calibration([capture], Setup((70,), at)).calibration for at in (6, None))
    assert near.gains == pytest.approx(gains / gains[0], abs=0.01)
    assert abs(far.gains - gains / gains[0]).max() > 0.5


def test_a_tone_is_picked_out_from_stronger_signals(random):
    gains = channel_gains(random, 8)
    samples = heard(random, gains * line_response(8, 60), 10, 32_768, tone_cycles=0.1013)
    samples += arrival(random, 32_768, gains * line_response(8, 120), 15)
    samples += arrival(random, 32_768, gains * line_response(8, 30), 30, tone_cycles=-0.2) + 5
    capture = Capture.of(samples, line_info(8, complex, sample_rate_hz=1e4))
    calibration = fit_calibration([capture], Setup((60,), tone_hz=1000)).calibration
    error_deg = np.angle(calibration.gains / gains * gains[0], deg=True)
    assert abs(error_deg).max() < 2
    assert (abs(error_deg) <= 4 * np.array(calibration.uncertainty.phase_deg) + 1e-9).all()
    with pytest.raises(testbench.InputError, match="no tone near -1000"):
        fit_calibration([capture], Setup((60,), tone_hz=-1000))


@pytest.mark.parametrize("channel", [0, 5])
@pytest.mark.parametrize("noise_left", [0, 1])
def test_a_dead_channel_is_masked(random, channel, noise_left):
    samples = heard(random, line_response(8, 70), 10)
    samples[:, channel] = noise_left * noise(random, len(samples))
    calibration = testbench.calibrate(samples, LINE, 70)
    assert calibration.dead_channels == (channel,)
    assert calibration.gains == pytest.approx(1.0 * (np.arange(8) != channel), abs=0.04)


@pytest.mark.parametrize("order", ["gains after coupling", "gains before coupling", "irregular"])
def test_several_angles_predict_the_response_between_them(random, order):
    gains = np.diag(channel_gains(random, 8))
    leak = 0.18 * np.exp(2j * np.pi * (random.random((8, 8)) if order == "irregular" else 0.1))
    coupling = np.eye(8) + leak * (np.eye(8, k=1) + np.eye(8, k=-1))
    response = coupling @ gains if order == "gains before coupling" else gains @ coupling
    captures = [heard(random, response @ line_response(8, angle), 25) for angle in ANGLES]
    calibration = testbench.calibrate(captures, LINE, ANGLES)
    for angle in (41, 83, 122):
        true, fitted = (
            matrix @ line_response(8, angle) for matrix in (response, calibration.response)
        )
        assert (
            1
            - abs(np.vdot(true, fitted)) ** 2
            / np.vdot(true, true).real
            / np.vdot(fitted, fitted).real
            < 1e-4
        )
    assert calibration.residual < 1e-3


def test_no_coupling_is_made_up(random):
    gains = channel_gains(random, 8)
    captures = [heard(random, gains * line_response(8, angle)) for angle in ANGLES]
    assert testbench.calibrate(captures, LINE, ANGLES).coupling is None


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_coupled_array_comes_within_a_decibel_of_a_perfect_one(seed):
    sources = wanted(91, 10), jammer(35), jammer(135), jammer(165)
    perfect = scenario(*sources, elements=16, seed=seed)
    rough = perfect.changed(
        front_end={"gain_error_db": 3, "phase_error_deg": 180, "coupling_db": -15}
    )
    captures = [capture_of(rough, pilot(angle, 10), snapshots=4096, take=angle) for angle in ANGLES]
    calibration = fit_calibration(captures, Setup(ANGLES)).calibration

    def shortfall_db(setup, **settings):
        *_, hop = testbench.Session(Emulator(setup), snapshots=8192, **settings)
        return hop.beams["rcb-mjio-rls"].sinr.db, hop.optimum_db - hop.beams["rcb-mjio-rls"].sinr.db

    ideal, calibrated = shortfall_db(perfect), shortfall_db(rough, calibration=calibration)
    assert calibrated[0] > ideal[0] - 1
    assert calibrated[1] < ideal[1] + 1  # coupling may itself add gain, so compare these too
    assert shortfall_db(rough)[0] < ideal[0] - 8


@pytest.mark.parametrize(
    ("array", "spoil", "wiring"),
    [
        (LINE, lambda x: x, "straight"),
        (LINE, lambda x: x[:, ::-1], "reversed"),
        (LINE, np.conj, "reversed"),  # on a uniform line the two are the same
        (testbench.uca(5, 0.4), np.conj, "conjugated"),
        (testbench.uca(5, 0.4), lambda x: x[:, ::-1], "reversed"),
        (testbench.uca(5, 0.4), lambda x: x[:, [0, 4, 3, 2, 1]], "clockwise"),
    ],
)
def test_mirrored_wiring_is_found_and_corrected(random, array, spoil, wiring):
    gains, angles = channel_gains(random, array.channels), (40, 85, 115)
    captures = [spoil(heard(random, gains * array.steering(angle))) for angle in (*angles, 62)]
    calibration = testbench.calibrate(captures[:3], array, angles)
    assert calibration.wiring == wiring
    found = testbench.find_directions(
        captures[3] / calibration.gains, calibration.wiring.applied_to(array), 1
    )
    assert found.angles_deg == pytest.approx([62], abs=0.3)


def clip(samples, level):
    return np.clip(samples.real, -level, level) + 1j * np.clip(samples.imag, -level, level)


@pytest.mark.parametrize("channels", [4, 16])
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda r, m: noise(r, 4096, m), "No pilot"),
        (lambda r, m: noise(r, 4096, m) * np.arange(1, m + 1), "No pilot"),
        (lambda r, m: np.zeros((4096, m)), "No pilot"),
        (lambda r, m: noise(r, 4096, m) + 3, "--tone-hz 0"),
        (lambda r, m: heard(r, line_response(m, 70), -11, 16_384), "too weak"),
        (lambda r, m: clip(heard(r, line_response(m, 70)), 14), "clipped"),
        (lambda r, m: clip(heard(r, line_response(m, 70), tone_cycles=0.0123), 9), "clipped"),
        (
            lambda r, m: (
                heard(r, line_response(m, 70)) + arrival(r, 2048, line_response(m, 120), 20)
            ),
            "second source",
        ),
        (
            lambda r, m: (
                heard(r, line_response(m, 70)) + arrival(r, 2048, line_response(m, 120), 10)
            ),
            "second source",
        ),
        (
            lambda r, m: (
                heard(r, line_response(m, 70), tone_cycles=0.1)
                + arrival(r, 2048, line_response(m, 120), 17, tone_cycles=-0.23)
            ),
            "second source",
        ),
        (
            lambda r, m: (
                heard(r, line_response(m, 70), tone_cycles=0.1)
                + arrival(r, 2048, line_response(m, 120), 17, tone_cycles=0.101)
            ),
            "second source",
        ),
        (lambda r, m: heard(r, line_response(m, 70), snapshots=8), "only 8 snapshots"),
    ],
)
def test_a_bad_pilot_is_refused_for_the_right_reason(random, channels, make, words):
    with pytest.raises(testbench.InputError, match=words):
        testbench.calibrate(make(random, channels), testbench.ula(channels), 70)


def test_wrong_angles_and_too_few_for_coupling_are_refused(random):
    captures = [heard(random, line_response(8, angle)) for angle in (50, 90, 120)]
    with pytest.raises(testbench.InputError, match="do not agree"):
        testbench.calibrate(captures, LINE, (90, 50, 120))
    with pytest.raises(testbench.InputError, match="Too few angles"):
        Setup((60, 60.5, 120), coupling=True).check(LINE)
