"""What a radio's source block says in tags: at its start, after a retune and after an overflow."""

import math

from drivers.zmq.tags import Tag

# Over fewer items than this, an overflow could come to a whole multiple of them by chance.
_FEWEST_TO_TELL = 1000


class RadioTags:
    """A decimator passes `rx_rate` on unchanged, so the stream may be slower than it says."""

    KEYS = ("rx_freq", "rx_rate", "rx_time")

    def __init__(self, given_hz: float | None = None) -> None:
        self.started = False
        self.rate_hz: float | None = None
        """As tagged."""
        self.carrier_hz: float | None = None
        self.decimation: int | None = None
        """By how much the stream is slower than was given or tagged, once two times show it."""
        self._given_hz = given_hz
        self._clock: Tag | None = None

    @property
    def has_clock(self) -> bool:
        return self._clock is not None

    def update(self, tags: list[Tag]) -> int | None:
        """Take the tags on one item. Returns the snapshots that the radio lost just before it."""
        latest = {tag.key: tag for tag in tags if tag.value and all(map(math.isfinite, tag.value))}
        if "rx_rate" in latest and latest["rx_rate"].value[0] > 0:
            self.rate_hz = float(latest["rx_rate"].value[0])
        if "rx_freq" in latest and latest["rx_freq"].value[0] > 0:
            self.carrier_hz = float(latest["rx_freq"].value[0])
        now = latest.get("rx_time")
        if now is None or len(now.value) != 2:
            return 0
        before, self._clock = self._clock, now
        if before is None or not (rate_hz := self._given_hz or self.rate_hz):
            return None if self.started else 0
        # Whole seconds and their fraction are kept apart: a float cannot hold both.
        elapsed_s = (now.value[0] - before.value[0]) + (now.value[1] - before.value[1])
        items, due = now.index - before.index, elapsed_s * rate_hz
        if not abs(due) < 2**40:
            return None
        if self.decimation is None and items >= _FEWEST_TO_TELL:
            ratio = round(due / items)
            self.decimation = ratio if ratio >= 1 and abs(due / ratio - items) <= 1 else None
        lost = due / (self.decimation or 1) - items
        is_decimated = (self.decimation or 1) > 1 or self.rate_hz not in (None, rate_hz)
        if is_decimated and abs(lost) <= 1:
            return 0  # a decimator moves each tag to the nearest item
        return round(lost) if lost > -0.5 else None
