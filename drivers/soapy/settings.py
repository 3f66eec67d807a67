"""Set a radio up, and read each setting back: a module passes over what it cannot do."""

from dataclasses import dataclass

from pydantic import PositiveFloat

from drivers.live import LinkOptions
from drivers.live.options import Channels
from drivers.soapy.library import RX, SoapyDevice
from drivers.support.errors import DeviceError

_CARRIER_SLACK_HZ = 1000.0
_GAIN_SLACK_DB = 3.0


class SoapyOptions(LinkOptions):
    channels: Channels | None = None
    carrier_hz: PositiveFloat | None = None
    sample_rate_hz: PositiveFloat | None = None
    rf_bandwidth_hz: PositiveFloat | None = None
    gain_db: float | None = None
    antenna: str | None = None
    clock_source: str | None = None
    time_source: str | None = None
    shared_oscillator: bool = False
    """Whether the phases between the channels outlast a retune."""


@dataclass(frozen=True)
class Receivers:
    device: SoapyDevice
    name: str
    count: int

    @classmethod
    def set_up(cls, device: SoapyDevice, name: str, options: SoapyOptions) -> "Receivers":
        present = device.call("getNumChannels", RX)
        if not 0 < (options.channels or present) <= present:
            raise DeviceError(
                f"{name} has {present} receivers. Lower channels=, or choose another."
            )
        self = cls(device, name, options.channels or present)
        if options.clock_source:
            device.insist("clock_source", "setClockSource", options.clock_source.encode())
        if options.time_source:
            device.insist("time_source", "setTimeSource", options.time_source.encode())
            # Several radios then count from the same pulse.
            device.insist("time_source", "setHardwareTime", 0, b"UNKNOWN_PPS")
        self._set_all("sample_rate_hz", "setSampleRate", options.sample_rate_hz)
        self._set_all("rf_bandwidth_hz", "setBandwidth", options.rf_bandwidth_hz)
        self._set_all("antenna", "setAntenna", options.antenna and options.antenna.encode())
        for channel in range(self.count):
            device.call("setGainMode", RX, channel, False)
        if any(self.read("getGainMode")):
            raise DeviceError(f"{name} keeps its automatic gain on, which no calibration survives.")
        if len(set(rates := self.read("getSampleRate"))) > 1 or not rates[0] > 0:
            raise DeviceError(f"{name} has no one sample rate. Give sample_rate_hz in the address.")
        self.tune(options.carrier_hz, options.gain_db)
        return self

    def read(self, function: str) -> tuple[float, ...]:
        return tuple(self.device.call(function, RX, channel) for channel in range(self.count))

    def tune(self, carrier_hz: float | None, gain_db: float | None) -> None:
        self._set_all("carrier_hz", "setFrequency", carrier_hz, None)
        self._check("carrier_hz", carrier_hz, self.read("getFrequency"), _CARRIER_SLACK_HZ)
        self._set_all("gain_db", "setGain", gain_db)
        self._check("gain_db", gain_db, self.read("getGain"), _GAIN_SLACK_DB)

    def _set_all(self, option: str, function: str, value: object, *more: object) -> None:
        for channel in range(self.count if value is not None else 0):
            self.device.insist(option, function, RX, channel, value, *more)

    def _check(
        self, option: str, asked: float | None, got: tuple[float, ...], slack: float
    ) -> None:
        for value in got if asked is not None else ():
            if asked is not None and abs(value - asked) > slack:
                raise DeviceError(
                    f"{self.name} refused {option}={asked:.10g}, and took {value:.10g}. "
                    "Stay within its range."
                )
