"""A faulty file is named for what it is, never read wrongly, and recovered as far as it goes."""

import os
from dataclasses import replace

import h5py
import numpy as np
import pytest

from drivers.support.errors import InputError
from recordings import layout
from recordings.reader import Gap, Recording, State
from recordings.recovery import recover
from tests.recordings.making import INFO, eventful_blocks, facts, noise, plain_blocks, record

RICH = replace(INFO, scenario={"sources": [1, 2]}, gains_db=(1.0, 2.0, 3.0))
BOTH_STATES = pytest.mark.parametrize("killed", [False, True], ids=["finished", "killed"])


def contents(path):
    with Recording(path) as recording:
        info = recording.info
        header = replace(info, geometry=None), info.geometry.positions.tolist()
        return header, facts(recording.blocks())


def open_handles():
    return h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)


def check_recovery(path, blocks):
    """Whatever is saved has the right value at the right index. Returns how much that is."""
    before = path.read_bytes()
    try:
        result = recover(path, path.with_name("saved.h5"), force=True)
    except InputError:
        return 0
    assert path.read_bytes() == before
    with Recording(result.path) as recording:
        assert recording.state is State.FINISHED
        if result.unchecked:
            whole = np.concatenate([block.samples for block in blocks])
            assert np.isin(recording.read(), whole).all()
        else:
            by_index = {block.first_index: block.samples for block in blocks}
            for block in recording.blocks():
                np.testing.assert_array_equal(block.samples, by_index[block.first_index])
    return result.saved


@BOTH_STATES
@pytest.mark.parametrize("step", [499, pytest.param(29, marks=pytest.mark.slow)])
def test_a_changed_byte_is_called_damage_or_changes_nothing(tmp_path, killed, step):
    blocks = eventful_blocks()
    path = record(tmp_path / "a.h5", blocks, RICH, killed)
    whole, expected, handles, found = path.read_bytes(), contents(path), open_handles(), 0
    for place in [*range(0, 48, 5), *range(48, len(whole), step)]:
        if not any(whole[max(0, place - 64) : place + 64]):
            continue  # the unwritten part of a chunk
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x5A]) + whole[place + 1 :])
        try:
            assert contents(path) == expected, place
        except InputError as error:
            assert "is damaged" in str(error), place
            found += 1
            if found % 4 == 0:
                check_recovery(path, blocks)
    assert found > 14_400 // step
    assert open_handles() <= handles


@BOTH_STATES
@pytest.mark.parametrize("step", [3999, pytest.param(397, marks=pytest.mark.slow)])
def test_a_short_file_is_called_truncated_on_opening(tmp_path, killed, step):
    blocks = plain_blocks(noise((3000, 3)))
    path = record(tmp_path / "a.h5", blocks, killed=killed)
    size = path.stat().st_size
    for length in [*range(size - 1, 64, -step), 47, 8, 3, 0]:
        os.truncate(path, length)
        with pytest.raises(InputError, match="is truncated"):
            Recording(path)
        there = (length - 12_000) // 24  # generous room for the header and the tables
        assert check_recovery(path, blocks) >= min(there, 3000) - 100


def test_a_file_cut_while_it_is_open_does_not_read_as_zeros(tmp_path):
    path = record(tmp_path / "a.h5", plain_blocks(noise((3000, 3))))
    with Recording(path) as recording:
        os.truncate(path, 50_000)
        with pytest.raises(InputError, match="is truncated"):
            recording.read()


def spoil(path, marker):
    whole = bytearray(path.read_bytes())
    whole[whole.index(marker) + 3] ^= 1
    path.write_bytes(whole)


def test_a_damaged_block_becomes_a_gap_and_hands_on_its_events(tmp_path):
    blocks = eventful_blocks()
    path = record(tmp_path / "a.h5", blocks)
    spoil(path, blocks[4].samples.tobytes())
    with Recording(path) as recording, pytest.raises(InputError, match="400 to 500 fail"):
        assert len(recording.read(0, 400)) == 400
        recording.read(450, 460)
    result = recover(path, tmp_path / "b.h5")
    assert (result.saved, result.lost, result.events_lost) == (500, 100, False)
    with Recording(result.path) as recording:
        assert recording.gaps == [Gap(200, 50), Gap(400, None)]
        assert recording.events[-1] == (400, blocks[4].events[0])


@pytest.mark.parametrize("number", [0, 3, 5])
def test_samples_outlive_their_row_of_the_block_table(tmp_path, number):
    blocks = eventful_blocks()
    path = record(tmp_path / "a.h5", blocks)
    spoil(path, np.float64(blocks[number].time_s).tobytes())
    result = recover(path, tmp_path / "b.h5")
    assert (result.saved, result.lost, result.unchecked) == (600, 0, 100)
    with Recording(result.path) as recording:
        assert recording.read().tobytes() == b"".join(b.samples.tobytes() for b in blocks)
        assert recording.gaps == [Gap(200, 50), Gap(400, None)]


def test_a_damaged_event_costs_only_itself(tmp_path):
    path = record(tmp_path / "a.h5", eventful_blocks())
    spoil(path, b"look_deg")
    result = recover(path, tmp_path / "b.h5")
    assert (result.saved, result.events_lost) == (600, True)
    with Recording(result.path) as recording:
        assert [event.kind for _, event in recording.events] == ["retune"]


@pytest.mark.parametrize(
    ("marker", "lost"),
    [
        (np.float64(-0.15).tobytes(), "geometry"),
        (b"sources", "scenario"),
        (b"array-testbench recording", "sample_rate_hz"),
    ],
)
def test_samples_outlive_a_damaged_description(tmp_path, marker, lost):
    # HDF5 keeps up to eight attributes inside the root's header, which nothing outlives.
    nine_attributes = replace(RICH, full_scale=99.0)
    spoil(path := record(tmp_path / "a.h5", eventful_blocks(), nine_attributes), marker)
    result = recover(path, tmp_path / "b.h5")
    assert (result.saved, result.unchecked) == (600, 0) and lost in result.facts_lost


@BOTH_STATES
def test_a_lost_superblock_costs_nothing(tmp_path, killed):
    path = record(tmp_path / "a.h5", eventful_blocks(), killed=killed)
    expected = contents(path)
    path.write_bytes(bytes(48) + path.read_bytes()[48:])
    assert contents(recover(path, tmp_path / "b.h5").path) == expected


@pytest.mark.parametrize("attempt", [Recording, lambda path: recover(path, f"{path}.new")])
def test_foreign_and_newer_files_are_told_apart(tmp_path, attempt):
    path = record(tmp_path / "a.h5", eventful_blocks())
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = layout.FORMAT_VERSION + 1
        del file["blocks"]
    with pytest.raises(InputError, match=r"newer .* Upgrade"):
        attempt(path)
    with h5py.File(path, "w") as file:
        file["samples"] = np.ones((4, 4))
    with pytest.raises(InputError, match=r"not a recording.*testbench import"):
        attempt(path)
    path.write_text("1,2,3\n" * 50)
    with pytest.raises(InputError, match="not a recording"):
        attempt(path)


@pytest.mark.parametrize("name", ["samples", "blocks", "events", "positions", "scenario"])
@pytest.mark.parametrize("kind", ["external link", "soft link", "external storage", "virtual"])
def test_nothing_is_read_from_another_file(tmp_path, name, kind):
    other = record(tmp_path / "other.h5", eventful_blocks(), RICH)
    path = record(tmp_path / "a.h5", eventful_blocks(), RICH)
    with h5py.File(path, "r+") as file:
        shape, dtype = file[name].shape, file[name].dtype
        del file[name]
        if kind == "external storage":
            file.create_dataset(name, shape, dtype, external=[(other, 0, h5py.h5f.UNLIMITED)])
        elif kind == "virtual":
            virtual = h5py.VirtualLayout(shape, dtype)
            virtual[...] = h5py.VirtualSource(other, name, shape)
            file.create_virtual_dataset(name, virtual)
        else:
            file["door"] = h5py.ExternalLink(other, name)
            file[name] = (
                h5py.SoftLink("/door") if "soft" in kind else h5py.ExternalLink(other, name)
            )
    with pytest.raises(InputError, match="links are refused"):
        Recording(path)


@pytest.mark.parametrize("name", ["blocks", "positions", "scenario", "samples"])
def test_an_absurd_size_is_refused_without_making_room_for_it(tmp_path, name):
    path = record(tmp_path / "a.h5", eventful_blocks(), RICH)
    with h5py.File(path, "r+") as file:
        shape, dtype = file[name].shape, file[name].dtype
        del file[name]
        huge = (600, 2**40) if name == "samples" else (2**40, *shape[1:])
        file.create_dataset(name, huge, dtype, chunks=(1,) * len(shape))
    with pytest.raises(InputError, match="is damaged"):
        Recording(path)
