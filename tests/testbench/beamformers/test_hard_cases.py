"""Scenes that break the textbook forms."""

import numpy as np
import pytest

from testbench.arrays import uca, ula
from testbench.beamformers import BEAMFORMERS, BeamformerSet, make_beamformer
from testbench.studies.definition import load_study
from testbench.studies.running import run_study
from testbench.studies.scenes import Trial
from tests.testbench.beamformers.signals import (
    ROBUST,
    SMALL,
    fed,
    mean_sinr_db,
    noise,
    scene,
    sinr_db,
)

ARRAY = ula(16)


def echo(angle_deg=60, amplitude=0.7):
    return [{"angle_deg": angle_deg, "amplitude": amplitude}]


@pytest.mark.parametrize(
    ("snapshots", "changes"),
    [
        (4000, {"echoes": echo()}),
        (40_000, {"echoes": echo()}),
        (4000, {"echoes": echo(80)}),
        (4000, {"echoes": echo(110, 1.1)}),
        (4000, {"echoes": echo() + echo(115, 0.5)}),
        (4000, {"echoes": echo(), "interferers_deg": ()}),
        (4000, {"echoes": echo(), "elements": 8}),
        (4000, {"echoes": echo(), "sector_deg": 10}),
        (4000, {"channel_error_rms": 0.3}),
    ],
)
def test_the_signal_does_not_cancel_itself(snapshots, changes):
    assert min(mean_sinr_db(ROBUST, snapshots, **changes).values()) > 15


def test_an_interferer_beside_the_beam_is_not_taken_for_the_signal():
    circle = {"elements": 5, "radius_wavelengths": 0.4253, "interferers_deg": (200, 320)}
    found = mean_sinr_db(ROBUST, 4000, inr_db=20, **circle)
    assert found["rcb-mjio-rls"] > 10.4
    assert found["rcb-mjio-sg"] > 7.2


@pytest.mark.parametrize(
    ("snapshots", "loss_db", "changes"),
    [
        (120, 0.5, {"elements": 64, "inr_db": 20, "channel_error_rms": 0}),
        (120, 0.5, {"elements": 64, "channel_error_rms": 0, "noise_spread_db": 3}),
        (4000, 1, {"noise_spread_db": 3}),
        (4000, 0.5, {"noise_spread_db": 3, "snr_db": -10}),
        (4000, 1, SMALL | {"noise_spread_db": 3}),
        (10_000, 5, {"elements": 8, "snr_db": 30, "inr_db": 20}),
    ],
)
def test_reconstruct_is_near_the_optimum(snapshots, loss_db, changes):
    found = mean_sinr_db(["reconstruct"], snapshots, **changes)
    assert found["reconstruct"] > found["optimum"] - loss_db


@pytest.mark.parametrize("elements", [16, 64])
def test_interferers_60_db_up_cost_no_more_in_single_precision(elements):
    names, loud = [*ROBUST, "rcb", "mvdr"], {"elements": elements, "inr_db": 60, "snr_db": 0}
    single = mean_sinr_db(names, 4000, 2, **loud)
    assert single == pytest.approx(mean_sinr_db(names, 4000, 2, dtype=complex, **loud), abs=0.1)
    assert single["rcb-mjio-rls"] > single["optimum"] - 1


@pytest.mark.parametrize("silent", [True, False])
@pytest.mark.parametrize("channel", [0, 1, 4])
def test_a_dead_channel_is_dropped_and_reported(channel, silent):
    trial = Trial(scene(**SMALL, dead_channels=channel), 0, 0)
    x = trial.take(4000)
    x[:, channel] *= not silent
    group = BeamformerSet(ula(5), BEAMFORMERS)
    group.update(x)
    assert group.dead_channels == group.members["das"].dead_channels == (channel,)
    assert all(weights[channel] == 0 for weights in group.weights.values())
    assert all(trial.sinr_db(group.weights[name]) > 14 for name in ROBUST)


@pytest.mark.parametrize("elements", [5, 40])
@pytest.mark.parametrize("fault", ["silent", "noise", "crosstalk"])
def test_a_channel_that_dies_and_returns_is_followed(fault, elements):
    trial, random = Trial(scene(**SMALL | {"elements": elements}), 0, 0), np.random.default_rng(1)
    group = BeamformerSet(ula(elements), ROBUST)
    healthy, faulty, mended = trial.take(3000), trial.take(6000), trial.take(9000)
    faults = {"silent": 0, "noise": noise(random, 6000), "crosstalk": faulty[:, 0] / 300}
    faulty[:, 1] = faults[fault]
    seen = []
    for x in (healthy, faulty, mended):
        group.update(x)
        seen.append(group.dead_channels)
    assert seen == [(), (1,), ()]
    assert all(trial.sinr_db(w) > trial.optimum_db - 4 for w in group.weights.values())


def test_a_channel_of_loud_noise_does_no_harm():
    trial = Trial(scene(), 0, 0)
    x = trial.take(4000)
    x[:, 3] = 60 * noise(np.random.default_rng(0), 4000)
    assert trial.sinr_db(fed("rcb-mjio-rls", ARRAY, x).weights) > trial.optimum_db - 3


def test_the_nulls_are_there_at_the_moment_a_channel_returns():
    trial = Trial(scene(), 0, 0)
    x = trial.take(4096)
    x[:3000, 3] = 0
    beamformer = fed("rcb-mjio-rls", ARRAY, x)
    assert beamformer.dead_channels == ()
    assert trial.sinr_db(beamformer.weights) > 12


@pytest.mark.parametrize("elements", [2, 4, 16, 40])
@pytest.mark.parametrize("snr_db", [-60, -5, 5, 15, 30])
@pytest.mark.parametrize("noise_too", [True, False])
def test_a_weak_channel_and_an_array_that_hears_only_noise_are_kept(elements, snr_db, noise_too):
    random, gains = np.random.default_rng(elements), np.ones(elements)
    gains[1] = 10 ** (-15 / 20)
    das = make_beamformer("das", ula(elements))
    for rows in (8, 24, 96, 400, 4000, 4000):
        signal = noise(random, rows, 1) * gains * 10 ** (snr_db / 20)
        das.update(signal + noise(random, rows, elements) * (gains if noise_too else 1))
        assert das.dead_channels == ()


@pytest.mark.parametrize("name", ["rcb-mjio-rls", "rcb-mjio-rls?train_every=8", "reconstruct"])
def test_the_null_stays_on_an_interferer_that_sweeps(name):
    found = []
    for seed in range(4):
        random, angles = np.random.default_rng(seed), 35 + 10 * np.arange(12_288) / 4096
        wanted, fixed = np.sqrt(10) * ARRAY.steering(91), 32 * ARRAY.steering([135, 165]).T
        moving = 32 * ARRAY.steering(angles).T
        x = noise(random, 12_288, 3) @ np.vstack([wanted, fixed]) + noise(random, 12_288, 16)
        weights = fed(name, ARRAY, x + noise(random, 12_288, 1) * moving).weights
        found.append(sinr_db(weights, wanted, np.vstack([fixed, moving[-1]])))
    assert np.mean(found) > 18


def test_when_the_source_stops_its_bearing_goes_but_the_beam_stays():
    random, interferers = np.random.default_rng(0), 30 * ARRAY.steering([35, 110]).T
    group = BeamformerSet(ARRAY, ROBUST, sector_deg=15, memory=1024)
    for block in range(30):
        x = noise(random, 1000, 2) @ interferers + noise(random, 1000, 16)
        group.update(x + (1 <= block < 6) * 3 * noise(random, 1000, 1) * ARRAY.steering(97))
        tracked = [member.tracked_deg for member in group.members.values()]
        if not 6 <= block < 20:  # while it fades from the memory, either is right
            assert tracked == (pytest.approx([97] * 3, abs=1) if 1 <= block < 6 else [None] * 3)
    for weights in group.weights.values():
        assert sinr_db(weights, ARRAY.steering(97), interferers) > 10


@pytest.mark.parametrize(
    ("array", "start_deg", "end_deg"), [(ARRAY, 70, 90), (uca(8, 0.65), 350, 10)]
)
def test_the_sector_follows_a_source_that_leaves_it(array, start_deg, end_deg):
    random, interferer = np.random.default_rng(0), 30 * array.steering([150]).T
    group = BeamformerSet(array, [f"{name}?follow" for name in ROBUST], start_deg, 4, 1024)
    for angle_deg in np.linspace(start_deg, start_deg + 20, 41):
        wanted = 3 * array.steering(angle_deg)
        x = noise(random, 500, 2) @ np.vstack([wanted, interferer])
        group.update(x + noise(random, 500, array.channels))
    for member in group.members.values():
        assert member.tracked_deg == pytest.approx(end_deg, abs=2)
        assert sinr_db(member.weights, wanted, interferer) > 15


@pytest.mark.parametrize("beside_deg", [94, 94.5, 96, 100])
def test_a_jammer_on_the_main_lobe_is_nulled_and_the_beam_holds_steady(beside_deg):
    aim = {"sector_deg": 3, "pointing_error_deg": 2, "pointing_spread_deg": 0}
    trial = Trial(
        scene(interferers_deg=(50, beside_deg, 142), channel_error_rms=0.005, **aim), 0, 0
    )
    beamformer, losses = make_beamformer("rcb-mjio-rls", ARRAY, sector_deg=3), []
    for _ in range(12):
        beamformer.update(trial.take(2048))
        losses.append(trial.optimum_db - trial.sinr_db(beamformer.weights))
    assert max(losses) < 3


@pytest.mark.parametrize("snr_db", [10, 25])
def test_an_echo_costs_little_however_strong_the_signal(snr_db):
    found = mean_sinr_db(["rcb-mjio-rls"], 4000, echoes=echo(), snr_db=snr_db)
    assert found["rcb-mjio-rls"] > found["optimum"] - 3


def test_steering_keeps_the_nulls():
    trial = Trial(scene(pointing_error_deg=20, pointing_spread_deg=0), 0, 0)
    group = BeamformerSet(ARRAY, [*ROBUST, "mvdr-mjio-sg", "rcb-mjio-rls?train_every=4"])
    group.update(trial.take(5000))
    group.steer(110, 3)
    assert min(map(trial.sinr_db, group.weights.values())) > 15


@pytest.mark.parametrize("memory", [None, 1024])
@pytest.mark.parametrize("name", ["rcb-mjio-rls", "mvdr-mjio-rls"])
def test_two_rates_lose_little_and_recover_when_an_interferer_starts(name, memory):
    exact = {"elements": 32, "pointing_spread_deg": 0}
    before, after = (Trial(scene(**exact, inr_db=(30, inr_db, 30)), 0, 0) for inr_db in (-99, 30))
    group = BeamformerSet(ula(32), [name, f"{name}?train_every=16"], memory=memory)
    losses = []
    for trial in [before] * 10 + [after] * 3:
        group.update(trial.take(4096).astype(np.complex64))
        losses.append(np.subtract(*map(trial.sinr_db, group.weights.values())))
    assert losses.pop(10) < 2  # it has just started again, from the newest 2,048 snapshots
    assert max(losses) < 0.5


@pytest.mark.slow
def test_a_million_snapshots_wear_nothing_down():
    trial, group = (
        Trial(scene(pointing_error_deg=1.5, pointing_spread_deg=0), 0, 0),
        BeamformerSet(ARRAY, BEAMFORMERS),
    )
    history = []
    for _ in range(1000):
        group.update(trial.take(1000).astype(np.complex64))
        history.append(list(map(trial.sinr_db, group.weights.values())))
    losses = dict(
        zip(BEAMFORMERS, np.mean(history[:20], 0) - np.mean(history[-50:], 0), strict=True)
    )
    assert losses.pop("mvdr-sg") > 3  # which is what the leak in mvdr-mjio-sg is for
    assert max(losses.values()) < 3


@pytest.mark.slow
def test_the_robust_forms_keep_their_quality_in_every_scene():
    # The floors are for rcb-mjio-sg and rcb-mjio-rls, from a plain double-precision prototype.
    floors = {
        "exact": (16.8, 20.5),
        "paper-64": (16.8, 20.4),
        "paper-64-inr30": (16.6, 16.9),
        "short": (11.5, 20.2),
        "paper-320": (17.0, 28.7),
        "near": (16.0, 15.9),
        "errors": (25.9, 26.2),
        "small": (16.2, 16.2),
        "circle": (8.2, 11.4),
        "wide": (21.3, 21.0),
        "rough": (27.2, 26.1),
        "loud": (27.9, 29.9),
        "weak": (2.0, 1.9),
        "dominant": (26.7, 26.9),
    }
    experiments = load_study("quality", {"trials": 50, "beamformers": ROBUST})
    for outcome in run_study([e for e in experiments if e.name in floors], workers=1):
        name, (optimum, sg, rls, reconstruct) = outcome.experiment.name, outcome.mean_db[0]
        assert min(np.subtract((sg, rls), floors[name])) > -1, name
        assert reconstruct > (optimum - 0.5 if name.startswith("paper") else rls - 1), name


@pytest.mark.measured
def test_a_measured_interferer_is_suppressed(measured):
    ratios = []
    for row in range(6):
        wanted, other = (np.load(measured / f"powder/position{p}_row{row}.npy").T for p in (1, 6))
        other = (
            np.roll(other, 17, axis=0)
            * np.sqrt(10)
            * np.linalg.norm(wanted)
            / np.linalg.norm(other)
        )
        beamformer = fed("rcb-mjio-rls", ula(4, 0.9396), wanted + other, look_deg=101.8)
        assert beamformer.dead_channels == ((3,) if row == 1 else ())
        passed = [np.linalg.norm(part @ beamformer.weights.conj()) for part in (wanted, other)]
        ratios.append(20 * np.log10(passed[0] / passed[1]))
    assert np.delete(ratios, 1).mean() >= 4
