from types import SimpleNamespace

import numpy as np
import pytest

from drivers.emulator import load_scenario
from drivers.emulator.catalog import pilot
from tests.signals import arrival, line_response, noise, record

SHORT = ("--snapshots", 4096)


@pytest.fixture
def calibrated(cli):
    return cli(
        "calibrate", "emulator:demo?pilot=70", "--angle", 70, "-o", "cal.json", *SHORT, "--json"
    ).json


def test_the_hidden_errors_are_found_and_undone(cli, calibrated):
    hidden = load_scenario("demo").drawn().front_end
    assert calibrated["gain_db"] == pytest.approx(
        np.subtract(hidden.gain_error_db, hidden.gain_error_db[0]), abs=0.05
    )
    turned = (
        np.subtract(calibrated["phase_deg"], hidden.phase_error_deg) + hidden.phase_error_deg[0]
    )
    assert (turned + 180) % 360 - 180 == pytest.approx(0, abs=0.4)

    def sinr_db(*flags):
        result = cli("run", "emulator:demo", "--fast", "--seconds", 0.3, *flags, "--json").json
        return [beam["sinr_db"] for beam in result["beamformers"].values()]

    (robust, plain), (uncalibrated, _) = sinr_db("--calibration", "cal.json"), sinr_db()
    assert robust > plain + 10 and robust > uncalibrated + 8
    found = cli(
        "doa", "emulator:demo", "--calibration", "cal.json", "--snapshots", 1024, "--json"
    ).json
    assert found["angles_deg"] == pytest.approx([50, 92, 111, 142], abs=0.3)
    assert cli("run", "emulator:lab", "--calibration", "cal.json").refused("16 channels", "8")


def test_a_failed_attempt_keeps_the_old_calibration(cli, calibrated, tmp_path):
    old = (tmp_path / "cal.json").read_bytes()
    for source, flags, words in [
        ("emulator:demo", ["--angle", 90], "second source"),
        ("emulator:demo?pilot=90&pilot_db=-60", ["--angle", 90], "No pilot"),
        ("emulator:demo?pilot=90&pilot_db=50", ["--angle", 90], "clipped"),
        ("emulator:demo", ["--angle", "60,100", "--coupling"], "Too few angles"),
        ("emulator:demo?pilot=90", ["--angle", 190], "out of range"),
        ("emulator:demo?pilot=90", [], "--splitter"),
    ]:
        assert cli(
            "calibrate", source, *flags, "-o", "cal.json", "--report", "r.html", "--force", *SHORT
        ).refused(words)
    assert [path.name for path in tmp_path.iterdir()] == ["cal.json"]
    assert (tmp_path / "cal.json").read_bytes() == old


def test_verify_measures_drift_and_fails_beyond_a_limit(cli, tmp_path):
    random, moved = np.random.default_rng(0), np.exp(1j * np.radians([0, 0, 8, 0, 0]))
    for name, response in {
        "then": line_response(5, 90),
        "now": moved * line_response(5, 60),
    }.items():
        record(
            tmp_path / f"{name}.h5", arrival(random, 4096, response, 25) + noise(random, 4096, 5)
        )
    cli("calibrate", "then.h5", "--angle", 90, "-o", "cal.json")
    verify = ("calibrate", "now.h5", "--angle", 60, "--verify", "cal.json")
    assert cli(*verify).refused("channel 2", "Calibrate again")
    assert cli(*verify, "--max-phase-error", 10, "--json").json["phase_drift_deg"] == pytest.approx(
        [0, 0, 8, 0, 0], abs=0.2
    )
    assert cli(
        "check", "now.h5", "--calibration", "cal.json", "--angle", 60, "--max-phase-error", 5
    ).refused("channel 2")
    assert cli("check", "now.h5", "--calibration", "cal.json", "--max-phase-error", 10).status == 0


def test_a_splitter_needs_no_geometry_and_a_live_source_prompts(cli, tmp_path, monkeypatch):
    from drivers.emulator import open_emulator

    np.save("common.npy", arrival(np.random.default_rng(0), 1000, [1, 2j, -1], 0))
    cli("import", "common.npy", "-o", "common.h5")
    result = cli(
        "calibrate", "common.h5", "--splitter", "-o", "a.json", "--report", "a.html", "--json"
    ).json
    assert result["gain_db"] == pytest.approx([0, 6.02, 0], abs=0.01) and result["phase_deg"][
        1
    ] == pytest.approx(90)

    places, opened = iter([50, 90, 120, 50]), []

    def open_board(_):
        opened.append(open_emulator("demo"))
        return opened[-1]

    def move_the_pilot():
        place = next(places, None)
        opened[-1].set_sources([pilot(place)])
        return "\n" * (place is not None)

    monkeypatch.setattr("testbench.config.bench.open_device", open_board)
    monkeypatch.setattr("sys.stdin", SimpleNamespace(readline=move_the_pilot))
    prompted = ("calibrate", "serial:board", "--angle", "50,90,120", *SHORT)
    outcome = cli(*prompted, "-o", "b.json")
    assert "Verdict: good" in outcome.out and "Place the pilot at 120°" in outcome.err
    assert len(opened) == 1  # to open a radio again may change its phases
    assert cli(*prompted, "-o", "c.json").refused("one recording for each angle")


def test_check_fails_only_when_given_a_limit(cli, calibrated):
    findings = cli("check", "emulator:faulty", "--seconds", 0.6, "--json").json["findings"]
    assert {(each["kind"], *each["channels"]) for each in findings} == {
        ("lost-samples",),
        ("dc", 4),
        ("dead", 2),
        ("iq-imbalance", 5),
        ("drift", 7),
    }
    assert cli("check", "emulator:faulty", "--seconds", 0.6, "--strict").refused("5 finding")
    scene = ("check", "emulator:demo", "--seconds", 0.3, "--min-sinr", 18)
    assert cli(*scene).refused("limit is 18 dB")
    assert cli(*scene, "--calibration", "cal.json").status == 0


@pytest.mark.parametrize(("source", "warns"), [("drift", True), ("drift?pilot=90", False)])
def test_an_emulated_scene_that_is_no_pilot_at_that_angle_is_named(cli, source, warns):
    flags = "--angle", 90, "--reference-tone-hz", 5000, "--snapshots", 4096, "-o", "c.json"
    assert ("?pilot=90" in cli("calibrate", f"emulator:{source}", *flags).err) == warns
