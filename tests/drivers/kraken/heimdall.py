"""A scripted, strict stand-in for the firmware. It packs headers by offset, unlike the driver."""

import contextlib
import socket
import struct
import threading
import time

import numpy as np

DATA, DUMMY, RAMP, CAL, TRIGGER_WAIT = range(5)
SNAPSHOTS = 64
PAYLOAD_OF_TYPE = {DUMMY: 0, CAL: 16}

# A frame is (type, delay flag, IQ flag, sync state), then perhaps a dictionary of other fields.
LOCKED = (DATA, 1, 1, 6)
DUMMIES = [(DUMMY, 0, 0, 0)] * 5
_CAL_STATES = [(0, 0, 1), (1, 0, 2), (0, 0, 3), (1, 0, 4), (1, 1, 4), (1, 1, 5)]
LOCKING = [*DUMMIES, *((CAL, *state) for state in _CAL_STATES), *DUMMIES, (DATA, 1, 1, 5)]
START_UP = [(DATA, 0, 0, 1)] * 8 + LOCKING
PERIODIC_CHECK = DUMMIES + [(CAL, 1, 1, 6)] * 10 + DUMMIES
RETUNE = [*DUMMIES, (DATA, 0, 0, 6), (DATA, 0, 0, 1), *LOCKING]


def locked(**fields):
    return (*LOCKED, fields)


def samples_of(index, channels=5, snapshots=SNAPSHOTS):
    """(snapshots, channels): the real part names the frame, the imaginary the row and channel."""
    return (index + 1j * (np.arange(snapshots)[:, None] + 1000 * np.arange(channels))).astype("c8")


def frame_bytes(kind, delay, iq, state, index=0, carrier=700_000_000, gain=0, **fields):
    channels = fields.get("channels", 5)
    snapshots = PAYLOAD_OF_TYPE.get(kind, SNAPSHOTS)
    rate = fields.get("rate", 2_400_000) if kind == DATA else 2_400_000
    header = bytearray(1024)
    struct.pack_into("<II7s", header, 0, 0x2BF7B95A, kind, b"kraken5")
    struct.pack_into("<I", header, 28, channels)
    struct.pack_into("<QQQI", header, 40, carrier, 2_400_000, rate, fields.get("claims", snapshots))
    stamp_ms = int(1000 * (time.time() - fields.get("age_s", 0)))
    struct.pack_into("<QII", header, 72, stamp_ms, 3 * index % 2**32, index)
    struct.pack_into("<III", header, 96, 3, 32, fields.get("overdrive", 0))
    struct.pack_into(f"<{channels}I", header, 108, *[77 if kind == CAL else gain] * channels)
    struct.pack_into("<IIII", header, 236, delay, iq, state, fields.get("noise", kind == CAL))
    struct.pack_into("<I", header, 1020, 7)
    return bytes(header) + samples_of(index, channels, snapshots).T.tobytes()


class Heimdall:
    """Plays `script`, then `then` for ever. Bytes are sent as they are, and None hangs up."""

    def __init__(self, script, then=LOCKED, obeys=True, frame_s=0.002):
        self.script, self.then = list(script), then
        self.settings = {"index": 0, "carrier": 700_000_000, "gain": 0}
        self.commands = []
        self.goodbyes = []
        """Each client's last words. Anything but b"q" would have upset the real server."""
        self._obeys, self._frame_s = obeys, frame_s
        self._lock, self._done = threading.Lock(), threading.Event()
        self._servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
        data, control = (server.getsockname()[1] for server in self._servers)
        self.address = f"kraken://127.0.0.1:{data}?control_port={control}"
        self._threads = [
            threading.Thread(target=self._accept, args=pair, daemon=True)
            for pair in zip(self._servers, (self._stream, self._control), strict=True)
        ]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        for thread in self._threads:
            thread.join(10)

    def _accept(self, server, serve):
        server.settimeout(0.02)
        with server:
            while not self._done.is_set():
                with contextlib.suppress(TimeoutError), server.accept()[0] as client:
                    try:
                        serve(client)
                    except OSError as error:
                        self.goodbyes.append(error)

    def _stream(self, client):
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        expected = b"streaming"
        while (request := client.recv(1024)) == expected:
            expected = b"IQDownload"
            self._done.wait(self._frame_s)
            with contextlib.suppress(BlockingIOError):
                early = client.recv(1024, socket.MSG_DONTWAIT)
                raise OSError(f"{early!r} came before the frame was sent")
            if (data := self._next_frame()) is None:
                return
            client.sendall(data)
        self.goodbyes.append(request)

    def _next_frame(self):
        with self._lock:
            step = self.script.pop(0) if self.script else self.then
            if not isinstance(step, tuple):
                return step
            fields = self.settings | (step[4] if len(step) > 4 else {})
            self.settings["index"] = (fields["index"] + 1) % 2**32
            return frame_bytes(*step[:4], **fields)

    def _control(self, client):
        while command := client.recv(1024):
            self.commands.append(command)
            if command.startswith(b"EXIT"):
                return
            with self._lock:
                old = locked(carrier=self.settings["carrier"], gain=self.settings["gain"])
                if self._obeys and command.startswith(b"FREQ"):
                    self.settings["carrier"] = struct.unpack_from("<Q", command, 4)[0]
                    self.script = [old, old, *RETUNE]
                elif self._obeys and command.startswith(b"GAIN"):
                    self.settings["gain"] = struct.unpack_from("<I", command, 4)[0]
                    self.script[:0] = [old, *DUMMIES]
            client.sendall(b"FNSD" + bytes(124))
