"""`iio:URI`: the receivers of a Pluto or an FMCOMMS board."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat

from drivers.iio.chips import OVERFLOW, Chips
from drivers.iio.context import load_iio, open_context
from drivers.live import DeviceSource, Link, LinkOptions, Packet
from drivers.live.link import reason
from drivers.samples import iq_type
from drivers.source import StreamInfo
from drivers.support.errors import DeviceError
from drivers.support.models import split_options

SAMPLE_TYPE = iq_type("<i2")
FULL_SCALE = 2047.0
_BUFFERS_PER_SECOND = 30
_OVERFLOWED = "The radio overflowed: its link is too slow for this rate. Lower sample_rate_hz."


class IioOptions(LinkOptions):
    channels: Annotated[int, Field(ge=1, le=4)] | None = None
    carrier_hz: PositiveFloat | None = None
    sample_rate_hz: PositiveFloat | None = None
    rf_bandwidth_hz: PositiveFloat | None = None
    gain_db: float | None = None
    buffer_snapshots: Annotated[int, Field(ge=16, le=2**22)] | None = None


class IioSource(DeviceSource):
    """`address` is libiio's URI, then options: `ip:192.0.2.1?carrier_hz=2.4e9`."""

    can_tune = True

    def __init__(self, address: str) -> None:
        uri, given = split_options(address)
        options = IioOptions.checked(given, f"iio:{uri}")

        def connect() -> Link:
            link = _IioLink(uri, options.changed(**self.tuning))
            self.tuning |= link.settings  # a board that restarts forgets them
            return link

        super().__init__(connect, options)


class _IioLink(Link):
    _cause: str
    _is_first: bool

    def __init__(self, uri: str, options: IioOptions) -> None:
        self.name = f"The radio at {uri}"
        self._options, self._buffer = options, None
        self._context = open_context(uri, self.name)
        self._chips = chips = Chips(self._context, self.name, options.channels, sends=False)
        try:
            self._set_up(options)
            rate_hz = chips.sample_rate_hz
            self._read_back()
            self._size = options.buffer_snapshots or 2 ** int(
                np.log2(rate_hz / _BUFFERS_PER_SECOND + 16)
            )
            self._start("")
        except OSError as error:
            raise DeviceError(
                f"{self.name} cannot be started: {reason(error)}. Close any program that uses it."
            ) from error
        self.interval_s, self._scrambled = self._size / rate_hz, chips.are_two
        self.settings = {
            "sample_rate_hz": rate_hz,
            "carrier_hz": self._carrier_hz,
            "gain_db": self._gains_db[0],
        }
        self.info = StreamInfo(
            chips.channels,
            SAMPLE_TYPE,
            f"iio:{uri}",
            rate_hz,
            self._carrier_hz,
            full_scale=FULL_SCALE,
            gains_db=self._gains_db,
        )

    def receive(self) -> Iterator[Packet]:
        """There is no counter, and a flag says only that one of the waiting buffers follows a gap.

        So all those are dropped. The first buffer after a start is whole in any case.
        """
        buffer: Any = self._buffer
        buffer.refill()
        samples = np.frombuffer(buffer.read(), SAMPLE_TYPE).reshape(-1, self._chips.channels)
        del buffer
        overflowed = self._chips.take_flag(OVERFLOW)
        if self._is_first or not overflowed:
            yield Packet(
                samples,
                lost=None if self._cause else 0,
                cause=self._cause,
                carrier_hz=self._carrier_hz,
                gains_db=self._gains_db,
                scrambled=self._scrambled,
            )
            self._cause, self._is_first, self._scrambled = "", False, False
        if overflowed:
            self._start(_OVERFLOWED)

    def tune(self, changes: Mapping[str, float]) -> None:
        asked, before = self._options.changed(**changes), (self._carrier_hz, self._gains_db)
        try:
            if "carrier_hz" in changes and asked.carrier_hz:
                self._chips.set_carrier(asked.carrier_hz)
            if "gain_db" in changes and asked.gain_db is not None:
                self._chips.set_gain(asked.gain_db)
        except DeviceError:
            self._chips.set_carrier(self._carrier_hz)
            raise
        finally:
            self._read_back()
            self._scrambled |= self._chips.are_two and before != (self._carrier_hz, self._gains_db)
            self._start("The radio was retuned.")

    def close(self) -> None:
        self._buffer = None  # which is how the binding is told to free it

    def _set_up(self, options: IioOptions) -> None:
        chips = self._chips
        rate_hz = options.sample_rate_hz or chips.sample_rate_hz
        carrier_hz = options.carrier_hz or chips.carrier_hz
        gain_db = chips.gains_db[0] if options.gain_db is None else options.gain_db
        chips.undo_inversion()
        chips.set_rate(rate_hz, options.rf_bandwidth_hz)
        chips.set_carrier(carrier_hz)
        chips.set_gain(gain_db)
        chips.synchronise()

    def _read_back(self) -> None:
        self._carrier_hz, self._gains_db = self._chips.carrier_hz, self._chips.gains_db

    def _start(self, cause: str) -> None:
        """With a new buffer, since the board's own queue still holds old samples."""
        self.close()
        self._chips.take_flag(OVERFLOW)
        self._buffer = load_iio().Buffer(self._chips.stream, self._size)
        self._cause, self._is_first = cause, True
