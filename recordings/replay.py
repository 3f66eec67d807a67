"""A recording as a `Source`."""

import time
from pathlib import Path

from drivers.source import Block, EndOfStream, Source
from recordings.reader import Recording, State

_POLL_S = 0.02


class Replay(Source):
    """Delivers rows `start` to `stop` of a recording as fast as they are read, skipping none.

    With `follow`, it waits for a recording that is being written, until its writer closes or dies.
    """

    live = False

    def __init__(
        self, path: str | Path, start: int = 0, stop: int | None = None, follow: bool = False
    ) -> None:
        self.recording = Recording(path)
        self.info = self.recording.info
        self._follow = follow
        self._closed = False
        self.seek(start, stop)

    @property
    def is_growing(self) -> bool:
        """Whether it follows a recording that is being written, and so has no end of its own."""
        return self._follow and self.recording.state is State.WRITING

    def seek(self, start: int, stop: int | None = None) -> None:
        """Go on from row `start`. The next block carries every event up to there."""
        self._row = start if start >= 0 else max(0, self.recording.snapshots + start)
        self._stop = stop
        self._started = False
        self._blocks = self.recording.blocks(self._row, stop)

    def read(self, timeout_s: float = 0.1) -> Block | None:
        deadline = time.monotonic() + timeout_s
        while not self._closed:
            if (block := next(self._blocks, None)) is not None:
                self._row, self._started = self._row + len(block), True
                return block
            wants_more = self._follow and (self._stop is None or self._row < self._stop)
            if not wants_more or self.recording.state is not State.WRITING:
                break
            if self.recording.refresh() and self.recording.snapshots > self._row:
                self._blocks = self.recording.blocks(self._row, self._stop, not self._started)
            elif self.recording.state is State.WRITING:
                if (left_s := deadline - time.monotonic()) <= 0:
                    return None
                time.sleep(min(left_s, _POLL_S))
        raise EndOfStream

    def close(self) -> None:
        self._closed = True
        self.recording.close()


def has_an_end(source: Source) -> bool:
    """Whether `source` is a file, so that to stop early is to do only part of the work."""
    return isinstance(source, Replay) and not source.is_growing
