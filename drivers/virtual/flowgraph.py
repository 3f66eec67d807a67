"""A GNU Radio flowgraph that ends in a ZeroMQ sink."""

import threading
from typing import Any

import numpy as np

from drivers.samples import as_signal
from drivers.source import StreamInfo
from drivers.support.extras import import_extra
from drivers.virtual.frames import WireFrame
from drivers.virtual.settings import Wire
from drivers.virtual.transport import (
    LINGER_S,
    Transport,
    cannot_listen,
    choose_frame_snapshots,
    reachable,
)
from drivers.zmq.connection import MAX_MESSAGE_BYTES
from drivers.zmq.tags import encode_header

_QUEUED_MESSAGES = 16


class Flowgraph(Transport):
    def __init__(self, wire: Wire, info: StreamInfo, interrupt: threading.Event) -> None:
        super().__init__(interrupt)
        self._zmq = import_extra("zmq", "zmq")
        self._info = info
        self._host, self._port = wire.host, wire.port or 0
        self._publishes = (wire.format or "").startswith("pub")
        self._tagged = not (wire.format or "").endswith("untagged")
        self._dtype = np.dtype(np.complex64 if info.is_iq else np.float32)  # as GNU Radio has them
        most = MAX_MESSAGE_BYTES // 2 // (info.channels * self._dtype.itemsize)
        self.frame_snapshots = choose_frame_snapshots(wire, info, 50, most)
        self._socket: Any = None
        self._subscribed = False

    @property
    def address(self) -> str:
        options = [f"channels={self._info.channels}"]
        if not self._info.is_iq:
            options.append("type=float32")
        if self._info.full_scale:
            options.append(f"full_scale={self._info.full_scale:.15g}")
        if self._info.sample_rate_hz and not self._tagged:
            options.append(f"sample_rate_hz={self._info.sample_rate_hz:.15g}")
        return f"zmq:tcp://{reachable(self._host, self._port)}?{'&'.join(options)}"

    def plug(self) -> None:
        zmq = self._zmq
        # To a subscriber XPUB is PUB, but it also shows when there is one.
        self._socket = zmq.Context().socket(zmq.XPUB if self._publishes else zmq.PUSH)
        self._socket.linger = 0
        self._socket.sndhwm = _QUEUED_MESSAGES
        self._socket.ipv6 = ":" in self._host
        if self._publishes:
            self._socket.xpub_nodrop = True  # the player decides what a slow client loses
        host = "127.0.0.1" if self._host == "localhost" else self._host
        try:
            self._socket.bind(f"tcp://{f'[{host}]' if ':' in host else host}:{self._port or '*'}")
        except zmq.ZMQError as error:
            self.unplug()
            raise cannot_listen(self._host, self._port, error) from error
        self._port = int(self._socket.last_endpoint.rpartition(b":")[2])

    def unplug(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket.context.term()
        self._socket, self._subscribed = None, False

    def is_ready(self) -> bool:
        if not self._publishes:
            return bool(self._socket.poll(5, self._zmq.POLLOUT))
        while self._socket.poll(0):
            self._subscribed = self._socket.recv().startswith(b"\x01")
        return self._subscribed

    def send(self, frame: WireFrame) -> None:
        data = as_signal(frame.samples).astype(self._dtype, copy=False).tobytes()
        if self._tagged:
            known = {"rx_rate": self._info.sample_rate_hz, "rx_freq": frame.carrier_hz}
            tags = {key: value for key, value in known.items() if value}
            data = encode_header(frame.first_index, tags) + data
        data = frame.as_sent(data)
        while not self._interrupt.is_set():
            try:
                self._socket.send(data, self._zmq.NOBLOCK)
                return
            except self._zmq.Again:
                self._interrupt.wait(0.002)

    def linger(self) -> None:
        if self._socket is not None:
            self._socket.linger = round(1000 * LINGER_S)
