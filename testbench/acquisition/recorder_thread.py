"""Record on a thread of its own, so that a slow disk does not hold up the device."""

import threading
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path

from drivers.source import Block, EndOfStream, StreamInfo
from drivers.support.outputs import check_output
from recordings.writer import Recorder, whole_recording
from testbench.acquisition.backlog import Backlog

_BACKLOG_BYTES = 2**27
_BLOCKS_PER_FLUSH = 256
_WORTH_A_WRITE_BYTES = 2**18  # a write costs the same for less, so a slow stream is gathered
_GATHER_S = 0.05


class RecorderThread:
    """Takes blocks and loses none: if the disk falls far behind, `put` waits for it.

    The file is made when the first block comes, so a silent source replaces nothing. A copy
    of another file appears `whole`, when it is closed, or not at all.
    """

    def __init__(
        self, path: str | Path, info: StreamInfo, force: bool = False, whole: bool = False
    ) -> None:
        self._whole = whole
        self.path, self._info, self._force = check_output(path, force), info, force
        self.size_bytes = 0
        self.error: BaseException | None = None
        """What stopped the recording early."""
        most = _BACKLOG_BYTES // (info.channels * info.dtype.itemsize)
        self._backlog = Backlog(most, skips=False)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._write, name="recorder", daemon=True)
        self._thread.start()

    def put(self, block: Block) -> None:
        self._backlog.put(block)

    def close(self) -> None:
        """Write what is waiting and close the file."""
        self._backlog.close()
        self._closing.set()
        self._thread.join()

    def _open(self) -> AbstractContextManager[Recorder]:
        if self._whole:
            return whole_recording(self.path, self._info, self._force, None)
        return Recorder(self.path, self._info, self._force)

    def _write(self) -> None:
        try:
            with ExitStack() as stack, suppress(EndOfStream):
                recorder = None
                while True:
                    if blocks := self._backlog.get(most_blocks=_BLOCKS_PER_FLUSH):
                        recorder = recorder or stack.enter_context(self._open())
                        recorder.write(*blocks)
                        self.size_bytes = recorder.size_bytes
                        if sum(block.samples.nbytes for block in blocks) < _WORTH_A_WRITE_BYTES:
                            self._closing.wait(_GATHER_S)
        except BaseException as error:
            self.error = error
            self._backlog.close()
