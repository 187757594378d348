"""Competing events: causes as codes 0 (none), 1 (of interest), 2, 3, ..., checked against the intervals."""

from typing import Any, NamedTuple

import numpy as np

from icroc_jax import defaults, limits
from icroc_jax.data.cells import parse_number
from icroc_jax.data.columns import describe, lines_of, numbers, refuse
from icroc_jax.data.events import censoring_doubt, reading_of
from icroc_jax.data.matching import Values, several
from icroc_jax.data.source import Doubt, EventReading
from icroc_jax.errors import InputError, choose, listing, quote

_NO_EVENT = {"0", "none", "no", "no event", "censored", "censor", "alive", "event-free", "event free", "false"}


class Causes(NamedTuple):
    """Each row's code (-1 if missing), the labels of causes 1, 2, ..., how they were read, and any doubt."""

    codes: np.ndarray
    names: tuple[str, ...]
    reading: EventReading
    doubts: tuple[str, ...]


def cause_codes(cause: Any, cause_of_interest: Any = None, no_event: Any = None) -> Causes:
    """Codes from numbers or text labels. Letter case does not tell labels apart."""
    values = Values(cause, "cause")
    spelling = {_key(label): label for label in values.spellings if label}

    def key_named(label: Any) -> str:
        """The key of a value that the user names as it stands, or by the file's label for it."""
        found = np.flatnonzero(values.named([label]))
        return _key(values.spellings[found[0]] if len(found) else label)

    none = {key_named(label) for label in several(no_event)} or _NO_EVENT
    events = sorted(set(spelling) - none, key=lambda key: (len(key) if key.isdigit() else 99, key))
    name = describe(cause, "cause")
    if cause_of_interest is None and not all(key.isdigit() for key in events):
        raise InputError(
            f"{name} holds the labels {listing(spelling.values())}."
            " Name the event of interest with cause_of_interest= (--cause-of-interest)."
        )
    interest = "1" if cause_of_interest is None else key_named(cause_of_interest)
    if interest not in events:
        raise InputError(
            f"There are no events of interest: {name} never holds the event {quote(interest)}. Its events are"
            f" {listing(spelling[key] for key in events) or 'none'}; name one with cause_of_interest="
            " (--cause-of-interest)."
        )
    limits.require(f"causes in {name}", len(events), limits.CAUSES, "Merge the rarer competing events.")
    ordered = [interest, *(key for key in events if key != interest)]
    code_of = {key: index for index, key in enumerate(ordered, start=1)} | {"": -1}
    codes = np.array([code_of.get(_key(label), 0) for label in values.spellings], int)
    read_as = np.array(["missing", "no event", "event", "competing event"])[np.minimum(codes, 2) + 1]
    doubts = censoring_doubt(cause, values, "cause") if cause_of_interest is None else []
    if not several(no_event) and len(events) > 1 and not (codes == 0).any() and not values.missing.any():
        doubts.append(_nobody_without_event(name, values))
    names = tuple(key if key.isdigit() else spelling[key] for key in ordered)
    reading = reading_of(cause, "cause", values, read_as)._replace(interest=names[0])
    return Causes(codes[values.of_row], names, reading, tuple(doubts))


def _nobody_without_event(name: str, values: Values) -> str:
    example = ": for R's 1 (censored) and 2 (the event), --no-event 1 --cause-of-interest 2" * (values.keys == [1, 2])
    return Doubt(
        f"{name} holds {listing(values.shown())} and no 0, so each was read as an event and nobody as censored. Name"
        f" the value for no event with no_event= (--no-event){example}. If everyone had an event, give --no-event 0."
    )


def with_causes(
    left: np.ndarray, right: np.ndarray, causes: Causes, competing_time: Any, reading: str, lines: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Bounds that hold each subject's first event of any cause, the codes, and how many rows were re-read.

    A competing event whose time stands in `competing_time` is read either as at that time
    (`exact`) or as somewhere between the last clear visit and that time (`interval`).
    """
    choose("competing_reading", reading, defaults.COMPETING_READINGS)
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
        "Give the event's cause, or set right to inf. If right is the end of follow-up, name the status with --event.",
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
