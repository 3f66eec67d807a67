import numpy as np
import pytest
from scipy.signal import welch

from testbench.numerics import power_spectrum
from tests.signals import noise


def test_the_spectrum_is_scipys_welch():
    signals = noise(np.random.default_rng(0), 1000, 3)
    _, theirs = welch(signals.T, 1, "blackman", 64, None, None, False, False, "spectrum")
    assert power_spectrum(signals, 64) == pytest.approx(np.fft.fftshift(theirs, axes=-1))
