"""The per-snapshot recursions, compiled by Numba. Import this module only when one is needed.

Vectors of M values are rows of padded matrices (see `lanes`), in the precision of the samples.
Everything smaller is in double precision.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np

from testbench.beamformers.lanes import blend, inner, padded

_CHUNK_VALUES = 2**15


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    settings = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # there is no writable folder for the cache
        return numba.njit(**settings)(function)


def padded_chunks(x: np.ndarray) -> Iterator[np.ndarray]:
    """Copies of successive rows of `x`, small enough to stay in cache, for a kernel to work in."""
    rows = _CHUNK_VALUES // x.shape[1]
    return (padded(x[start : start + rows], x.dtype) for start in range(0, len(x), rows))


def least_power(dtype: np.dtype) -> float:
    """A floor for denominators, that keeps a step finite in this precision."""
    return 1e-30 if dtype == np.complex64 else 1e-250


@_compiled
def rcb_mjio_steps(
    x: np.ndarray,
    basis: np.ndarray,
    offsets: np.ndarray,
    reduced: np.ndarray,
    power: float,
    count: int,
    step_size: float,
    leak: float,
    floor: float,
) -> float:
    """Adapt `offsets` = S - Q and the lower triangle of `reduced` = R_D; return the power P.

    `count` snapshots came before these. Each row of `x` is left as `b = x - Q Q^H x`.
    """
    rank = len(basis)
    outputs = np.empty((len(x), rank), np.complex128)
    steps = np.empty(len(x))
    # What does not depend on S comes first, so that the processor can overlap the snapshots.
    for i in range(len(x)):
        steps[i] = inner(x, i, x, i).real
        for d in range(rank):
            outputs[i, d] = inner(basis, d, x, i)
    for i in range(len(x)):
        for d in range(rank):
            blend(x, i, 1.0, basis, d, -outputs[i, d])
    for i in range(len(x)):
        power += max(1 / (count + i + 1), step_size) * (steps[i] - power)
        scale = max(power, inner(x, i, x, i).real / 2, floor)
        steps[i] = max(3 / (count + i + 8), step_size) / scale
    for i in range(len(x)):
        rate = max(2 / (count + i + 2), step_size / 4)
        trace = 0.0
        for d in range(rank):
            output = outputs[i, d] = outputs[i, d] + inner(offsets, d, x, i)
            for k in range(d):
                reduced[d, k] += rate * (output * outputs[i, k].conjugate() - reduced[d, k])
            own = (1 - rate) * reduced[d, d].real + rate * (output.real**2 + output.imag**2)
            reduced[d, d] = own
            trace += own
        kept = max(1 - steps[i] * leak * trace, 0.0)
        for d in range(rank):
            blend(offsets, d, kept, x, i, -steps[i] * outputs[i, d].conjugate())
    return power


@_compiled
def mvdr_mjio_steps(
    x: np.ndarray,
    start: np.ndarray,
    offsets: np.ndarray,
    guards: np.ndarray,
    gains: np.ndarray,
    omega: np.ndarray,
    powers: np.ndarray,
    count: int,
    channels: int,
    step_size: float,
    leak: float,
    floor: float,
) -> None:
    """Adapt `offsets` = S - S[0], `omega`, and `powers` = the mean of (|x|², |z|²).

    Column d keeps its response to the unit vector `guards[d]`, or to `guards[0]` if that is the
    only one; `gains` is the resulting a_D. `leak` is the loading as a multiple of `|z|²`, short of
    a ceiling that keeps strong interferers nulled.
    """
    rank = len(start)
    output = np.empty(rank, np.complex128)
    gain_energy, start_energy = 0.0, 0.0
    for d in range(rank):
        gain_energy += gains[d].real ** 2 + gains[d].imag ** 2
        start_energy += inner(start, d, start, d).real
    quiescent = gains / gain_energy
    for i in range(len(x)):
        energy = max(inner(x, i, x, i).real, floor)
        z, along, column_energy, omega_energy = 0j, 0j, start_energy, 0.0
        for d in range(rank):
            output[d] = inner(start, d, x, i) + inner(offsets, d, x, i)
            z += omega[d].conjugate() * output[d]
            along += gains[d].conjugate() * output[d]
            column_energy += inner(offsets, d, offsets, d).real
            omega_energy += omega[d].real ** 2 + omega[d].imag ** 2
        rate = max(1 / (count + i + 1), step_size / 8)
        powers[0] += rate * (energy - powers[0])
        powers[1] += rate * (z.real**2 + z.imag**2 - powers[1])
        step = step_size / energy
        loading = min(leak * powers[1], 0.025 * powers[0] + 4 * channels * powers[1])
        kept = max(1 - step * loading, 0.0)
        pull = step * z.conjugate()
        for d in range(rank):
            if d < len(guards):
                held = inner(guards, d, x, i)
                blend(x, i, 1.0, guards, d, -held)
            blend(offsets, d, kept, x, i, -pull * omega[d].conjugate() * (1 / omega_energy))
            if len(guards) > 1:
                blend(x, i, 1.0, guards, d, held)
            gradient = (output[d] - quiescent[d] * along) * pull * (1 / column_energy)
            omega[d] = quiescent[d] + kept * (omega[d] - quiescent[d]) - gradient
