import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given, settings

from drivers.kraken.header import MAX_PAYLOAD_BYTES, FrameType, Header
from drivers.support.errors import InputError
from tests.drivers.kraken.heimdall import LOCKED, frame_bytes, samples_of
from tests.drivers.rig import DAMAGE, damaged


def captured():
    """A header sent by the firmware's own IQ server."""
    raw = bytearray(1024)
    raw[:112] = bytes.fromhex(
        "5ab9f72b 00000000 6b72616b 656e3500 00000000 00000000 00000000 05000000"
        "00000000 00000000 0027b929 00000000 009f2400 00000000 009f2400 00000000"
        "00800000 00000000 14acd690 a2010000 04010000 90000000 00000000 00000000"
        "03000000 20000000 00000000 00000000"
    )
    struct.pack_into("<4I", raw, 236, 1, 1, 6, 0)
    struct.pack_into("<I", raw, 1020, 7)
    return raw


def test_a_real_header_is_decoded_and_made_again():
    header = Header.decode(captured())
    assert header == Header(
        frame_type=FrameType.DATA,
        channels=5,
        carrier_hz=700_000_000,
        adc_rate_hz=2_400_000,
        sample_rate_hz=2_400_000,
        snapshots=32_768,
        time_ms=1_797_726_317_588,
        block_index=260,
        frame_index=144,
        gains_tenths_db=(0,) * 5,
    )
    assert header.is_usable
    assert header.payload_bytes == 1_310_720
    assert header.encode() == captured()


def test_the_payload_holds_one_channel_after_another():
    frame = frame_bytes(*LOCKED, index=9, overdrive=0b10010, gain=496)
    header = Header.decode(frame)
    assert np.array_equal(header.samples(frame[1024:]), samples_of(9))
    assert (header.overdriven, header.gains_db) == ((1, 4), (49.6,) * 5)


@pytest.mark.parametrize(
    ("offset", "value", "words"),
    [
        (0, 1, "sync word"),
        (28, 0, "0 channels"),
        (28, 33, "33"),
        (64, 2**23 + 1, "limit"),
        (100, 8, "8-bit"),
    ],
)
def test_a_header_past_the_limits_is_refused(offset, value, words):
    raw = captured()
    struct.pack_into("<I", raw, offset, value)
    with pytest.raises(InputError, match=words):
        Header.decode(raw)


@settings(max_examples=200)
@given(DAMAGE)
def test_a_damaged_header_is_refused_or_within_the_limits(damage):
    raw = damaged(bytes(captured()[:128]), damage) + captured()[128:]
    with contextlib.suppress(InputError):
        assert Header.decode(raw).payload_bytes <= MAX_PAYLOAD_BYTES
