"""Long, thin products, in the forms that BLAS is quickest at."""

from collections.abc import Sequence

import numpy as np

_VALUES_PER_PRODUCT = 4096
_FEW_CHANNELS = 12
_FEW_SAMPLES = 2**14


def as_real_filters(weights: np.ndarray) -> np.ndarray:
    """(2M, 2B) from (M, B): the real matrix that gives `wᴴ x` on interleaved parts."""
    filters = np.ascontiguousarray(weights.conj())
    rows = np.stack([filters, 1j * filters], axis=1)
    return rows.view(filters.real.dtype).reshape(2 * len(filters), -1)


def thin_product(tall: np.ndarray, thin: np.ndarray) -> np.ndarray:
    """`tall @ thin`, a few rows at a time: BLAS then skips a copy that would not pay."""
    step, columns = max(32, _VALUES_PER_PRODUCT // len(thin)), thin.shape[1]
    whole = len(tall) // step * step
    product = np.empty((len(tall), columns), tall.dtype)
    stacked = tall[:whole].reshape(-1, step, len(thin))
    np.matmul(stacked, thin, out=product[:whole].reshape(-1, step, columns))
    np.matmul(tall[whole:], thin, out=product[whole:])
    return product


def beam_outputs(samples: np.ndarray, weights: Sequence[np.ndarray]) -> np.ndarray:
    """(beams, snapshots): `wᴴ x` for each w, in the precision of the complex `samples`."""
    if not weights:
        return np.empty((0, len(samples)), samples.dtype)
    stacked = np.array(weights, samples.dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        if samples.size < _FEW_SAMPLES or (len(weights) > 1 and samples.shape[1] < _FEW_CHANNELS):
            return stacked.conj() @ samples.T  # arranging the real product would cost more
        parts = np.ascontiguousarray(samples).view(samples.real.dtype)
        outputs = thin_product(parts, as_real_filters(stacked.T)).view(samples.dtype)
    return np.ascontiguousarray(outputs.T)
