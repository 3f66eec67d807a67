import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.source import Block, Event
from drivers.support.errors import InputError, StorageError
from recordings import appending
from recordings.reader import Recording, State
from recordings.writer import Recorder
from tests.recordings.making import INFO, eventful_blocks, facts, noise, plain_blocks, record

FILLING = Path(__file__).with_name("filling.py")
KILLS = Path(__file__).parents[2] / "benchmarks" / "kills.py"
LINUX = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's locks and limits")


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout


@LINUX
@pytest.mark.parametrize("kills", [1, pytest.param(6, marks=pytest.mark.slow)])
def test_a_kill_loses_no_finished_block(kills):
    run(sys.executable, KILLS, "--kills", kills)


@LINUX
@pytest.mark.parametrize("sight", ["sighted", "blind"])
def test_a_limit_on_file_size_stops_with_a_readable_file(tmp_path, sight):
    run(sys.executable, FILLING, tmp_path, "rlimit", sight, 41_000)


@pytest.mark.outside
@pytest.mark.parametrize("sight", ["sighted", "blind"])
def test_a_full_disk_stops_with_a_readable_file(tmp_path, sight):
    run("unshare", "-rm", sys.executable, FILLING, tmp_path, "tmpfs", sight, 4096)


def leave_free(monkeypatch, free):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free()))


def test_a_batch_that_does_not_fit_is_written_as_far_as_it_does(tmp_path, monkeypatch):
    path = tmp_path / "a.h5"
    with Recorder(path, INFO) as recorder:
        leave_free(monkeypatch, lambda: 200_000 - path.stat().st_size)
        for _ in range(2):
            with pytest.raises(StorageError, match=r"disk is full.*are safe"):
                recorder.write(*plain_blocks(noise((20_000, 3))))
    with Recording(path) as recording:
        assert recording.snapshots == recorder.snapshots > 4000


def test_force_keeps_the_old_file_if_no_new_one_can_start(tmp_path, monkeypatch):
    path = tmp_path / "a.h5"
    path.write_bytes(b"old")
    leave_free(monkeypatch, lambda: 0)
    with pytest.raises(StorageError, match="disk is full"):
        Recorder(path, INFO, force=True)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_force_uses_the_space_of_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "a.h5"
    path.write_bytes(bytes(500_000))
    leave_free(monkeypatch, lambda: 500_000 - path.stat().st_size)
    with Recorder(path, INFO, force=True) as recorder:
        recorder.write(*eventful_blocks())
    assert recorder.snapshots == 600


@LINUX
def test_not_even_force_replaces_a_live_recording(tmp_path):
    with Recorder(tmp_path / "a.h5", INFO), pytest.raises(StorageError, match="being recorded"):
        Recorder(tmp_path / "a.h5", INFO, force=True)


def test_ctrl_c_half_way_through_a_write_leaves_a_finished_file(tmp_path, monkeypatch):
    def interrupt(self, rows):
        self._resize(self.rows + 1)
        raise KeyboardInterrupt

    blocks = eventful_blocks()
    with pytest.raises(KeyboardInterrupt), Recorder(tmp_path / "a.h5", INFO) as recorder:
        recorder.write(*blocks[:2])
        monkeypatch.setattr(appending.ByteTable, "append", interrupt)
        recorder.write(blocks[2])
    with Recording(recorder.path) as recording:
        assert recording.state is State.FINISHED
        assert facts(recording.blocks()) == facts(blocks[:2])


@pytest.mark.parametrize(
    "samples", [noise((5, 2)), noise((0, 3)), noise((3,)), np.full((5, 3), "a")]
)
def test_a_block_that_does_not_fit_the_stream_is_refused(tmp_path, samples):
    with Recorder(tmp_path / "a.h5", INFO) as recorder:
        with pytest.raises(InputError, match=r"takes \(snapshots, 3\)"):
            recorder.write(Block(samples, 0, 0.0))
        recorder.write(*eventful_blocks())


def test_batches_views_and_wider_types_are_stored_alike(tmp_path):
    samples = noise((3, 60_000)).T
    blocks = plain_blocks(samples[:30_000].astype(complex), 70) + plain_blocks(
        samples[30_000:], 10**6
    )
    with Recorder(tmp_path / "a.h5", INFO) as recorder:
        recorder.write(*blocks)
    with Recording(recorder.path) as recording:
        np.testing.assert_array_equal(recording.read(), samples)


def test_numpy_values_and_long_events_are_kept(tmp_path):
    event = Event("settings", {"look_deg": np.float32(1.5), "gains": np.arange(3000)})
    path = record(
        tmp_path / "a.h5", [Block(noise((1, 3)), n, 0.0, events=(event,)) for n in (0, 1)]
    )
    with Recording(path) as recording:
        due = Event("settings", {"look_deg": 1.5, "gains": list(range(3000))})
        assert recording.events == [(0, due), (1, due)]
