from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.live import Packet, timeline
from drivers.live.timeline import Timeline
from drivers.source import StreamInfo
from drivers.support.errors import DeviceError
from tests.drivers.rig import events, gaps, notes

TEN = np.zeros((10, 2), np.int16)


def new_timeline(**info):
    return Timeline("The board", StreamInfo(2, TEN.dtype, **info), 2**32)


def placed(*counts, **info):
    line = new_timeline(**info)
    return [line.place(Packet(TEN, count)) for count in counts]


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ((500, 510, 520), []),
        ((500, 517), [7]),
        ((0, 3_000_000_010), [3_000_000_000]),
        ((2**32 - 10, 0), []),
        ((2**32 - 4, 6), []),
        ((2**32 - 20, 30), [40]),
        ((500, 0, 10), [None]),
        ((3_000_000_000, 0), [None]),
        ((500, 500), [None]),
    ],
)
def test_counter_jumps_wraps_and_restarts(counts, expected):
    blocks = placed(*counts)
    assert blocks[0].first_index == 0
    assert gaps(blocks) == expected
    assert bool(notes(blocks)) == bool(expected)


@given(st.lists(st.none() | st.integers(0, 2**32 - 1), min_size=2))
def test_index_and_time_never_go_back(counts):
    for before, after in pairwise(placed(*counts, sample_rate_hz=1e3)):
        assert after.first_index >= before.end_index
        assert after.time_s > before.time_s


def test_time_is_counted_through_a_gap():
    first, second = placed(0, 2000, sample_rate_hz=1e3)
    assert second.time_s - first.time_s == pytest.approx(2.0, abs=1e-5)


@pytest.mark.parametrize(("count", "expected"), [(5010, 5000), (1010, None), (10, None)])
def test_a_count_after_reconnecting_must_fill_the_time_away(monkeypatch, count, expected):
    class Clock:
        now = 0.0
        monotonic = time = classmethod(lambda cls: cls.now)

    monkeypatch.setattr(timeline, "time", Clock)
    line = new_timeline(sample_rate_hz=1e3)
    first = line.place(Packet(TEN, 0))
    line.interrupt("Unplugged.", reconnected=True)
    Clock.now = 5.0
    blocks = [first, line.place(Packet(TEN, count))]
    assert (gaps(blocks), notes(blocks)) == ([expected], "Unplugged.")


@pytest.mark.parametrize(("counts", "expected"), [((0, 10), []), ((None, None), [None])])
def test_silence_is_a_gap_unless_a_counter_shows_otherwise(counts, expected):
    line = new_timeline()
    first = line.place(Packet(TEN, counts[0]))
    line.interrupt("Silent.")
    assert gaps([first, line.place(Packet(TEN, counts[1]))]) == expected


def test_discarded_packets_are_counted_and_their_news_is_kept():
    line = new_timeline(carrier_hz=1e6)
    first = line.place(Packet(TEN))
    line.discard(Packet(TEN, carrier_hz=2e6, note="Hot."), "Slow.")
    line.discard(Packet(TEN, carrier_hz=2e6), "Slow.")
    blocks = [first, line.place(Packet(TEN, carrier_hz=2e6))]
    assert (gaps(blocks), notes(blocks)) == ([20], "Hot. Slow.")
    assert events(blocks, "retune") == [{"carrier_hz": 2e6}]


@pytest.mark.parametrize(
    ("packet", "words"),
    [
        (Packet(np.zeros((1, 3), np.int16)), "from 2 to 3 channels"),
        (Packet(np.zeros((1, 2), np.float32)), "from int16 to float32"),
        (Packet(TEN, sample_rate_hz=2e3), "from 1,000 to 2,000 samples/s"),
    ],
)
def test_a_change_of_format_ends_the_stream(packet, words):
    with pytest.raises(DeviceError, match=words):
        new_timeline(sample_rate_hz=1e3).place(packet)


@pytest.mark.parametrize("true_hz", [100, 919, 990, 1000, 1088, 10_000])
def test_a_stated_rate_is_held_against_the_clock(monkeypatch, true_hz):
    clock, rng = [0.0], np.random.default_rng(0)
    monkeypatch.setattr(timeline.time, "monotonic", lambda: clock[0])
    line, blocks = new_timeline(sample_rate_hz=1000.0), []
    for count in range(0, 20 * true_hz, 10):
        due_s = count / true_hz
        # Packets are late at random, and once they all wait for a second and a half.
        clock[0] = max(clock[0], due_s + rng.exponential(0.005), 10.5 * (due_s > 9))
        blocks.append(line.place(Packet(TEN, count)))
    said = [note["text"] for note in events(blocks, "note")]
    assert len(said) == (abs(true_hz - 1000) > 50)
    for text in said:
        measured = text.split("about ")[1].split()[0].replace(",", "")
        assert float(measured) == pytest.approx(true_hz, rel=0.02)


@pytest.mark.parametrize(("away_s", "lost", "exact"), [(20.0, 200, True), (1.5, 15, False)])
def test_a_counted_gap_is_held_against_the_time_stamps(away_s, lost, exact):
    line = new_timeline(sample_rate_hz=10.0)
    line.place(Packet(TEN, 0, 10, time_s=1e9))
    block = line.place(Packet(TEN, 21, 10, time_s=1e9 + 1 + away_s))
    assert (block.first_index, block.unknown_gap) == (10 + lost, not exact)
