"""`serial:PORT`: a board that streams samples over a serial port."""

from collections.abc import Iterator
from dataclasses import replace

from drivers.live import DeviceSource, Link, Packet
from drivers.samples import full_scale_of
from drivers.serial.frame import COUNT_MODULUS
from drivers.serial.options import SerialOptions
from drivers.serial.port import Port
from drivers.source import StreamInfo
from drivers.support.errors import DeviceError, InputError
from drivers.support.models import split_options


class SerialSource(DeviceSource):
    """`address` is a port or a pyserial URL, then options: `COM3?format=text&baud=921600`."""

    def __init__(self, address: str) -> None:
        port, given = split_options(address)
        port = port.removeprefix("//")
        options = SerialOptions.checked(given, f"serial:{port}")
        if not port:
            raise InputError("Name the port, as in serial:COM3. testbench devices lists them.")
        super().__init__(lambda: _SerialLink(port, options), options)


class _SerialLink(Link):
    count_modulus = COUNT_MODULUS

    def __init__(self, port: str, options: SerialOptions) -> None:
        self.name = f"The board on {port}"
        self._origin = f"serial:{port}"
        self._options = options
        self._parser = options.parser()
        self._port = Port(port, options.baud)
        self._unused_bytes = 0

    def receive(self) -> Iterator[Packet]:
        data = self._port.read()
        self._unused_bytes += len(data)
        for packet in self._parser.feed(data):
            self._unused_bytes = 0
            if self._options.sample_rate_hz:
                packet = replace(packet, sample_rate_hz=self._options.sample_rate_hz)
            self.info = self.info or self._describe(packet)
            yield packet

    def close(self) -> None:
        self._port.close()

    def trouble(self) -> str:
        if self._unused_bytes and self._parser.problem:
            return f"{self.name} {self._parser.problem}"
        return (
            f"{self.name} is silent. Check that it is the right port, and that the firmware is "
            "running and sends without being asked."
        )

    def _describe(self, packet: Packet) -> StreamInfo:
        channels, dtype = packet.samples.shape[1], packet.samples.dtype
        if self._options.channels not in (None, channels):
            raise DeviceError(
                f"{self.name} sends {channels} channels, not {self._options.channels}. "
                "Correct channels= in the address, or leave it out."
            )
        return StreamInfo(
            channels,
            dtype,
            self._origin,
            sample_rate_hz=packet.sample_rate_hz,
            full_scale=self._options.full_scale or full_scale_of(dtype),
        )
