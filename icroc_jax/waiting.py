"""Waiting for another thread without going deaf to Ctrl-C."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")
_GLANCE = 0.1  # seconds


def result_of(future: Future[T], interrupted: Callable[[], bool] = bool) -> T:
    """A future's result, unless `interrupted()` becomes true first.

    Python runs a signal's handler only when the main thread wakes. An endless wait is not woken if the system gave
    the signal to another thread, as it may, or on Windows at all. So the wait comes in short stretches.
    """
    while not interrupted():
        if wait([future], _GLANCE).done:
            return future.result()
    raise KeyboardInterrupt
