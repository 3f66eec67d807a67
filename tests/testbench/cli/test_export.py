import csv
from dataclasses import replace

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from drivers.source import Event
from tests.recordings.making import INFO, eventful_blocks, noise, plain_blocks, record

X = noise((600, 3))


@pytest.fixture(autouse=True)
def recording(tmp_path):
    record(tmp_path / "a.h5", eventful_blocks())


def read_table(name):
    with open(name, newline="") as file:  # noqa: PTH123
        return list(csv.DictReader(file))


def test_a_time_range_counts_the_gaps(cli):
    outcome = cli("export", "a.h5", "-o", "b.npy", "--start", 0.15, "--stop", 0.3, "--json")
    assert_array_equal(np.load("b.npy"), X[150:250])
    assert outcome.json["gaps"] == [{"row": 50, "lost": 50}] and "1 gap" in outcome.err


def test_without_a_rate_the_range_is_in_snapshots_and_wav_needs_one(cli, tmp_path):
    record(tmp_path / "r.h5", plain_blocks(X), replace(INFO, sample_rate_hz=None))
    assert cli("export", "r.h5", "-o", "b.npy", "--start", 10, "--stop", 30).status == 0
    assert_array_equal(np.load("b.npy"), X[10:30])
    assert cli("export", "r.h5", "-o", "b.wav").refused("--sample-rate-hz")
    assert cli("export", "r.h5", "-o", "b.wav", "--sample-rate-hz", 8000).status == 0


def test_delay_and_sum_at_broadside_is_the_mean(cli):
    found = cli("export", "a.h5", "-o", "b.npy", "-b", "das", "--look", 90, "--json").json
    assert_allclose(np.load("b.npy"), X.mean(axis=1, keepdims=True), atol=1e-6)
    assert found["gaps"][0] == {"row": 200, "lost": 50}


def test_a_recording_exports_what_its_run_saved(cli):
    run = ["run", "emulator:demo", "--fast", "--snapshots", 3000, "--record", "e.h5", "-o", "r.h5"]
    assert cli(*run, "-b", "mvdr?loading=0.5&label=mine", "-b", "das").status == 0
    with h5py.File("r.h5") as file:
        saved = {name: data[()] for name, data in file["beamformers/mine"].items()}
    for source in ("e.h5", "r.h5"):
        for output in ("b.npy", "b.csv"):
            assert cli("export", source, "-o", output, "-b", "mine", "--force").status == 0
        assert_array_equal(np.load("b.npy")[:, 0], saved["output"])
        rows = read_table("b.csv")
        assert [float(row["sinr_db"]) for row in rows] == saved["sinr_db"].tolist()
        assert {row["sinr_method"] for row in rows} == {"truth"}
        weights = [complex(float(row["w5_re"]), float(row["w5_im"])) for row in rows]
        assert weights == saved["weights"][:, 5].tolist()
    assert (
        cli("export", "r.h5", "-o", "c.npy", "-b", "mine", "--start", 0.01, "--stop", 0.05).status
        == 0
    )
    assert_array_equal(np.load("c.npy")[:, 0], saved["output"][320:1600])
    assert cli("export", "r.h5", "-o", "d.npy").refused("mine, das")
    assert cli("export", "r.h5", "-o", "d.npy", "-b", "mvdr").refused("Known: mine, das")
    assert cli("export", "r.h5", "-o", "d.npy", "-b", "das", "--look", 3).refused("cannot change")
    assert cli("info", "r.h5").refused("results, not a recording")


def test_a_table_holds_only_what_is_asked_and_no_formula(cli, tmp_path):
    settings = Event("settings", {"beamformers": [{"name": "das", "label": "=1+1"}]})
    blocks = plain_blocks(X)
    record(tmp_path / "f.h5", [replace(blocks[0], events=(settings,)), *blocks[1:]])
    for only, has, lacks in (("sinr", "sinr_db", "w0_re"), ("weights", "w2_im", "sinr_db")):
        assert cli("export", "f.h5", "-o", f"{only}.csv", "--only", only).status == 0
        row = read_table(f"{only}.csv")[0]
        assert has in row and lacks not in row and row["beamformer"] == "'=1+1"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-o", "b.txt"], ".sigmf-meta"),
        (["-o", "b.npy", "--start", 9], "outside"),
        (["-o", "b.npy", "--start", 0.21, "--stop", 0.24], "no samples"),
        (["-o", "b.npy", "--look", 80], "add --beamformer"),
        (["-o", "b.npy", "--only", "sinr"], "CSV"),
        (["-o", "b.npy", "-b", "das", "-b", "mvdr"], "only one"),
        (["-o", "b.npy", "-b", "dsa"], "Known"),
        (["-o", "old.sigmf-meta"], "old.sigmf-data already exists"),
    ],
)
def test_mistakes_leave_nothing_behind(cli, tmp_path, arguments, words):
    (tmp_path / "old.sigmf-data").touch()
    assert cli("export", "a.h5", *arguments).refused(words)
    assert {file.name for file in tmp_path.iterdir()} == {"a.h5", "old.sigmf-data"}
