"""Robust Capon's step, for all bands at once."""

import numpy as np

from testbench.linalg.batched import adjoint, squared, times

_HALVINGS = 20
_LOG_RANGE = 16.0


def within_sphere(inverse: np.ndarray, steering: np.ndarray, share: float) -> np.ndarray:
    """The c of least `cᴴ P c` within `‖c - c̄‖² ≤ share · ‖c̄‖²`, which is `λ (P + λI)⁻¹ c̄`.

    `inverse` is P, (bands, D, D), and `steering` is c̄, (bands, D). λ is found by bisection.
    """
    if not share:
        return steering
    values, vectors = np.linalg.eigh(inverse)
    values, along = values / values[:, -1:], times(adjoint(vectors), steering)
    energies = squared(along)
    log_lambda, reach = np.zeros((len(values), 1)), _LOG_RANGE
    for _ in range(_HALVINGS):
        moved = values / (values + np.exp(log_lambda))
        is_far = (energies * (moved**2 - share)).sum(axis=1, keepdims=True) > 0
        reach /= 2
        log_lambda += np.where(is_far, reach, -reach)
    return times(vectors, along * (1 - values / (values + np.exp(log_lambda))))
