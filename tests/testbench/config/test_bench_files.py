import shutil
from pathlib import Path

import pytest

import testbench
from testbench.config.bench import Bench
from testbench.config.bench_files import write_bench_file

FIXTURES = Path(__file__).parents[2] / "fixtures"


def opened(path):
    bench = Bench.load(path)
    with testbench.Session(bench.open(fast=True), **bench.settings()) as session:
        return bench, session.source.info, session.settings


def test_version_1_files_open_whole_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, info, settings = opened(FIXTURES / "bench-1.toml")
    assert (info.channels, info.carrier_hz, info.geometry.positions[1, 0]) == (4, 915e6, -0.16)
    assert (settings.look_deg, settings.sector_deg, settings.memory, settings.hop) == (
        80,
        3,
        None,
        256,
    )
    assert [spec.title for spec in settings.beamformers] == ["das", "rcb-mjio-rls?rank=2", "mine"]
    assert (settings.options, settings.tone_hz, settings.inject[0].angle_deg) == (
        {"loading": 0.1},
        5000,
        40,
    )
    calibration = settings.in_force
    assert calibration.conditions.angles_deg == (40, 70, 100, 130)
    assert calibration.gain_db == pytest.approx([0, 1, -2, 0.5], abs=0.1)
    assert calibration.delay_samples == pytest.approx([0, 0.5, -1, 2], abs=0.01)
    assert abs(calibration.response[0, 1]) == pytest.approx(10 ** (-15 / 20), abs=0.01)


def test_a_saved_bench_reads_back_the_same(tmp_path):
    bench, info, settings = opened(FIXTURES / "bench-1.toml")
    write_bench_file(tmp_path / "again.toml", bench.source, info, settings)
    _, again_info, again = opened(tmp_path / "again.toml")
    assert again.as_json() == settings.as_json()
    assert (again_info.geometry.positions == info.geometry.positions).all()


def test_flags_win_over_the_file_and_a_capture_keeps_its_settings(cli):
    bench = FIXTURES / "bench-1.toml"
    result = cli("run", bench, "--fast", "--seconds", 0.1, "--look", 81, "--json").json
    assert (result["look_deg"], result["sector_deg"], result["calibrated"]) == (81, 3, True)
    cli("capture", bench, "--fast", "--seconds", 0.1, "-o", "x.h5")
    assert cli("run", "x.h5", "--look", 81, "--json").json["beamformers"] == result["beamformers"]


def test_a_scenario_file_is_a_source_too():
    with testbench.open_source(FIXTURES / "scenario-1.toml", fast=True) as source:
        assert source.read().samples.shape[1] == 4


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("look_deg", "look", r"bench.toml.*'look'.*look_deg"),
        ("spacing_m", "spacing", r"bench.toml.*array.*spacing_m"),
        ("look_deg = 80", 'look_deg = "left"', r"bench.toml.*look_deg.*number"),
        ('"das"', '"dsa"', r"bench.toml.*'dsa'.*rcb-mjio-rls"),
        ("format_version = 1", "format_version = 2", "newer"),
        ("elements = 4", "elements = 5", "5 elements.*4 channels"),
        ("calibration-1", "nothing", "nothing.json does not exist"),
        ('source = "scenario-1.toml"', "", "source: this key is missing"),
    ],
)
def test_a_faulty_bench_file_is_refused_by_name(tmp_path, old, new, words):
    shutil.copytree(FIXTURES, tmp_path, dirs_exist_ok=True)
    (tmp_path / "bench.toml").write_text((FIXTURES / "bench-1.toml").read_text().replace(old, new))
    with pytest.raises(testbench.InputError, match=words):
        opened(tmp_path / "bench.toml")
