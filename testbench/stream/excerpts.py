"""A stretch of another capture, kept inside the settings so that a replay needs no second file."""

import base64
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from drivers.support.errors import InputError
from drivers.support.models import Model

MAX_EXCERPT_BYTES = 2**24
_TYPE = np.dtype("<c8")


class Excerpt(Model):
    origin: str
    channels: PositiveInt
    sample_rate_hz: float | None = None
    complex64_base64: str = Field(repr=False, max_length=2 * MAX_EXCERPT_BYTES)

    @model_validator(mode="after")
    def _holds_samples(self) -> Self:
        if not len(self.samples) or not np.isfinite(self.samples).all():
            raise InputError(f"{self.origin} holds no usable samples. Capture it again.")
        return self

    @classmethod
    def of(cls, samples: np.ndarray, origin: str, sample_rate_hz: float | None) -> Self:
        """From baseband (snapshots, channels), of which the first 16 MB are kept."""
        kept = samples[: cls.most_snapshots(samples.shape[1])].astype(_TYPE)
        fields = {"origin": origin, "channels": kept.shape[1], "sample_rate_hz": sample_rate_hz}
        return cls.checked(fields | {"complex64_base64": base64.b64encode(kept.tobytes()).decode()})

    @staticmethod
    def most_snapshots(channels: int) -> int:
        return MAX_EXCERPT_BYTES // (channels * _TYPE.itemsize)

    @cached_property
    def _bytes(self) -> bytes:
        return base64.b64decode(self.complex64_base64)

    @property
    def samples(self) -> np.ndarray:
        return np.frombuffer(self._bytes, _TYPE).reshape(-1, self.channels)

    def check_fits(self, channels: int, sample_rate_hz: float | None) -> None:
        if self.channels != channels:
            raise InputError(
                f"{self.origin} has {self.channels} channels, but the source has {channels}. "
                "Use a capture from the same array."
            )
        if (
            sample_rate_hz
            and abs((self.sample_rate_hz or sample_rate_hz) / sample_rate_hz - 1) > 1e-3
        ):
            raise InputError(
                f"{self.origin} is sampled at {self.sample_rate_hz:g} Hz, but the source at "
                f"{sample_rate_hz:g} Hz. Use a capture at the same rate."
            )
