"""What we tell the user about the data: notes, beside which the numbers stand, and doubts, which must be settled."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, Self

from icroc_jax.data.cells import name_key
from icroc_jax.data.kinds import AsRead
from icroc_jax.errors import AnalysisWarning, InputError, listing, quote
from icroc_jax.remedies import argument, flag

_announcing = ContextVar("announcing", default=True)
_deferring = ContextVar("deferring", default=False)


class Note(str):
    """A warning that may name subjects. Plain text serves for one that names none."""

    for_files: str  # the same with counts alone

    def or_else(self, for_files: str) -> Self:
        """The note, with what a file says in its place."""
        self.for_files = for_files
        return self

    def hiding(self, names: str) -> Self:
        """The note, with this part of it for the terminal alone."""
        return self.or_else(self.replace(names, ""))


class Doubt(Note):
    """A sign that the data may not mean what they would be read as, where the other reading changes the answer.

    It says what settles it either way. Where no other argument confirms our reading, `as_read` does, by the `topic`.
    """

    topic: str | None = None


def confirmable(text: str, topic: str) -> Doubt:
    """A doubt that the user can overrule. The topic is the column that it is about, or a word."""
    doubt = Doubt(f"{text} If it is right as it stands, confirm that with {flag('as_read', quote(topic))}.")
    doubt.topic = topic
    return doubt


def for_files(note: str) -> str:
    return getattr(note, "for_files", note)


def is_confirmed(note: str, as_read: AsRead | None) -> bool:
    """`as_read` is a topic, or several."""
    topics = [] if as_read is None else [as_read] if isinstance(as_read, str) else as_read
    if not isinstance(topics, Iterable) or not all(isinstance(topic, str) for topic in topics):
        raise InputError(f"{argument('as_read')} must be the word that a refusal named, or several, not {as_read!r}.")
    return isinstance(note, Doubt) and note.topic is not None and name_key(note.topic) in map(name_key, topics)


def confirmation(confirmed: Iterable[str]) -> list[str]:
    """The account's sentence about these doubts, if there are any."""
    topics = dict.fromkeys(doubt.topic for doubt in confirmed if isinstance(doubt, Doubt))
    return [f"Taken as read, by the analyst's word, though it raised a doubt: {listing(topics)}."] if topics else []


def refuse_doubts(notes: Iterable[str]) -> None:
    """Raise all the doubts among them as one error."""
    if doubts := dict.fromkeys(note for note in notes if isinstance(note, Doubt)):
        raise InputError("\n".join(doubts))


def announce(notes: Iterable[str]) -> None:
    """What a reader or a layout has found. A doubt that only its own arguments can settle is refused at once.

    Any other is a warning here, and travels with the data to the analysis, which refuses it unless it is confirmed.
    """
    notes = [note for note in notes if not (isinstance(note, Doubt) and _deferring.get())]
    refuse_doubts(note for note in notes if isinstance(note, Doubt) and note.topic is None)
    warn(notes)


def warn(notes: Iterable[str]) -> None:
    """Issue each note as a warning, at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("icroc_jax."):
        frame, level = frame.f_back, level + 1
    for note in notes if _announcing.get() else ():
        warnings.warn(str(note), AnalysisWarning, stacklevel=level)


@contextmanager
def _set(variable: ContextVar[bool], value: bool) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def unannounced() -> AbstractContextManager[None]:
    """Issue no warning within the block. `warnings.catch_warnings` would silence the caller's other threads too."""
    return _set(_announcing, False)


def deferred() -> Any:
    """Within the block, readers and layouts leave all their doubts to the analysis, which then gives them together."""
    return _set(_deferring, True)
