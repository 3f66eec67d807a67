"""Hold what a device says of its rate and its losses against a clock."""

from collections import deque
from itertools import pairwise
from statistics import median

_WINDOW_S = 1.0
_WINDOWS = 4
_TOLERANCE = 0.05  # 44.1 and 48 kHz are further apart than this
_JITTER_S = 0.1


class PaceWatch:
    """Measures the rate at which snapshots really come.

    Buffers only ever delay a packet. So of each second's packets, the one that was earliest for
    its index is the one that shows the device's own pace.
    """

    def __init__(self, stated_hz: float) -> None:
        self._stated_hz = stated_hz
        self._marks: deque[tuple[float, int]] = deque(maxlen=_WINDOWS)
        self._best: tuple[float, int] | None = None
        self._window_s = 0.0

    def forget(self) -> None:
        """For when the index and the clock have parted for a known reason."""
        self._marks.clear()
        self._best = None

    def add(self, clock_s: float, end_index: int) -> float | None:
        """The measured rate, once several windows in a row have disagreed with the stated one."""
        if self._best is None or clock_s > self._window_s + _WINDOW_S:
            self._marks += [self._best] if self._best else []
            self._best, self._window_s = (clock_s, end_index), clock_s
        elif clock_s - self._best[0] < (end_index - self._best[1]) / self._stated_hz:
            self._best = clock_s, end_index
            return None
        if len(self._marks) < _WINDOWS:
            return None
        rates = [(n1 - n0) / max(t1 - t0, 1e-9) for (t0, n0), (t1, n1) in pairwise(self._marks)]
        low, high = (self._stated_hz * (1 + sign * _TOLERANCE) for sign in (-1, 1))
        return median(rates) if max(rates) < low or min(rates) > high else None


def loss_by_stamps(counted: int, step_s: float, snapshots: int, rate_hz: float) -> int | None:
    """About how many snapshots were lost, if the time stamps contradict the `counted` number.

    `step_s` is from the start of a packet of this many `snapshots` to the start of the next.
    """
    lasts_s = snapshots / rate_hz
    if step_s < 0.75 * lasts_s:  # then the stamps do not follow the samples
        return None
    if abs(step_s - lasts_s - counted / rate_hz) < max(_JITTER_S, lasts_s / 2):
        return None
    return max(0, round((step_s - lasts_s) * rate_hz))
