"""Compile with Numba's public interface, and lay out memory for what is compiled."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import DTypeLike

LANES = 8
_CACHE_LINE = 64


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` under Numba: cached on disk, and free of the interpreter's lock."""
    settings: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # there is no writable folder for the cache
        return numba.njit(**settings)(function)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a cache line: a vector that straddles two lines is far slower."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def padded(rows: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """A copy of the matrix `rows` that `inner` and `blend` accept."""
    result = aligned_zeros((len(rows), -(-rows.shape[1] // LANES) * LANES), dtype)
    result[:, : rows.shape[1]] = rows
    return result
