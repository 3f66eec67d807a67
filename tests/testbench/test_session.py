import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import testbench
from drivers.emulator import Emitter, Emulator, open_emulator
from drivers.geometry import ArraySettings
from drivers.source import Block, Event
from recordings.writer import Recorder
from testbench.acquisition.sinks import Sink
from testbench.calibration.fitting import fit_calibration
from testbench.calibration.setup import Setup
from testbench.config.bench import Bench
from testbench.processing.pipeline import Pipeline
from testbench.processing.settings import Settings
from testbench.stream.captures import Capture
from tests.signals import cut, jammer, line_info, line_response, record, scenario, scene, wanted

SAMPLES = scene(np.random.default_rng(0), 1000, 4, (90, 10), (40, 25)).astype(np.complex64)
FOUR = ["rcb-mjio-rls", "rcb-mjio-sg", "mvdr-mjio-rls", "mvdr-mjio-sg"]


@pytest.fixture(scope="module")
def lab_calibration():
    angles = (40, 70, 100, 130)
    captures = [Bench(f"emulator:lab?pilot={angle}").capture(4096) for angle in angles]
    return fit_calibration(captures, Setup(angles)).calibration


def through_pipeline(blocks, info=None, **settings):
    pipeline = Pipeline(info or line_info(4), Settings.checked(settings))
    return [hop for block in blocks for hop in pipeline.process(block)] + list(
        pipeline.finish()
    ), pipeline


def assert_same(ours, theirs):
    assert [(hop.first_index, len(hop.samples)) for hop in ours] == [
        (hop.first_index, len(hop.samples)) for hop in theirs
    ]
    for one, other in zip(ours, theirs, strict=True):
        assert one.beams.keys() == other.beams.keys()
        for title, beam in one.beams.items():
            assert np.array_equal(beam.weights, other.beams[title].weights)
            assert beam.sinr == other.beams[title].sinr


@given(st.lists(st.integers(1, 700), min_size=1, max_size=4))
def test_results_do_not_depend_on_how_samples_are_delivered(sizes):
    hops, _ = through_pipeline(cut(SAMPLES, sizes))
    assert [len(hop.samples) for hop in hops] == [256, 256, 256, 232]
    assert_same(hops, through_pipeline(cut(SAMPLES, [1000]))[0])


def test_a_hop_never_spans_a_gap():
    blocks = [
        Block(SAMPLES[:300], 0, 0),
        Block(SAMPLES[300:400], 900, 0),
        Block(SAMPLES[400:], 1000, 0, True),
    ]
    hops, _ = through_pipeline(blocks)
    assert [(hop.first_index, len(hop.samples)) for hop in hops[:4]] == [
        (0, 256),
        (256, 44),
        (900, 100),
        (1000, 256),
    ]


def test_a_replay_repeats_a_live_run_and_all_that_was_changed_in_it(tmp_path, lab_calibration):
    source = open_emulator("lab?fast")
    steps = {
        3: lambda: session.record(tmp_path / "run.h5"),
        9: lambda: session.change(look_deg=81.5),
        14: lambda: session.change(calibrated=False),
        19: lambda: session.change(
            calibrated=True, inject=[{"angle_deg": 40, "power_db": 25, "sweep_deg": 5}]
        ),
        24: lambda: source.set_sources([*source.scenario.sources, Emitter(angle_deg=150)]),
        29: lambda: session.change(frozen=True, beamformers=["rcb-mjio-rls", "mvdr"], tone_hz=5000),
    }
    session = testbench.Session(
        source, snapshots=40_000, beamformers=FOUR, calibration=lab_calibration
    )
    live = []
    for hop in session:
        steps.get(len(live), lambda: None)()
        live.append(hop)
    replayed = list(testbench.Session(testbench.open_source(tmp_path / "run.h5")))
    assert_same(replayed, live[-len(replayed) :])
    assert len(replayed) > 25
    assert [replayed[n].settings.look_deg for n in (0, -1)] == [80, 81.5]
    assert replayed[-1].sinr_method == "tone"

    # The recording is raw: it holds neither the calibration nor the injected jammer.
    with testbench.open_recording(tmp_path / "run.h5") as recording:
        raw, start = recording.read(0, 18_000), recording.index_at(0)
    fresh = Bench("emulator:lab").capture(start + 18_000).samples
    assert np.array_equal(raw, fresh[start:])


def test_a_choice_overrides_the_recording_throughout(tmp_path):
    with Recorder(tmp_path / "x.h5", line_info(4)) as recorder:
        recorder.write(
            Block(SAMPLES, 0, 0, events=(Event("settings", {"look_deg": 50, "memory": 64}),))
        )
        recorder.write(
            Block(SAMPLES, 1000, 0, events=(Event("settings", {"look_deg": 60, "memory": 99}),))
        )
    hops = list(testbench.Session(testbench.open_source(tmp_path / "x.h5"), look_deg=100))
    assert {(hop.settings.look_deg, hop.settings.memory) for hop in hops} == {(100, 64), (100, 99)}


def test_a_recording_cannot_make_the_program_run_code(tmp_path):
    (tmp_path / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    event = Event("settings", {"beamformers": [f"{tmp_path / 'mine.py'}:Mine", "das"]})
    with Recorder(tmp_path / "x.h5", line_info(4)) as recorder:
        recorder.write(Block(SAMPLES, 0, 0, events=(event,)))
    session = testbench.Session(testbench.open_source(tmp_path / "x.h5"))
    assert {tuple(hop.beams) for hop in session} == {("das",)}
    assert "--beamformer" in session.take_notices()[0]
    assert not (tmp_path / "ran").exists()


def test_slow_processing_skips_and_counts_but_the_recording_is_whole(tmp_path):
    session = testbench.Session(
        Emulator(scenario(wanted()), paced=True), snapshots=10_240, backlog_s=0.03
    )
    session.record(tmp_path / "x.h5")
    hops = []
    for hop in session:
        if not hops:
            session.change(look_deg=70)
            while session.intake.running:
                time.sleep(0.01)
        hops.append(hop)
    assert session.skipped_snapshots == 10_240 - sum(len(hop.samples) for hop in hops) > 0
    assert hops[-1].settings.look_deg == session.settings.look_deg  # its block was skipped
    with testbench.open_recording(tmp_path / "x.h5") as recording:
        assert (recording.snapshots, recording.gaps) == (10_240, [])


def test_a_source_that_sends_nothing_replaces_no_recording(tmp_path):
    (path := tmp_path / "old.h5").write_text("a day in the chamber")
    with testbench.Session(Emulator(scenario(wanted()))) as session:
        session.record(path, force=True)
    assert path.read_text() == "a day in the chamber"


def test_a_retune_rescales_the_array_and_drops_a_calibration_that_no_longer_holds(tmp_path):
    info = replace(line_info(4, carrier_hz=1e9), geometry=ArraySettings(spacing_m=0.15).geometry(4))
    pilot = scene(np.random.default_rng(0), 1000, 4, (90, 20))
    calibration = fit_calibration([Capture.of(pilot, info)], Setup((90,))).calibration
    blocks = [
        Block(SAMPLES, 0, 0),
        Block(SAMPLES, 1000, 0, events=(Event("retune", {"carrier_hz": 5e8}),)),
    ]
    with Recorder(tmp_path / "x.h5", info) as recorder:
        recorder.write(*blocks, *(Block(SAMPLES, 1000 * n, 0) for n in range(2, 12)))
    session = testbench.Session(
        testbench.open_source(tmp_path / "x.h5"),
        calibration=calibration,
        look_deg=60,
        beamformers=["das"],
    )
    hops = []
    for hop in session:
        if hop.first_index == 1000:
            assert session.settings.calibration is hop.settings.calibration is None
            assert hop.beams["das"].weights == pytest.approx(
                line_response(4, 60, 0.25017) / 4, abs=1e-4
            )
            session.change(look_deg=85)
        hops.append(hop)
    assert [hops[n].settings.look_deg for n in (0, -1)] == [60, 85]
    assert hops[0].settings.calibration == calibration
    assert ["no longer applied" in text for text in session.take_notices()] == [True]


def test_a_refused_change_changes_nothing_and_leaving_early_ends_the_threads():
    before = threading.active_count()
    with testbench.Session(Emulator(scenario(wanted()))) as session:
        for change in (
            {"look_deg": 190},
            {"beamformers": ["rcb?epsilon=9"]},
            {"sinr": "tone"},
            {"lok": 1},
        ):
            with pytest.raises(testbench.InputError):
                session.change(**change)
        assert next(iter(session)).settings == Settings()
    assert threading.active_count() <= before


def test_an_injected_jammer_has_its_stated_power_and_the_arrays_own_response(lab_calibration):
    quiet = open_emulator("lab?fast").scenario.changed(sources=[])
    real = quiet.changed(sources=[jammer(55, 20)])

    def covariance(setup, **settings):
        hops = list(
            testbench.Session(
                Emulator(setup), snapshots=16_384, calibration=lab_calibration, **settings
            )
        )
        samples = np.concatenate([hop.samples for hop in hops[4:]]).astype(complex)
        return np.linalg.eigh(samples.T @ samples.conj() / len(samples))

    (powers, vectors), (_, true_vectors) = (
        covariance(quiet, inject=[jammer(55, 20)]),
        covariance(real),
    )
    assert abs(np.vdot(vectors[:, -1], true_vectors[:, -1])) ** 2 > 0.999
    assert 10 * np.log10(powers[-1] / 8 / powers[:-1].mean()) == pytest.approx(20, abs=1)


def test_an_injected_recording_is_nulled_and_replays_without_its_file(tmp_path):
    other = record(
        tmp_path / "jam.h5", scene(np.random.default_rng(1), 3000, 8, (70, 40)), sample_rate_hz=32e3
    )
    settings = Bench.load(
        "emulator:demo", inject_recording=other, inject_recording_db=-10
    ).settings()
    session = testbench.Session(Emulator(scenario(wanted())), snapshots=8192, **settings)
    session.record(tmp_path / "run.h5")
    live = list(session)
    assert live[-1].beams["das"].sinr.db < 0 and live[-1].beams["rcb-mjio-rls"].sinr.db > 17
    other.unlink()
    assert_same(list(testbench.Session(testbench.open_source(tmp_path / "run.h5"))), live)


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_the_blas_limit_holds_for_the_beamformers_and_never_for_the_callers_loop():
    inside = set()

    class Watching(testbench.Beamformer):
        def solve(self):
            inside.update(blas_threads())
            return self.steering

    with threadpool_limits(2):
        sessions = [
            testbench.Session(Emulator(scenario(wanted())), beamformers=[Watching]) for _ in "ab"
        ]
        loops = [iter(session) for session in sessions]
        for loop in loops * 2:  # two at once, and both are left unfinished
            next(loop)
            assert blas_threads() == {2}
        for session in sessions:
            session.close()
        assert (inside, blas_threads()) == ({1}, {2})


def test_changing_a_result_changes_no_later_one():
    gains = []
    for hop in testbench.Session(Emulator(scenario(wanted())), snapshots=2048, frozen=True):
        weights = hop.beams["das"].weights
        gains.append(weights.sum())
        weights *= 2
    assert gains == pytest.approx([1] * 4)


class Collecting(Sink):
    def __init__(self, may_drop=False, fails_at=None):
        self.may_drop, self.fails_at = may_drop, fails_at
        self.indices, self.gate = [], threading.Event()

    def write(self, hop):
        self.gate.wait(60 * self.may_drop)
        if hop.first_index == self.fails_at:
            raise testbench.StorageError("The disk is full.")
        self.indices.append(hop.first_index)


def test_a_sink_gets_every_hop_and_a_stuck_one_that_may_drop_holds_nothing_up():
    session = testbench.Session(Emulator(scenario(wanted())), snapshots=2560, hop=64)
    whole, stuck = Collecting(), Collecting(may_drop=True)
    session.add_sink(whole)
    queue = session.add_sink(stuck)
    for hop in session:
        if hop.first_index == 2560 - 64:
            stuck.gate.set()
    assert whole.indices == list(range(0, 2560, 64))
    assert 0 < len(stuck.indices) == 40 - queue.dropped_hops < 12


def test_a_sink_that_fails_ends_the_session_with_its_error():
    session = testbench.Session(Emulator(scenario(wanted())))
    session.add_sink(Collecting(fails_at=512))
    with pytest.raises(testbench.StorageError, match="disk is full"):
        list(session)
