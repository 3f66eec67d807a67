from pathlib import Path

import h5py
import numpy as np

from drivers.source import Block, Event
from recordings.writer import Recorder
from tests.recordings.making import INFO, eventful_blocks, noise, record

VERSION_1 = Path(__file__).parents[2] / "recordings" / "version-1.h5"


def test_json_lists_gaps_clipping_and_retunes(cli, tmp_path):
    found = cli("info", record(tmp_path / "a.h5", eventful_blocks()), "--json").json
    assert (found["channels"], found["snapshots"], found["sample_rate_hz"]) == (3, 600, 1000)
    assert found["gaps"] == [
        {"row": 200, "lost": 50, "time": 0.25},
        {"row": 400, "lost": None, "time": 0.45},
    ]
    assert found["clipping"] == [{"start": 100, "stop": 300, "channels": [0, 2], "time": 0.1}]
    assert [event["kind"] for event in found["events"]] == ["settings", "retune"]
    assert (found["state"], found["verified"]) == ("finished", True)


def test_the_table_says_the_same(cli, tmp_path):
    out = cli("info", record(tmp_path / "a.h5", eventful_blocks())).out
    for words in ("600 (0.65 s)", "1 GHz", "0.15 m apart", "50 lost", "channels 0, 2", "retune"):
        assert words in out


def test_a_live_recording_and_a_killed_one_are_told_apart(cli, tmp_path):
    with Recorder(tmp_path / "live.h5", INFO) as recorder:
        recorder.write(*eventful_blocks())
        assert cli("info", "live.h5", "--json").json["state"] == "being written"
    record(tmp_path / "dead.h5", eventful_blocks(), killed=True)
    assert cli("info", "dead.h5", "--json").json["state"] == "killed"


def test_long_lists_are_cut_and_a_files_words_cannot_steer_the_terminal(cli, tmp_path):
    note = Event("note", {"text": "\x1b[2J[bold]" + "x" * 5000})
    record(tmp_path / "a.h5", [Block(noise((1, 3)), 2 * n, 0.0, events=(note,)) for n in range(50)])
    out = cli("info", "a.h5").out
    assert "and 41 more" in out and "[bold]" in out and "\x1b" not in out


def test_damaged_samples_are_found(cli, tmp_path):
    path = record(tmp_path / "a.h5", blocks := eventful_blocks())
    path.write_bytes(path.read_bytes().replace(blocks[1].samples.tobytes(), bytes(2400)))
    assert cli("info", path).refused("is damaged", "100 to 200", "testbench recover")


def test_a_recording_of_format_version_1_is_read_for_ever(cli):
    found = cli("info", VERSION_1, "--json").json
    assert (found["channels"], found["sample_rate_hz"], found["verified"]) == (4, 2000, True)
    assert found["gaps"] and found["has_truth"]
    assert [e["data"]["look_deg"] for e in found["events"] if e["kind"] == "settings"] == [70]
    beam = cli("run", VERSION_1, "--json").json["beamformers"]["rcb-mjio-rls"]
    assert beam["sinr_method"] == "truth" and beam["sinr_db"] > 10


def test_the_docs_recipe_reads_it_with_h5py_alone(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "recordings.md").read_text(encoding="utf-8")
    recipe = next(part for part in page.split("```") if part.startswith("python\nimport json"))
    monkeypatch.chdir(tmp_path)
    for killed in (False, True):
        Path("run.h5").unlink(missing_ok=True)
        record(tmp_path / "run.h5", eventful_blocks(), killed=killed)
        exec(recipe.removeprefix("python"), names := {})
        np.testing.assert_array_equal(names["x"], noise((600, 3)))
        assert names["lost"].tolist() == [0, 50, 0, 0, 0] and len(names["events"]) == 2
    with h5py.File(VERSION_1) as file:
        assert all(f"`{name}`" in page for name in [*file.attrs, *file["blocks"].dtype.names])
