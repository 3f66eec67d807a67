"""The operations of `lanes` as plain loops: slower, but they need nothing private of Numba."""

import numpy as np

from testbench.beamformers.jit.compiling import compiled


@compiled
def inner(a: np.ndarray, i: int, b: np.ndarray, j: int) -> complex:
    total = 0j
    for m in range(a.shape[1]):
        total += a[i, m].conjugate() * b[j, m]
    return total


@compiled
def blend(a: np.ndarray, i: int, kept: float, b: np.ndarray, j: int, gain: complex) -> None:
    for m in range(a.shape[1]):
        a[i, m] = kept * a[i, m] + gain * b[j, m]
