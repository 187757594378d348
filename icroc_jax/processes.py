"""Forks and threads: a process forked after JAX started lacks its threads, and a wait must still hear Ctrl-C."""

import os
import sys
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

_started_in_parent = False

T = TypeVar("T")
_GLANCE = 0.1  # seconds


def _note_fork() -> None:
    global _started_in_parent
    bridge = sys.modules.get("jax._src.xla_bridge")  # JAX has no public way to ask without starting
    _started_in_parent = bool(getattr(bridge, "_backends", None))


def refuse_if_forked() -> None:
    if _started_in_parent:
        raise RuntimeError(
            "This process was forked after JAX had started, so JAX would hang in it. Start workers with"
            " multiprocessing.get_context('spawn'), or with joblib's default back end."
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def result_of(future: Future[T], interrupted: Callable[[], bool] = bool) -> T:
    """A future's result, unless `interrupted()` becomes true first.

    Python runs a signal's handler only when the main thread wakes. An endless wait is not woken if the system gave
    the signal to another thread, as it may, or on Windows at all. So the wait comes in short stretches.
    """
    while not interrupted():
        if wait([future], _GLANCE).done:
            return future.result()
    raise KeyboardInterrupt
