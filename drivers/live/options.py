"""Address options that several drivers take."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from drivers.samples import MAX_CHANNELS, iq_type
from drivers.support.models import ANY_CASE

Channels = Annotated[int, Field(ge=1, le=MAX_CHANNELS)]
Port = Annotated[int, Field(ge=1, le=65535)]
NumberType = Annotated[
    Literal[
        "int8",
        "uint8",
        "int16",
        "uint16",
        "int32",
        "uint32",
        "float32",
        "float64",
        "complex64",
        "complex128",
    ],
    ANY_CASE,
]


def sample_type(name: str, iq: bool) -> np.dtype:
    """The type of one sample, from the `type` and `iq` options."""
    named = np.dtype(name)
    return iq_type(named) if iq and named.kind != "c" else named
