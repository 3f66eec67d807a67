"""One connection to a device: the part of a driver that knows the wire."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from drivers.source import StreamInfo
from drivers.support.errors import DeviceError
from drivers.support.models import Model

POLL_S = 0.05
"""About the longest that a link waits in one call."""


class LinkOptions(Model):
    """The address options of every device."""

    wait_s: PositiveFloat = 4.0
    """How long to wait for the first sign of life. An Arduino restarts for 2 s when opened."""
    reconnect_s: NonNegativeFloat = 10.0
    """How long to keep trying once samples have stopped."""


class LinkLost(DeviceError):
    """The connection is of no more use, but a new one may work."""


@dataclass(frozen=True, eq=False)
class Packet:
    """An unbroken run of snapshots and what the device said of it. What it did not say is None."""

    samples: np.ndarray
    """(snapshots, channels), at least one row. The link must not use this memory again."""
    count: int | None = None
    """The device's counter at the first snapshot. Jumps in it become gaps."""
    snapshots_per_count: int = 1
    lost: int | None = 0
    """Snapshots lost just before, which `count` does not show. None if nobody knows how many."""
    cause: str = ""
    """Why, should there be a gap before this packet."""
    note: str = ""
    """Something to tell the user, gap or not."""
    time_s: float | None = None
    clipped: tuple[int, ...] | None = None
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    gains_db: tuple[float, ...] | None = None
    lost_is_timed: bool = False
    """Whether `lost` was worked out from a clock, and so is only as good as the sample rate."""
    scrambled: bool = False
    """Whether the phases between the channels have changed at random since the last packet."""


@dataclass(frozen=True)
class Waiting:
    """A sign of life from a device that has no samples yet, and the status to show meanwhile."""

    status: str


class Link(ABC):
    """Making one opens the connection, or raises `DeviceError` with the remedy."""

    name: str
    """The device, as the start of a sentence: "The board on COM3"."""
    info: StreamInfo | None = None
    """Set as soon as it is known."""
    count_modulus: int = 2**64
    """Where `Packet.count` wraps to zero."""
    interval_s: float = 0.0
    """The usual time between packets, if it is long enough to be mistaken for silence."""
    can_wait: bool = False
    """Whether the device holds its samples, or reports their loss, while nobody receives them."""

    @abstractmethod
    def receive(self) -> Iterable[Packet | Waiting]:
        """Whatever arrives within about `POLL_S`.

        Raises `LinkLost` or `OSError` to be reconnected, and any other `DeviceError` to end.
        """

    @abstractmethod
    def close(self) -> None:
        """Let go of the device, even if the connection is broken."""

    def tune(self, changes: Mapping[str, float]) -> None:
        """Take a new `carrier_hz` or `gain_db`, or raise `BenchError` and go on as before."""
        raise NotImplementedError

    def trouble(self) -> str:
        """Why no samples are arriving, with the remedy."""
        return f"{self.name} sends nothing. Check its power and its cable."


def reason(error: BaseException) -> str:
    """The system's own words for a failure, to go inside a sentence."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text[0].lower() + text[1:].rstrip(".")
