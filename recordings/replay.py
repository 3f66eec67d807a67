"""A recording as a `Source`."""

from pathlib import Path

from drivers.source import Block, EndOfStream, Source
from recordings.reader import Recording


class Replay(Source):
    """Delivers rows `start` to `stop` of a recording as fast as they are read, skipping none."""

    live = False

    def __init__(self, path: str | Path, start: int = 0, stop: int | None = None) -> None:
        self.recording = Recording(path)
        self.info = self.recording.info
        self.seek(start, stop)

    def seek(self, start: int, stop: int | None = None) -> None:
        """Go on from row `start`. The next block carries every event up to there."""
        self._blocks = self.recording.blocks(start, stop)

    def read(self, timeout_s: float = 0.1) -> Block | None:
        try:
            return next(self._blocks)
        except StopIteration:
            raise EndOfStream from None

    def close(self) -> None:
        self._blocks = iter(())
        self.recording.close()
