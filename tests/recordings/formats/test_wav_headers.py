"""WAV files as recorders leave them."""

import struct
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from drivers.support.errors import InputError

COUNTS = (2e5 * np.cos(np.arange(4000)[:, None] / 3 + np.arange(3))).astype("<i4")


def wav(path, samples, bits, size=None):
    size, row = samples.nbytes if size is None else size, samples[0].nbytes
    fields = (b"RIFF", 0, b"WAVEfmt ", 16, 1, 3, 8000, 8000 * row, row, bits, b"data", size)
    path.write_bytes(struct.pack("<4sI8sIHHIIHH4sI", *fields) + samples.tobytes())
    return path


@pytest.mark.parametrize("size", [0, 0x7FFFEFFC, 0x7FFFF000, 0x7FFFFFFF, 2**31, 2**32 - 1])
def test_a_length_that_was_never_filled_in(imported, tmp_path, size):
    result = imported(wav(tmp_path / "a.wav", COUNTS, 32, size))
    assert_array_equal(result.samples, COUNTS)
    assert "does not state its length" in result.warnings


def test_a_true_length_that_is_not_there_is_still_refused(imported, tmp_path):
    with pytest.raises(InputError, match="truncated"):
        imported(wav(tmp_path / "a.wav", COUNTS, 32, 10**9))


@pytest.mark.parametrize(
    ("words", "bits", "expected"),
    [
        (COUNTS & 0xFFFFFF, 24, COUNTS),
        (COUNTS & 0xFFFFFF, 32, COUNTS),
        (COUNTS, 24, COUNTS),
        (COUNTS << 8, 24, COUNTS << 8),
        (COUNTS + 2**23, 32, COUNTS + 2**23),
    ],
)
def test_24_bits_in_32(imported, tmp_path, words, bits, expected):
    assert_array_equal(imported(wav(tmp_path / "a.wav", words, bits)).samples, expected)


@pytest.mark.outside
def test_sox_through_a_pipe(imported, tmp_path):
    command = "sox -t s32 -r 8000 -c 3 - -b 24 -t wav -"
    piped = subprocess.run(command.split(), input=(COUNTS << 8).tobytes(), capture_output=True)
    (tmp_path / "a.wav").write_bytes(piped.stdout)
    assert_array_equal(imported(tmp_path / "a.wav").samples, COUNTS)


@pytest.mark.outside
def test_arecord_through_a_pipe(imported, tmp_path):
    (tmp_path / "in.raw").write_bytes(np.tile(COUNTS & 0xFFFFFF, (20, 1)).tobytes())
    (tmp_path / ".asoundrc").write_text(
        f'pcm.canned {{ type file; slave.pcm null; file "/dev/null"; infile "{tmp_path}/in.raw" }}'
    )
    command = "arecord -q -D canned -f S24_LE -r 8000 -c 3 -t wav"
    with subprocess.Popen(
        command.split(), stdout=subprocess.PIPE, env={"HOME": str(tmp_path)}
    ) as p:
        (tmp_path / "a.wav").write_bytes(p.stdout.read(44 + COUNTS.nbytes))
        p.kill()
    assert_array_equal(imported(tmp_path / "a.wav").samples, COUNTS)
