"""Doubts that each row is a subject: one may be a treatment, a sample, a horizon, or the total of the others."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from icroc_jax.data.cells import holds_a_value, name_key
from icroc_jax.data.columns import cells_of
from icroc_jax.data.doubts import confirmable
from icroc_jax.data.identifiers import ENDPOINT_NAMES
from icroc_jax.data.samples import likeliest_ending
from icroc_jax.data.source import Source
from icroc_jax.errors import count, listing, locate, printable, quote
from icroc_jax.remedies import flag, for_visits, worded

ROWS = "rows"  # the topic of all these
FEWEST_IDENTIFIERS = 8  # a column with fewer values is a group, whatever its name
FEWEST_VALUES = 20  # for a column to pass for an identifier by its values alone
FEWEST_COPIES, LEAST_COPIED = 8, 0.03  # rows, and their share, beyond those that agree by chance
AGREEMENT = 0.8  # of the most that two columns could agree beyond chance; a strong marker reaches about half
TIMES_CHANCE = 6  # or this many times the copies that chance makes, where only some subjects have several rows
MANY_KINDS, FEW_EXCEPTIONS = 200, 0.2  # of rows alike. By chance at least half of the kinds have an odd number
MOST_ROWS_EACH = 100  # on average; a column whose values have more is a group
_DECIMALS = re.compile(r"-?\d+[.,]\d*[1-9]\d*")
_ENDING = re.compile(r"(?<=.)[\W_]+[^\W_]*$|(?<=\d)[^\W\d_]+$")  # as -01, _rerun, or the T of 12T
FEWEST_PAIRS, _NO_CHANCE = 3, 1e-5  # of samples that share an outcome, and the chance of that among strangers
_MOST_SAMPLES = 6  # of one patient
_MOST_NAMES = 20_000  # that are searched for such pairs
FEWEST_SUMMED = 4  # rows, for a value that equals their sum to be no chance


def repeated_subjects(
    left: np.ndarray, right: np.ndarray, marker: np.ndarray, source: Source, clustered: bool
) -> Iterator[str]:
    """A doubt if several rows seem to be one subject's. The rows are in the order of the source's."""
    name, subject = _named_identifier(source, len(left))
    if subject is not None and _are_visits(subject, left, right):
        yield confirmable(
            f"{_repeats(name, subject)} A subject's rows each start where the last stopped, so they look like visits:"
            f" use {for_visits(f'--subject {printable(name)}, with the stop as --time (from_visits)')}.",
            ROWS,
        )
        return
    if clustered:
        return
    if doubt := _samples_of_one(left, right, marker, source):
        yield doubt
        return
    if subject is None and not source.bystanders and _hardly_repeat(left, marker):
        return
    outcome = _together(_numbered(left), _numbered(right))
    value = np.unique(marker, return_inverse=True, equal_nan=False)[1]  # a missing value is shared with nobody
    if subject is None:
        name, subject = _hidden_identifier(source, outcome, value)
    evidence = _copies(outcome, value) if subject is None else _repeats(name, subject)
    if evidence:
        chosen = worded(f"--where {_kind_of_row(source, subject)}=VALUE", r="subset()")
        yield confirmable(
            f"{evidence} Keep one row for each with {chosen}, or in the file; for visits, use {for_visits()}; for parts"
            f" of a subject, such as eyes, give {flag('cluster', printable(name))}.",
            ROWS,
        )


def totals_row(values: np.ndarray, name: str, lines: np.ndarray | None) -> Iterator[str]:
    """A doubt if one value is the sum of all the others."""
    known = values[np.isfinite(values)]
    if np.count_nonzero(known) <= FEWEST_SUMMED or (known < 0).any():
        return
    if abs(2 * known.max() - known.sum()) <= 1e-6 * known.max():
        yield confirmable(
            f"{name} is {known.max():g} in {locate(values == known.max(), lines)}, the sum of all its other values, and"
            " that row would be read as data. If it holds the totals, remove it, or leave it out with"
            f" {worded('--where', r='subset()')}.",
            ROWS,
        )


def subtotals(sizes: np.ndarray, unbounded: np.ndarray, lines: np.ndarray | None) -> Iterator[str]:
    """A doubt if the rows that have no bounds count all the others once more, or several times."""
    others = sizes[~unbounded].sum()
    if (
        unbounded.sum() > 1
        and np.sum(sizes[~unbounded] > 1)
        and sizes[unbounded].sum() in (others, 2 * others, 3 * others)
    ):
        yield confirmable(
            f"The counts of the rows without bounds ({locate(unbounded, lines)}) add up to those of all the others, and"
            " they would be read as subjects who were never seen again. If they hold subtotals, remove them.",
            ROWS,
        )


def _repeats(name: str, subject: np.ndarray) -> str:
    return (
        f"The identifier {quote(name)} repeats: {count(len(subject), 'row')} hold"
        f" {count(_distinct(subject), 'subject')}, and each row would be read as a subject of its own."
    )


def _named_identifier(source: Source, size: int) -> tuple[str, np.ndarray | None]:
    """The column that the user or its name calls the identifier, if it repeats."""
    if source.identifier is None or len(source.identifier.labels) != size:
        return "COLUMN", None
    name, labels = source.identifier
    subject = _numbered(np.where(labels == "", np.arange(size), labels))  # rows without one are not one subject
    return (
        (name, subject)
        if len(set(labels) - {""}) >= FEWEST_IDENTIFIERS and _distinct(subject) < size
        else ("COLUMN", None)
    )


def _hidden_identifier(source: Source, outcome: np.ndarray, marker: np.ndarray) -> tuple[str, np.ndarray | None]:
    """A column, under any name, whose rows with one value have one outcome, or one marker."""
    for name, subject in _bystanders(source, len(outcome), whole=True):
        people = _distinct(subject)
        if not max(FEWEST_VALUES, len(subject) / MOST_ROWS_EACH) <= people <= (1 - LEAST_COPIED) * len(subject):
            continue
        for other in (outcome, marker) if _distinct(marker) >= FEWEST_VALUES else (outcome,):
            # A recoding of the times or of the marker agrees with them too. An identifier tells more rows apart.
            if people > _distinct(other) and _agree(subject, other, AGREEMENT):
                return name, subject
        if _agree(outcome, marker, AGREEMENT) and people == _distinct(_together(subject, outcome)):
            return name, subject
        if _rows_each(subject) > 1 and any(
            people == _distinct(_together(subject, other)) for other in (outcome, marker)
        ):
            return name, subject
    return "COLUMN", None


def _samples_of_one(left: np.ndarray, right: np.ndarray, marker: np.ndarray, source: Source) -> str | None:
    """A doubt if identifiers that differ only in their ending share an outcome, as a tumour and normal tissue do."""
    rows = np.flatnonzero(~np.isnan(marker))[:_MOST_NAMES]
    columns: list[tuple[str, np.ndarray]] = [source.identifier] if source.identifier else []
    columns += [(each.name, cells_of(each, each.name)) for each in source.bystanders]
    for name, cells in columns:
        names = cells[rows].tolist() if len(cells) == len(left) else []
        if (
            not all(isinstance(cell, str) for cell in names)
            or holds_a_value(names[:FEWEST_VALUES])
            or len(set(names)) < max(len(names), FEWEST_VALUES)
        ):
            continue
        stems, outcome = names, _together(_numbered(left[rows]), _numbered(right[rows]))
        chance = np.sum((np.bincount(outcome) / len(rows)) ** 2)
        while (shorter := [_ENDING.sub("", stem) for stem in stems]) != stems:
            stems, patient = shorter, _numbered(np.array(shorter, object))
            if np.bincount(patient).max() > _MOST_SAMPLES:  # the stems are sites, or the study
                break
            copies, agreeing = len(rows) - _distinct(patient), len(rows) - _distinct(_together(patient, outcome))
            if agreeing >= max(AGREEMENT * copies, FEWEST_PAIRS) and chance**agreeing < _NO_CHANCE and chance < 0.5:
                endings = Counter(label[len(stem) :] for label, stem in zip(names, stems, strict=True))
                return confirmable(
                    f"{count(agreeing, 'row')} repeat the outcome of another whose {quote(name)} differs only in its"
                    f" ending ({listing(endings, 3)}), and each would be read as a subject of its own. Keep one"
                    " sample of each patient: in a screen, as with"
                    f" {flag('samples', likeliest_ending(endings))}.",
                    ROWS,
                )
    return None


def _hardly_repeat(left: np.ndarray, marker: np.ndarray) -> bool:
    """Whether `_copies` is sure to find nothing. It takes a tenth of the time to tell."""
    starts, values = (np.unique(column, return_counts=True, equal_nan=False)[1] for column in (left, marker))
    return len(marker) - len(values) < LEAST_COPIED * len(marker) and starts.min() == values.min() == 1


def _copies(outcome: np.ndarray, marker: np.ndarray) -> str:
    """What shows, without an identifier, that rows are copies."""
    size = len(outcome)
    read = "and each row would be read as a subject of its own."
    if max(_distinct(outcome), _distinct(marker)) >= FEWEST_VALUES and _agree(outcome, marker, AGREEMENT, TIMES_CHANCE):
        distinct = _distinct(_together(outcome, marker))
        return f"{size - distinct:,} of {count(size, 'row')} repeat another's times and marker, {read}"
    for what, column in (("pair of bounds", outcome), ("value of the marker", marker)):
        if _distinct(column) >= FEWEST_VALUES and (each := _rows_each(column)) > 1:
            return f"Every {what} comes {each} times, or a multiple of that, {read}"
    rows_alike = np.bincount(_together(outcome, marker))
    for each in (2, 3) if len(rows_alike) >= MANY_KINDS else ():
        if np.mean(rows_alike % each > 0) < FEW_EXCEPTIONS:
            return f"Nearly every row's times and marker come {each} times, or a multiple of that, {read}"
    return ""


def _agree(one: np.ndarray, other: np.ndarray, share: float, times_chance: float = np.inf) -> bool:
    """Whether rows that are alike in one column are alike in the other, far more than if one were shuffled."""
    size = len(one)
    most = size - max(_distinct(one), _distinct(other))
    enough = max(FEWEST_COPIES, LEAST_COPIED * size)
    if most < enough:
        return False
    copies = size - _distinct(_together(one, other))
    order = np.lexsort((other, one))  # so that the order of the rows has no say
    chance = size - _distinct(_together(one[order], np.random.default_rng(0).permutation(other[order])))
    beyond = copies - chance
    return beyond >= enough and (beyond >= share * (most - chance) or copies >= times_chance * (chance + 1))


def _rows_each(column: np.ndarray) -> int:
    """The most that divides the number of rows of every value, if values are not so common as to be groups."""
    each = int(np.gcd.reduce(np.bincount(column)))
    return each if each < _distinct(column) / 2 else 1


def _are_visits(subject: np.ndarray, left: np.ndarray, right: np.ndarray) -> bool:
    order = np.lexsort((left, subject))
    starts, stops = left[order], right[order]
    abutting = (starts[1:] == stops[:-1]) & (starts[:-1] < stops[:-1])
    return bool(abutting[np.diff(subject[order]) == 0].mean() > 0.5 and np.isfinite(right).all())


def _kind_of_row(source: Source, subject: np.ndarray | None) -> str:
    """The column that tells a subject's rows apart."""
    for name, kind in () if subject is None else _bystanders(source, len(subject)):
        if _distinct(kind) < FEWEST_VALUES and _distinct(_together(subject, kind)) == len(kind):  # type: ignore[arg-type]
            return printable(name)
    return next((printable(name) for name in source.column_names if name_key(name) in ENDPOINT_NAMES), "COLUMN")


def _bystanders(source: Source, size: int, whole: bool = False) -> Iterator[tuple[str, np.ndarray]]:
    """The columns that are not in use. With `whole`, not those with decimals, which are measurements."""
    for column in source.bystanders:
        if len(column) == size and column.name not in source.columns.values():
            cells = cells_of(column, column.name)
            if not (whole and any(_DECIMALS.fullmatch(str(cell)) for cell in cells[:FEWEST_VALUES])):
                yield column.name, _numbered(cells)


def _numbered(cells: np.ndarray) -> np.ndarray:
    """A number from 0 for each distinct value."""
    if cells.dtype != object:
        return np.unique(cells, return_inverse=True)[1]
    number: dict[str, int] = {}
    return np.array([number.setdefault(str(cell), len(number)) for cell in cells.tolist()], int)


def _together(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    for other in others:
        first = _numbered(first * _distinct(other) + other)
    return first


def _distinct(numbered: np.ndarray) -> int:
    return int(numbered.max(initial=-1)) + 1
