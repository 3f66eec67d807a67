"""The per-snapshot recursions, compiled by Numba. Import this module only when one is needed.

Vectors of M values are rows of padded matrices (see `lanes`), in the precision of the samples.
Everything smaller is in double precision. Snapshots pass through `work` a few at a time; what does
not depend on the state is done for all of those first, so that the processor can overlap them.
"""

from types import FunctionType

import numpy as np

from testbench.beamformers.jit.compiling import compiled, padded
from testbench.beamformers.jit.fallback import Kernel, WithFallback
from testbench.beamformers.jit.plain_lanes import blend, inner

_WORK_VALUES = 512
_SETTLING_STEPS = 200
# The ceiling on MVDR-MJIO's loading has two terms. The first is this share of the input power,
# which leaves the interferers that make up that power well nulled.
_CEILING_OF_INPUT = 0.025
# The second is this multiple of the power in the beam, which protects a source that dominates.
_CEILING_OF_BEAM = 4
_BEAM_SETTLES_SOONER = 20  # the second term is in force this many times sooner than the first


def _vectorised(kernel: Kernel) -> Kernel:
    """`kernel` compiled with the `inner` and `blend` of `lanes`, or else with the plain ones."""

    def with_lanes() -> Kernel:
        from testbench.beamformers.jit import lanes

        names = kernel.__globals__ | {"inner": lanes.inner, "blend": lanes.blend}
        twin = FunctionType(kernel.__code__, names)
        twin.__qualname__ += "_vectorised"  # Numba's cache goes by this name
        return compiled(twin)

    return WithFallback(with_lanes, lambda: compiled(kernel))


def work_space(x: np.ndarray) -> np.ndarray:
    return padded(x[: max(_WORK_VALUES // x.shape[1], 4)], x.dtype)


def least_power(dtype: np.dtype) -> float:
    """A floor for denominators, that keeps a step finite in this precision."""
    return 1e-30 if dtype == np.complex64 else 1e-250


@compiled
def load_rows(work: np.ndarray, x: np.ndarray, first: int) -> int:
    rows = min(len(work), len(x) - first)
    for i in range(rows):
        for m in range(x.shape[1]):
            work[i, m] = x[np.uintp(first + i), m]
    return rows


@_vectorised
def rcb_mjio_steps(
    x: np.ndarray,
    work: np.ndarray,
    basis: np.ndarray,
    offsets: np.ndarray,
    reduced: np.ndarray,
    power: float,
    count: int,
    step_size: float,
    leak: float,
    ceiling: float,
    floor: float,
) -> float:
    """Adapt `offsets` = S - Q and the lower triangle of `reduced` = R_D; return the power P.

    `count` snapshots came before these. The loading is `leak · min(trace(R_D), ceiling)`.
    """
    rank = len(basis)
    outputs = np.empty((len(work), rank), np.complex128)
    steps = np.empty(len(work))
    for first in range(0, len(x), len(work)):
        rows, seen = load_rows(work, x, first), count + first
        for i in range(rows):
            steps[i] = inner(work, i, work, i).real
        for d in range(rank):
            for i in range(rows):
                outputs[i, d] = inner(basis, d, work, i)
        for d in range(rank):
            for i in range(rows):  # this leaves b = x - Q Q^H x
                blend(work, i, 1.0, basis, d, -outputs[i, d])
        for i in range(rows):
            power += max(1 / (seen + i + 1), step_size) * (steps[i] - power)
            scale = max(power, inner(work, i, work, i).real / 2, floor)
            steps[i] = max(3 / (seen + i + 8), step_size) / scale
        for i in range(rows):
            rate = max(2 / (seen + i + 2), step_size / 4)
            trace = 0.0
            for d in range(rank):
                output = outputs[i, d] = outputs[i, d] + inner(offsets, d, work, i)
                for k in range(d):
                    reduced[d, k] += rate * (output * outputs[i, k].conjugate() - reduced[d, k])
                own = (1 - rate) * reduced[d, d].real + rate * (output.real**2 + output.imag**2)
                reduced[d, d] = own
                trace += own
            kept = max(1 - steps[i] * leak * min(trace, ceiling), 0.0)
            for d in range(rank):
                blend(offsets, d, kept, work, i, -steps[i] * outputs[i, d].conjugate())
    return power


@_vectorised
def mvdr_mjio_steps(
    x: np.ndarray,
    work: np.ndarray,
    start: np.ndarray,
    offsets: np.ndarray,
    guards: np.ndarray,
    gains: np.ndarray,
    omega: np.ndarray,
    powers: np.ndarray,
    count: int,
    step_size: float,
    leak: float,
    floor: float,
) -> None:
    """Adapt `offsets` = S - S[0], `omega`, and `powers` = the means of |x|² and |z|².

    Column d keeps its response to the unit vector `guards[d]`, or to `guards[0]` if that is the
    only one; `gains` is the resulting a_D. `leak` is the loading as a multiple of the output
    power, short of a ceiling that keeps strong interferers nulled.
    """
    rank, channels, last_guard = len(start), x.shape[1], len(guards) - 1
    gain_energy, start_energy = 0.0, 0.0
    for d in range(rank):
        gain_energy += gains[d].real ** 2 + gains[d].imag ** 2
        start_energy += inner(start, d, start, d).real
    quiescent = np.empty(rank, np.complex128)
    for d in range(rank):
        quiescent[d] = gains[d] * (1 / gain_energy)
    outputs = np.empty((len(work), rank), np.complex128)
    held = np.empty((len(work), rank), np.complex128)
    energies = np.empty(len(work))
    power_in, power_out = powers[0], powers[1]
    for first in range(0, len(x), len(work)):
        rows = load_rows(work, x, first)
        for i in range(rows):
            energies[i] = max(inner(work, i, work, i).real, floor)
            for d in range(rank):
                outputs[i, d] = inner(start, d, work, i)
            for d in range(len(guards)):
                held[i, d] = inner(guards, d, work, i)
        for i in range(rows):
            z, along, column_energy, omega_energy = 0j, 0j, start_energy, 0.0
            for d in range(rank):
                outputs[i, d] += inner(offsets, d, work, i)
                z += omega[d].conjugate() * outputs[i, d]
                along += gains[d].conjugate() * outputs[i, d]
                column_energy += inner(offsets, d, offsets, d).real
                omega_energy += omega[d].real ** 2 + omega[d].imag ** 2
            step = step_size / energies[i]
            # Until it has had time to move, the recursion is near its start without help.
            age = min((count + first + i) * step_size / _SETTLING_STEPS, 1.0)
            ceiling = age * _CEILING_OF_INPUT * power_in
            ceiling += (
                min(_BEAM_SETTLES_SOONER * age, 1.0) * _CEILING_OF_BEAM * channels * power_out
            )
            loading = min(leak * power_out, ceiling)
            kept, pull = max(1 - step * loading, 0.0), step * z.conjugate()
            rate = max(1 / (count + first + i + 1), step_size / 8)
            power_in += rate * (energies[i] - power_in)
            power_out += rate * (z.real**2 + z.imag**2 - power_out)
            for d in range(rank):
                if d <= last_guard:
                    blend(work, i, 1.0, guards, d, -held[i, d])
                blend(
                    offsets, d, kept, work, i, -pull * (omega[d].conjugate() * (1 / omega_energy))
                )
                if d < last_guard:
                    blend(work, i, 1.0, guards, d, held[i, d])
                gradient = (outputs[i, d] - quiescent[d] * along) * pull * (1 / column_energy)
                omega[d] = quiescent[d] + kept * (omega[d] - quiescent[d]) - gradient
    powers[0], powers[1] = power_in, power_out
