"""A weighted Gram matrix by Numba, which for mid-sized arrays is quicker than BLAS's `cherk`.

With `x = a + jb`, two real products suffice: `P = Σ a b^T`, and the lower half of the symmetric
`T = Σ (a + b)(a + b)^T`. Then `Σ x x^H = (T - P - P^T) + j (P^T - P)`, for three quarters of the
multiplications. The weights are applied while the samples are packed, which saves a pass too.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features

from testbench.beamformers.jit.compiling import aligned_zeros, compiled
from testbench.beamformers.jit.lanes import add_product, intrinsic, pick

_PANEL = 16  # channels, as one vector of float32
_DEPTH = 32  # snapshots packed at a time: for 64 channels they fit the first-level cache
_TILE_ROWS = 8 if "+avx512f" in get_host_cpu_features() else 4  # sums that fit in registers


def _at(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


@intrinsic
def _add_tile(
    _: Any, total: Any, at: Any, stride: Any, packed: Any, left: Any, right: Any
) -> tuple[Any, Callable[..., Any]]:
    """Add `Σ_k left[k, :_TILE_ROWS]^T right[k]` to a tile of `total`, summing in registers.

    `at`, `left` and `right` are offsets into the flat arrays `total` and `packed`.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector, index = ir.VectorType(ir.FloatType(), _PANEL), values[1].type
        corner = _at(context, builder, total, values[0], values[1])
        panels = [_at(context, builder, packed, values[3], offset) for offset in values[4:]]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(_TILE_ROWS)]
        with cgutils.for_range(builder, index(_DEPTH)) as loop:
            step = builder.mul(loop.index, index(_PANEL))
            scalars, row = (builder.gep(panel, [step]) for panel in panels)
            factor = builder.load(builder.bitcast(row, vector.as_pointer()), align=4)
            for k, held in enumerate(sums):
                scalar = builder.load(builder.gep(scalars, [index(k)]))
                first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
                spread = pick(builder, first, first, [0] * _PANEL)
                builder.store(add_product(builder, builder.load(held), spread, factor), held)
        for k, held in enumerate(sums):
            row = builder.gep(corner, [builder.mul(values[2], index(k))])
            row = builder.bitcast(row, vector.as_pointer())
            builder.store(
                builder.fadd(builder.load(row, align=4), builder.load(held)), row, align=4
            )

    return types.void(total, types.intp, types.intp, packed, types.intp, types.intp), emit


@intrinsic
def _pack(_: Any, packed: Any, at: Any, plane: Any, parts: Any, start: Any, weight: Any) -> Any:
    """Write a, b and a + b of one panel of one snapshot, times `weight`, `plane` values apart."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), _PANEL)
        source = builder.bitcast(_at(context, builder, parts, *values[3:5]), vector.as_pointer())
        low, high = [
            builder.load(builder.gep(source, [ir.IntType(32)(k)]), align=4) for k in (0, 1)
        ]
        first = builder.insert_element(vector(ir.Undefined), values[5], ir.IntType(32)(0))
        scale = pick(builder, first, first, [0] * _PANEL)
        a, b = (
            builder.fmul(pick(builder, low, high, range(k, 2 * _PANEL, 2)), scale) for k in (0, 1)
        )
        target = _at(context, builder, packed, *values[:2])
        for value in (a, b, builder.fadd(a, b)):
            builder.store(value, builder.bitcast(target, vector.as_pointer()), align=4)
            target = builder.gep(target, [values[2]])

    return types.void(packed, types.intp, types.intp, parts, types.intp, types.float32), emit


@compiled
def _sum_products(
    parts: np.ndarray, fade: np.ndarray, packed: np.ndarray, sums: np.ndarray
) -> None:
    size, rows = sums.shape[1], len(fade)
    panel_size = _DEPTH * _PANEL
    plane = size // _PANEL * panel_size
    for start in range(0, rows, _DEPTH):
        for k in range(_DEPTH):
            row = min(start + k, rows - 1)
            weight = fade[row] if start + k < rows else np.float32(0)
            for panel in range(size // _PANEL):
                source = row * parts.shape[1] + 2 * _PANEL * panel
                _pack(packed, panel * panel_size + k * _PANEL, plane, parts, source, weight)
        for column in range(0, size, _PANEL):
            right = column // _PANEL * panel_size
            for row in range(0, size, _TILE_ROWS):
                left, at = row // _PANEL * panel_size + row % _PANEL, row * size + column
                _add_tile(sums, at, size, packed, left, plane + right)
                if row >= column:
                    _add_tile(
                        sums, size * size + at, size, packed, 2 * plane + left, 2 * plane + right
                    )


def fast_gram(x: np.ndarray, fade: np.ndarray) -> np.ndarray:
    """`Σ fade_i² x_i x_i^H` as complex128, for complex64 `x` (n, M) and float32 `fade` (n,)."""
    channels = x.shape[1]
    size = -(-channels // _PANEL) * _PANEL
    packed = aligned_zeros((3 * size * _DEPTH,), np.float32)
    sums = aligned_zeros((2, size, size), np.float32)
    if size == channels:
        _sum_products(_parts(x), fade, packed, sums)
    else:
        # The last panel runs on into the next row. What it reads there is cut off below, but the
        # last row has no next one.
        _sum_products(_parts(x[:-1]), fade[:-1], packed, sums)
        last = np.zeros((1, size), x.dtype)
        last[0, :channels] = x[-1]
        _sum_products(_parts(last), fade[-1:], packed, sums)
    gram = np.empty((channels, channels), complex)
    _combine(sums, gram)
    return gram


def _parts(x: np.ndarray) -> np.ndarray:
    """A read-only view, so that writable and read-only samples need only one compilation."""
    parts = x.view(np.float32)
    parts.flags.writeable = False
    return parts


@compiled
def _combine(sums: np.ndarray, gram: np.ndarray) -> None:
    for i in range(len(gram)):
        for k in range(i + 1):
            ahead, behind = np.float64(sums[0, i, k]), np.float64(sums[0, k, i])
            gram[i, k] = complex(sums[1, i, k] - ahead - behind, behind - ahead)
            gram[k, i] = gram[i, k].conjugate()
