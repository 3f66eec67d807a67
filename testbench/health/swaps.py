"""Find channels that have changed places, from a pilot whose signature is known."""

import numpy as np

from testbench.numerics import misfit

_MOST_SWAPS = 3
_WORST_FIT = 0.02
_CLEARLY_BETTER = 0.2


def find_swaps(
    measured: np.ndarray, expected: np.ndarray, gains: np.ndarray
) -> list[tuple[int, int]]:
    """The fewest exchanges that make `measured` fit `expected`; none if no few do.

    Cables may be crossed behind the receivers, so that the gains move too, or in front of them.
    """
    found = [_exchanges(measured, expected), _exchanges(measured / gains, expected / gains)]
    return min((swaps for swaps in found if swaps), key=len, default=[])


def is_reversed(measured: np.ndarray, expected: np.ndarray, gains: np.ndarray) -> bool:
    """Whether the whole order is reversed or, which looks the same on a line, conjugated."""
    after = min(
        misfit(measured[::-1], expected),
        misfit(measured.conj(), expected),
        misfit((measured / gains)[::-1], expected / gains),
    )
    return after < min(_WORST_FIT, _CLEARLY_BETTER * misfit(measured, expected) - 1e-4)


def _exchanges(measured: np.ndarray, expected: np.ndarray) -> list[tuple[int, int]]:
    measured, swaps = measured.copy(), []
    error = first_error = misfit(measured, expected)
    for _ in range(min(_MOST_SWAPS, max(1, len(measured) // 4))):
        products = np.outer(expected.conj(), measured)
        own = np.diag(products)
        overlap = np.abs(own.sum() - own[:, None] - own + products + products.T)
        first, second = sorted(map(int, np.unravel_index(np.argmax(overlap), overlap.shape)))
        trial = measured.copy()
        trial[[first, second]] = trial[[second, first]]
        if misfit(trial, expected) > 0.9 * error - 1e-4:
            break
        measured, error = trial, misfit(trial, expected)
        swaps.append((first, second))
    return swaps if error < min(_WORST_FIT, _CLEARLY_BETTER * first_error) else []
