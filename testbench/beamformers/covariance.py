"""The exponentially weighted covariance, updated a block at a time by BLAS."""

import functools
import math

import numpy as np
from scipy.linalg import lapack

_CHUNK_VALUES = 2**16  # a weighted copy of this many samples stays in the processor's cache
_MIN_CHUNK_ROWS = 1024
# Single precision will do while no channel can be predicted from the others to within this share
# of its power, which is to say while no source is some 40 dB above the noise.
_SINGLE_PRECISION_RANGE = 1e-4
_UPDATES_BEFORE_RETRY = 16
_FADED = 1e-24  # a snapshot with less weight than this is left out


def retained(memory: float | None, snapshots: int) -> float:
    """The weight left to old data after this many more snapshots: `(1 - 1/memory)^snapshots`."""
    return 1.0 if memory is None else (1 - 1 / memory) ** snapshots


def total_weight(memory: float | None, snapshots: int) -> float:
    """The sum of the weights of the newest `snapshots` snapshots."""
    if memory is None:
        return snapshots
    return -memory * math.expm1(snapshots * math.log1p(-1 / memory))


def fading(memory: float | None, snapshots: int) -> np.ndarray:
    """The weight of each of the newest `snapshots` snapshots, oldest first."""
    weights = retained(memory, 1) ** np.arange(snapshots - 1, -1, -1)
    return np.where(weights < _FADED, 0, weights)


@functools.lru_cache(maxsize=8)
def _fade(memory: float, rows: int, columns: int, dtype: np.dtype) -> np.ndarray:
    """(rows, columns): the square root of each row's weight, the last row's being 1."""
    ramp = np.sqrt(fading(memory, rows))
    return np.repeat(ramp[:, None].astype(dtype), columns, axis=1)


def weighted_gram(x: np.ndarray, memory: float | None) -> np.ndarray:
    """`Σ α^(n-1-i) x_i x_i^H` over the n rows of `x`, as (M, M) complex128.

    The products are formed in the precision of `x`, as one real symmetric update on the
    interleaved parts, which is quicker than the complex one.
    """
    parts = x.view(x.real.dtype)
    width = parts.shape[1]
    if memory is None:
        products = parts.T @ parts
    else:
        span = math.ceil(math.log(_FADED) / math.log1p(-1 / memory))
        rows = min(max(_MIN_CHUNK_ROWS, _CHUNK_VALUES // x.shape[1]), span)
        parts, fade = parts[-span:], _fade(memory, rows, width, parts.dtype)
        products = np.zeros((width, width), parts.dtype)
        for start in range(0, len(parts), rows):
            chunk = parts[start : start + rows]
            chunk = chunk * fade[-len(chunk) :]
            products *= retained(memory, len(chunk))
            products += chunk.T @ chunk
    gram = np.empty((width // 2, width // 2), complex)
    gram.real = products[0::2, 0::2] + products[1::2, 1::2]
    gram.imag = products[1::2, 0::2] - products[0::2, 1::2]
    return gram


def _resolved_in_single_precision(gram: np.ndarray) -> bool:
    power = gram.diagonal().real
    trial = gram.astype(np.complex64)
    np.fill_diagonal(trial, np.where(power > 0, power, 1))  # a silent channel has no say
    factor, failed = lapack.cpotrf(trial.T, lower=1, overwrite_a=1, clean=0)
    unexplained = factor.diagonal().real ** 2
    return not failed and bool((unexplained >= _SINGLE_PRECISION_RANGE * power).all())


class Covariance:
    """`C ← α C + x x^H` and `N ← α N + 1` for each snapshot, with `α = 1 - 1/memory`."""

    def __init__(self, channels: int, memory: float | None) -> None:
        self.memory = memory
        self.sum = np.zeros((channels, channels), complex)
        self.snapshots = 0.0
        self._updates_in_double = 0

    @property
    def mean(self) -> np.ndarray:
        """C/N; zeros before any data."""
        return self.sum * (1 / max(self.snapshots, 1))

    @property
    def mean_power(self) -> float:
        return float(self.sum.trace().real) / len(self.sum) / max(self.snapshots, 1)

    def clear(self) -> None:
        self.sum = np.zeros_like(self.sum)
        self.snapshots = 0.0

    def with_memory(self, memory: float | None, worth: float = 1.0) -> "Covariance":
        """A copy that carries on with another memory, counting each old snapshot as `worth`."""
        other = Covariance(len(self.sum), memory)
        other.snapshots = min(self.snapshots * worth, memory or math.inf)
        other.sum = self.mean * other.snapshots
        return other

    def update(self, x: np.ndarray) -> None:
        """Add finite, C-contiguous, complex snapshots (n, M)."""
        kept = retained(self.memory, len(x))
        self.sum *= kept
        self.sum += self._gram(x)
        self.snapshots = kept * self.snapshots + total_weight(self.memory, len(x))

    def _gram(self, x: np.ndarray) -> np.ndarray:
        """In single precision where that loses nothing, as it takes half the time."""
        if x.dtype == np.complex64 and len(x) >= 2 * x.shape[1]:
            if self._updates_in_double:
                self._updates_in_double -= 1
            else:
                gram = weighted_gram(x, self.memory)
                if _resolved_in_single_precision(gram):
                    return gram
                self._updates_in_double = _UPDATES_BEFORE_RETRY
        return weighted_gram(x.astype(complex, copy=False), self.memory)
