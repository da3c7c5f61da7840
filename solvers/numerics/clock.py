"""A clock that stands still while code is loaded or compiled, which a process does only once.

Each thread has its own, since other threads compute on while one of them compiles.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class Clock:
    """Its pauses may nest, and may overlap in the threads that share it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses = 0
        self._paused_at = self._paused_for = 0.0

    def read(self) -> float:
        with self._lock:
            return (self._paused_at if self._pauses else time.perf_counter()) - self._paused_for

    def pause(self) -> None:
        with self._lock:
            if not self._pauses:
                self._paused_at = time.perf_counter()
            self._pauses += 1

    def resume(self) -> None:
        with self._lock:
            self._pauses -= 1
            if not self._pauses:
                self._paused_for += time.perf_counter() - self._paused_at


class _Thread(threading.local):
    def __init__(self) -> None:
        self.clock = Clock()


_THREAD = _Thread()


def computing_seconds() -> float:
    """Like `time.perf_counter`, less the time in which this thread waited for code."""
    return _THREAD.clock.read()


def own_clock() -> Clock:
    return _THREAD.clock


def adopt_clock(clock: Clock) -> None:
    """Make this thread pause the clock of the thread that it works for."""
    _THREAD.clock = clock


@contextmanager
def loading() -> Iterator[None]:
    """Pause the clock, as for a slow import."""
    clock = _THREAD.clock
    clock.pause()
    try:
        yield
    finally:
        clock.resume()


class _CompilerLock(event.Listener):
    """Numba holds this lock to compile any kernel, a user's too, or to load one from a cache.

    The event starts before the lock is taken, so it also covers the wait for another thread.
    """

    def on_start(self, event: Any) -> None:
        _THREAD.clock.pause()

    def on_end(self, event: Any) -> None:
        _THREAD.clock.resume()


event.register("numba:compiler_lock", _CompilerLock())
