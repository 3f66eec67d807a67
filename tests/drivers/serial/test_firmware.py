"""The C encoder and the Arduino sketch, compiled for this computer and fed to the driver."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np
import pytest

from drivers.registry import open_device
from drivers.serial.frame import FrameParser, encode_frame
from tests.drivers.rig import gaps, joined, parse, random_samples, take
from tests.drivers.serial.board import board_sending

pytestmark = pytest.mark.outside

FIRMWARE = Path(__file__).parents[3] / "firmware"
PARTS = ["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"]
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-O2"]

# A clock that each call advances, a port that takes a byte every BYTE_US, and inputs that tell the
# time. One reading is held up, as if by a long interrupt.
ARDUINO = r"""
#include <stdint.h>
#include <stdio.h>
enum { A0, A1, A2, A3 };
uint32_t start = 0xFFF00000, now = start, portFreeAt = start;
uint32_t micros() { return now += 4; }
int bits = BITS;
#ifndef __AVR__
void analogReadResolution(int wanted) { bits = wanted; }
#endif
int analogRead(int pin) {
  const uint32_t tick = (now - start) / 2000;
  now += tick == 300 && pin == A3 ? 11000 : 112;
  return pin == A3 ? (1 << bits) - 1 : ((tick + pin) % 1000 + 1) * ((1 << bits) - 1) / 1023;
}
struct {
  void begin(long) {}
  int availableForWrite() { return BUFFERED && (int32_t)(portFreeAt - now) < 63 * BYTE_US; }
  void write(uint8_t byte) {
    portFreeAt = ((int32_t)(portFreeAt - now) > 0 ? portFreeAt : now) + BYTE_US;
    if (!BUFFERED) now = portFreeAt;
    putchar(byte);
  }
} Serial;
#include "examples/analog_array/analog_array.ino"
int main() { for (setup(); now - start < 1900000;) loop(); }
"""


class Format(ctypes.Structure):
    _fields_ = (("type", ctypes.c_uint8), ("channels", ctypes.c_uint16), ("rate", ctypes.c_float))


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("firmware") / "frame.so"
    flags = [*STRICT, "-std=c99", "-Wconversion", "-shared", "-fPIC"]
    subprocess.run(["gcc", *flags, FIRMWARE / "testbench_frame.c", "-o", path], check=True)
    return path


@pytest.fixture(scope="module")
def encode(library):
    function = ctypes.CDLL(library).tb_encode_frame
    pointer, size = ctypes.c_void_p, ctypes.c_size_t
    function.argtypes, function.restype = (
        (pointer, size, pointer, ctypes.c_uint32, pointer, size),
        size,
    )

    def call(samples, code, index=0, spare=0):
        capacity = samples.nbytes + 18 + (samples.nbytes + 16) // 254 + spare
        out = np.full(capacity + 8, 0xEE, np.uint8)
        described = ctypes.byref(Format(code, samples.shape[1], 48000))
        count = function(
            out.ctypes.data, capacity, described, index, samples.ctypes.data, len(samples)
        )
        assert count <= capacity
        assert (out[count:] == 0xEE).all()
        return out[:count].tobytes()

    return call


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize(("code", "part"), list(enumerate(PARTS, 1)))
def test_c_frames_reach_the_driver_bit_for_bit(encode, code, part, iq):
    samples = random_samples(600, 3, part, iq)
    starts = range(0, 600, 100)
    data = b"".join(encode(samples[n : n + 100], code + 0x80 * iq, 2**32 - 250 + n) for n in starts)
    with board_sending(data) as port, open_device(f"serial:{port}") as source:
        blocks = take(source, 600)
    assert (source.info.dtype, source.info.sample_rate_hz) == (samples.dtype, 48000)
    assert np.array_equal(joined(blocks), samples)
    assert gaps(blocks) == []


@pytest.mark.parametrize("fill", [0, 7])
def test_c_and_python_agree_at_every_length(encode, fill):
    for length in [*range(1, 800), 65536]:
        samples = np.full((length, 1), fill, np.uint8)
        assert encode(samples, 2, length) == encode_frame(samples, length, 48000)


def test_the_encoder_refuses_what_it_cannot_send(encode):
    good = np.ones((4, 2), np.uint8)
    assert encode(good, 2)
    assert not encode(good, 2, spare=-1)
    assert not encode(good, 0)
    assert not encode(good, 9)
    for shape in [(0, 2), (4, 0), (1, 1025), (65537, 1)]:
        assert not encode(np.ones(shape, np.uint8), 2)


BOARDS = {
    "Uno": "-D__AVR__ -DBITS=10 -DBUFFERED=1",
    "Uno R4 WiFi": "-DBITS=10 -DBUFFERED=0",
    "ESP32": "-DBITS=12 -DBUFFERED=1",
    "ESP32-S2": "-DBITS=13 -DBUFFERED=1",
}


@pytest.mark.parametrize(
    ("board", "byte_us", "keeps_up"), [*((b, 87, True) for b in BOARDS), ("Uno", 400, False)]
)
def test_the_sketch_counts_every_snapshot_that_it_misses(
    library, tmp_path, board, byte_us, keeps_up
):
    program = tmp_path / "sketch"
    command = [
        "g++",
        *STRICT,
        f"-DBYTE_US={byte_us}",
        *BOARDS[board].split(),
        f"-I{FIRMWARE}",
        "-o",
        program,
    ]
    subprocess.run([*command, "-xc++", "-", "-xnone", library], input=ARDUINO.encode(), check=True)
    packets = parse(
        FrameParser(), subprocess.run([program], capture_output=True, check=True).stdout
    )
    assert (len(packets) == 2) == keeps_up
    assert packets[0].sample_rate_hz == 500
    for packet in packets:
        codes = np.round((packet.samples / 32767 + 1) * 1023 / 2)
        ticks = packet.count + np.arange(len(codes))
        assert np.array_equal(codes[:, 0], ticks + 1)
        assert (packet.samples[:, 3] == 32767).all()
