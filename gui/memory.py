"""Keep a long run of the window from crashing in the cycle collector, and from growing."""

import ctypes
import gc
import platform

from PySide6.QtCore import QObject, QTimer

_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_M_ARENA_MAX = -8
_ROUNDS_PER_FULL = 60


def use_one_heap() -> None:
    """glibc gives threads heaps of their own, and each new source would leave holes in another."""
    if _GLIBC is not None:
        _GLIBC.mallopt(_M_ARENA_MAX, 1)


class Collector(QObject):
    """Collects Python's cycles on the GUI thread alone: on any other, freeing a widget crashes."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        gc.disable()
        self._rounds = 0
        self._timer = QTimer(self, interval=500)
        self._timer.timeout.connect(self._collect)
        self._timer.start()

    def stop(self) -> None:
        self._timer.stop()
        gc.enable()

    def collect_all_soon(self) -> None:
        """A closed source leaves large buffers behind, in cycles."""
        self._rounds = _ROUNDS_PER_FULL - 1

    def _collect(self) -> None:
        self._rounds = (self._rounds + 1) % _ROUNDS_PER_FULL
        gc.collect(1 if self._rounds else 2)
        if not self._rounds and _GLIBC is not None:
            _GLIBC.malloc_trim(0)  # give what is free back to the system
