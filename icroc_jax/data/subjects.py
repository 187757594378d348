"""Reductions over the rows of each subject."""

import numpy as np

from icroc_jax.data.columns import describe, labels, lines_of, numbers, refuse
from icroc_jax.data.kinds import ColumnLike

_MOST_DIGITS = 18  # that a 64-bit integer always holds


class Subjects:
    """`names` are the distinct identifiers, in order, and `of` gives each row's place among them."""

    def __init__(self, subject: ColumnLike) -> None:
        ids = labels(subject, "subject")
        self.lines = lines_of(subject)
        refuse(ids == "", self.lines, f"{describe(subject, 'subject')} is missing", "Give it on every row.")
        distinct = set(ids)
        numeric = all(name.isascii() and name.isdigit() for name in distinct)
        names = sorted(distinct, key=lambda name: (int(name) if numeric else 0, name))
        position = {name: index for index, name in enumerate(names)}
        self.of = np.array([position[name] for name in ids], int)
        plain = numeric and all(str(int(name)) == name and len(name) <= _MOST_DIGITS for name in names)
        self.names = np.array([int(name) for name in names]) if plain else np.array(names, object)

    def place_of(self, names: np.ndarray) -> np.ndarray:
        """Of some of the `names`."""
        place = {name: index for index, name in enumerate(self.names.tolist())}
        return np.array([place[name] for name in names.tolist()], int)

    def least(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Each subject's least value among `rows`, inf if it has none."""
        found = np.full(len(self.names), np.inf)
        np.minimum.at(found, self.of[rows], values[rows])
        return found

    def most(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Each subject's greatest value among `rows`, -inf if it has none."""
        return -self.least(-values, rows)

    def has(self, rows: np.ndarray) -> np.ndarray:
        """Whether each subject has any of these rows."""
        return np.bincount(self.of[rows], minlength=len(self.names)) > 0

    def single(self, values: np.ndarray, rows: np.ndarray, what: str) -> np.ndarray:
        """Each subject's one value among `rows`, NaN if it has none."""
        rows = rows & ~np.isnan(values)
        low, high = self.least(values, rows), self.most(values, rows)
        refuse(rows & (low != high)[self.of], self.lines, f"One subject has different values of {what}", "Keep one.")
        return np.where(low == high, low, np.nan)

    def constant(self, column: ColumnLike, argument: str) -> np.ndarray:
        """Each subject's value of a numeric column that does not change between its rows."""
        return self.single(numbers(column, argument), np.ones(len(self.of), bool), describe(column, argument))


def subject_values(
    subject: ColumnLike, values: ColumnLike, argument: str, wanted: np.ndarray, numeric: bool = False
) -> np.ndarray:
    """A column that is constant within each subject, for the `wanted` subjects. Labels become numbers."""
    subjects = Subjects(subject)
    if numeric:
        found = subjects.constant(values, argument)
    else:
        text = labels(values, argument)
        coded = np.where(text == "", np.nan, np.unique(text, return_inverse=True)[1])
        found = subjects.single(coded, np.ones(len(coded), bool), describe(values, argument))
    return found[subjects.place_of(wanted)]


def out_of_order(subject: np.ndarray, time: np.ndarray) -> int:
    """How many visits stand after a later one of the same subject."""
    in_file = np.argsort(subject, kind="stable")
    return int(np.sum((np.diff(subject[in_file]) == 0) & (np.diff(time[in_file]) < 0)))


def repeated(subject: np.ndarray, time: np.ndarray) -> int:
    """How many visits are at the time of another of the same subject."""
    return int(np.sum(_steps(subject, time) == 0))


def gaps_between(subject: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The times from each visit to the same subject's next."""
    steps = _steps(subject, time)
    return steps[steps > 0]


def later_gaps(subject: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The same without each subject's first, which is long where a table keeps only the visits around an event."""
    first = np.full(subject.max(initial=0) + 1, np.inf)
    np.minimum.at(first, subject, time)
    return gaps_between(subject[time > first[subject]], time[time > first[subject]])


def _steps(subject: np.ndarray, time: np.ndarray) -> np.ndarray:
    order = np.lexsort((time, subject))
    return np.diff(time[order])[np.diff(subject[order]) == 0]
