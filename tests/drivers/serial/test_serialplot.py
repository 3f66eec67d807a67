import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.serial.options import SerialOptions
from drivers.support.errors import DeviceError
from drivers.support.models import split_options
from tests.drivers.rig import DAMAGE, damaged, joined, parse, random_samples

SAMPLES = random_samples(60, 2, "i2")
PAYLOADS = [SAMPLES[n : n + 5].tobytes() for n in range(0, 60, 5)]


def parser(query):
    return SerialOptions.checked(split_options(f"?channels=2&{query}")[1]).parser()


def frame(payload, checksum=True):
    return b"\xaa\xbb" + bytes([len(payload)]) + payload + bytes([sum(payload) % 256] * checksum)


@pytest.mark.parametrize(("order", "mark"), [("little", "<"), ("big", ">")])
@pytest.mark.parametrize(
    ("name", "code"),
    [("uint8", "B"), ("int16", "h"), ("uint32", "I"), ("float32", "f"), ("float64", "d")],
)
def test_bare_samples(name, code, order, mark):
    data = b"hi" + struct.pack(f"{mark}5{code}", 1, 2, 3, 4, 5)
    packets = parse(parser(f"format=binary&type={name}&byte_order={order}&skip_bytes=2"), data, 3)
    assert joined(packets).tolist() == [[1, 2], [3, 4]]
    assert packets[0].samples.dtype == name
    assert "cannot show" in packets[0].note


def test_big_endian_iq():
    data = struct.pack(">4h", 1, 2, 3, 4)
    packets = parse(parser("format=binary&type=int16&iq&byte_order=big"), data)
    assert joined(packets).tolist() == [[(1, 2), (3, 4)]]


@pytest.mark.parametrize("piece_bytes", [1, 100])
@pytest.mark.parametrize(
    ("query", "text"),
    [
        ("", "aabb 04 0100 0200"),
        ("checksum", "aabb 04 0100 0200 03"),
        ("size_bytes=2", "aabb 0400 0100 0200"),
        ("size_bytes=2&byte_order=big", "aabb 0004 0001 0002"),
        ("payload_bytes=4&sync=0x55", "55 0100 0200"),
        ("payload_bytes=4&sync=01 02 03&checksum", "010203 0100 0200 03"),
    ],
)
def test_frames_after_boot_text_and_half_a_frame(query, text, piece_bytes):
    one = bytes.fromhex(text)
    data = b"boot\r\n" + one[3:] + one * 3
    packets = parse(parser(f"format=framed&type=int16&{query}"), data, piece_bytes)
    assert joined(packets).tolist() == [[1, 2]] * 3


def test_a_long_payload_has_the_same_checksum():
    payload = random_samples(400, 2, "i2").tobytes()
    data = b"\xaa\xbb" + struct.pack("<H", 1600) + payload + bytes([sum(payload) % 256])
    (packet,) = parse(parser("format=framed&type=int16&size_bytes=2&checksum"), data)
    assert packet.samples.tobytes() == payload


@pytest.mark.parametrize("checksum", [False, True])
@pytest.mark.parametrize("place", range(2, 23, 4))
def test_a_lost_byte_costs_one_frame_and_leaves_a_gap(checksum, place):
    a, b, c = (frame(payload, checksum) for payload in PAYLOADS[:3])
    framed = parser(f"format=framed&type=int16&checksum={checksum}")
    before, after = parse(framed, a + b[:place] + b[place + 1 :] + c)
    assert (before.samples.tobytes(), after.samples.tobytes()) == (PAYLOADS[0], PAYLOADS[2])
    assert after.lost is None


def test_a_sync_word_among_the_samples_starts_no_frame():
    one = frame(bytes.fromhex("0000 aabb 0401 0203 0405 0607"), checksum=False)
    packets = parse(parser("format=framed&type=int16"), one[4:] + one * 2)
    assert joined(packets).tobytes() == one[3:] * 2


def test_frames_of_another_channel_count_end_the_stream():
    with pytest.raises(DeviceError, match=r"frames of 6 bytes.*2 channels"):
        parse(parser("format=framed&type=int16&checksum"), frame(bytes(4)) + frame(bytes(6)) * 9)


@settings(max_examples=100)
@given(DAMAGE, st.integers(5, 300))
def test_damage_spares_the_other_frames(damage, piece_bytes):
    stream = damaged(b"".join(map(frame, PAYLOADS)), damage)
    padding = bytes(260)  # a damaged size may claim more bytes than the stream has left
    packets = parse(parser("format=framed&type=int16&checksum"), stream + padding, piece_bytes)
    received = b"".join(packet.samples.tobytes() for packet in packets)
    missing = [each for each in PAYLOADS if frame(each) in stream and each not in received]
    assert len(missing) <= len(damage) // 2


@settings(max_examples=100)
@given(DAMAGE, st.booleans())
def test_frames_checked_together_are_judged_as_they_would_be_alone(damage, checksum):
    stream = damaged(b"".join(frame(payload, checksum) for payload in PAYLOADS * 2), damage)

    def rows(piece_bytes):
        packets = parse(
            parser(f"format=framed&type=int16&checksum={checksum}"), stream, piece_bytes
        )
        return [
            (row, n == 0 and p.lost is None)
            for p in packets
            for n, row in enumerate(p.samples.tolist())
        ]

    assert rows(10**6) == rows(7)


@given(DAMAGE, st.integers(1, 300))
def test_damaged_bare_samples_are_passed_on_as_they_came(damage, piece_bytes):
    stream = damaged(SAMPLES.tobytes(), damage)
    packets = parse(parser("format=binary&type=int16"), stream, piece_bytes)
    received = b"".join(packet.samples.tobytes() for packet in packets)
    assert np.array_equal(list(received), list(stream[: len(stream) // 4 * 4]))
