import re
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from cobs import cobs
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.serial.frame import FrameParser, encode_frame
from tests.drivers.rig import (
    DAMAGE,
    damaged,
    joined,
    parse,
    peak_bytes_while_refusing,
    random_samples,
)

PARTS = ["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"]


def frames_of(samples, size=10):
    return [encode_frame(samples[n : n + size], n, 8e3) for n in range(0, len(samples), size)]


def by_hand(payload=b"\1\2\3\4", version=1, code=3, channels=2, rate_hz=0.0):
    body = struct.pack("<BBHIf", version, code, channels, 0, rate_hz) + payload
    return cobs.encode(body + struct.pack("<I", zlib.crc32(body))) + b"\0"


def test_the_documented_example():
    page = (Path(__file__).parents[3] / "docs/devices/serial-frame.md").read_text("utf-8")
    plain, sent = (bytes.fromhex(text) for text in re.findall(r"```hex\n(.*?)```", page, re.S))
    (packet,) = parse(FrameParser(), sent)
    assert packet.samples.tolist() == [[1, -2], [256, 0]]
    assert (packet.count, packet.sample_rate_hz, packet.samples.dtype) == (1000, 48000, np.int16)
    assert encode_frame(packet.samples, 1000, 48000) == sent
    assert cobs.decode(sent[:-1]) == plain


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize("part", PARTS)
def test_every_type_arrives_as_it_was_sent(part, iq):
    samples = random_samples(100, 3, part, iq)
    (packet,) = parse(FrameParser(), b"".join(frames_of(samples)))
    assert packet.samples.dtype == samples.dtype
    assert np.array_equal(packet.samples, samples)


@pytest.mark.parametrize("piece_bytes", [1, 7, 98, 1000])
def test_boot_text_half_a_frame_and_spare_zeros_are_skipped(piece_bytes):
    samples = random_samples(50, 4, "i2") // 200
    first, *rest = frames_of(samples)
    packets = parse(FrameParser(), b"boot\r\n" + first[30:] + b"\0\0".join(rest), piece_bytes)
    assert packets[0].count == 10
    assert np.array_equal(joined(packets), samples[10:])
    assert not any(packet.cause for packet in packets[1:])


@pytest.mark.parametrize("piece_bytes", [5, 10**6])
def test_a_gap_says_whether_frames_were_damaged(piece_bytes):
    a, b, c, _, e = frames_of(random_samples(50))
    packets = parse(FrameParser(), a + b[:9] + b[10:] + c + e, piece_bytes)
    assert [(p.count, bool(p.cause)) for p in packets] == [(0, False), (20, True), (40, False)]


@settings(max_examples=150)
@given(DAMAGE, st.integers(16, 3000), st.sampled_from([1, 200]))
def test_damage_gives_no_wrong_sample_and_spares_the_other_frames(damage, piece_bytes, divisor):
    samples = random_samples(300, 4, "i2") // divisor
    frames = frames_of(samples, 50 if divisor == 1 else 10)
    stream = damaged(b"".join(frames), damage)
    received = 0
    for packet in parse(FrameParser(), stream, piece_bytes):
        received += len(packet.samples)
        assert np.array_equal(packet.samples, samples[packet.count :][: len(packet.samples)])
    intact = sum(b"\0" + frame in b"\0" + stream for frame in frames)
    assert received >= intact * len(samples) // len(frames)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (by_hand(version=2), "version 2"),
        (by_hand(code=9), "type 9"),
        (by_hand(channels=0), "0 channels"),
        (by_hand(channels=3), "3 channels"),
        (by_hand(bytes(2050), channels=1025), "limit of 1,024"),
        (by_hand(rate_hz=float("nan")), "nan Hz"),
        (by_hand(rate_hz=-1), "-1 Hz"),
        (by_hand(bytes(65540)), "limit of 65,536"),
        (b"1,2,3\n", "format=text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_senseless_frame_is_explained(frame, words):
    parser = FrameParser()
    assert parse(parser, frame) == []
    assert words in parser.problem


def test_the_longest_frame_is_taken():
    (packet,) = parse(FrameParser(), by_hand(b"\7" * 65536), 4095)
    assert packet.samples.shape == (16384, 2)


def test_an_endless_frame_is_not_kept():
    parser = FrameParser()
    assert peak_bytes_while_refusing(parser, b"\7" * 2**16) < 2**20
    assert "limit" in parser.problem
    assert len(parse(parser, b"\0" + by_hand())) == 1
