"""What the window is given to show, where there is no truth to go by."""

import numpy as np
import pytest

import testbench
from drivers.emulator import Emulator, load_scenario
from testbench.viewing.frames import FrameMaker
from tests.signals import jammer, record, scene
from tests.sounds import RATE, record_sound


def test_marks_and_nulls_are_of_the_sources_that_are_heard_and_injected(tmp_path):
    samples = scene(np.random.default_rng(0), 8192, 8, (91, 10), (55, 25))
    source = testbench.open_source(record(tmp_path / "x.h5", samples))
    session = testbench.Session(source, inject=[jammer(140, 25)])
    frames = FrameMaker(session, 1e4)
    for hop in session:
        frames.add(hop)
    frame = frames.frame(())
    marks = sorted((each.angle_deg, each.wanted) for each in frame.markers)
    assert marks == [(pytest.approx(at, abs=0.5), at == 91) for at in (55, 91, 140)]
    assert frame.null_db["rcb-mjio-rls"] < frame.null_db["das"] - 15
    assert frame.is_nominal


def history_of(session):
    frames = FrameMaker(session, 1e5 if session.info.sample_rate_hz is None else 20)
    for hop in session:
        frames.add(hop)
    return frames.frame(()).history


@pytest.mark.parametrize(("snr_db", "sign"), [(70, 1), (10, None)])
def test_a_bound_is_not_plotted_as_a_measurement(snr_db, sign):
    scenario = load_scenario("pointing-error")
    tone = scenario.sources[0].changed(waveform="tone", offset_hz=1000, power_db=snr_db)
    source = Emulator(scenario.changed(sources=[tone]))
    history = history_of(testbench.Session(source, seconds=1, sinr="tone", tone_hz=1000))
    assert history.bounds.get("das", [None])[-1] == sign
    assert np.isfinite(history.sinr_db["das"][-1])


def test_a_wide_band_with_no_sinr_has_its_level_against_one_microphone(tmp_path):
    """Delay and sum takes independent noise down by the number of microphones."""
    hiss = np.random.default_rng(0).normal(size=(2 * RATE, 6)).astype("f4")
    source = testbench.open_source(record_sound(tmp_path / "x.h5", hiss))
    history = history_of(testbench.Session(source, wideband=True, beamformers=["das"]))
    assert np.isnan(history.sinr_db["das"]).all()
    assert np.nanmedian(history.level_db["das"]) == pytest.approx(-10 * np.log10(6), abs=0.3)


def test_the_wanted_mark_is_on_the_talker_whose_sinr_is_shown():
    source = testbench.open_source("emulator:talkers", fast=True)
    session = testbench.Session(source, seconds=0.5, wideband=True, look_deg=170, sector_deg=8)
    frames = FrameMaker(session, 20)
    for hop in session:
        frames.add(hop)
    assert {each.name for each in frames.frame(()).markers if each.wanted} == {"talker 2"}


def test_one_plot_holds_figures_of_one_method_only():
    session = testbench.Session(testbench.open_source("emulator:pointing-error"), seconds=30)
    frames, changed_s = FrameMaker(session, 1), None
    for hop in session:
        frames.add(hop)
        if hop.sinr_method == "truth":
            changed_s = hop.time_s
            session.change(sinr="model")
        elif hop.beams["das"].sinr:
            break
    session.close()
    history = frames.frame(()).history
    assert history.method == "model" and history.times[0] > changed_s
