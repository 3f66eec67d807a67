"""A ZeroMQ socket that, unlike a plain one, says when its peer is absent or gone."""

import sys
import time
from typing import Any

from drivers.live.link import LinkLost, reason
from drivers.support.errors import DeviceError, InputError
from drivers.support.extras import import_extra

MAX_MESSAGE_BYTES = 2**26

_CONNECT_S = 2.0
_QUEUED_MESSAGES = 8
_NEVER_MS = 2**30


class Connection:
    """`pattern` is the sink's: "push", "pub", or None to try both."""

    def __init__(self, endpoint: str, pattern: str | None, key: str, name: str) -> None:
        self._zmq = import_extra("zmq", "zmq")
        self._name = name
        self._context = self._zmq.Context()
        try:
            self._open(endpoint, [pattern] if pattern else ["push", "pub"], key)
        except BaseException:
            self.close()
            raise

    def receive(self, timeout_s: float) -> memoryview | None:
        """The data part of the next message. A PUB sink with a key sends that first."""
        if self._socket.poll(1000 * timeout_s):
            data: memoryview = self._socket.recv_multipart(copy=False)[-1].buffer
            return data
        if self._monitor.poll(0) and not self._socket.poll(0):
            raise LinkLost(
                f"{self._name} closed the connection. Check that it is still running, and that "
                f"its messages are within the limit of {MAX_MESSAGE_BYTES >> 20} MB."
            )
        return None

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _open(self, endpoint: str, patterns: list[str], key: str) -> None:
        deadline_s = time.monotonic() + _CONNECT_S
        rejected: set[str] = set()
        while time.monotonic() < deadline_s and len(rejected) < len(patterns):
            self.pattern = next(pattern for pattern in patterns if pattern not in rejected)
            outcome = self._attempt(endpoint, key)
            if outcome == self._zmq.EVENT_HANDSHAKE_SUCCEEDED:
                return
            self._socket.disable_monitor()
            self._monitor.close()
            self._socket.close()
            if outcome == self._zmq.EVENT_DISCONNECTED:
                rejected.add(self.pattern)
                deadline_s = time.monotonic() + _CONNECT_S
            else:
                time.sleep(0.1)
        if rejected:
            kinds = " or ".join(pattern.upper() for pattern in patterns)
            raise DeviceError(
                f"{endpoint} is not a ZeroMQ {kinds} sink. Check the port, and the kind of sink."
            )
        raise DeviceError(
            f"No ZeroMQ sink answers at {endpoint}. Start the flowgraph, and check that its sink "
            "is bound to this address."
        )

    def _attempt(self, endpoint: str, key: str) -> int | None:
        """Connect once, and return the event that ended the attempt."""
        zmq = self._zmq
        self._socket: Any = self._context.socket(zmq.PULL if self.pattern == "push" else zmq.SUB)
        self._socket.linger = 0
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        self._socket.rcvhwm = _QUEUED_MESSAGES
        self._socket.ipv6 = "[" in endpoint
        self._socket.reconnect_ivl = _NEVER_MS  # a silent reconnection would hide the gap
        if self.pattern == "pub":
            self._socket.subscribe(key)
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self._monitor = self._socket.get_monitor_socket(events)
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError as error:
            raise InputError(
                f"zmq:{endpoint} cannot be used: {reason(error)}. "
                "Write zmq:tcp://HOST:PORT?channels=N."
            ) from None
        if not self._monitor.poll(1000 * _CONNECT_S):
            return None
        return int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder)
