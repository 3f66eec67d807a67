"""Find clipping in samples whose full scale is not known."""

import numpy as np


def flat_topped(samples: np.ndarray) -> tuple[int, ...]:
    """The channels whose values pile up at an extreme: clipping, if no full scale is known."""
    parts = (samples.real, samples.imag) if np.iscomplexobj(samples) else (samples,)
    return tuple(
        channel
        for channel in range(samples.shape[1])
        if any(_piles_up(np.abs(part[:, channel])) for part in parts)
    )


def _piles_up(sizes: np.ndarray) -> bool:
    edge = sizes.max() * (1 - 1e-6)
    at_top = np.count_nonzero(sizes >= edge)
    if at_top < max(8, 1e-3 * len(sizes)):
        return False
    # A clean signal of few levels, or a quiet ADC, fills its other levels as much.
    counts = np.unique(sizes[sizes < edge], return_counts=True)[1]
    return len(counts) > 16 and at_top > 4 * counts[-8:].max()
