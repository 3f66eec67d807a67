"""The WAV files that a scenario names."""

import functools
import warnings
import zlib
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from drivers.support.errors import InputError
from drivers.support.models import Model
from drivers.support.text import existing_file

_MOST_BYTES = 2**28


class SoundFile(Model):
    """In a scenario it is written as its name alone. A recording keeps its checksum too."""

    path: str
    crc32: int | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"path": data} if isinstance(data, str) else data

    def located(self, folder: Path) -> Self:
        path = existing_file(folder / Path(self.path).expanduser()).resolve()
        return self.changed(path=str(path), crc32=zlib.crc32(_contents(path)))

    def samples(self, sample_rate_hz: float) -> np.ndarray:
        """(samples, channels) float32, at this rate."""
        return _read(self.path, self.crc32, sample_rate_hz)


def _contents(path: Path) -> bytes:
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is past the limit of {_MOST_BYTES >> 20} MB. Cut it shorter.")
    return path.read_bytes()


@functools.lru_cache(maxsize=16)
def _read(name: str, crc32: int | None, sample_rate_hz: float) -> np.ndarray:
    from scipy.io import wavfile

    path = existing_file(name)
    if crc32 not in (None, zlib.crc32(_contents(path))):
        raise InputError(f"{path} has changed since the scenario was played. Put the old one back.")
    try:
        with warnings.catch_warnings(action="ignore"):  # of chunks that hold only tags
            rate_hz, stored = wavfile.read(path)
    except Exception as error:
        raise InputError(f"{path} is not a plain WAV file ({error}). Save it as PCM.") from None
    samples = stored.reshape(len(stored), -1) - 128.0 * (stored.dtype == np.uint8)
    if not np.isfinite(samples).all() or not samples.any():
        raise InputError(f"{path} is silent, or holds NaN. Choose another file.")
    if rate_hz != sample_rate_hz:
        from scipy.signal import resample_poly

        ratio = Fraction(sample_rate_hz / rate_hz).limit_denominator(1000)
        if not 0 < ratio * samples.size < _MOST_BYTES:
            raise InputError(f"{path} is too long for a rate of {sample_rate_hz:g} Hz. Cut it.")
        samples = resample_poly(samples, ratio.numerator, ratio.denominator, axis=0)
    return (samples / np.sqrt(np.mean(samples**2))).astype(np.float32)
