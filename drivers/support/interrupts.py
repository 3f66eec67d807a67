"""Ctrl-C, SIGTERM and a closed terminal, which all act alike.

A signal raises `Interrupted` in the main thread, unless the work has said how it can be stopped.
Python may swallow that exception, in a finaliser or inside a C library. So the fact is kept too,
and whatever would publish a file asks `check` first.
"""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

SIGNALS = tuple(
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
)
# A shell, or `timeout`, sends one signal to the process and another to its group.
_ECHO_S = 1.0


class Interrupted(KeyboardInterrupt):
    """The work was cut short by a signal."""


@dataclass
class _State:
    last_s: float | None = None
    cut_short_by: signal.Signals | None = None
    stop: Callable[[], None] | None = None
    stop_is_clean: bool = False
    deferring: int = 0
    is_due: bool = False


_state: _State | None = None


def cut_short_by() -> signal.Signals | None:
    """The signal that has kept the work from being finished, if one has."""
    return _state.cut_short_by if _state else None


def check() -> None:
    if cut_short_by():
        raise Interrupted


@contextmanager
def handling_signals() -> Iterator[None]:
    """Take over the signals. This does nothing off the main thread, or inside another like it."""
    global _state
    if _state is not None or threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = {number: signal.getsignal(number) for number in SIGNALS}
    usual_hook = sys.unraisablehook

    def raise_again(unraisable: Any) -> None:
        if _state is None or not isinstance(unraisable.exc_value, Interrupted):
            usual_hook(unraisable)
        elif not _state.is_due:
            _state.is_due = True
            threading.Timer(0.01, _remind, [_state]).start()

    _state, sys.unraisablehook = _State(), raise_again
    try:
        for number, handler in usual.items():
            if number.name != "SIGHUP" or handler != signal.SIG_IGN:  # which is how nohup works
                signal.signal(number, _on_signal)
        yield
    finally:
        _state, sys.unraisablehook = None, usual_hook
        for number, handler in usual.items():
            signal.signal(number, handler)


@contextmanager
def stopping_on_signals(stop: Callable[[], None], is_clean: bool = True) -> Iterator[None]:
    """The first signal calls `stop`, and a later one interrupts.

    That `is_clean` for a live run, which has no other end. Work on a file is cut short by it.
    """
    with handling_signals():
        state = _state or _State()
        state.stop, state.stop_is_clean = stop, is_clean
        try:
            yield
        finally:
            # What is left to do is to finish the files, so the same holds for a little longer.
            state.stop = (lambda: None) if is_clean else None


@contextmanager
def cutting_short_by(stop: Callable[[], None]) -> Iterator[None]:
    """For work that shares locks with other threads, and that ends with `check`.

    An exception at just any moment could leave one of them held for good. Where signals are not
    being handled, or off the main thread, this does nothing.
    """
    is_ours = _state is not None and threading.current_thread() is threading.main_thread()
    with stopping_on_signals(stop, is_clean=False) if is_ours else nullcontext():
        yield


@contextmanager
def deferred() -> Iterator[None]:
    """For a few steps that must be taken together. An interruption waits until after them."""
    state = _state
    if state is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    state.deferring += 1
    try:
        yield
    finally:
        state.deferring -= 1
    _raise_if_due(state)


def _on_signal(number: int, _: object) -> None:
    if (state := _state) is None:
        return
    before_s, now_s = state.last_s, time.monotonic()
    if before_s is None or now_s > before_s + _ECHO_S:
        state.last_s = now_s
        stop = state.stop if before_s is None else None
        if not (stop and state.stop_is_clean):
            state.cut_short_by = signal.Signals(number)
        state.is_due = stop is None
        if stop:
            stop()
    _raise_if_due(state)


def _raise_if_due(state: _State) -> None:
    if state.is_due and not state.deferring:
        state.is_due = False
        raise Interrupted


def _remind(state: _State) -> None:
    if state is _state:
        _thread.interrupt_main()
