"""What the command writes on standard error: each warning, once."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from icroc_jax.errors import AnalysisWarning


class Notices:
    """A result carries its own warnings. Those issued on the way are kept for when there is no result."""

    def __init__(self) -> None:
        self._collected: list[str] = []
        self._said: set[str] = set()

    def say(self, message: str) -> None:
        """Print a warning, unless it has been printed."""
        if message not in self._said:
            self._said.add(message)
            print(f"icroc: warning: {message}", file=sys.stderr)

    def say_collected(self) -> None:
        """Print the warnings that were issued on the way."""
        for message in self._collected:
            self.say(message)

    @contextlib.contextmanager
    def collected(self) -> Iterator[None]:
        """Hold back the library's own warnings within the block."""
        with warnings.catch_warnings():
            show_other = warnings.showwarning

            def show(message: Warning | str, category: type[Warning], *place: Any, **options: Any) -> None:
                if issubclass(category, AnalysisWarning):
                    self._collected.append(str(message))
                else:
                    show_other(message, category, *place, **options)

            warnings.simplefilter("always", AnalysisWarning)
            warnings.showwarning = show
            yield
