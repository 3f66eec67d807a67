"""The options of an `audio:` address, and the stream that they ask for."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PositiveFloat, field_validator, model_validator

from drivers.audio.cards import Card
from drivers.audio.presets import PRESETS
from drivers.live import LinkOptions
from drivers.live.options import Channels
from drivers.samples import MAX_CHANNELS, full_scale_of
from drivers.source import StreamInfo
from drivers.support.errors import DeviceError, InputError, unknown_name
from drivers.support.models import ANY_CASE

# PortAudio scales a 16-bit card's largest code to this, and a deeper card's to a little more.
_FULL_SCALE = 32767 / 32768


@dataclass(frozen=True)
class StreamPlan:
    """Open `channels` channels, and deliver those in `selection`."""

    channels: int
    selection: list[int]
    info: StreamInfo
    latency_s: float


class AudioOptions(LinkOptions):
    preset: Annotated[str, ANY_CASE] | None = None
    mirror: bool = False
    channels: Channels | None = None
    select: tuple[int, ...] | None = None
    sample_rate_hz: PositiveFloat | None = None
    type: Annotated[Literal["int16", "int32", "float32"], ANY_CASE] | None = None
    latency_s: PositiveFloat = 0.2
    """The card's own buffer, which must outlast any pause of the interpreter."""

    @field_validator("select", mode="before")
    @classmethod
    def _expand_ranges(cls, text: Any) -> list[int]:
        chosen: list[int] = []
        for part in str(text).split(","):
            ends = re.fullmatch(r"\s*(\d{1,4})(?:-(\d{1,4}))?\s*", part)
            if not ends or not int(ends[1]) <= int(ends[2] or ends[1]) < MAX_CHANNELS:
                raise InputError(f"list channels from 0, as in select=0,2,4-7, not {text!r}.")
            chosen += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
            if len(set(chosen)) < len(chosen):
                raise InputError(f"{text!r} names a channel twice. Name each once.")
        return chosen

    @model_validator(mode="after")
    def _suit_the_preset(self) -> Self:
        if self.preset is None:
            if self.mirror:
                raise InputError("mirror turns a preset's positions over. Add preset=, or drop it.")
        elif self.preset not in PRESETS:
            raise unknown_name("preset", self.preset, PRESETS)
        elif not set(self.select or ()) <= set(raw := PRESETS[self.preset].microphones):
            raise InputError(
                f"{self.preset}'s microphones are {raw[0]} to {raw[-1]}. Correct select."
            )
        return self

    def plan(self, card: Card) -> StreamPlan:
        preset = PRESETS[self.preset] if self.preset else None
        channels = self.channels or (preset.channels if preset else card.channels)
        selection = list(self.select or (preset.microphones if preset else range(channels)))
        if channels > card.channels:
            raise DeviceError(
                f"The sound card {card.name!r} has {card.channels} input channels, not {channels}. "
                + (preset.remedy if preset else "Lower channels=, or choose another card.")
            )
        if max(selection) >= channels:
            raise InputError(
                f"There is no channel {max(selection)} among the {channels} of {card.name!r}. "
                "Check select= and channels=; the first channel is 0."
            )
        dtype = np.dtype(self.type or (preset.type if preset else "float32"))
        info = StreamInfo(
            len(selection),
            dtype,
            f"audio:{card.name}",
            sample_rate_hz=self.sample_rate_hz or float((preset or card).sample_rate_hz),
            geometry=preset.geometry(selection, self.mirror) if preset else None,
            full_scale=_FULL_SCALE * ((full_scale_of(dtype) or 0.0) + 1),
        )
        return StreamPlan(channels, selection, info, self.latency_s)
