"""A board that sends exactly the bytes that a test gives it."""

import threading
from contextlib import contextmanager

from drivers.virtual.terminal import Terminal


@contextmanager
def board_sending(data):
    """The path of a pseudo-terminal that sends `data` once, when it is opened."""
    done = threading.Event()
    terminal = Terminal(done)
    terminal.plug()

    def run():
        while not terminal.has_client and not done.wait(0.005):
            terminal.receive()
        terminal.send(data)

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield terminal.path
    finally:
        done.set()
        thread.join()
        terminal.unplug()
        terminal.remove()
