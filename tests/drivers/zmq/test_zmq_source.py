import socket
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from drivers.registry import open_device
from drivers.support.errors import DeviceError, InputError
from drivers.zmq import connection
from tests.drivers.rig import closed_port, joined, notes, random_samples, take

SAMPLES = random_samples(8)


@contextmanager
def sink(kind, *parts, endpoint="tcp://127.0.0.1:*"):
    """The address of a plain ZeroMQ socket that keeps sending one message."""
    done = threading.Event()

    def run():
        while parts and not done.wait(0.005):
            if sender.poll(0, zmq.POLLOUT):
                sender.send_multipart(parts)

    with zmq.Context() as context, context.socket(kind) as sender:
        sender.linger, sender.sndtimeo = 0, 1000
        sender.bind(endpoint)
        address = f"zmq:{sender.last_endpoint.decode()}?channels=4"
        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield address
        finally:
            done.set()
            thread.join()


@pytest.mark.parametrize(
    ("kind", "key", "query"),
    [(zmq.PUSH, [], ""), (zmq.PUB, [], ""), (zmq.PUB, [b"rx"], ""), (zmq.PUB, [b"rx"], "&key=rx")],
)
def test_the_kind_of_sink_is_found(kind, key, query):
    with sink(kind, *key, SAMPLES.tobytes()) as address, open_device(address + query) as source:
        blocks = take(source, 16)
    assert np.array_equal(joined(blocks), np.tile(SAMPLES, (2, 1)))
    assert ("Pass Tags" in notes(blocks)) == (kind == zmq.PUB)


def test_other_sample_types():
    samples = random_samples(8, 4, "i2", iq=True)
    with (
        sink(zmq.PUSH, samples.tobytes()) as address,
        open_device(address + "&type=int16&iq&sample_rate_hz=1e6") as source,
    ):
        assert np.array_equal(take(source, 1)[0].samples, samples)
    assert (source.info.full_scale, source.info.sample_rate_hz) == (32767, 1e6)


@pytest.mark.parametrize(
    ("kind", "parts", "query", "words"),
    [
        (zmq.REP, [], "", "not a ZeroMQ PUSH or PUB sink"),
        (zmq.PUB, [], "&pattern=push", "not a ZeroMQ PUSH sink"),
        (zmq.PUSH, [], "&wait_s=0.2", "is silent"),
        (zmq.PUB, [b"a", bytes(32)], "&key=b&wait_s=0.2", "its key is 'b'"),
        (zmq.PUSH, [bytes(40)], "", "Vec Length"),
    ],
)
def test_a_sink_that_cannot_be_used(kind, parts, query, words):
    with sink(kind, *parts) as address, pytest.raises(DeviceError, match=words):
        open_device(address + query)


def test_a_message_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(connection, "MAX_MESSAGE_BYTES", 1024)
    with sink(zmq.PUSH, bytes(2048)) as address, pytest.raises(DeviceError, match="limit"):
        open_device(address)


@pytest.mark.parametrize("holder", [closed_port, lambda: socket.create_server(("127.0.0.1", 0))])
def test_no_sink(monkeypatch, holder):
    monkeypatch.setattr(connection, "_CONNECT_S", 0.2)
    with holder() as held, pytest.raises(DeviceError, match="Start the flowgraph"):
        open_device(f"zmq:tcp://127.0.0.1:{held.getsockname()[1]}?channels=4")


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("127.0.0.1?channels=4", "zmq:tcp://HOST:PORT"),
        ("tcp://127.0.0.1?channels=4", "zmq:tcp://HOST:PORT"),
        ("tcp://127.0.0.1", "Vec Length"),
        ("tcp://127.0.0.1?channels=0", "channels"),
        ("tcp://127.0.0.1?channels=4&tag", "Did you mean 'tags'"),
    ],
)
def test_a_bad_address(address, words):
    with pytest.raises(InputError, match=words):
        open_device(f"zmq:{address}")
