import os

import h5py
import numpy as np
import pytest

from tests.recordings.making import eventful_blocks, noise, plain_blocks, record


def test_a_killed_recording_becomes_plain_hdf5_and_is_not_touched(cli, tmp_path):
    path = record(tmp_path / "a.h5", eventful_blocks(), killed=True)
    before, described = path.read_bytes(), cli("info", path, "--json").json
    copy = cli("recover", path, "--json").json
    assert (copy["state"], copy["lost_snapshots"]) == ("finished", 0)
    for key in ("gaps", "clipping", "events", "geometry", "started_utc"):
        assert copy[key] == described[key]
    with h5py.File(tmp_path / "a-recovered.h5") as file:
        np.testing.assert_array_equal(file["samples"], noise((600, 3)))
    assert cli("recover", path).refused("already exists")
    assert cli("recover", path, "-o", path, "--force").refused("also an input")
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "command", [["run"], ["doa"], ["export", "-o", "b.npy"], ["import", "-o", "b.h5"]], ids=str
)
def test_every_command_opens_a_killed_recording_and_refuses_a_cut_one(cli, tmp_path, command):
    path = record(tmp_path / "a.h5", plain_blocks(noise((3000, 3))), killed=True)
    assert cli(*command, path, "--json").json["snapshots"] == 3000
    for output in tmp_path.glob("b.*"):
        output.unlink()
    os.truncate(path, path.stat().st_size - 5000)
    assert cli(*command, path).refused("is truncated", "testbench recover")


def test_what_is_lost_is_reported(cli, tmp_path):
    path = record(tmp_path / "a.h5", plain_blocks(noise((3000, 3))), killed=True)
    os.truncate(path, path.stat().st_size - 5000)
    outcome = cli("recover", path, "-o", "b.h5", "--json")
    assert (outcome.json["snapshots"], outcome.json["lost_snapshots"]) == (2700, 300)
    assert "300 snapshots were damaged or cut off" in outcome.err
