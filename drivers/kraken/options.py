"""A `kraken://` address."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, PositiveFloat

from drivers.live import LinkOptions
from drivers.live.options import Port
from drivers.support.errors import InputError
from drivers.support.models import split_options

DATA_PORT = 5000
# fmt: off
GAINS_TENTHS_DB = (
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254,
    280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496,
)
# fmt: on


class KrakenOptions(LinkOptions):
    # The lower limit catches megahertz; the upper one would crash the firmware's controller.
    carrier_hz: Annotated[float, Field(ge=100_000, le=2**32 - 1)] | None = None
    gain_db: Annotated[float, Field(ge=0, le=50)] | None = None
    control_port: Port | None = None
    sample_rate_hz: PositiveFloat | None = None
    lock_s: PositiveFloat = 60.0
    wait_s: PositiveFloat = 15.0
    """A frame takes 0.44 s times the decimation, and the first may be that long in coming."""

    @property
    def whole_carrier_hz(self) -> int | None:
        return None if self.carrier_hz is None else round(self.carrier_hz)

    @property
    def gain_tenths_db(self) -> int | None:
        """The tuner's nearest step. The firmware acknowledges any other value, and ignores it."""
        if self.gain_db is None:
            return None
        wanted = 10 * self.gain_db
        return min(GAINS_TENTHS_DB, key=lambda step: abs(step - wanted))


@dataclass(frozen=True)
class KrakenAddress:
    host: str
    port: int
    options: KrakenOptions

    @classmethod
    def parse(cls, text: str) -> Self:
        """From the text after `kraken:`."""
        place, given = split_options(text)
        options = KrakenOptions.checked(given, f"kraken:{place}")
        try:
            parts = urlsplit("//" + place.strip("/"))
            if parts.hostname and not parts.path and parts.port != 0:
                parts.hostname.encode("idna")
                return cls(parts.hostname, parts.port or DATA_PORT, options)
        except ValueError:
            pass
        raise InputError(
            f"kraken:{place} names no host. Write kraken://HOST or kraken://HOST:PORT."
        )

    def changed(self, options: Mapping[str, float]) -> Self:
        return replace(self, options=self.options.changed(**options))

    @property
    def control_port(self) -> int:
        return self.options.control_port or self.port % 65535 + 1

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
