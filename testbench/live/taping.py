"""Record on a thread of its own, so that a slow disk does not hold up the device."""

import threading
from pathlib import Path

from drivers.source import Block, EndOfStream, StreamInfo
from recordings.writer import Recorder
from testbench.live.backlog import Backlog

_BACKLOG_BYTES = 2**27
_BLOCKS_PER_FLUSH = 256


class Tape:
    """Takes blocks and loses none: if the disk falls far behind, `put` waits for it."""

    def __init__(self, path: str | Path, info: StreamInfo, force: bool = False) -> None:
        self._recorder = Recorder(path, info, force)
        self.path = self._recorder.path
        self.error: BaseException | None = None
        """What stopped the recording early."""
        most = _BACKLOG_BYTES // (info.channels * info.dtype.itemsize)
        self._backlog = Backlog(most, skips=False)
        self._thread = threading.Thread(target=self._write, name="recorder", daemon=True)
        self._thread.start()

    @property
    def size_bytes(self) -> int:
        return self._recorder.size_bytes

    def put(self, block: Block) -> None:
        self._backlog.put(block)

    def close(self) -> None:
        """Write what is waiting and close the file. One that got no samples is removed."""
        self._backlog.close()
        self._thread.join()
        if not self._recorder.snapshots:
            self.path.unlink(missing_ok=True)

    def _write(self) -> None:
        try:
            with self._recorder:
                try:
                    while True:
                        if blocks := self._backlog.get(most_blocks=_BLOCKS_PER_FLUSH):
                            self._recorder.write(*blocks)
                except EndOfStream:
                    return
        except BaseException as error:
            self.error = error
            self._backlog.close()
