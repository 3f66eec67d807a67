from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.samples import as_numbers, iq_type
from drivers.source import Block, EndOfStream, Event, StreamInfo
from drivers.support.errors import InputError
from recordings import layout
from recordings.reader import Clipping, Gap, Recording, State
from recordings.replay import Replay
from recordings.writer import Recorder
from tests.recordings.making import INFO, eventful_blocks, facts, noise, plain_blocks, record

TYPES = ["u1", "i2", ">i2", "i4", "f4", "f8", "c8", "c16", iq_type("u1"), iq_type("i2")]


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    with Recording(record(tmp_path_factory.mktemp("r") / "a.h5", eventful_blocks())) as recording:
        yield recording


@pytest.mark.parametrize("dtype", TYPES, ids=str)
@pytest.mark.parametrize("channels", [1, 3, 1024])
def test_samples_keep_their_type_and_plain_h5py_reads_them(tmp_path, dtype, channels):
    samples = noise((25, channels), dtype)
    path = record(tmp_path / "a.h5", plain_blocks(samples, 7), StreamInfo(channels, samples.dtype))
    with h5py.File(path) as file:
        assert file["samples"].dtype == samples.dtype
        np.testing.assert_array_equal(file["samples"][()], samples)
    with Recording(path) as recording:
        np.testing.assert_array_equal(recording.read(), as_numbers(samples))


@pytest.mark.parametrize("killed", [False, True])
def test_replay_gives_the_blocks_that_were_written(tmp_path, killed):
    info = replace(INFO, origin="µ\udcff", gains_db=(1.0, 2.0, 3.0), scenario={"a": [1]})
    with Replay(record(tmp_path / "a.h5", eventful_blocks(), info, killed)) as replay:
        assert replay.recording.state is (State.KILLED if killed else State.FINISHED)
        assert replace(replay.info, geometry=None) == replace(info, geometry=None, origin="µ?")
        np.testing.assert_array_equal(replay.info.geometry.positions, INFO.geometry.positions)
        assert facts(replay) == facts(eventful_blocks())


def test_gaps_clipping_and_time(eventful):
    assert eventful.gaps == [Gap(200, 50), Gap(400, None)]
    assert eventful.clipping == [Clipping(100, 300, (0, 2))]
    times = [-1, 0.1, 0.2, 0.24, 0.26, 9, np.inf]
    assert [eventful.row_at(time) for time in times] == [0, 100, 200, 200, 210, 600, 600]
    assert [eventful.time_at(row) for row in (0, 199, 200, 600)] == [0, 0.199, 0.25, 0.65]


@given(st.integers(-700, 700), st.integers(-700, 700))
def test_any_range_reads_like_a_slice_and_starts_in_the_right_state(eventful, start, stop):
    expected = noise((600, 3))[start:stop]
    np.testing.assert_array_equal(eventful.read(start, stop), expected)
    blocks = list(eventful.blocks(start, stop))
    assert b"".join(block.samples.tobytes() for block in blocks) == expected.tobytes()
    if blocks:
        row = range(600)[start:stop][0]
        assert blocks[0].first_index == row + 50 * (row >= 200)
        assert len(blocks[0].events) == 1 + (row >= 400)


def test_a_large_block_is_stored_as_several(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "MAX_BLOCK_BYTES", 24 * 40)
    block = Block(noise((100, 3)), 7, 5.0, True, (1,), (Event("note", {"text": "x"}),))
    with Recording(record(tmp_path / "a.h5", [block])) as recording:
        assert [fact[1:] for fact in facts(recording.blocks())] == [
            (7, 5.0, True, (1,), block.events),
            (47, 5.04, False, (1,), ()),
            (87, 5.08, False, (1,), ()),
        ]
        np.testing.assert_array_equal(recording.read(1, 99), block.samples[1:99])


def test_a_device_that_counts_afresh_makes_an_unknown_gap(tmp_path):
    with Recording(record(tmp_path / "a.h5", plain_blocks(noise((200, 3))) * 2)) as recording:
        assert recording.gaps == [Gap(200, None)]
        assert (recording.row_at(0.25), recording.index_at(250)) == (250, 50)


def test_an_empty_recording(tmp_path):
    with Recording(record(tmp_path / "a.h5", [])) as recording:
        assert recording.read().shape == (0, 3)
        assert (recording.gaps, recording.clipping, recording.row_at(1)) == ([], [], 0)


def test_reading_after_closing_says_so(tmp_path):
    with Recording(record(tmp_path / "a.h5", eventful_blocks())) as recording:
        pass
    with pytest.raises(InputError, match="closed"):
        recording.read()


def test_following_waits_for_the_writer_and_ends_with_it(tmp_path):
    blocks, seen = eventful_blocks(), []
    with (
        Recorder(tmp_path / "a.h5", INFO) as recorder,
        Replay(recorder.path, follow=True) as replay,
    ):
        assert replay.recording.state is State.WRITING
        for block in blocks[:-1]:
            assert replay.read(0) is None
            recorder.write(block)
            seen.append(replay.read(0))
        recorder.write(blocks[-1])
        recorder.close()
        assert facts([*seen, *replay]) == facts(blocks)
        assert replay.recording.state is State.FINISHED


def test_following_a_range_that_is_not_written_yet(tmp_path):
    blocks = eventful_blocks()
    with Recorder(tmp_path / "a.h5", INFO) as recorder, Replay(recorder.path, 150, 180, True) as r:
        recorder.write(blocks[0])
        assert r.read(0) is None
        recorder.write(*blocks[1:])
        block = r.read(0)
        assert (block.first_index, len(block), block.events) == (150, 30, blocks[0].events)
        with pytest.raises(EndOfStream):
            r.read(0)


def test_a_recording_that_another_tool_has_compressed_still_opens(tmp_path):
    path = record(tmp_path / "a.h5", eventful_blocks())
    with h5py.File(path) as old, h5py.File(tmp_path / "b.h5", "w") as new:
        new.attrs.update(old.attrs)
        for name, dataset in old.items():
            new.create_dataset(name, data=dataset, compression="gzip").attrs.update(dataset.attrs)
    with Replay(tmp_path / "b.h5") as replay:
        assert facts(replay) == facts(eventful_blocks())
