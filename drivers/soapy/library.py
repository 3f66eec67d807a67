"""SoapySDR's C interface. Through ctypes, it needs no binding that was built for this Python."""

import ctypes
import functools
from ctypes import (
    POINTER,
    c_bool,
    c_char_p,
    c_double,
    c_int,
    c_long,
    c_longlong,
    c_size_t,
    c_void_p,
)
from ctypes.util import find_library
from typing import Any

from drivers.support.errors import DeviceError, InputError

RX = 1
HAS_TIME = 4
TIMEOUT, CORRUPTION, OVERFLOW, NOT_SUPPORTED = -1, -3, -4, -5

_CHANNEL = (c_int, c_size_t)
# By name: the result, and the arguments after the device.
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "unmake": (c_int,),
    "getNumChannels": (c_size_t, c_int),
    "getNativeStreamFormat": (c_char_p, *_CHANNEL, POINTER(c_double)),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "getGainMode": (c_bool, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "getFrequency": (c_double, *_CHANNEL),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "setClockSource": (c_int, c_char_p),
    "setTimeSource": (c_int, c_char_p),
    "hasHardwareTime": (c_bool, c_char_p),
    "getHardwareTime": (c_longlong, c_char_p),
    "setHardwareTime": (c_int, c_longlong, c_char_p),
    "setupStream": (c_void_p, c_int, c_char_p, POINTER(c_size_t), c_size_t, c_void_p),
    "activateStream": (c_int, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_int, c_longlong),
    "closeStream": (c_int, c_void_p),
    "readStream": (
        c_int,
        c_void_p,
        c_void_p,
        c_size_t,
        POINTER(c_int),
        POINTER(c_longlong),
        c_long,
    ),
}
# These modules broadcast for their radio unless one of these keys says where it is.
_LOCATING_KEYS = {
    "uhd": ("addr", "addr0", "mgmt_addr", "resource", "resource0"),
    "remote": ("remote",),
    "plutosdr": ("uri",),
    "netsdr": ("netsdr",),
    "redpitaya": ("addr",),
}
_USRPS_ON_USB = ("b200", "b100", "usrp1")


def check_names_a_radio(arguments: str) -> None:
    pairs = (item.partition("=") for item in arguments.split(","))
    stated = {key.strip(): value.strip() for key, _, value in pairs if value.strip()}
    if "driver" not in stated:
        raise InputError(
            f"soapy:{arguments} names no driver, and so would search. Write, for one, "
            "soapy:driver=uhd,addr=192.0.2.2 or soapy:driver=bladerf."
        )
    keys = _LOCATING_KEYS.get(stated["driver"])
    if keys and not stated.keys() & keys and stated.get("type") not in _USRPS_ON_USB:
        usb = ", or type=b200 for a USRP on USB" * (stated["driver"] == "uhd")
        raise InputError(f"soapy:{arguments} would search the network. Add {keys[0]}=ADDRESS{usb}.")


@functools.cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(find_library("SoapySDR") or "libSoapySDR.so.0.8")
    except OSError as error:
        raise DeviceError(
            "This needs SoapySDR, and the module for your radio. On Debian, for a USRP: "
            "sudo apt install libsoapysdr0.8 soapysdr0.8-module-uhd"
        ) from error
    library.SoapySDR_getABIVersion.restype = library.SoapySDRDevice_lastError.restype = c_char_p
    if (version := library.SoapySDR_getABIVersion().decode()) < "0.8":
        raise DeviceError(f"SoapySDR {version} is too old. Install 0.8 or later.")
    library.SoapySDRDevice_makeStrArgs.restype = c_void_p
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(library, f"SoapySDRDevice_{name}")
        function.restype, function.argtypes = result, [c_void_p, *arguments]
    return library


class SoapyDevice:
    def __init__(self, arguments: str, name: str) -> None:
        self._library, self._name = _library(), name
        self._handle = self._library.SoapySDRDevice_makeStrArgs(arguments.encode())
        if not self._handle:
            raise DeviceError(
                f"{name} cannot be opened ({self._last_error}). Check the cable, close any program "
                "that uses it, and see that SoapySDRUtil --info lists its module."
            )

    def call(self, function: str, *arguments: Any) -> Any:
        return getattr(self._library, f"SoapySDRDevice_{function}")(self._handle, *arguments)

    def insist(self, option: str, function: str, *arguments: Any) -> Any:
        """As `call`, but an exception in the radio's module is a refusal of `option`."""
        result = self.call(function, *arguments)
        if self._library.SoapySDRDevice_lastStatus():
            raise DeviceError(f"{self._name} refused {option}: {self._last_error}. Change it.")
        return result

    def close(self) -> None:
        if self._handle:
            self.call("unmake")
        self._handle = None

    @property
    def _last_error(self) -> str:
        return str(self._library.SoapySDRDevice_lastError().decode(errors="replace").rstrip(".\n"))
