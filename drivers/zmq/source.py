"""`zmq:tcp://HOST:PORT?channels=N`: a flowgraph that ends in a ZeroMQ sink of vectors."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import PositiveFloat

from drivers.live import DeviceSource, Link, LinkLost, LinkOptions, Packet
from drivers.live.link import POLL_S
from drivers.live.options import Channels, NumberType, sample_type
from drivers.samples import full_scale_of
from drivers.source import StreamInfo
from drivers.support.errors import InputError
from drivers.support.models import ANY_CASE, split_options
from drivers.zmq.connection import Connection
from drivers.zmq.messages import MessageParser

_IDLE_S = 1.0


class ZmqOptions(LinkOptions):
    channels: Channels
    type: NumberType = "complex64"
    iq: bool = False
    pattern: Annotated[Literal["push", "pub"], ANY_CASE] | None = None
    key: str = ""
    tags: bool | None = None
    sample_rate_hz: PositiveFloat | None = None
    full_scale: PositiveFloat | None = None


class ZmqSource(DeviceSource):
    """`address` is the sink's endpoint, then options: `tcp://127.0.0.1:5555?channels=4`."""

    def __init__(self, address: str) -> None:
        endpoint, given = split_options(address)
        if not endpoint.startswith(("tcp://", "ipc://")):
            raise InputError(
                f"zmq:{endpoint} names no endpoint. Write zmq:tcp://HOST:PORT?channels=N."
            )
        if "channels" not in given:
            raise InputError(
                "A ZeroMQ sink does not say how many channels it sends. "
                f"Give its Vec Length, as in zmq:{endpoint}?channels=4."
            )
        options = ZmqOptions.checked(given, f"zmq:{endpoint}")
        super().__init__(lambda: _ZmqLink(endpoint, options), options)


class _ZmqLink(Link):
    def __init__(self, endpoint: str, options: ZmqOptions) -> None:
        self.name = f"The flowgraph at {endpoint}"
        self._origin = f"zmq:{endpoint}"
        self._options = options
        dtype = sample_type(options.type, options.iq)
        self._parser = MessageParser(options.channels, dtype, options.tags)
        pattern = options.pattern or ("pub" if options.key else None)
        self._connection = Connection(endpoint, pattern, options.key, self.name)
        self.can_wait = self._connection.pattern == "push"
        self._heard_s = time.monotonic()

    def receive(self) -> Iterator[Packet]:
        try:
            message = self._connection.receive(POLL_S)
        except LinkLost:
            yield from map(self._completed, self._parser.release())
            raise
        if message is not None:
            self._heard_s = time.monotonic()
            yield from map(self._completed, self._parser.feed(message))
        elif time.monotonic() > self._heard_s + _IDLE_S:
            yield from map(self._completed, self._parser.release())

    def close(self) -> None:
        self._connection.close()

    def trouble(self) -> str:
        if self._parser.problem:
            return f"{self.name} {self._parser.problem}"
        key = f", and that its key is {self._options.key!r}" if self._options.key else ""
        return f"{self.name} is silent. Check that it is running and that its source works{key}."

    def _completed(self, packet: Packet) -> Packet:
        if self._options.sample_rate_hz:
            packet = replace(packet, sample_rate_hz=self._options.sample_rate_hz)
        if self.info is not None:
            return packet
        self.info = StreamInfo(
            self._options.channels,
            packet.samples.dtype,
            self._origin,
            sample_rate_hz=packet.sample_rate_hz,
            carrier_hz=packet.carrier_hz,
            full_scale=self._options.full_scale or full_scale_of(packet.samples.dtype),
        )
        if packet.count is None and not self.can_wait:
            note = (
                "This PUB sink sends no tags, so lost messages cannot be seen. Turn on Pass Tags."
            )
            return replace(packet, note=note)
        return packet
