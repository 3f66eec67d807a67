import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given, settings

from drivers.support.errors import DeviceError
from drivers.zmq.messages import MessageParser
from drivers.zmq.tags import Tag, encode_header, read_header
from tests.drivers.rig import DAMAGE, damaged, joined, random_samples

SAMPLES = random_samples(10)


def tag(index, key, value):
    if isinstance(value, float):
        value = b"\x04" + struct.pack(">d", value)
    return struct.pack("<Q", index) + struct.pack(">BH", 2, len(key)) + key.encode() + value + b"\1"


def rx_time(index, seconds, fraction):
    return tag(index, "rx_time", struct.pack(">BIBQBd", 0x0C, 2, 0x0B, seconds, 4, fraction))


def message(index, *tags, samples=SAMPLES):
    return struct.pack("<HBQQ", 0x5FF0, 1, index, len(tags)) + b"".join(tags) + samples.tobytes()


def parsed(*messages, channels=4, **options):
    parser = MessageParser(channels, SAMPLES.dtype, **options)
    return [packet for each in messages for packet in parser.feed(each)] + parser.release()


def test_a_tag_as_gnu_radio_sends_it():
    sent = bytes.fromhex("0000000000000000 02000772785f66726571 0441cdcd6500000000 01")
    assert read_header(message(0, sent)).tags == [Tag(0, "rx_freq", (1e9,))]
    assert encode_header(0, {"rx_freq": 1e9}) == message(0, sent, samples=SAMPLES[:0])


def test_tags_are_noticed_without_being_asked_for():
    (bare,), (tagged,) = parsed(SAMPLES.tobytes()), parsed(message(77))
    assert (bare.count, tagged.count) == (None, 77)
    assert np.array_equal(bare.samples, SAMPLES)
    assert np.array_equal(tagged.samples, SAMPLES)
    assert tagged.samples.flags.aligned


def test_samples_that_look_like_a_header_stay_samples():
    lookalike = message(0, samples=SAMPLES[:0]).ljust(64, b"\0")
    assert joined(parsed(SAMPLES.tobytes(), lookalike))[10:].tobytes() == lookalike


def test_a_retune_takes_effect_at_its_own_snapshot():
    first, second = parsed(message(50, tag(50, "rx_freq", 1e8), tag(54, "rx_freq", 2e8)))
    assert [(p.count, len(p.samples), p.carrier_hz) for p in (first, second)] == [
        (50, 4, 1e8),
        (54, 6, 2e8),
    ]


def test_a_radios_clock_gives_the_length_of_its_overflow():
    start = [tag(0, "rx_rate", 1e7), *[rx_time(0, 1_800_000_000, 0.75)] * 4]
    packets = parsed(message(0, *start), message(10, rx_time(13, 1_800_000_001, 0.25)))
    assert [packet.lost for packet in packets] == [0, 0, 5_000_000 - 13]
    assert parsed(message(0), message(10, rx_time(10, 5, 0.0)))[1].lost is None


def test_one_bad_message_is_a_gap():
    good = SAMPLES.tobytes()
    assert [p.lost for p in parsed(good, good[:-3], *[good] * 9)] == [0, None] + [0] * 8


def test_a_wrong_channel_count_gives_no_samples_even_where_a_message_fits_by_chance():
    parser = MessageParser(4, SAMPLES.dtype)
    messages = [random_samples(rows, 5).tobytes() for rows in (3, 4, 8, 5, 4, 7)]
    assert [parser.feed(each) for each in messages[:-1]] == [[]] * 5
    with pytest.raises(DeviceError, match="Vec Length"):
        parser.feed(messages[-1])


def test_tags_reveal_a_channel_count_that_divides_the_true_one():
    with pytest.raises(DeviceError, match="sends 4 channels, not 2"):
        parsed(message(0), message(10), channels=2)


def test_tags_that_were_promised_must_be_there():
    with pytest.raises(DeviceError, match="Pass Tags"):
        parsed(*[SAMPLES.tobytes()] * 3, tagged=True)


@pytest.mark.parametrize(
    "value",
    [
        b"\x07" * 200_000,
        b"\x08\xff\xff\xff\xff",
        b"\x0a\x0a\xff\xff\xff\xff\x00",
        b"\x63",
        b"\x0a\x63",
    ],
    ids=["deep", "wide", "long", "unknown", "unknown vector"],
)
def test_a_tag_that_cannot_be_walked(value):
    assert read_header(message(0, tag(0, "x", value))) is None


@settings(max_examples=200)
@given(DAMAGE)
def test_damage_never_crashes_and_spares_the_other_messages(damage):
    tags = [tag(10, "rx_rate", 1e6), rx_time(12, 9, 0.5), tag(11, "x", b"\x09\x07\x00\x01\x06")]
    hurt = damaged(message(10, *tags, samples=SAMPLES[:3]), damage)
    with contextlib.suppress(DeviceError):  # a damaged index can pass for a changed channel count
        packets = parsed(message(0, rx_time(0, 9, 0.0)), hurt, message(1000))
        assert np.array_equal(joined([packets[0], packets[-1]]), np.tile(SAMPLES, (2, 1)))


@pytest.mark.parametrize("ratio", [1, 2, 10, 125])
@pytest.mark.parametrize("is_given", [False, True])
def test_a_decimator_makes_no_false_gap_and_hides_no_true_one(ratio, is_given):
    def at(index, lost=0):
        return message(index, rx_time(index, 7, ((index + lost) * ratio + ratio // 3) / 1e7))

    first = message(0, tag(0, "rx_rate", 1e7), rx_time(0, 7, 0.0))
    rate_hz = 1e7 / ratio if is_given else None
    packets = parsed(first, at(5000), at(9000, lost=777), rate_hz=rate_hz)
    assert [packet.lost for packet in packets] == [0, 0, 777]
