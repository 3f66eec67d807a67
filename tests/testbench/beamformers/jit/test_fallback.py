"""The kernels give the same weights when Numba's private interface is gone, or has changed."""

import subprocess
import sys

import numpy as np
import pytest

from testbench.arrays import ula
from testbench.beamformers import BeamformerSet
from tests.testbench.beamformers.signals import distance, samples

NAMES = ["rcb-mjio-sg", "mvdr-mjio-sg", "mvdr?loading=0.01"]
BREAKAGES = {
    "will not load": "sys.modules['testbench.beamformers.jit.lanes'] = None",
    "will not compile": "from testbench.beamformers.jit import lanes; lanes.pick = None",
}
SCRIPT = """
import sys, numpy as np
{breakage}
from testbench import ula
from testbench.beamformers import BeamformerSet
group = BeamformerSet(ula(32), {names})
for piece in np.split(np.load("x.npy"), 4):
    group.update(piece)
np.save("weights.npy", list(group.weights.values()))
"""


@pytest.mark.slow
@pytest.mark.parametrize("breakage", BREAKAGES)
def test_broken_kernels_give_one_warning_and_the_same_weights(breakage, tmp_path, monkeypatch):
    x = samples(4000, elements=32, inr_db=20).astype(np.complex64)
    np.save(tmp_path / "x.npy", x)
    group = BeamformerSet(ula(32), NAMES)
    group.update(x)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # so that it has to compile
    script = SCRIPT.format(breakage=BREAKAGES[breakage], names=NAMES)
    done = subprocess.run(
        [sys.executable, "-W", "always", "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stderr.count("slower ones are used") == 1, done.stderr
    for found, expected in zip(
        np.load(tmp_path / "weights.npy"), group.weights.values(), strict=True
    ):
        assert distance(found, expected) < 1e-2
