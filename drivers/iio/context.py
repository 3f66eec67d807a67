"""Reach the one board that an address names, and never let libiio search for another."""

import socket
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit

from drivers.live.link import reason
from drivers.support.errors import BenchError, DeviceError, InputError
from drivers.support.extras import import_extra

_TIMEOUT_MS = 3000


def load_iio() -> ModuleType:
    try:
        iio = import_extra("iio", "iio")
    except BenchError:
        raise
    except Exception as error:  # the binding has no error of its own for a missing library
        raise DeviceError(
            f"libiio cannot be loaded ({error}). On Debian: sudo apt install libiio0. "
            "It needs the binding of its own age: pip install 'pylibiio<1'"
        ) from error
    if not hasattr(iio.Buffer, "refill"):
        raise DeviceError("This needs the 0.x binding of libiio: pip install 'pylibiio<1'")
    return iio


def explicit_uri(uri: str) -> str:
    """With a host's name resolved: libiio scans the network for one that is empty or unknown."""
    kind, _, place = uri.strip().partition(":")
    if kind == "local" or (kind in ("usb", "serial") and place):
        return f"{kind}:{place}"
    try:
        parts = urlsplit(f"//{place}")
        host, port = parts.hostname if kind == "ip" and not parts.path else None, parts.port
    except ValueError:
        host = port = None
    if not host:
        raise InputError(
            f"iio:{uri} names no board. Write iio:ip:HOST, or iio:usb:BUS.DEVICE.INTERFACE."
        )
    try:
        found = sorted(socket.getaddrinfo(host, None, type=socket.SOCK_STREAM), key=lambda a: a[0])
    except (OSError, UnicodeError) as error:
        raise DeviceError(f"The host {host} is not known. Give the board's IP address.") from error
    number = str(found[0][4][0])
    return (
        f"ip:{number}"
        if port is None
        else f"ip:{f'[{number}]' if ':' in number else number}:{port}"
    )


def open_context(uri: str, name: str) -> Any:
    explicit, iio = explicit_uri(uri), load_iio()
    try:
        context = iio.Context(explicit)
        context.set_timeout(_TIMEOUT_MS)
    except (OSError, UnicodeError) as error:
        raise DeviceError(
            f"{name} cannot be reached: {reason(error)}. Check the address and the cable."
        ) from error
    return context
