"""Competing events: causes as codes 0 (none), 1 (of interest), 2, 3, ..., checked against the intervals."""

from typing import Any, NamedTuple

import numpy as np

from icroc_jax import limits
from icroc_jax.data.cells import parse_number
from icroc_jax.data.columns import describe, labels, lines_of, numbers, refuse
from icroc_jax.errors import InputError, choose, listing, quote

READINGS = ("interval", "exact")
_NO_EVENT = {"0", "none", "no", "no event", "censored", "censor", "alive", "event-free", "event free", "false"}


class Causes(NamedTuple):
    """Each row's code (-1 if missing), and the labels of causes 1, 2, ..."""

    codes: np.ndarray
    names: tuple[str, ...]


def cause_codes(cause: Any, cause_of_interest: Any = None, no_event: Any = None) -> Causes:
    """Codes from numbers or text labels. Letter case does not tell labels apart."""
    given = labels(cause, "cause")
    spelling = {_key(label): label for label in sorted(set(given) - {""}, reverse=True)}
    none = _NO_EVENT if no_event is None else {_key(no_event)}
    events = sorted(set(spelling) - none, key=lambda key: (len(key) if key.isdigit() else 99, key))
    name = describe(cause, "cause")
    if cause_of_interest is None and not all(key.isdigit() for key in events):
        raise InputError(
            f"{name} holds the labels {listing(spelling.values())}."
            " Name the event of interest with cause_of_interest= (--cause-of-interest)."
        )
    interest = _key(1 if cause_of_interest is None else cause_of_interest)
    if interest not in events:
        raise InputError(
            f"There are no events of interest: {name} never holds the event {quote(interest)}. Its events are"
            f" {listing(spelling[key] for key in events) or 'none'}; name one with cause_of_interest="
            " (--cause-of-interest)."
        )
    limits.require(f"causes in {name}", len(events), limits.CAUSES, "Merge the rarer competing events.")
    ordered = [interest, *(key for key in events if key != interest)]
    code = {label: ordered.index(_key(label)) + 1 if _key(label) in ordered else 0 for label in set(given)} | {"": -1}
    names = tuple(key if key.isdigit() else spelling[key] for key in ordered)
    return Causes(np.array([code[label] for label in given]), names)


def with_causes(
    left: np.ndarray, right: np.ndarray, causes: Causes, competing_time: Any, reading: str, lines: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Bounds that hold each subject's first event of any cause, the codes, and how many rows were re-read.

    A competing event whose time stands in `competing_time` is read either as at that time
    (`exact`) or as somewhere between the last clear visit and that time (`interval`).
    """
    choose("competing_reading", reading, READINGS)
    codes = causes.codes
    lines = lines_of(competing_time) if lines is None else lines
    timed = np.zeros(len(left), bool)
    if competing_time is not None:
        time = numbers(competing_time, "competing_time")
        timed = (codes > 1) & np.isinf(right) & np.isfinite(time)
        refuse(
            timed & (time < left),
            lines,
            "competing_time is before left",
            "A competing event cannot come before the last visit without the event.",
        )
        refuse(
            (codes <= 0) & np.isfinite(time),
            lines,
            "cause says that there was no event, but competing_time holds a time,",
            "Give the competing event's code, or leave competing_time empty.",
        )
        left = np.where(timed & (reading == "exact"), time, left)
        right = np.where(timed, time, right)
    refuse(
        (codes <= 0) & np.isfinite(right),
        lines,
        "cause is missing or says that there was no event, but right is finite,",
        "Give the event's cause, or set right to inf.",
    )
    endless = (codes > 0) & np.isinf(right)
    refuse(
        endless,
        lines,
        f"cause names an event ({listing(causes.names[k - 1] for k in np.unique(codes[endless]))}), but"
        " right is infinite,",
        "Give the event's time in right or, for a competing event, in competing_time (--competing-time)."
        " If the label means no event, say so with no_event= (--no-event).",
    )
    return left, right, np.maximum(codes, 0), int(timed.sum())


def _key(label: Any) -> str:
    text = str(label).strip()
    number = parse_number(text.replace(",", "."), ".")
    return str(int(number)) if number is not None and float(number).is_integer() else text.casefold()
