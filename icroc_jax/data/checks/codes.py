"""Numbers that may be codes for something else: 999 for a missing marker, a date in 2037 for no event."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import cells_of, column_name, describe, label_of, value_labels_of
from icroc_jax.data.doubts import Note, confirmable
from icroc_jax.data.kinds import ColumnLike
from icroc_jax.errors import count, printable, quote
from icroc_jax.remedies import as_missing

# What people choose as a code: 9, 99.9, 95, 997, 888, -1, -7, -99. A code needs less of a gap than other values.
_CODE = re.compile(r"-?(9+[1-9]?|9{2,}0|([5-8])\2+|88+\d)(\.9+)?|-[1-9]")
_NINES = re.compile(r"-?99+(\.9+)?")
_REASONS = re.compile(r"-?(9+[5-9]|7{2,}|8{2,})(\.9+)?")
_NO_VALUE = re.compile(
    r"ne|n[./]?d\.?|unk|uk|n[./]?a\.?|\?|no (data|answer|assessment|sample|result).*"
    r"|(not|non) ?-?(done|evalua|assess|measured|available|applicable|known|re[cp]or[dt]ed|collected|tested|answered).*"
    r"|.*\b(missing|unknown|refused|unevaluable|inevaluable|don.?t know)\b.*"
)

_FAR = "far from all its other values"

LEAST_SHARE = 0.01  # of the rows, that must hold a far value which looks like no code, for it to matter
MOST_CODES = 10  # at one end of the scale: surveys give each reason for a missing value its own
SPACINGS = 3  # an isolated value is further from the rest than this many of their usual steps
CODE_GAP = 0.5  # and, if it looks like a code, than this share of their range
ANY_GAP = 3  # or, whatever it looks like, than this many times their range
FEWEST_OTHERS = 5  # distinct values, for that range to say anything
MANY_OTHERS = 12  # distinct values: a scale with this many is no schedule or list of doses, and a smaller gap tells
REPEATS = 3  # rows, for a far value to be no outlier
INTENSITY = 1000  # where every other value is this large, as a mass spectrometer's are, 0 is no measurement
SPIKE = 5  # a code within the range is this many times as common as any neighbour
NEIGHBOURS = 5  # on each side
CLEAR = 2.6  # standard deviations, which chance passes once in 200 times


class Scale(NamedTuple):
    """What a column measures, as far as that bears on what is odd in it."""

    remedy: str  # with {remedy} for how to name the codes as missing
    far: float  # the gap, in ranges of the rest, past which a repeated high value among many is odd
    lone: float = np.inf  # the same for a value that occurs once
    low_end: bool = True  # without it an early value is no code, as it may be a baseline visit
    scheduled: bool = True  # times heap at planned visits, such as day 98 or a late wave of a survey


MARKER = Scale("If that codes a missing value, {remedy}.", 1, scheduled=False)


def time_scale(argument: str, dated: bool, one_row_each: bool) -> Scale:
    """Dates run on to the end of a study. Numbers may not: all the censored can share a time long after any event."""
    remedy = "If that codes no event or no visit, {remedy}."
    if argument == "last_time":
        remedy = "If that is a code, write the last time known alive in its place."
    elif argument == "origin":
        remedy = "If that is a code, write the subject's baseline in its place."
    elif argument in ("time", "time2") and one_row_each:  # which cannot be missing
        remedy = "If that is a code for no event, write the end of follow-up in its place."
    if dated:
        return Scale(remedy, far=0.4, lone=1)
    return Scale(remedy, far=1 if argument == "right" else ANY_GAP, lone=2 * ANY_GAP, low_end=False)


def says_missing(text: str) -> bool:
    """Whether a label says that there was no measurement."""
    return bool(_NO_VALUE.fullmatch(name_key(text)))


def code_doubts(
    column: ColumnLike, values: np.ndarray, argument: str, scale: Scale, topic: str, beside: np.ndarray | None = None
) -> Iterator[str]:
    """A doubt about those of the column's `values` that stand apart, or that its file labels as no value.

    `beside` holds other values on the same scale, such as the other bound's. A few that look like no code are
    outliers, and get a note: whatever they are, they hardly move a result.
    """
    own = values[np.isfinite(values)]
    pooled = own if beside is None else np.concatenate([own, beside[np.isfinite(beside)]])
    labelled = _labelled_codes(column, np.unique(pooled)) if value_labels_of(column) else {}
    evidence = suspects(pooled, scale) | {
        code: f"which the file labels {quote(text)}" for code, text in labelled.items()
    }
    for why in dict.fromkeys(evidence.values()):
        codes = sorted(code for code in evidence if evidence[code] == why and code in own)
        if codes:
            cells = cells_of(column, argument)
            written = [label_of(cells[(values == code).argmax()]) for code in codes]
            written = [re.sub(r"[ T]00:00:00(\.0+)?$|(?<=\d)\.0$", "", cell) for cell in written]
            remedy = as_missing(*(quote(f"{column_name(column) or argument}={cell}") for cell in written))
            size, remedy = int(np.isin(own, codes).sum()), scale.remedy.format(remedy=remedy)
            seen = f"{describe(column, argument)} is {printable(' or '.join(written))} in {count(size, 'row')}, {why}"
            is_code = why != _FAR or all(_looks_like(_NINES, code) for code in codes)
            if is_code or size >= max(REPEATS * len(codes), LEAST_SHARE * len(values)):
                yield confirmable(f"{seen}. {remedy}", topic)
            else:
                yield Note(f"{seen}, and was read as it stands. {remedy}").or_else(
                    f"{describe(column, argument)} has an outlying value in {count(size, 'row')}, which was read as it"
                    " stands."
                )


def suspects(values: np.ndarray, scale: Scale) -> dict[float, str]:
    """The values that may be codes, each with what shows it."""
    distinct, rows = np.unique(values[np.isfinite(values)], return_counts=True)
    spikes = _spikes(distinct, rows, _NINES if scale.scheduled else _REASONS)
    evidence = dict.fromkeys(spikes, "far more often than any value near it")
    if scale.low_end:
        evidence |= dict.fromkeys(_negatives(distinct, rows), "though it is otherwise never below 0")
        if len(distinct) > MANY_OTHERS and distinct[0] == 0 and rows[0] >= REPEATS and distinct[1] >= INTENSITY:
            evidence[0.0] = _FAR
    return evidence | dict.fromkeys(_isolated(distinct, rows, scale), _FAR)


def _looks_like(pattern: re.Pattern[str], value: float) -> bool:
    return bool(pattern.fullmatch(f"{value:.15g}"))


def _isolated(distinct: np.ndarray, rows: np.ndarray, scale: Scale) -> Iterator[float]:
    """The values of a small group that stands apart at either end."""
    for step in (-1, 1) if scale.low_end else (-1,):
        values, repeats = distinct[::step], rows[::step]
        for size in range(1, min(MOST_CODES, len(values) - 2) + 1):
            if _stand_apart(values[:size], repeats[:size], values[size:], repeats[size:], scale):
                yield from values[:size].tolist()


def _stand_apart(group: np.ndarray, repeats: np.ndarray, rest: np.ndarray, others: np.ndarray, scale: Scale) -> bool:
    """Both run inward from the same end of the scale."""
    gap, spread, high = abs(rest[0] - group[-1]), abs(rest[0] - rest[-1]), group[-1] > rest[0]
    only_negatives = max(group[0], group[-1]) < 0 <= min(rest[0], rest[-1])
    if gap <= min(CODE_GAP, scale.far) * spread and not only_negatives:
        return False
    if gap <= SPACINGS * np.median(np.abs(np.diff(rest))):
        return False
    many = len(rest) >= MANY_OTHERS
    if all(_looks_like(_CODE, value) for value in group) and (high or group.max() < 0):
        if repeats.max() > 1:
            return only_negatives or gap > CODE_GAP * spread
        if all(_looks_like(_NINES, value) for value in group):
            return many and (only_negatives or gap > spread)
    if group.tolist() == [0] and not high and many:  # a true 0, as of a count, has neighbours
        return repeats[0] >= REPEATS and gap > CODE_GAP * spread
    positive = rest[rest > 0]
    if high and len(positive) > 1:  # doses and titres rise by a factor
        usual_factor = np.median(np.log(positive[:-1] / positive[1:]))
        if np.log(group[-1] / rest[0]) <= SPACINGS * usual_factor:
            return False
    if repeats.mean() < REPEATS:
        return many and len(group) <= REPEATS and gap > (scale.lone if high else max(scale.lone, ANY_GAP)) * spread
    heaped = not scale.scheduled or repeats.mean() >= REPEATS * np.median(others)
    return len(rest) >= FEWEST_OTHERS and gap > (scale.far if high and many and heaped else ANY_GAP) * spread


def _negatives(distinct: np.ndarray, rows: np.ndarray) -> list[float]:
    """A few whole numbers below 0 that are no tail of the others: they are far commoner than the steps above them."""
    below = distinct < 0
    codes, rest, coded = distinct[below], distinct[~below], int(rows[below].sum())
    few = 0 < len(codes) <= MOST_CODES and len(rest) > FEWEST_OTHERS and REPEATS <= coded < rows[~below].sum()
    if not few or np.any(codes % 1):
        return []
    if np.mean(rest % 1 > 0) > 0.5:  # measurements with decimals would have some below 0 too
        return codes.tolist()
    step, rows_at = np.median(np.diff(rest)), dict(zip(distinct.tolist(), rows.tolist(), strict=True))
    heaps = [(rows_at[code], 1, rows_at.get(code + step, 0), 1) for code in codes.tolist()]
    heaps.append((coded, len(codes), rows_at.get(0, 0) + rows_at.get(step, 0), 2))
    return codes.tolist() if any(_commoner(*heap) for heap in heaps) else []


def _commoner(rows: int, values: int, other_rows: int, other_values: int) -> bool:
    """Whether some values are over twice as common as some others, and that is no chance."""
    share, total = values / (values + other_values), rows + other_rows
    deviations = (rows - 0.5 - share * total) / math.sqrt(share * (1 - share) * total)
    return rows / values > 2 * other_rows / other_values and deviations > CLEAR


def _spikes(distinct: np.ndarray, rows: np.ndarray, pattern: re.Pattern[str]) -> Iterator[float]:
    if len(distinct) <= 2 * NEIGHBOURS:
        return
    common = np.flatnonzero(rows >= SPIKE)
    common = common[(distinct[common] % 1 == 0) | (distinct[common] % 1 > 0.89)]
    suspects = [index for index in common.tolist() if _looks_like(pattern, distinct[index])]
    for index in suspects:
        near = [i for i in range(max(index - NEIGHBOURS, 0), index + NEIGHBOURS + 1) if i < len(rows)]
        if rows[index] >= SPIKE * max((rows[i] for i in near if i not in suspects), default=np.inf):
            yield float(distinct[index])


def _labelled_codes(column: ColumnLike, distinct: np.ndarray) -> dict[float, str]:
    """Labelled values that are no measurement. The labels of a scale's steps, or of its two ends, are not such."""
    labels = value_labels_of(column)
    labelled = {float(code): label for code, label in labels.items() if not isinstance(code, str) and code in distinct}
    if not labelled:
        return {}
    plain = np.setdiff1d(distinct, list(labelled))
    measured = len(plain) > max(len(labelled), 1)

    def stands_out(code: float) -> bool:
        gap = max(plain[0] - code, code - plain[-1])
        far = gap > SPACINGS * np.median(np.diff(plain)) and gap > CODE_GAP * np.ptp(plain)
        return far or _looks_like(_NINES, code) or code < 0 <= plain[0]

    return {code: label for code, label in labelled.items() if says_missing(label) or (measured and stands_out(code))}
