"""Two vector operations on rows of complex matrices, for use inside Numba functions.

LLVM vectorises a loop only when it is long, and a five-channel array's loops are not. These spell
the vectors out, so they are quick at every size. They need C-contiguous matrices of one type,
whose rows are padded with zeros to a multiple of `LANES`. They rest on Numba's private
`numba.core`, so `plain_lanes` has the same two in plain Numba.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from testbench.beamformers.jit.compiling import LANES

_PARTS = 2 * LANES  # real and imaginary parts, interleaved
_FLAGS = ("contract",)

intrinsic: Any = extending.intrinsic  # its stub counts the typing context as an argument


class _Row:
    """Emits the loads and stores of one row, a vector at a time."""

    def __init__(self, context: Any, builder: Any, kind: Any, matrix: Any, row: Any) -> None:
        array = context.make_array(kind)(context, builder, matrix)
        width = builder.extract_value(array.shape, 1)
        self.builder = builder
        self.vector = ir.VectorType(context.get_value_type(kind.dtype.underlying_float), _PARTS)
        self.vectors = builder.udiv(width, width.type(LANES))
        start = builder.gep(array.data, [builder.mul(row, width)])
        self._start = builder.bitcast(start, self.vector.as_pointer())

    def load(self, index: Any) -> Any:
        return self.builder.load(self.builder.gep(self._start, [index]), align=4)

    def store(self, index: Any, value: Any) -> None:
        self.builder.store(value, self.builder.gep(self._start, [index]), align=4)


def pick(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    indices = list(lanes)
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(indices)), indices)
    return builder.shuffle_vector(first, second, mask)


def _swapped(builder: Any, vector: Any) -> Any:
    """Each real part exchanged with its imaginary part."""
    return pick(builder, vector, vector, (lane ^ 1 for lane in range(_PARTS)))


def _repeated(builder: Any, kind: Any, even: Any, odd: Any) -> Any:
    pair = builder.insert_element(kind(ir.Undefined), even, ir.IntType(32)(0))
    pair = builder.insert_element(pair, odd, ir.IntType(32)(1))
    return pick(builder, pair, pair, (lane % 2 for lane in range(_PARTS)))


def add_product(builder: Any, total: Any, first: Any, second: Any) -> Any:
    return builder.fadd(total, builder.fmul(first, second, flags=_FLAGS), flags=_FLAGS)


@intrinsic
def inner(_: Any, a: Any, i: Any, b: Any, j: Any) -> tuple[Any, Callable[..., Any]]:
    """`np.vdot(a[i], b[j])`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = _Row(context, builder, a, *values[:2]), _Row(context, builder, b, *values[2:])
        sums = [cgutils.alloca_once_value(builder, left.vector(None)) for _ in range(2)]
        with cgutils.for_range(builder, left.vectors) as loop:
            u, v = left.load(loop.index), right.load(loop.index)
            for total, other in zip(sums, (v, _swapped(builder, v)), strict=True):
                builder.store(add_product(builder, builder.load(total), u, other), total)
        straight, crossed = map(builder.load, sums)
        # Fold to (re, im) pairs: the straight products add up, and the crossed ones alternate.
        evens = [lane + (_PARTS - 1) * (lane % 2) for lane in range(_PARTS)]
        pairs = builder.fadd(
            pick(builder, straight, crossed, evens),
            pick(builder, straight, builder.fneg(crossed), (lane + 1 for lane in evens)),
        )
        while (size := pairs.type.count) > 2:
            halves = (range(size // 2), range(size // 2, size))
            pairs = builder.fadd(*(pick(builder, pairs, pairs, half) for half in halves))
        result = context.make_complex(builder, a.dtype)
        result.real, result.imag = (
            builder.extract_element(pairs, ir.IntType(32)(k)) for k in (0, 1)
        )
        return context.cast(builder, result._getvalue(), a.dtype, types.complex128)

    return types.complex128(a, types.intp, b, types.intp), emit


@intrinsic
def blend(
    _: Any, a: Any, i: Any, kept: Any, b: Any, j: Any, gain: Any
) -> tuple[Any, Callable[..., Any]]:
    """`a[i] = kept * a[i] + gain * b[j]`, for a real `kept` and a complex `gain`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target = _Row(context, builder, a, *values[:2])
        source = _Row(context, builder, b, *values[3:5])
        factor = context.make_complex(builder, a.dtype, values[5])
        scale = _repeated(builder, target.vector, values[2], values[2])
        real = _repeated(builder, target.vector, factor.real, factor.real)
        imaginary = _repeated(builder, target.vector, builder.fneg(factor.imag), factor.imag)
        with cgutils.for_range(builder, target.vectors) as loop:
            u, v = target.load(loop.index), source.load(loop.index)
            change = add_product(builder, builder.fmul(real, v), imaginary, _swapped(builder, v))
            target.store(loop.index, add_product(builder, change, scale, u))

    return types.void(a, types.intp, a.dtype.underlying_float, b, types.intp, a.dtype), emit
