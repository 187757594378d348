"""A column that describes the subjects, as numbers or as levels, and the groups that it makes."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from icroc_jax.data.cells import words_of
from icroc_jax.data.checks.codes import MARKER, code_doubts
from icroc_jax.data.columns import (
    Column,
    cells_of,
    column_name,
    label_of,
    labels,
    numbers,
    ordered_levels,
    refuse,
    refuse_lost_zeros,
    value_labels_of,
)
from icroc_jax.data.dates import DAY, holds_dates, read_dates
from icroc_jax.data.identifiers import identifier_name
from icroc_jax.data.kinds import ColumnLike
from icroc_jax.data.markers import read_marker
from icroc_jax.data.matching import value_key
from icroc_jax.errors import InputError, listing, quote
from icroc_jax.sieve.knots import third_of

MOST_CODES = 10  # distinct numbers, which may then be codes for levels
_GENOTYPE = re.compile(r"([a-z])[/|]?\1", re.IGNORECASE)  # AA, Aa and aa, whose case does count
_PLACE = re.compile(
    "(study|trial)?(site|centre|center|hospital|clinic|country|region|ward|practice|inst|institution|inv|investigator)"
    r"(id|no|nr|num|number|code|gr\d)?"
)


class Described(NamedTuple):
    values: np.ndarray  # numbers, or places among the levels; NaN where missing
    levels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def as_levels(self) -> "Described":
        if self.levels:
            return self
        distinct = np.unique(self.values[~np.isnan(self.values)])
        places = np.where(np.isnan(self.values), np.nan, np.searchsorted(distinct, self.values))
        return Described(places, tuple(f"{value:.10g}" for value in distinct), self.notes)

    @property
    def distinct(self) -> int:
        return len(np.unique(self.values[~np.isnan(self.values)]))


def described(column: ColumnLike, name: str, argument: str, lines: np.ndarray | None) -> Described:
    """Words, categories, labelled codes and the numbers of sites are levels. A date is its days since 1970."""
    cells = cells_of(column, argument)
    if cells.dtype.kind in "Mm":
        since = cells - np.datetime64("1970-01-01") if cells.dtype.kind == "M" else cells
        return Described(since / np.timedelta64(1, "D"))
    if (ordered := ordered_levels(column)) is not None:
        return Described(ordered[0], tuple(ordered[1]))
    dtype = getattr(column.cells if isinstance(column, Column) else column, "dtype", None)
    try:
        values = numbers(column, argument)
    except InputError:
        read = as_labels(column, name, argument, lines)
        if len(read.levels) > MOST_CODES and holds_dates(column, argument):
            return Described(read_dates({argument: column}, None)[argument].local / DAY)
        return read
    refuse(np.isinf(values), lines, f"{argument} is infinite", "Give a finite value, or mark it as missing.")
    seen = values[~np.isnan(values)]
    if len(np.unique(seen)) < MOST_CODES:
        refuse_lost_zeros(column, argument)
    codes = set(map(value_key, value_labels_of(column)))
    labelled = bool(codes) and set(seen.tolist()) <= codes
    is_place = bool(_PLACE.fullmatch(words_of(name).replace(" ", ""))) and (seen == np.round(seen)).all()
    if labelled or is_place or cells.dtype == bool or "Categorical" in type(dtype).__name__:
        return as_labels(column, name, argument, lines)
    return Described(
        values, (), tuple(code_doubts(column, values, argument, MARKER, name or column_name(column) or "by"))
    )


def as_labels(column: ColumnLike, name: str, argument: str, lines: np.ndarray | None) -> Described:
    text, decimal = labels(column, argument), column.decimal_mark if isinstance(column, Column) else "."
    spellings = Counter(label for label in text.tolist() if label)
    key_of = {label: level_key(label, decimal) for label in spellings}
    if MOST_CODES < sum(isinstance(key, float) for key in set(key_of.values())) < len(set(key_of.values())):
        try:  # it was measured, and has a word among its numbers
            return Described(read_marker(column, name, lines).values)
        except InputError as error:
            raise InputError(str(error).replace(f"marker {quote(name)}", argument)) from None

    dtype = getattr(column.cells if isinstance(column, Column) else column, "dtype", None)
    order = [label_of(level) for level in getattr(dtype, "categories", ())] if hasattr(dtype, "ordered") else []
    alike: dict[float | str, list[str]] = {}
    for label in sorted(spellings, key=lambda label: (-spellings[label], label)):
        alike.setdefault(key_of[label], []).append(label)

    def rank(key: float | str) -> tuple[Any, ...]:
        in_order = order.index(alike[key][0]) if order else 0
        return (in_order, 1, key.casefold(), key) if isinstance(key, str) else (in_order, 0, key)

    keys = sorted(alike, key=rank)
    place = {label: float(number) for number, key in enumerate(keys) for label in alike[key]}
    named = {value_key(code): label for code, label in value_labels_of(column).items()}
    joined = [listing(alike[key], 3) for key in keys if isinstance(key, str) and len(alike[key]) > 1]
    note = f"In {argument}, labels that differ only in letter case or spaces were joined: {'; '.join(joined[:5])}."
    places = np.array([place.get(label, np.nan) for label in text.tolist()])
    return Described(places, tuple(named.get(key) or alike[key][0] for key in keys), (note,) if joined else ())


def level_key(label: str, decimal: str = ".") -> float | str:
    """What tells two labels apart."""
    key = label if _GENOTYPE.fullmatch(label) else value_key(label, decimal)
    return "".join(key.split()) if isinstance(key, str) else key


def is_identifier(column: Described, name: str) -> bool:
    """By its name, or as it numbers the rows."""
    seen = column.values[~np.isnan(column.values)]
    counts_rows = len(seen) > 0 and len(seen) == column.distinct == np.ptp(seen) + 1
    return column.distinct > MOST_CODES and (identifier_name([name]) is not None or counts_rows)


def groups_of(values: np.ndarray, levels: tuple[str, ...]) -> dict[str, np.ndarray]:
    """A mask for each level that is present, or for each third of a number, by its label."""
    if levels:
        return {levels[place]: values == place for place in np.unique(values[~np.isnan(values)]).astype(int)}
    seen, groups = ~np.isnan(values), {}
    for third in thirds(values[seen]):
        low, high = values[seen][third].min(), values[seen][third].max()
        groups[_range_label(low, high)] = (values >= low) & (values <= high)
    return groups


def _range_label(low: float, high: float) -> str:
    """With enough digits to tell its ends apart."""
    if low == high:
        return f"{low:.4g}"
    digits = next(digits for digits in (4, 7, 17) if f"{low:.{digits}g}" != f"{high:.{digits}g}")
    return f"{low:.{digits}g} to {high:.{digits}g}"


def thirds(marker: np.ndarray) -> list[np.ndarray]:
    """Masks of up to three groups, as near to equal as ties allow."""
    _, level, sizes = np.unique(marker, return_inverse=True, return_counts=True)
    group = third_of(np.cumsum(sizes) / len(marker))[level]
    return [group == number for number in range(group.max() + 1)]
