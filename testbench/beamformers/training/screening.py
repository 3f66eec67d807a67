"""Keep bad samples away from the beamformers' state."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from drivers.support.errors import InputError

# Mean powers at which sums of squares neither overflow nor underflow in single precision.
_SINGLE_PRECISION_POWER = (1e-18, 1e18)
_USABLE_POWER = (1e-200, 1e200)
_MARGIN = 1e4


@dataclass(frozen=True)
class Screened:
    samples: np.ndarray
    """(n, M), C-contiguous, complex64 or complex128; every row is finite and none is silent."""
    skipped: int
    """How many rows held a NaN or an infinity."""


def screen(x: ArrayLike, channels: int) -> Screened:
    """The usable rows of `x`. Silent rows teach nothing, so they go too, but are not counted."""
    samples = _as_snapshots(x, channels)
    parts = samples.view(samples.real.dtype)
    low, high = _SINGLE_PRECISION_POWER
    with np.errstate(all="ignore"):
        energy = float(np.vdot(parts, parts))
        if low * parts.size <= energy <= high * parts.size:  # the usual case, in one quick pass
            suspects = np.flatnonzero(parts[:, 0] == 0)
            silent = suspects[~parts[suspects].any(axis=1)] if len(suspects) else suspects
            return Screened(np.delete(samples, silent, axis=0) if len(silent) else samples, 0)
        power = np.einsum("ij,ij->i", parts, parts, dtype=float)
    finite = power <= _USABLE_POWER[1]
    usable = finite & (power >= _USABLE_POWER[0])
    samples = samples[usable]
    if len(samples) and not low <= power[usable].mean() <= high:
        samples = samples.astype(complex, copy=False)
    return Screened(samples, int(np.count_nonzero(~finite)))


def shows_clean(output: np.ndarray, weights: np.ndarray) -> bool:
    """Whether a beam's output proves that `screen` would pass all its input, which spares a pass.

    A NaN, an infinity or a spike in any channel reaches the output, and so does a silent row.
    """
    low, high = _SINGLE_PRECISION_POWER
    gains = np.abs(weights)
    with np.errstate(all="ignore"):
        power = np.vdot(output, output).real / len(output) / (gains @ gains)
    hears_all = gains.min() > gains.max() / _MARGIN**0.5
    is_in_range = low * _MARGIN < power < high / _MARGIN**2
    return bool(hears_all and is_in_range and (output.view(output.real.dtype) != 0).all())


def _as_snapshots(x: ArrayLike, channels: int) -> np.ndarray:
    samples = np.asarray(x)
    if samples.dtype.kind not in "iufc":
        raise InputError(f"Samples must be real or complex numbers, not {samples.dtype}.")
    if samples.shape == (channels,):
        samples = samples[None]
    if samples.ndim != 2 or samples.shape[1] != channels:
        turned = samples.ndim == 2 and len(samples) == channels
        raise InputError(
            f"The array has {channels} channels, but the samples have shape {samples.shape}. "
            + ("Transpose them: give" if turned else "Give")
            + f" (snapshots, {channels})."
        )
    single = np.result_type(samples.dtype, np.complex64) == np.complex64
    return np.ascontiguousarray(samples, np.complex64 if single else np.complex128)
