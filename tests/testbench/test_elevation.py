"""Directions out of the plane, on a panel whose samples are made here."""

import numpy as np
import pytest

import testbench
from tests.signals import arrival, noise

PLACES = 0.5 * np.array([[-column, -row, 0] for row in range(4) for column in range(4)])


def response(angle_deg, elevation_deg, places=PLACES):
    angle, up = np.radians([angle_deg, elevation_deg])
    toward = [np.cos(angle) * np.cos(up), np.sin(angle) * np.cos(up), np.sin(up)]
    return np.exp(2j * np.pi * places @ toward)


def jammed(seed, angle_deg, wanted_up, jammer_up):
    random = np.random.default_rng(seed)
    wanted, jammer = response(angle_deg, wanted_up), response(angle_deg, jammer_up)
    samples = arrival(random, 4096, wanted, 10) + arrival(random, 4096, jammer, 30)
    return samples + noise(random, 4096, 16), wanted, jammer


CASES = [(0, 70, 20, 60), (1, 200, 65, 25), (2, 315, 45, 85), (3, 10, 50, 10)]


@pytest.mark.parametrize("case", CASES)
def test_two_sources_at_one_azimuth_are_both_found(case):
    found = testbench.find_directions(
        jammed(*case)[0], testbench.Array(PLACES), elevation_scan_deg=(0, 90)
    )
    assert sorted(found.elevations_deg) == pytest.approx(sorted(case[2:]), abs=1)
    assert found.angles_deg == pytest.approx([case[1]] * 2, abs=1)


@pytest.mark.parametrize("case", CASES)
def test_a_jammer_above_the_source_is_nulled_despite_a_pointing_error(case):
    samples, wanted, jammer = jammed(*case)
    beamformer = testbench.make_beamformer(
        "rcb-mjio-rls", testbench.Array(PLACES), case[1] + 1, 3, elevation_deg=case[2] - 1.5
    )
    beamformer.update(samples)
    rest, weights = 1000 * np.outer(jammer, jammer.conj()) + np.eye(16), beamformer.weights
    best = np.vdot(wanted, np.linalg.solve(rest, wanted)).real
    got = abs(np.vdot(weights, wanted)) ** 2 / np.vdot(weights, rest @ weights).real
    assert 10 * np.log10(best / got) < 1.5


def test_steering_follows_the_closed_form():
    places = np.random.default_rng(0).normal(size=(5, 3))
    assert np.allclose(
        testbench.Array(places).steering(33, elevation_deg=-20), response(33, -20, places)
    )


def test_the_commands_and_the_emulator_agree_on_a_panel(cli, tmp_path):
    (tmp_path / "panel.toml").write_text(
        "[array]\nrows = 4\ncolumns = 4\nspacing_wavelengths = 0.5\n"
        "[front_end]\ngain_error_db = 2\nphase_error_deg = 180\n"
        "[[sources]]\nwanted = true\nangle_deg = 70\nelevation_deg = 20\npower_db = 10\n"
        "[[sources]]\nangle_deg = 70\nelevation_deg = 60\npower_db = 30\n"
    )
    short = "--snapshots", 8192
    pilot = "emulator:panel.toml?pilot=10&pilot_elevation=70", "--angle", 10, "--elevation", 70
    assert cli("calibrate", *pilot, *short, "-o", "c.json").status == 0
    common = "panel.toml", *short, "--calibration", "c.json", "--json"
    done = cli("doa", *common, "--elevation-scan", "-90:90")
    assert sorted(done.json["elevations_deg"]) == pytest.approx([20, 60], abs=1)
    assert "up from down" in done.err
    aim = "--look", 70, "--elevation", 21, "--inject", "200:30?elevation_deg=40"
    figures = cli("run", *common, *aim).json["beamformers"]["rcb-mjio-rls"]
    assert figures["tracked_elevation_deg"] == pytest.approx(20, abs=0.5)
    assert figures["sinr_db"] > figures["optimum_sinr_db"] - 1.5
