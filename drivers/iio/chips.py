"""The settings of a board's AD9361 chips, each of which has two receivers and two transmitters."""

import errno
import time
from contextlib import suppress
from typing import Any

from drivers.live.link import reason
from drivers.support.errors import DeviceError

PHYS = ("ad9361-phy", "ad9361-phy-B")
RECEIVERS = ("cf-ad9361-lpc", "cf-ad9361-A")
TRANSMITTERS = ("cf-ad9361-dds-core-lpc", "cf-ad9361-dds-core-B")
INVERSION = "adi,rx1-rx2-phase-inversion-enable"
STATUS_REGISTER = 0x80000088
OVERFLOW, UNDERFLOW = 4, 1

_REFUSALS = (errno.EINVAL, errno.ERANGE, errno.EPERM, errno.EOPNOTSUPP)
_SYNC_STEPS = 6


class Chips:
    """One way of a board: `channels` of its receivers, or of its transmitters if it `sends`."""

    def __init__(self, context: Any, name: str, channels: int | None, sends: bool) -> None:
        self._name, self._sends = name, sends
        phys = [phy for phy in map(context.find_device, PHYS) if phy is not None]
        found = map(context.find_device, TRANSMITTERS[:1] if sends else RECEIVERS)
        self.stream: Any = next((device for device in found if device is not None), None)
        if not phys or self.stream is None:
            held = ", ".join(str(device.name) for device in context.devices)
            raise DeviceError(f"{name} has no AD9361. It holds: {held}. Check the address.")
        parts = [self.stream.find_channel(f"voltage{n}", sends) for n in range(4 * len(phys))]
        present = sum(part is not None and part.scan_element for part in parts) // 2
        self.channels = channels or present
        if self.channels > present:
            raise DeviceError(
                f"{name} has {present} channel{'s' * (present > 1)}, not {channels}. A Pluto gets "
                "its second by fw_setenv compatible ad9361, and fw_setenv mode 2r2t."
            )
        for part in parts[: 2 * self.channels]:
            part.enabled = True
        self._phys = phys[: (self.channels + 1) // 2]
        self._paths = [
            phys[n // 2].find_channel(f"voltage{n % 2}", sends) for n in range(self.channels)
        ]
        self._oscillators = [
            phy.find_channel(f"altvoltage{int(sends)}", True) for phy in self._phys
        ]

    @property
    def are_two(self) -> bool:
        return len(self._phys) > 1

    @property
    def carrier_hz(self) -> float:
        return _number(self._oscillators[0], "frequency")

    @property
    def sample_rate_hz(self) -> float:
        return _number(self._paths[0], "sampling_frequency")

    @property
    def gains_db(self) -> tuple[float, ...]:
        return tuple(_number(path, "hardwaregain") for path in self._paths)

    def set_carrier(self, carrier_hz: float) -> None:
        self._set(self._oscillators, "frequency", round(carrier_hz), "carrier_hz")

    def set_rate(self, rate_hz: float, bandwidth_hz: float | None = None) -> None:
        self._set(self._paths[::2], "sampling_frequency", round(rate_hz), "sample_rate_hz")
        if bandwidth_hz is not None:
            self._set(self._paths[::2], "rf_bandwidth", round(bandwidth_hz), "rf_bandwidth_hz")

    def set_gain(self, gain_db: float) -> None:
        """Automatic gain would move each channel's phase on its own, so it is turned off."""
        for path in () if self._sends else self._paths:
            path.attrs["gain_control_mode"].value = "manual"
        self._set(self._paths, "hardwaregain", gain_db, "gain_db")

    def set_power(self, on: bool) -> None:
        for oscillator in self._oscillators:
            if "powerdown" in oscillator.attrs:
                oscillator.attrs["powerdown"].value = str(int(not on))

    def undo_inversion(self) -> None:
        """A chip's second receiver is inverted until it is told otherwise, and set up again."""
        for phy in self._phys if self.channels > 1 else ():
            debug = phy.debug_attrs
            if INVERSION in debug and debug[INVERSION].value.strip() == "0":
                debug[INVERSION].value = "1"
                if "initialize" in debug:
                    debug["initialize"].value = "1"

    def synchronise(self) -> None:
        """Start two chips' sample clocks together. Their oscillators' phases stay unrelated."""
        if not self.are_two:
            return
        modes = [phy.attrs["ensm_mode"].value for phy in self._phys]
        for phy in self._phys:
            phy.attrs["ensm_mode"].value = "alert"
        for step in range(_SYNC_STEPS):
            for phy in reversed(self._phys):  # the first chip gives the pulse, and so comes last
                (phy.debug_attrs | phy.attrs)["multichip_sync"].value = str(step)
            time.sleep(0.001)
        for phy, mode in zip(self._phys, modes, strict=True):
            phy.attrs["ensm_mode"].value = mode

    def take_flag(self, flag: int) -> bool:
        """Whether the FPGA has seen that fault since the last call."""
        if is_set := bool((status := self.stream.reg_read(STATUS_REGISTER)) & flag):
            self.stream.reg_write(STATUS_REGISTER, status)
        return is_set

    def _set(self, channels: list[Any], key: str, value: float, option: str) -> None:
        """What already holds is not written again, since that can move the phases."""
        for channel in channels:
            try:
                if _number(channel, key) != value:
                    channel.attrs[key].value = f"{value:.12g}"
            except OSError as error:
                if error.errno not in _REFUSALS:
                    raise
                raise DeviceError(
                    f"{self._name} refused {option}={value:.12g} ({reason(error)}). "
                    + _allowed(channel, key)
                ) from None


def _number(channel: Any, key: str) -> float:
    return float(channel.attrs[key].value.split()[0])  # a gain ends in " dB"


def _allowed(channel: Any, key: str) -> str:
    with suppress(KeyError, OSError, ValueError):
        low, _, high = map(float, channel.attrs[f"{key}_available"].value.strip("[] \n").split())
        return f"Give {low:.12g} to {high:.12g}."
    return "Choose another value."
