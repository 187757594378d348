"""The subjects on whom a model is developed: their outcomes, and every predictor that it may use."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icroc_jax import limits
from icroc_jax.analysis.developing import predictors as reading
from icroc_jax.analysis.developing.predictors import Predictor, called
from icroc_jax.analysis.sample import Given, Sample, prepare, settled
from icroc_jax.data.columns import cells_of, check_paired
from icroc_jax.data.covariates import leaks
from icroc_jax.data.intervals import source_behind
from icroc_jax.data.kinds import AsRead, ColumnLike, is_table, pandas_index
from icroc_jax.data.levels import Described, is_identifier
from icroc_jax.data.matching import several
from icroc_jax.data.panels.reading import Panel, PanelRequest, read_panel
from icroc_jax.data.panels.subjects import in_the_order_of
from icroc_jax.errors import InputError, count, listing
from icroc_jax.remedies import argument

DEVELOPED, BASELINE = "developed", "baseline"  # the two models' names
FEWEST_EVENTS = 10
VERY_SKEWED = 4
_BLOCK = 2**22  # cells of a panel that are copied at once


class Cohort(NamedTuple):
    """Arrays are in the sample's order. Terms are numbered through those that were named, and on through the panel."""

    sample: Sample
    notes: list[str]
    row: np.ndarray  # of each subject, among those of the predictors
    named: list[Predictor]
    values: list[np.ndarray]  # of each of those
    named_terms: np.ndarray  # as (subjects, terms)
    baseline: list[str]
    panel: Panel | None
    place: np.ndarray  # of each subject in the panel; -1 for none
    selects_named: bool  # whether they compete with the panel's markers, but for the baseline's

    @property
    def owner(self) -> np.ndarray:
        """The predictor of each named term."""
        return np.repeat(np.arange(len(self.named)), [len(each.terms) for each in self.named]).astype(int)

    @property
    def markers(self) -> int:
        return 0 if self.panel is None else len(self.panel.names)

    def terms(self, numbers: np.ndarray) -> np.ndarray:
        """As (subjects, terms), with NaN where missing."""
        found, named = np.empty((len(self.row), len(numbers))), numbers < len(self.owner)
        found[:, named] = self.named_terms[:, numbers[named]]
        if self.panel is not None:
            found[:, ~named] = self.panel.of_subjects(numbers[~named] - len(self.owner), self.place)
        return found

    def blocks(self, numbers: np.ndarray) -> Iterator[np.ndarray]:
        size = max(_BLOCK // len(self.row), 1)
        return (self.terms(numbers[first : first + size]) for first in range(0, len(numbers), size))

    def predictors(self, numbers: np.ndarray) -> list[Predictor]:
        """Those with these terms, which are in rising order, with their ranges."""
        owner = self.owner
        pairs = [(self.named[each], self.values[each]) for each in np.unique(owner[numbers[numbers < len(owner)]])]
        for number in numbers[numbers >= len(owner)]:
            assert self.panel is not None
            pairs.append((Predictor(self.panel.names[number - len(owner)]), self.terms(number[None])))
        return [each if each.levels else each._replace(range=reading.rounded_range(own)) for each, own in pairs]


class Columns(NamedTuple):
    """The arguments of `develop` that give the predictors."""

    predictors: Any
    baseline: Any
    log: Any
    panel: Any
    request: PanelRequest
    selects: bool


def cohort_of(data: Given, given: Columns, as_read: AsRead | None) -> Cohort:
    size, source = len(cells_of(data.left, "left")), source_behind(data.left, data.right, data.source)
    if source.landmarks is not None:
        raise InputError("A model is developed from baseline, without landmarks.")
    if given.predictors is None and given.panel is None:
        raise InputError(f"Give {argument('predictors')}, or a panel of them.")
    columns = {} if given.predictors is None else reading.by_name(given.predictors, size)
    baseline, logged = (
        reading.spelled(list(map(str, several(names))), columns, f"{argument(role)} must name predictors, but has")
        for role, names in (("baseline", given.baseline), ("log", given.log))
    )
    index = next((pandas_index(column) for column in columns.values()), None)
    columns, panel = _apart(columns, {*baseline, *logged}, given, size, source)
    check_paired({"left": data.left} | {called(name): column for name, column in columns.items()})
    read = {name: reading.read(column, name, name in logged) for name, column in columns.items()}
    place = np.full(size, -1) if panel is None else panel.places

    examples, kind = _kinds(list(read.values()), panel, place)
    marker: Any = (kind + 0.5) / len(examples)  # so that it stays with its row, however the rows are paired and sorted
    if index is not None:
        import pandas as pd

        marker = pd.Series(marker, index)
    sample, notes = prepare(data._replace(marker={DEVELOPED: marker}, source=source, risks=True))
    row = examples[(sample.markers[DEVELOPED] * len(examples)).astype(int)]
    _require_events(sample)
    if panel is not None:
        steps, notes = (*sample.source.steps, panel.step), [*notes, *panel.notes, *list(panel.unread.values())[:1]]
        sample = replace(sample, source=replace(sample.source, steps=steps, panel_path=panel.path))

    named, values = [], []
    for name, whole in read.items():
        own = _among(whole, row)
        notes += own.notes
        if is_identifier(own, name) or len(own.levels) > len(row) / 2:
            raise InputError(f"The {called(name)} is an identifier, which foretells nothing. Leave it out.")
        if own.distinct < 2:
            notes.append(f"The {called(name)} is {'constant' if own.distinct else 'empty'}, so it is not used.")
            continue
        notes += leaks(own, name, called(name), sample.left, sample.right)
        if not (own.levels or name in logged) and _is_skewed(own.values[~np.isnan(own.values)]):
            notes.append(f"The {called(name)} is very skewed, so a few values rule its ratio. Consider its logarithm.")
        named.append(Predictor(name, own.levels, name in logged))
        values.append(own.values)
    sample, notes = settled(sample, notes, as_read)
    terms = np.hstack([np.empty((len(row), 0)), *(each.coded(own) for each, own in zip(named, values, strict=True))])
    baseline = [each.name for each in named if each.name in baseline]
    if len(baseline) == len(named) and panel is None:
        raise InputError("No predictor varies." if not named else f"{argument('baseline')} leaves no predictor to add.")
    return Cohort(sample, notes, row, named, values, terms, baseline, panel, place[row], given.panel is None)


def _apart(
    columns: dict[str, ColumnLike], named: Collection[str], given: Columns, size: int, source: Any
) -> tuple[dict[str, ColumnLike], Panel | None]:
    """The columns to read one by one, and the panel. Among very many columns, the plain numbers are read as one."""
    if given.panel is not None or len(columns) > limits.MODEL_TERMS:
        if not given.selects:
            raise InputError(f"So many markers need {argument('select')}: the number of them to keep.")
        limits.require("subjects for a panel", size, limits.PANEL_SUBJECTS, "Use a sample of them.")
    if given.panel is not None:
        subject = given.request.subject
        request = given.request._replace(subject=None if subject is None else in_the_order_of(source, subject))
        panel = read_panel(given.panel, size, request)
        if both := set(panel.names) & set(columns):
            raise InputError(f"{listing(sorted(both), 5)} is among both the predictors and the panel's markers.")
        return columns, panel
    if len(columns) <= limits.MODEL_TERMS:
        return columns, None
    plain = {
        name: np.asarray(column)
        for name, column in columns.items()
        if name not in named and isinstance(getattr(column, "dtype", None), np.dtype) and column.dtype.kind in "iuf"  # type: ignore[union-attr]
    }
    plain = (
        {name: values for name, values in plain.items() if not is_identifier(Described(values.astype(float)), name)}
        if is_table(given.predictors)
        else plain
    )
    others = {name: column for name, column in columns.items() if name not in plain}
    return others, read_panel(plain, size, given.request) if plain else None


def _kinds(read: list[Described], panel: Panel | None, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An example of each distinct row of the predictors, and each row's kind. Their order rests on the values alone."""
    keys = [np.nan_to_num(each.values, nan=np.inf) for each in read]
    if panel is not None:
        mixture = np.random.default_rng(0).normal(size=len(panel.names))
        blocks = np.array_split(np.arange(len(mixture)), panel.values.size // _BLOCK + 1)
        mixed = sum(
            np.sum(mixture[block, None] * np.nan_to_num(panel.values[block], nan=np.e, posinf=0, neginf=0), axis=0)
            for block in blocks
        )
        keys.append(np.where(place >= 0, np.asarray(mixed)[place], np.inf))
    _, examples, kind = np.unique(np.column_stack(keys), axis=0, return_index=True, return_inverse=True)
    return examples, kind.ravel()


def _among(whole: Described, row: np.ndarray) -> Described:
    """With only the levels that these subjects have."""
    values = whole.values[row]
    if not whole.levels:
        return whole._replace(values=values)
    present = np.unique(values[~np.isnan(values)])
    places = np.where(np.isnan(values), np.nan, np.searchsorted(present, values))
    return Described(places, tuple(whole.levels[int(place)] for place in present), whole.notes)


def _is_skewed(values: np.ndarray) -> bool:
    """And has a logarithm that is far less so."""

    def skewness(values: np.ndarray) -> float:
        return float(np.mean((values - values.mean()) ** 3) / values.std() ** 3)

    return bool(values.min() > 0 and skewness(values) > VERY_SKEWED > 2 * abs(skewness(np.log(values))))


def _require_events(sample: Sample) -> None:
    if (events := int(np.sum(sample.cause == 1))) < FEWEST_EVENTS:
        raise InputError(
            f"There are too few events for a model: {count(events, 'event')}, and {FEWEST_EVENTS} are needed."
        )
