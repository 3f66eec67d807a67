"""Each short cut that a fast stream takes, against the plain formula."""

import numpy as np
import pytest

import testbench
from drivers.emulator import Emulator
from drivers.source import Block
from testbench.beamformers.training.covariance import weighted_gram
from testbench.beamformers.training.screening import screen, shows_clean
from testbench.linalg.products import beam_outputs
from testbench.stream.hops import HopCutter
from tests.signals import jammer, noise, scenario, wanted


@pytest.mark.parametrize("memory", [None, 3, 4096])
@pytest.mark.parametrize("channels", [2, 5, 7, 9, 16, 23])
def test_the_covariance_of_a_small_array_is_the_weighted_sum(channels, memory):
    x = noise(np.random.default_rng(channels), 8195, channels).astype(np.complex64)
    weights = (1 - 1 / (memory or np.inf)) ** np.arange(len(x))[::-1]
    expected = (x.T * weights) @ x.conj()
    assert weighted_gram(x, memory) == pytest.approx(expected, abs=2e-5 * abs(expected).max())


@pytest.mark.parametrize(("channels", "beams"), [(5, 0), (5, 1), (5, 3), (40, 1), (40, 3)])
def test_outputs_are_the_plain_product(channels, beams):
    random = np.random.default_rng(0)
    x, weights = noise(random, 1001, channels), noise(random, beams, channels)
    assert beam_outputs(x, list(weights)) == pytest.approx(weights.conj() @ x.T)


@pytest.mark.parametrize("weight", [1, 0])
@pytest.mark.parametrize("fault", [None, np.nan, np.inf, 1e25, "silent", "faint"])
def test_an_output_vouches_only_for_samples_that_screening_leaves_alone(fault, weight):
    x, weights = (
        noise(np.random.default_rng(0), 500, 3).astype(np.complex64),
        np.array([1, weight, 1j]),
    )
    if fault == "silent":
        x[7] = 0
    elif fault == "faint":
        x *= 1e-15
    elif fault is not None:
        x[7, 1] = fault
    assert (screen(x, 3).samples is x) == (fault is None)
    assert shows_clean(beam_outputs(x, [weights])[0], weights) == (fault is None and weight == 1)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2)])
def test_a_hop_holds_its_blocks_whether_or_not_they_adjoin_in_memory(order):
    pieces, cutter = np.split(np.arange(24.0).reshape(12, 2), 3), HopCutter()
    hops = [hop for n, k in enumerate(order) for hop in cutter.push(Block(pieces[k], 4 * n, 0), 12)]
    assert np.array_equal(hops[0].samples, np.concatenate([pieces[k] for k in order]))


@pytest.mark.parametrize("name", ["rcb-mjio-sg", "mvdr-mjio-sg"])
@pytest.mark.slow
def test_an_sg_form_loses_nothing_by_learning_from_the_end_of_each_long_hop(name):
    setup = scenario(wanted(91), jammer(50), jammer(120, 20), elements=5, sample_rate_hz=2.4e6)
    found = []
    for hop in (32_768, 4096):  # the second is short enough to be learnt whole
        session = testbench.Session(Emulator(setup), snapshots=2**21, beamformers=[name], hop=hop)
        levels = [each.beams[name].sinr.db for each in session]
        found.append(np.mean(levels[len(levels) // 8 :]))
    assert found[0] > found[1] - 0.5
