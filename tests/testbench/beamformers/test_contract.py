"""What every beamformer promises."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.support.errors import InputError
from testbench.arrays import Array, uca, ula
from testbench.beamformers import BEAMFORMERS, BeamformerSet, make_beamformer
from tests.testbench.beamformers.signals import VARIANTS, distance, fed, noise, samples

PRINTED = "mvdr-mjio-rls?start=identity"
ARRAY = ula(8)
X = samples(9000, elements=8)
pytestmark = pytest.mark.filterwarnings("error")


def all_weights(x, cuts=(), array=ARRAY, names=VARIANTS, read=False, **aim):
    group = BeamformerSet(array, names, **aim)
    for piece in np.split(x, sorted(cuts)):
        group.update(piece)
        if read:
            assert all(np.isfinite(weights).all() for weights in group.weights.values())
    return group.weights


def assert_same(found, expected, tolerance):
    errors = {title: distance(found[title], weights) for title, weights in expected.items()}
    assert {title: error for title, error in errors.items() if not error <= tolerance} == {}


@pytest.fixture(scope="module")
def whole():
    return all_weights(X)


@pytest.mark.parametrize("name", BEAMFORMERS)
def test_before_any_data_the_beam_has_unit_gain_at_the_look_direction(name):
    beamformer = make_beamformer(name, ARRAY, look_deg=70)
    beamformer.update(np.empty((0, 8)))
    assert beamformer.weights.dtype == np.complex128
    assert np.vdot(beamformer.weights, ARRAY.steering(70)) == pytest.approx(1)
    assert beamformer.tracked_deg is None
    assert all(field.description for field in beamformer.Options.model_fields.values())


@settings(max_examples=6)
@given(st.lists(st.integers(0, len(X)), min_size=1, max_size=6))
def test_results_do_not_depend_on_the_blocks_or_on_reading_the_weights(whole, cuts):
    assert_same(all_weights(X, cuts, read=True), whole, 1e-7)


def test_one_snapshot_at_a_time_equals_one_block():
    names = [*VARIANTS, PRINTED]
    assert_same(
        all_weights(X[:140], range(140), names=names), all_weights(X[:140], names=names), 1e-7
    )


@settings(max_examples=6)
@given(st.floats(-15, 15))
def test_results_do_not_depend_on_the_scale(whole, exponent):
    assert_same(all_weights(X * 10**exponent), whole, 1e-7)


@pytest.mark.parametrize("scale", [1e-15, 1e-9, 1, 1e7, 1e15])
def test_single_precision_gives_the_same_results_at_any_scale(whole, scale):
    assert_same(all_weights((X * scale).astype(np.complex64), [4000]), whole, 0.02)


@settings(max_examples=4)
@given(st.lists(st.integers(0, 9000), min_size=1, max_size=4))
def test_a_channel_dies_at_the_same_snapshot_however_a_large_array_is_fed(cuts):
    x = samples(9000, elements=27, inr_db=20).astype(np.complex64)
    x[3000:, 4] = 0
    setup = {"array": ula(27), "names": ["rcb-mjio-sg", "rcb-mjio-rls", "mvdr-mjio-sg"]}
    found = all_weights(x, cuts, read=True, **setup)
    assert_same(found, all_weights(x, **setup), 1e-3)
    assert all(weights[4] == 0 for weights in found.values())


def test_a_member_of_a_set_equals_the_beamformer_alone(whole):
    assert_same(
        {title: fed(name, ARRAY, X).weights for title, name in zip(whole, VARIANTS, strict=True)},
        whole,
        1e-7,
    )


def test_any_layout_of_samples_will_do_and_is_left_alone():
    x = X[:300]
    expected = all_weights(x)
    frozen = x.copy()
    frozen.flags.writeable = False
    for layout in (np.asfortranarray(x), np.repeat(x, 2, axis=1)[:, ::2], frozen, x.astype(">c16")):
        assert_same(all_weights(layout), expected, 1e-12)
        assert np.array_equal(layout, x)
    counts = x.real.astype(np.int32)
    assert_same(all_weights(counts), all_weights(counts.astype(complex)), 1e-12)


def test_the_caller_may_reuse_its_buffer():
    groups = [BeamformerSet(ARRAY, VARIANTS) for _ in range(2)]
    buffer = X[:500].copy()
    groups[0].update(buffer)
    groups[1].update(X[:500])
    buffer[:] = np.nan
    for group in groups:
        group.steer(91)
    assert_same(groups[0].weights, groups[1].weights, 0)


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf), 1e200])
def test_bad_rows_are_counted_and_never_reach_the_state(whole, bad):
    spoilt = np.insert(X, [0, 700, 700, 9000], 1, axis=0)
    spoilt[[0, 701, 702, -1], [0, 3, 7, 5]] = bad
    group = BeamformerSet(ARRAY, VARIANTS)
    group.update(spoilt)
    assert group.skipped_snapshots == 4
    assert_same(group.weights, whole, 1e-12)


def test_silence_holds_the_weights(whole):
    padded = np.insert(X, [0] * 10 + [500] + [9000] * 50_000, 0, axis=0)
    assert_same(all_weights(padded, [5, 20_000]), whole, 1e-7)


def awkward_cases():
    random = np.random.default_rng(0)
    x, burst = noise(random, 4500, 8), np.ones((4500, 1))
    burst[100], burst[:3] = 1e12, 1e-25
    waves = x[:, :2] @ ARRAY.steering([90, 40]).T
    return {
        "silence": (0 * x, {}),
        "one snapshot": (x[:1], {}),
        "fewer snapshots than channels": (x[:3], {}),
        "no noise": (waves, {}),
        "no noise or signal": (np.outer(x[:, 0], ARRAY.steering(60)), {}),
        "loud and free of noise": (1e8 * np.round(waves), {}),
        "a constant": (np.ones((4500, 8)), {}),
        "identical channels": (x[:, [0, 0, 2, 3, 4, 5, 6, 7]], {}),
        "one live channel": (x * np.eye(8)[3], {}),
        "two live channels": (x * (np.arange(8) < 2), {}),
        "a glitch": (x * burst, {}),
        "two elements": (x[:, :2] + waves[:, :2], {"array": ula(2)}),
        "endfire": (x + waves, {"look_deg": 0}),
        "the other end": (x + waves, {"look_deg": 180, "sector_deg": 30}),
        "no sector": (x + waves, {"sector_deg": 0}),
        "a hair of a sector": (x + waves, {"sector_deg": 1e-9}),
        "every direction": (x + waves, {"sector_deg": 90}),
        "the shortest memory": (x + waves, {"memory": 2}),
        "a circle": (x + waves, {"array": uca(8, 0.6), "look_deg": 359}),
        "grating lobes": (x + waves, {"array": ula(8, 4)}),
        "a vertical line": (x + waves, {"array": Array([[0, 0, z] for z in range(8)])}),
    }


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("case", awkward_cases())
def test_no_input_gives_nan_a_warning_or_an_exception(case, dtype):
    x, aim = awkward_cases()[case]
    found = all_weights(x.astype(dtype), [2, 20], read=True, **aim)
    found |= all_weights(x[:110].astype(dtype), names=[PRINTED], read=True, **aim)
    assert all(weights.any() for weights in found.values())


@pytest.mark.parametrize("x", [np.zeros((10, 7)), np.zeros((8, 10)), np.zeros((2, 4, 8)), 1.0])
def test_a_wrong_channel_count_is_refused(x):
    with pytest.raises(InputError, match="has 8 channels"):
        make_beamformer("mvdr", ARRAY).update(x)


def test_numba_is_loaded_only_when_it_is_needed():
    code = (
        "import sys, numpy, testbench\n"
        "b = testbench.make_beamformer('rcb-mjio-rls', testbench.ula(8))\n"
        "b.update(numpy.ones((5000, 8), 'c8')); b.weights\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
