"""Competing events: causes as codes 0 (none), 1 (of interest), 2, 3, ..., checked against the intervals."""

from typing import NamedTuple

import numpy as np

from icroc_jax import defaults, limits
from icroc_jax.data.cells import parse_number
from icroc_jax.data.checks.statuses import censoring_doubt, competing_label_doubts, nobody_without_event
from icroc_jax.data.columns import describe, lines_of, numbers, refuse, refuse_lost_zeros
from icroc_jax.data.doubts import confirmable
from icroc_jax.data.events import blank_means_no, reading_of, without_blank
from icroc_jax.data.kinds import ColumnLike, Labels
from icroc_jax.data.matching import Values, several
from icroc_jax.data.source import EventReading
from icroc_jax.errors import InputError, choose, listing
from icroc_jax.remedies import argument, worded

NO_EVENT = {"none", "no", "no event", "censored", "censor", "alive", "event-free", "event free", "false"}


def is_censored_state(label: str) -> bool:
    """Whether a state of R's multi-state `Surv` is no event. R itself calls that state "(s0)"."""
    return label.casefold() in NO_EVENT or label.casefold().startswith(("cens", "(s0)"))


class Causes(NamedTuple):
    """Each row's code (-1 if missing), the labels of causes 1, 2, ..., how they were read, and any doubt."""

    codes: np.ndarray
    names: tuple[str, ...]
    reading: EventReading
    doubts: tuple[str, ...]
    blank: np.ndarray  # the rows whose empty cell was read as no event


def cause_codes(cause: ColumnLike, cause_of_interest: Labels | None = None, no_event: Labels | None = None) -> Causes:
    """Codes from numbers or text labels. Letter case does not tell labels apart. Several labels may be of interest."""
    refuse_lost_zeros(cause, "cause")
    values, name = Values(cause, "cause"), describe(cause, "cause")
    spelling = {_key(label): label for label in values.spellings if label}

    def key_named(label: object) -> str:
        """The key of a value that the user names as it stands, or by the file's label for it."""
        found = np.flatnonzero(values.named([label]))
        return _key(values.spellings[found[0]] if len(found) else label)

    def shown(key: str) -> str:
        return key if key.isdigit() else spelling.get(key, key)

    named_no, blank_named = without_blank(no_event)
    wanted = sorted({key_named(label) for label in several(cause_of_interest)}, key=_place)
    # A word for no event keeps its meaning beside those that the user names. In another coding, 0 may be an event.
    none = {key_named(label) for label in named_no} | (NO_EVENT - set(wanted)) if named_no else NO_EVENT | {"0"}
    events = sorted(set(spelling) - none, key=_place)
    if not wanted and not all(key.isdigit() for key in events):
        raise InputError(
            f"{name} holds the labels {listing(spelling.values())}. Name the event of interest with"
            f" {argument('cause_of_interest')}."
        )
    # A table of visits has joined its several labels of interest into one already.
    joined = [key for key in events if set(key.split(" or ")) <= set(wanted) and " or " in key]
    interest = joined or [key for key in wanted or ["1"] if key in events]
    if not interest:
        raise InputError(
            f"There are no events of interest: {name} never holds the event {listing(wanted or ['1'])}. Its events are"
            f" {listing(spelling[key] for key in events) or 'none'}; name one with {argument('cause_of_interest')}."
        )
    if both := set(wanted) & none & set(spelling):
        raise InputError(
            f"{listing(map(shown, both))} means no event, so it cannot be in {argument('cause_of_interest')}."
        )
    competing = [key for key in events if key not in interest]
    limits.require(f"causes in {name}", 1 + len(competing), limits.CAUSES, "Merge the rarer competing events.")

    code_of = dict.fromkeys(interest, 1) | {key: code for code, key in enumerate(competing, start=2)} | {"": -1}
    codes = np.array([code_of.get(_key(label), 0) for label in values.spellings], int)
    blank = values.blank if blank_named else blank_means_no(values, codes > 0)
    codes[blank] = 0
    doubts = [
        *([] if wanted else censoring_doubt(cause, values, "cause")),
        *competing_label_doubts(name, values, codes),
    ]
    if not several(no_event) and competing and (codes > 0).all():
        doubts.append(nobody_without_event(name, values))
    if not joined and (absent := [key for key in wanted if key not in events]):
        doubts.append(
            confirmable(
                f"{name} never holds {listing(absent)}, which {argument('cause_of_interest')} names, but"
                f" {listing(values.shown())}.",
                "causes",
            )
        )
    names = (" or ".join(map(shown, interest)), *map(shown, competing))
    read_as = np.array(["missing", "no event", "event", "competing event"])[np.minimum(codes, 2) + 1]
    reading = reading_of(cause, "cause", values, read_as)._replace(interest=names[0])
    return Causes(codes[values.of_row], names, reading, tuple(doubts), blank[values.of_row])


class FirstEvents(NamedTuple):
    """Bounds that hold each subject's first event of any cause."""

    left: np.ndarray
    right: np.ndarray
    cause: np.ndarray
    timed: int  # how many rows took their time from competing_time


def with_causes(
    left: np.ndarray,
    right: np.ndarray,
    causes: Causes,
    competing_time: ColumnLike | None,
    reading: str,
    lines: np.ndarray | None,
) -> FirstEvents:
    """The intervals, checked against the causes and with the competing events in them.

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
        "Give the event's cause, or set right to"
        f" inf.{worded(' If right is the end of follow-up, name the status with --event.')}",
    )
    endless = (codes > 0) & np.isinf(right)
    refuse(
        endless,
        lines,
        f"cause names an event ({listing(causes.names[k - 1] for k in np.unique(codes[endless]))}), but"
        " right is infinite,",
        f"Give the event's time in right or, for a competing event, in {argument('competing_time')}. If the label means"
        f" no event, say so with {argument('no_event')}.",
    )
    return FirstEvents(left, right, np.maximum(codes, 0), int(timed.sum()))


def _key(label: object) -> str:
    text = str(label).strip()
    number = parse_number(text.replace(",", "."), ".")
    return str(int(number)) if number is not None and float(number).is_integer() else text.casefold()


def _place(key: str) -> tuple[bool, int, str]:
    """Numbers in their order, and then words in theirs."""
    return (False, len(key), key) if key.isdigit() else (True, 0, key)
