"""The number types that devices deliver, and their conversion for processing."""

import numpy as np
from numpy.typing import DTypeLike

MAX_CHANNELS = 1024


def iq_type(part: DTypeLike) -> np.dtype:
    """The type of one I/Q sample whose two parts are of type `part`.

    NumPy has no complex integers, so those are records of `r` and `i`. Interleaved parts become
    samples through `parts.view(iq_type(parts.dtype))`.
    """
    part = np.dtype(part)
    if part.kind == "f":
        return np.dtype(f"c{2 * part.itemsize}").newbyteorder(part.byteorder)
    return np.dtype([("r", part), ("i", part)])


def is_iq(dtype: np.dtype) -> bool:
    return dtype.kind == "c" or dtype.names is not None


def part_type(dtype: np.dtype) -> np.dtype:
    """The type of a real sample, or of either half of an I/Q sample."""
    return dtype["r"] if dtype.names else np.empty(0, dtype).real.dtype


def type_name(dtype: np.dtype) -> str:
    return f"{part_type(dtype).name} I/Q" if dtype.names else dtype.name


def as_numbers(samples: np.ndarray) -> np.ndarray:
    """The same values in a type NumPy can compute with: integer I/Q records become complex."""
    if samples.dtype.names is None:
        return samples
    part = part_type(samples.dtype)
    parts = np.ascontiguousarray(samples).view(part).astype(np.result_type(part, np.float32))
    return parts.view(iq_type(parts.dtype))


def as_signal(samples: np.ndarray) -> np.ndarray:
    """Floating-point samples, still in the device's counts. Unsigned types lose their mid-scale."""
    numbers = as_numbers(samples)
    signal = numbers.astype(np.result_type(numbers.dtype, np.float32), copy=False)
    part = part_type(samples.dtype)
    if part.kind == "u":
        middle = np.iinfo(part).max / 2
        return signal - (complex(middle, middle) if is_iq(samples.dtype) else middle)
    return signal


def full_scale_of(dtype: np.dtype) -> float | None:
    """Where an integer type clips, in the units of `as_signal`. None for floating point."""
    part = part_type(dtype)
    if part.kind == "f":
        return None
    return np.iinfo(part).max / (2 if part.kind == "u" else 1)


def clipped_channels(samples: np.ndarray, full_scale: float | None) -> tuple[int, ...]:
    """The channels of `samples` (snapshots, channels) in which a value reaches ±`full_scale`."""
    if full_scale is None or samples.size == 0:
        return ()
    part = part_type(samples.dtype)
    parts = np.ascontiguousarray(samples).view(part)
    middle = np.iinfo(part).max / 2 if part.kind == "u" else 0
    low, high = middle - full_scale, middle + full_scale
    if low < parts.min() and parts.max() < high:  # the usual case, and far quicker than by column
        return ()
    reached = ((parts <= low) | (parts >= high)).any(axis=0).reshape(samples.shape[1], -1)
    return tuple(np.flatnonzero(reached.any(axis=1)).tolist())
