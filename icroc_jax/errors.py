"""The error and the warning that the library raises, and how their messages name things."""

import contextlib
import inspect
import re
from collections.abc import Iterable, Sequence
from contextvars import ContextVar
from numbers import Real
from typing import Any, NamedTuple

import numpy as np


class InputError(ValueError):
    """Input that cannot be analysed. The message names the argument, the rows and the remedy.

    Where the fault lies in particular rows, `rows` holds their positions, from 0.
    """

    def __init__(self, message: str = "", rows: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.rows = tuple(rows)


class AnalysisWarning(UserWarning):
    """Doubtful input, or an estimate that should be read with care."""


class Reader(NamedTuple):
    """Whom messages are for: by default, a user of Python or of the command."""

    first_row: int = 0  # the number of a table's first row
    in_r: bool = False  # who has arguments, and no flags
    gives_surv: bool = False  # whether a time and a status are those of R's Surv, which says that its times are exact


READER = ContextVar("reader", default=Reader())  # noqa: B039
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """User text with control characters spelled out, so that it cannot drive a terminal."""
    return _CONTROL.sub(lambda match: match.group().encode("unicode_escape").decode(), str(text))


def quote(value: object) -> str:
    """A user's value or name, as a message shows it."""
    text = printable(f"{value:.10g}" if isinstance(value, float) else value)
    return f"'{text[:77]}...'" if len(text) > 80 else f"'{text}'"


def listing(values: Iterable[object], most: int = 40) -> str:
    """Quoted values in a row, cut short after `most`."""
    values = list(values)
    more = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(quote(value) for value in values[:most]) + more


def count(number: int, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def locate(bad: np.ndarray, lines: Sequence[int] | np.ndarray | None = None) -> str:
    """Where `bad` holds: by line if the rows came from a file, otherwise by position."""
    rows, first = np.flatnonzero(bad), READER.get().first_row
    shown = ", ".join(str(row + first if lines is None else lines[row]) for row in rows[:5])
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    plural = "s" if len(rows) > 1 else ""
    if lines is None:
        counting = " (counting from 0)" if first == 0 else ""
        return f"row{plural} {shown}{more}{counting}"
    return f"line{plural} {shown}{more}"


def choose(argument: str, value: object, options: Sequence[str]) -> None:
    """Refuse a value that is not one of the options."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{argument} must be one of {listing(options)}, not {quote(value)}.")


def as_integer(value: Any) -> Any:
    """200.0 as 200, since R writes every number as a float. Anything else stays as it is."""
    return int(value) if isinstance(value, float | np.floating) and float(value).is_integer() else value


def require_whole(argument: str, value: object, low: int, high: int | None) -> None:
    """Refuse what is not a whole number in this range."""
    whole = int(value) if isinstance(value, int | np.integer) and not isinstance(value, bool) else None
    if whole is None or whole < low or (high is not None and whole > high):
        bounds = f"of at least {low}" if high is None else f"from {low} to {high:,}"
        raise InputError(f"{argument} must be a whole number {bounds}, not {value!r}.")


def require_fraction(argument: str, value: object, example: float) -> None:
    """Refuse what is not a number between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{argument} must lie between 0 and 1, such as {example}, not {value!r}.")


def as_number(argument: str, value: object) -> float:
    """Refuse what is not one number."""
    is_scalar = isinstance(value, Real) or getattr(value, "shape", None) == ()
    if not is_scalar or np.asarray(value).dtype.kind not in "iuf":
        raise InputError(f"{argument} must be one number, not {kind_of(value)}.")
    return float(value)  # type: ignore[arg-type]


def require_function(argument: str, function: object, *forms: str) -> None:
    """Refuse what cannot be called in one of these ways, each a list of arguments such as "done, total"."""
    ways = " or of ".join(f"({form})" for form in forms)
    if not callable(function):
        raise InputError(f"{argument} must be a function of {ways}, not {kind_of(function)}.")
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # it does not say
        return
    for form in forms:
        with contextlib.suppress(TypeError):
            signature.bind(*form.split(","))
            return
    raise InputError(f"{argument} must be a function of {ways}, but yours takes ({', '.join(signature.parameters)}).")


def kind_of(value: object) -> str:
    """A wrong argument, as a message shows it."""
    return quote(value) if isinstance(value, str) else "None" if value is None else f"a {type(value).__name__}"
