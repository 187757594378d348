"""Numbers that may be codes for something else: 999 for a missing marker, 9999 for no event."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import Column, cells_of, column_name, describe, label_of
from icroc_jax.data.source import Doubt
from icroc_jax.errors import count, printable, quote

# What people choose as a code: 9, 99.9, 997, 888, -1, -7, -99.
_CODE = re.compile(r"-?(9+[5-9]?|7{2,}|8{2,})(\.9+)?|-[1-9]")
_NINES = re.compile(r"-?99+(\.9+)?")
_NO_VALUE = re.compile(
    r"ne|nd|unk|uk|n/?a|n/d|\?|no (data|answer|assessment|sample|result).*"
    r"|(not|non) ?-?(done|evalua|assess|measured|available|applicable|known|recorded|collected|tested|answered).*"
    r"|.*\b(missing|unknown|refused|unevaluable|inevaluable|don.?t know)\b.*"
)

MOST_CODES = 3  # at one end of the scale, as in 997, 998 and 999
SPACINGS = 3  # an isolated value is further from the rest than this many of their usual steps
CODE_GAP = 0.5  # and, if it looks like a code, than this share of their range
ANY_GAP = 3  # or, whatever it looks like, than this many times their range
FEWEST_OTHERS = 5  # distinct values, for that range to say anything
SPIKE = 5  # a run of nines within the range is a code if it is this many times as common as any neighbour
NEIGHBOURS = 5  # on each side


def says_missing(text: str) -> bool:
    """Whether a label says that there was no measurement."""
    return bool(_NO_VALUE.fullmatch(name_key(text)))


def code_doubts(
    column: Any, values: np.ndarray, argument: str, meaning: str, beside: np.ndarray | None = None, low_end: bool = True
) -> Iterator[str]:
    """A doubt for each of the column's `values` that its file labels as no value, or that repeats in isolation.

    `beside` holds other values on the same scale, such as the other bound's. Without `low_end`, an early
    value is no code however far it is from the rest, as it may be a baseline visit.
    """
    own = values[np.isfinite(values)]
    scale = own if beside is None else np.concatenate([own, beside[np.isfinite(beside)]])
    distinct, rows = np.unique(scale, return_counts=True)
    evidence = dict.fromkeys(_spikes(distinct, rows), "far more often than any value near it")
    evidence |= dict.fromkeys(_isolated(distinct, rows, low_end), "far from all its other values")
    for code, label in _labelled_codes(column, distinct).items():
        evidence[code] = f"which the file labels {quote(label)}"
    for code, why in evidence.items():
        holds = values == code
        if holds.any():
            cell = label_of(cells_of(column, argument)[holds.argmax()]).removesuffix(" 00:00:00")
            flag = f"{column_name(column) or 'COLUMN'}={cell}"
            yield Doubt(
                f"{describe(column, argument)} is {printable(cell)} in {count(int(holds.sum()), 'row')}, {why}, and was"
                f" read as it stands. If it is a code for {meaning}, say so with --missing {quote(flag)}"
                " (missing= in read_table)."
            )


def _looks_like(pattern: re.Pattern[str], value: float) -> bool:
    return bool(pattern.fullmatch(f"{value:.15g}"))


def _isolated(distinct: np.ndarray, rows: np.ndarray, low_end: bool) -> Iterator[float]:
    """The repeated values in a small group that stands apart at either end."""
    rising = np.arange(len(distinct))
    for order in [rising[::-1], rising] if low_end else [rising[::-1]]:
        values, repeats = distinct[order], rows[order]
        for size in range(1, min(MOST_CODES, len(values) - 2) + 1):
            group, rest = values[:size], values[size:]
            if _stand_apart(group, rest, repeats[:size]):
                yield from group[repeats[:size] > 1].tolist()


def _stand_apart(group: np.ndarray, rest: np.ndarray, repeats: np.ndarray) -> bool:
    gap, spread = abs(rest[0] - group[-1]), np.ptp(rest)
    if gap <= SPACINGS * np.median(np.abs(np.diff(rest))):
        return False
    if all(_looks_like(_CODE, value) for value in group):
        only_negatives = group.max() < 0 <= rest.min()
        return only_negatives or gap > CODE_GAP * spread
    positive = rest[rest > 0]
    if group[-1] > rest[0] and len(positive) > 1:  # doses and titres rise by a factor
        usual_factor = np.median(np.log(positive[:-1] / positive[1:]))
        if np.log(group[-1] / rest[0]) <= SPACINGS * usual_factor:
            return False
    return len(rest) >= FEWEST_OTHERS and gap > ANY_GAP * spread and repeats.min() > 2


def _spikes(distinct: np.ndarray, rows: np.ndarray) -> Iterator[float]:
    if len(distinct) <= 2 * NEIGHBOURS:
        return
    for index in np.flatnonzero(rows >= SPIKE):
        if _looks_like(_NINES, distinct[index]):
            near = np.append(rows[max(index - NEIGHBOURS, 0) : index], rows[index + 1 : index + 1 + NEIGHBOURS])
            if rows[index] >= SPIKE * near.max():
                yield float(distinct[index])


def _labelled_codes(column: Any, distinct: np.ndarray) -> dict[float, str]:
    """Labelled values that are no measurement. The labels of a scale's steps, or of its two ends, are not such."""
    labels = column.value_labels if isinstance(column, Column) else {}
    labelled = {float(code): label for code, label in labels.items() if not isinstance(code, str) and code in distinct}
    plain = np.setdiff1d(distinct, list(labelled))
    measured = len(plain) > max(len(labelled), 1)

    def stands_out(code: float) -> bool:
        gap = max(plain[0] - code, code - plain[-1])
        far = gap > SPACINGS * np.median(np.diff(plain)) and gap > CODE_GAP * np.ptp(plain)
        return far or _looks_like(_NINES, code) or code < 0 <= plain[0]

    return {code: label for code, label in labelled.items() if says_missing(label) or (measured and stands_out(code))}
