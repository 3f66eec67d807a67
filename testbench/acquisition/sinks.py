"""Where a session's results go, besides to whoever iterates over it."""

import queue
import threading
from abc import ABC, abstractmethod
from collections import deque
from contextlib import suppress
from functools import cached_property
from typing import Any

from testbench.processing.results import HopResult

_WAITING_HOPS = 8
_WAIT_S = 0.1


class Sink(ABC):
    """Takes each hop's result, on a thread of its own."""

    may_drop = False
    """Whether it misses hops when it falls behind. Otherwise processing waits for it."""

    @abstractmethod
    def write(self, hop: HopResult) -> None:
        """An error raised here ends the session."""

    def close(self) -> None:  # noqa: B027  (most have nothing to close)
        """After the last hop, on the same thread."""

    def report(self) -> dict[str, Any]:
        """Its address and its counts, if the user is to hear of them."""
        return {}

    @cached_property
    def notices(self) -> deque[str]:
        """Warnings for the user, for whoever shows them to take out."""
        return deque(maxlen=20)


class SinkThread:
    """A sink with its bounded queue."""

    def __init__(self, sink: Sink) -> None:
        self.sink = sink
        self.dropped_hops = 0
        self.error: BaseException | None = None
        self._hops: queue.Queue[HopResult | None] = queue.Queue(_WAITING_HOPS)
        self._thread = threading.Thread(target=self._run, name="sink", daemon=True)
        self._thread.start()

    def put(self, hop: HopResult) -> None:
        if self.sink.may_drop and self._hops.full():
            with suppress(queue.Empty):
                self._hops.get_nowait()  # the oldest, which matters least
                self.dropped_hops += 1
        self._put_when_room(hop)

    def close(self) -> None:
        """Wait until the sink has taken all that is queued."""
        self._put_when_room(None)
        self._thread.join()

    def _put_when_room(self, hop: HopResult | None) -> None:
        while self._thread.is_alive():
            try:
                return self._hops.put(hop, timeout=_WAIT_S)
            except queue.Full:
                continue
        return None

    def _run(self) -> None:
        try:
            while (hop := self._hops.get()) is not None:
                self.sink.write(hop)
        except BaseException as error:
            self.error = error
        finally:
            self.sink.close()
