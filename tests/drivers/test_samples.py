import numpy as np
import pytest

from drivers.samples import as_signal, clipped_channels, full_scale_of, iq_type
from drivers.source import Block


@pytest.mark.parametrize("part", ["<i2", ">i2", "i1", "<i4", "<f4", ">f4"])
def test_interleaved_parts_become_complex_samples(part):
    parts = np.array([[1, -2, 3, 4]], part)
    assert as_signal(parts.view(iq_type(part))).tolist() == [[1 - 2j, 3 + 4j]]


def test_unsigned_samples_lose_their_mid_scale():
    assert as_signal(np.array([[0, 255]], "u1").view(iq_type("u1"))).tolist() == [[-127.5 + 127.5j]]


@pytest.mark.parametrize(
    ("part", "extreme"), [("i2", 32767), ("i2", -32768), ("u1", 0), ("u1", 255)]
)
def test_either_rail_of_either_part_is_clipping(part, extreme):
    parts = np.full((5, 6), 100, part)
    samples = parts.view(iq_type(part))
    assert clipped_channels(samples, full_scale_of(samples.dtype)) == ()
    parts[2, 3] = extreme
    assert clipped_channels(samples, full_scale_of(samples.dtype)) == (1,)


def test_a_block_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        Block(np.zeros((2, 2)), 0, 0.0).samples[0, 0] = 1
