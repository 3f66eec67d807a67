"""A Cholesky factorisation that lets other threads run.

SciPy's wrapper holds the interpreter's lock, which on a large array stalls the window. NumPy's
does not, but copies the matrix twice. This calls SciPy's own LAPACK through `ctypes`, which
releases the lock.
"""

import ctypes
import functools
from collections.abc import Callable

import numpy as np
from scipy.linalg import cython_lapack, lapack

_LONG_SIZE = 128  # below this, the wrapper's quicker call matters more
_INT = ctypes.POINTER(ctypes.c_int)


def factorise_in_place(matrix: np.ndarray) -> bool:
    """Overwrite the lower triangle of Fortran-ordered complex128 `matrix` with its factor.

    Returns whether it was positive definite.
    """
    assert matrix.flags.f_contiguous and matrix.dtype == np.complex128
    if len(matrix) < _LONG_SIZE or (zpotrf := _unlocked_zpotrf()) is None:
        return not lapack.zpotrf(matrix, lower=1, overwrite_a=1, clean=0)[1]
    size, failed = ctypes.c_int(len(matrix)), ctypes.c_int()
    zpotrf(b"L", size, matrix.ctypes.data, size, failed)
    return not failed.value


@functools.cache
def _unlocked_zpotrf() -> Callable[..., None] | None:
    """None if this SciPy's integers are not the 32-bit ones that are passed here."""
    capsule, api = cython_lapack.__pyx_capi__["zpotrf"], ctypes.pythonapi
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    if (signature := name_of(capsule)).count(b" int *") != 3:
        return None
    kind = ctypes.CFUNCTYPE(None, ctypes.c_char_p, _INT, ctypes.c_void_p, _INT, _INT)
    return kind(address_of(capsule, signature))
