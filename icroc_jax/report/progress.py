"""A progress bar for long work, at a terminal."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from icroc_jax.errors import require_function

Progress = Callable[[int, int], None]  # is told how many fits are done, and of how many

_PATIENCE = 1.0  # seconds before the bar appears


class ProgressBar:
    """Pass it to `evaluate` as `progress`, and close it afterwards."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._bar: Any = None

    def __call__(self, done: int, total: int) -> None:
        if self._bar is None:
            if done == total or not sys.stderr.isatty() or time.monotonic() - self._started < _PATIENCE:
                return
            from rich.console import Console
            from rich.progress import Progress

            self._bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._task = self._bar.add_task("Fitting", total=total)
            self._bar.start()
        self._bar.update(self._task, completed=done)

    def close(self) -> None:
        """Remove the bar and restore the cursor."""
        if self._bar is not None:
            self._bar.stop()


@contextlib.contextmanager
def shown(progress: Progress | bool | None) -> Iterator[Progress | None]:
    """For an argument that is True for our bar, False for none, or a function of the caller's."""
    if progress is True:
        with contextlib.closing(ProgressBar()) as bar:
            yield bar
    elif progress is False or progress is None:
        yield None
    else:
        require_function("progress", progress, "done, total")
        yield progress
