"""The per-snapshot recursions, compiled by Numba. Import this module only when one is needed.

Complex state is kept as separate planes of real and imaginary parts, in the precision of the
samples, so that the loops over channels compile to vector instructions.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    settings = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # there is no writable folder for the cache
        return numba.njit(**settings)(function)


@_compiled
def rcb_mjio_steps(
    inside: np.ndarray,
    outside: np.ndarray,
    planes: np.ndarray,
    reduced: np.ndarray,
    power: float,
    count: int,
    step_size: float,
    leak: float,
) -> float:
    """Adapt `V = S - Q`, (2, D, M), and the lower triangle of R_D in place; return the power P.

    `inside` is `Q^H x`, (n, D) complex. `outside` is `b = x - Q Q^H x` as (n, 2M) parts.
    """
    _, rank, channels = planes.shape
    real = planes.dtype.type
    b = np.empty((2, channels), planes.dtype)
    output = np.empty(rank, np.complex128)
    for i in range(len(inside)):
        blocked = real(0)
        for m in range(channels):
            b[0, m], b[1, m] = outside[i, 2 * m], outside[i, 2 * m + 1]
            blocked += b[0, m] * b[0, m] + b[1, m] * b[1, m]
        energy = np.float64(blocked)
        for d in range(rank):
            re, im = inside[i, d].real, inside[i, d].imag
            energy += re * re + im * im
            for m in range(channels):
                re += planes[0, d, m] * b[0, m] + planes[1, d, m] * b[1, m]
                im += planes[0, d, m] * b[1, m] - planes[1, d, m] * b[0, m]
            output[d] = complex(re, im)
        seen = count + i
        power += max(1 / (seen + 1), step_size) * (energy - power)
        rate = max(2 / (seen + 2), step_size / 4)
        trace = 0.0
        for d in range(rank):
            for k in range(d + 1):
                change = output[d] * output[k].conjugate() - reduced[d, k]
                reduced[d, k] += complex(rate * change.real, rate * change.imag)
            trace += reduced[d, d].real
        step = max(3 / (seen + 8), step_size) / max(power, blocked / 2, 1e-300)
        kept = real(max(1 - step * leak * trace, 0))
        for d in range(rank):
            re, im = real(step * output[d].real), real(step * output[d].imag)
            for m in range(channels):
                planes[0, d, m] = kept * planes[0, d, m] - (b[0, m] * re + b[1, m] * im)
                planes[1, d, m] = kept * planes[1, d, m] - (b[1, m] * re - b[0, m] * im)
    return power


@_compiled
def mvdr_mjio_steps(
    x: np.ndarray,
    columns: np.ndarray,
    omega: np.ndarray,
    steering: np.ndarray,
    step_size: float,
) -> None:
    """Adapt S, (D, M), and ω in place."""
    rank, channels = columns.shape
    for i in range(len(x)):
        reduced = np.zeros(rank, np.complex128)
        gains = np.zeros(rank, np.complex128)
        energy, norm, beam = 1e-300, 0.0, 0j
        for m in range(channels):
            energy += abs(x[i, m]) ** 2
            beam += steering[m].conjugate() * x[i, m] / channels
            for d in range(rank):
                reduced[d] += columns[d, m].conjugate() * x[i, m]
                gains[d] += columns[d, m].conjugate() * steering[m]
                norm += abs(columns[d, m]) ** 2
        z, along, g2, o2 = 0j, 0j, 0.0, 0.0
        for d in range(rank):
            z += omega[d] * reduced[d].conjugate()
            along += gains[d].conjugate() * reduced[d]
            g2 += abs(gains[d]) ** 2
            o2 += abs(omega[d]) ** 2
        for d in range(rank):
            for m in range(channels):
                columns[d, m] -= (
                    step_size
                    / (energy * o2)
                    * (x[i, m] - steering[m] * beam)
                    * z
                    * omega[d].conjugate()
                )
            omega[d] -= step_size / (energy * norm) * (reduced[d] - gains[d] * along / g2) * z
