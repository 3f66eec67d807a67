"""Whatever is done to a file, importing it works or gives a message."""

from contextlib import suppress

import numpy as np
import pytest
import scipy.io

from drivers.support.errors import InputError
from recordings.exporting import Samples, write_samples
from recordings.reader import Recording
from tests.recordings.making import eventful_blocks, noise, record


def make(path):
    samples = noise((40, 3))
    if path.suffix == ".npz":
        np.savez_compressed(path, x=samples, fs=1.0)
    elif path.name == "packed.mat":
        scipy.io.savemat(path, {"s": {"x": samples, "fs": 1.0}}, do_compression=True)
    elif path.name == "v4.mat":
        scipy.io.savemat(path, {"x": samples, "fs": 1.0}, format="4")
    elif path.suffix == ".csv":
        np.savetxt(path, np.c_[np.arange(40) / 8, samples.real], "%.3f", ",", header="t,a,b,c")
    else:
        with Recording(record(path.with_name("a.h5"), eventful_blocks())) as recording:
            write_samples(Samples.of(recording, recording.info, 190, 210), path)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("trials", [15, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "name",
    [
        "a.npy",
        "a.npz",
        "a.mat",
        "packed.mat",
        "v4.mat",
        "a.wav",
        "a.csv",
        "a.sigmf",
        "a.sigmf-meta",
    ],
)
def test_changed_and_cut_files(imported, tmp_path, name, trials):
    make(path := tmp_path / name)
    assert imported(path).info.channels in (3, 6)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for trial in range(trials):
        spoilt = bytearray(whole)
        place = rng.integers(len(whole) if trial % 2 else 200)
        spoilt[place] = rng.choice([0, 255, ord("9"), ord("-"), rng.integers(256)])
        path.write_bytes(spoilt[:place] if trial % 5 == 0 else spoilt)
        with suppress(InputError):
            imported(path)
