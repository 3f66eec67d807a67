import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.source import Block
from drivers.support.errors import InputError
from testbench.stream.baseband import Baseband
from tests.signals import cut, line_info

RATE = 20_000


def converted(blocks, **fields):
    stage = Baseband(line_info(2, np.float32, sample_rate_hz=RATE, **fields))
    return stage, [block for block in map(stage.convert, blocks) if block is not None]


def cosines(hertz, phases=(0.0, 1.0)):
    return 3 * np.cos(2 * np.pi * hertz * np.arange(RATE)[:, None] / RATE + np.array(phases))


@pytest.mark.parametrize(
    ("hertz", "fields"),
    [
        (1000, {"carrier_hz": 1000}),
        (1045, {"carrier_hz": 1000}),
        (5100, {"carrier_hz": 2.4e9, "if_hz": 5000, "bandwidth_hz": 4000}),
        (17_010, {"if_hz": 17_000}),  # undersampled
    ],
)
def test_a_cosine_becomes_its_own_phasor(hertz, fields):
    stage, (block,) = converted(cut(cosines(hertz), [RATE]), **fields)
    offset = hertz - (fields.get("if_hz") or fields["carrier_hz"])
    times = np.arange(block.first_index, block.end_index)[:, None] / stage.sample_rate_hz
    assert block.samples == pytest.approx(
        3 * np.exp(1j * (2 * np.pi * offset * times + [0, 1])), abs=2e-3
    )


@pytest.mark.parametrize("hertz", [0, 700, 899, 1101, 1150, 3000])
def test_what_would_alias_into_the_band_is_80_db_down(hertz):
    _, (block,) = converted(cut(cosines(hertz), [RATE]), carrier_hz=1000, bandwidth_hz=100)
    assert abs(block.samples).max() < 3e-4 * (2 if hertz == 0 else 1)


@given(st.lists(st.integers(1, 900), min_size=1, max_size=5))
def test_the_output_is_the_same_for_any_block_size(sizes):
    samples = np.random.default_rng(0).normal(size=(2500, 2)).astype(np.float32)
    whole, pieces = (converted(cut(samples, each), carrier_hz=4000)[1] for each in ([2500], sizes))
    assert pieces[0].first_index == whole[0].first_index
    assert np.array_equal(np.concatenate([block.samples for block in pieces]), whole[0].samples)


def test_the_filter_starts_afresh_after_a_gap_and_keeps_its_phase():
    samples = cosines(1000)
    _, (before, after) = converted(
        [Block(samples[:8000], 0, 0), Block(samples[9001:], 9001, 0)], carrier_hz=1000
    )
    assert after.first_index > before.end_index
    assert after.samples == pytest.approx(np.tile(before.samples[0], (len(after), 1)), abs=2e-3)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, "--carrier-hz"),
        ({"carrier_hz": 1e6}, "--if-hz"),
        ({"carrier_hz": 500, "bandwidth_hz": 900}, "500 or less"),
        ({"carrier_hz": 500, "bandwidth_hz": 1e-3}, "too narrow"),
    ],
)
def test_real_samples_without_a_usable_band_are_refused(fields, words):
    with pytest.raises(InputError, match=words):
        converted([], **fields)
