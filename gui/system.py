"""Whether Qt can start here. It aborts the whole process if it cannot, so ask first."""

import ctypes
import importlib
import os
import sys
from pathlib import Path

from drivers.support.errors import BenchError

OFFSCREEN_PACKAGES = (
    "libegl1 libgl1 libglib2.0-0 libfontconfig1 libfreetype6 libdbus-1-3 libxkbcommon0 libx11-6"
)
X11_PACKAGES = (
    "libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-image0 libxcb-render-util0 libxcb-render0 "
    "libxcb-randr0 libxcb-shape0 libxcb-shm0 libxcb-sync1 libxcb-util1 libxcb-xfixes0 libxcb-xkb1 "
    "libxkbcommon-x11-0 libx11-xcb1"
)


class MissingLibraryError(BenchError):
    def __init__(self, cause: object, packages: str) -> None:
        library = str(cause).partition(": ")[0]
        super().__init__(
            f"The window needs a system library that is not installed ({library}). "
            f"On Debian or Ubuntu, run:\nsudo apt install {packages}"
        )


def has_display() -> bool:
    platform = os.environ.get("QT_QPA_PLATFORM", "")
    if platform and not platform.startswith("xcb"):
        return not platform.startswith(("offscreen", "minimal"))
    if sys.platform != "linux":
        return True
    return bool(os.environ.get("WAYLAND_DISPLAY")) or _x_server_answers()


def check_libraries(on_screen: bool) -> None:
    try:
        importlib.import_module("PySide6.QtWidgets")
    except ImportError as error:
        raise MissingLibraryError(
            error, f"{OFFSCREEN_PACKAGES} {X11_PACKAGES}" if on_screen else OFFSCREEN_PACKAGES
        ) from None
    platform = os.environ.get("QT_QPA_PLATFORM") or (
        "wayland" if os.environ.get("WAYLAND_DISPLAY") else "xcb"
    )
    plugin = Path(sys.modules["PySide6"].__path__[0], "Qt/plugins/platforms/libqxcb.so")
    if on_screen and platform.startswith("xcb") and plugin.exists():
        try:
            ctypes.CDLL(str(plugin))
        except OSError as error:
            raise MissingLibraryError(error, X11_PACKAGES) from None


def _x_server_answers() -> bool:
    if not os.environ.get("DISPLAY"):
        return False
    try:
        xcb = ctypes.CDLL("libxcb.so.1")
    except OSError:
        return True  # `check_libraries` says what to install
    xcb.xcb_connect.restype = ctypes.c_void_p
    connection = ctypes.c_void_p(xcb.xcb_connect(None, None))
    failed = xcb.xcb_connection_has_error(connection)
    xcb.xcb_disconnect(connection)
    return not failed
