"""The subjects of an analysis: checked, counted, and put in an order that depends on their data alone."""

from collections.abc import Collection
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from icroc_jax import defaults, errors, limits
from icroc_jax.data.account import account
from icroc_jax.data.alignment import aligned
from icroc_jax.data.checks.repeats import repeated_subjects, subtotals, totals_row
from icroc_jax.data.checks.statuses import nobody_censored
from icroc_jax.data.checks.times import at_baseline
from icroc_jax.data.columns import (
    cells_of,
    check_paired,
    column_name,
    crossed,
    describe,
    labels,
    lines_of,
    named_columns,
    numbers,
    refuse,
)
from icroc_jax.data.covariates import covariate_argument, covariate_columns, follow_up_by, read_covariates
from icroc_jax.data.doubts import Doubt, confirmation, is_confirmed, refuse_doubts, warn
from icroc_jax.data.groups import NO_GROUP, Grouping, checked_landmarks, column_and_cuts, first_values, read_groups
from icroc_jax.data.intervals import censoring, check_sample, checked_counts, source_behind
from icroc_jax.data.kinds import AsRead, ByLike, ColumnLike, ColumnsLike, Labels, as_column
from icroc_jax.data.levels import Described
from icroc_jax.data.markers import marker_argument, read_marker
from icroc_jax.data.outcome import read_outcome
from icroc_jax.data.risks import check_risks, other_horizon
from icroc_jax.data.source import Landmarks, Marker, Source
from icroc_jax.data.survival import require_both
from icroc_jax.errors import InputError, listing, quote
from icroc_jax.inference.units import Units, data_order, large_units, numbered
from icroc_jax.remedies import argument, setting, worded

FEWEST_SUBJECTS = 10
DESIGN_COLUMNS = ("weights", "cluster", "strata", "count")
Times = float | ColumnLike  # one horizon or several
Reversed = bool | str | Collection[str] | None  # all the markers, or the names of some
OUTCOME_COLUMNS = ("cause", "competing_time", "last_time", "died")


@dataclass(frozen=True, eq=False)
class Sample:
    """Sorting the subjects makes the replicates, and so the intervals, independent of the row order."""

    left: np.ndarray
    right: np.ndarray
    cause: np.ndarray
    markers: dict[str, np.ndarray]  # negated where lower is worse; NaN where missing
    lower_is_worse: tuple[str, ...]
    weights: np.ndarray
    unit: np.ndarray  # the subject or cluster that is resampled
    units: int
    stratum: np.ndarray | None  # of each unit
    large_units: np.ndarray  # those that hold much of the weight: of a marker's subjects, or of those in a group
    grouping: Grouping | None
    first_values: dict[str, np.ndarray]  # at landmarks, if they are to be compared with; as `markers`
    position: np.ndarray  # of the subject among the rows that were given
    weighted: bool
    clustered: bool
    cause_names: tuple[str, ...]  # empty unless causes were given
    competing_reading: str | None  # None unless competing_time was used
    unwatched: bool  # whether many competing events are dated long after the last visit
    columns: dict[str, np.ndarray]  # any others that an outcome model needs, by the name of their argument
    covariate_levels: dict[str, tuple[str, ...]]  # of those among them that are covariates; none for a number
    source: Source
    codings: dict[str, Marker]  # what each marker's numbers stand for
    risks: bool  # whether the markers are the predicted risks of models
    counted: bool  # whether rows stood for several subjects
    account: dict[str, Any]  # of the reading
    as_read: AsRead | None = None  # the topics of the doubts that the user has overruled

    @property
    def dated(self) -> bool:
        """Whether a competing event has a date of its own, which is no visit."""
        return self.competing_reading is not None or "died" in self.columns

    @property
    def covariates(self) -> dict[str, Described]:
        return {
            name: Described(self.columns[defaults.COVARIATE + name].astype(float), levels)
            for name, levels in self.covariate_levels.items()
        }

    def called(self, name: str) -> str:
        """As a sentence names a marker."""
        return f"{'model' if self.risks else 'marker'} {quote(name)}"

    def sign(self, name: str) -> float:
        return -1.0 if name in self.lower_is_worse else 1.0

    def observed(self, *names: str) -> np.ndarray:
        """Which subjects have all these markers."""
        return ~np.any([np.isnan(self.markers[name]) for name in names], axis=0)


class Outcomes(NamedTuple):
    """The arguments of `evaluate` that say which event each subject had."""

    cause: ColumnLike | None = None
    cause_of_interest: Labels | None = None
    no_event: Labels | None = None
    competing_time: ColumnLike | None = None
    competing_reading: str | None = None
    last_time: ColumnLike | None = None
    died: ColumnLike | None = None


class Sampling(NamedTuple):
    """Those that say how the subjects were sampled, followed and grouped."""

    weights: ColumnLike | None = None
    cluster: ColumnLike | None = None
    covariates: ColumnsLike | None = None
    strata: ColumnsLike | None = None
    count: ColumnLike | None = None  # type: ignore[assignment]
    by: ByLike | None = None
    versus_baseline: bool = False


class Given(NamedTuple):
    """All that hold the data, or say how to read them."""

    left: ColumnLike
    right: ColumnLike
    marker: ColumnsLike
    times: Times | None = None
    outcomes: Outcomes = Outcomes()
    sampling: Sampling = Sampling()
    source: Source | None = None
    lower_is_worse: Reversed = False
    risks: bool = False
    of_panel: bool = False  # whether the marker only stands for those of a screen

    @classmethod
    def of(cls, *columns: ColumnsLike, **named: Any) -> "Given":
        """From arguments with the names that `evaluate` has for them."""
        outcomes, sampling = (
            {name: named.pop(name) for name in part._fields if name in named} for part in (Outcomes, Sampling)
        )
        return cls(*columns, outcomes=Outcomes(**outcomes), sampling=Sampling(**sampling), **named)  # type: ignore[misc,arg-type]

    def by_name(self) -> dict[str, object]:
        return self._asdict() | self.outcomes._asdict() | self.sampling._asdict()


def prepare(data: Given) -> tuple[Sample, list[str]]:
    """The sample, and the notes and doubts about it, beside those of its source. `settled` must then see them."""
    left, right, outcomes, sampling, risks = data.left, data.right, data.outcomes, data.sampling, data.risks
    size = len(cells_of(left, "left"))
    columns = named_columns(data.marker, size)
    limits.require("markers", len(columns), limits.MARKERS, "Analyse them in several calls.")
    require_both(outcomes.last_time, outcomes.died)
    given: dict[str, Any] = {"left": left, "right": right} | {
        marker_argument(name): column for name, column in columns.items()
    }
    given |= {name: data.by_name()[name] for name in (*DESIGN_COLUMNS, *OUTCOME_COLUMNS)}
    given["strata"] = None if sampling.strata is None else crossed(sampling.strata, "strata")
    given["by"], cuts = (None, None) if sampling.by is None else column_and_cuts(sampling.by)
    named_covariates = covariate_columns(sampling.covariates, size)
    given |= {covariate_argument(name): column for name, column in named_covariates.items()}
    check_paired(given)
    limits.require("subjects", size, limits.SUBJECTS, "Analyse a sample of them.")
    source = source_behind(left, right, data.source)
    landmarks = checked_landmarks(source, size, sampling.versus_baseline, sampling.count is not None)
    given, notes = aligned(given, source.index, size)
    columns = {name: given[marker_argument(name)] for name in columns}
    weights, cluster, count = given["weights"], given["cluster"], given["count"]
    clustered = cluster is not None or landmarks is not None

    has_lines = source.lines is not None and len(source.lines) == size
    lines = source.lines if has_lines else lines_of(left, *columns.values())
    sizes = np.ones(size, int) if count is None else checked_counts(count, lines)
    in_all = max(size, int(sizes.sum())) * len(columns)
    limits.require("subjects × markers", in_all, limits.VALUES, "Analyse the markers in several calls.")

    horizons = np.empty(0) if data.times is None else as_horizons(data.times)
    coding = {"cause_of_interest": outcomes.cause_of_interest, "no_event": outcomes.no_event}
    of_outcome = {name: given[name] for name in ("left", "right", *OUTCOME_COLUMNS)}
    outcome = read_outcome(of_outcome, coding, outcomes.competing_reading, source, lines, horizons)
    low, high, codes, further = outcome.left, outcome.right, outcome.cause, outcome.columns
    named = {name: column_name(given[name]) for name in DESIGN_COLUMNS if given[name] is not None}
    source = replace(outcome.source, columns=named | outcome.source.columns)
    reverse = _reversed(data.lower_is_worse, list(columns))
    codings = {name: _marker(column, name, source, lines) for name, column in columns.items()}
    markers = {name: read.values * (-1 if name in reverse else 1) + 0.0 for name, read in codings.items()}
    mass = np.ones(size) if weights is None else _checked_weights(weights, lines)

    notes += outcome.doubts
    leading, its_values = next((name, read.values) for name, read in codings.items())
    in_use = replace(source, columns=source.columns | {marker_argument(name): name for name in columns})
    notes += repeated_subjects(low, high, its_values, in_use, clustered=clustered)
    summed = {describe(columns[leading], marker_argument(leading)): its_values, describe(weights, "weights"): mass}
    summed |= {} if source.counts else {describe(count, "count"): sizes}  # a table of visits has looked at its own
    notes += [doubt for name, values in summed.items() for doubt in totals_row(values, name, lines)][-1:]
    notes += subtotals(sizes, (low == 0) & np.isinf(high), lines)
    if (codes[sizes > 0] == 1).all():  # a mix of causes without censoring has a doubt of its own
        notes += nobody_censored(int(sizes.sum()), source)
    for name, read in codings.items():
        if risks:
            check_risks(read, name, lines)
            notes += (
                other_horizon(name, horizons[0], [n for n in source.column_names if n not in codings])
                if len(horizons) == 1
                else ()
            )
        notes += read.notes
        missing = int(sizes[np.isnan(read.values) & (mass > 0)].sum())
        if missing:
            subjects = errors.count(missing, "subject")
            notes.append(f"Marker {quote(name)} is missing for {subjects}, left out for that marker.")
        used = np.repeat(np.arange(size), np.where(~np.isnan(read.values) & (mass > 0), sizes, 0))
        check_sample(low[used], high[used], read.values[used], name, FEWEST_SUBJECTS, risks)
    notes += at_baseline(high, sizes, lines)
    unmeasured = np.all([np.isnan(values) for values in markers.values()], axis=0) & (mass > 0)
    dropped = {"marker missing": int(sizes[unmeasured].sum()), "weight of 0": int(sizes[mass == 0].sum())}
    source = replace(
        source,
        rows_read=size if source.rows_read is None else source.rows_read,
        left_out={why: number for why, number in (source.left_out | dropped).items() if number},
    )

    keep = np.flatnonzero(~unmeasured & (mass > 0))
    named_covariates = {name: given[covariate_argument(name)] for name in named_covariates}
    covariates, doubts = read_covariates(
        named_covariates, {} if data.of_panel else markers, np.repeat(keep, sizes[keep]), low, high, lines
    )
    notes += doubts
    for name, (values, levels, _) in covariates.items():
        further = further | {defaults.COVARIATE + name: values.astype(int) if levels else values}
    keys = [low, high, codes, *markers.values(), mass, *further.values()]
    grouping, doubts = read_groups(given["by"], cuts, landmarks, np.repeat(keep, sizes[keep]), lines)
    notes += doubts
    ties = [] if grouping is None else [grouping.of]  # it settles those alone, so that the overall results stay
    order = keep[data_order([key[keep] for key in (*keys, *ties)])]
    order = np.repeat(order, sizes[order])
    units = _units(given, keys, order, landmarks, lines)
    first = {name: first_values(name, read, landmarks) for name, read in codings.items() if sampling.versus_baseline}
    sample = Sample(
        left=low[order],
        right=high[order],
        cause=codes[order],
        markers={name: values[order] for name, values in markers.items()},
        lower_is_worse=reverse,
        weights=mass[order],
        unit=units.of_row.astype(np.int32),
        units=int(units.in_all),
        stratum=units.stratum,
        large_units=np.empty(0, int),
        grouping=grouping and grouping._replace(of=grouping.of[order]),
        first_values={name: values[order] * (-1 if name in reverse else 1) + 0.0 for name, values in first.items()},
        position=order,
        weighted=weights is not None,
        clustered=clustered,
        cause_names=outcome.cause_names,
        competing_reading=(outcomes.competing_reading or defaults.COMPETING_READING) if outcome.timed else None,
        unwatched=outcome.unwatched,
        columns={name: column[order] for name, column in further.items()},
        covariate_levels={name: read.levels for name, read in covariates.items()},
        source=source.without_rows(),
        codings={name: read._replace(values=np.empty(0)) for name, read in codings.items()},
        risks=risks,
        counted=count is not None,
        account=account(outcome._replace(source=source), codings, order, lines)
        | {"landmarks": landmarks.account if landmarks else []},
    )
    return replace(sample, large_units=_large_units(sample)), notes


def confirmed(sample: Sample, notes: list[str], as_read: AsRead | None) -> tuple[Sample, list[str]]:
    """Without the doubts that the user has overruled, of which the account then tells."""
    source = sample.source
    overruled = [note for note in (*source.warnings, *notes) if is_confirmed(note, as_read)]
    warnings = tuple(note for note in source.warnings if note not in overruled)
    source = replace(source, warnings=warnings, steps=(*source.steps, *confirmation(overruled)))
    return replace(sample, source=source, as_read=as_read), [note for note in notes if note not in overruled]


def settled(sample: Sample, notes: list[str], as_read: AsRead | None) -> tuple[Sample, list[str]]:
    """The same, once the notes are issued as warnings. Any doubt that is left is refused."""
    sample, notes = confirmed(sample, notes, as_read)
    warn(note for note in notes if not isinstance(note, Doubt))  # before any error that they may explain
    refuse_doubts([*sample.source.warnings, *notes])
    return sample, notes


def _large_units(sample: Sample) -> np.ndarray:
    """One list serves every marker and group, so that their differences are paired."""
    if not (sample.clustered or sample.weighted):
        return np.empty(0, int)
    groups = [np.ones(len(sample.left), bool)]
    if sample.grouping is not None:
        groups += [sample.grouping.of == place for place in range(len(sample.grouping.labels))]
    subsets = (group & sample.observed(name) for name in sample.markers for group in groups)
    return np.unique(
        np.concatenate([large_units(sample.unit[rows], sample.weights[rows], sample.units) for rows in subsets])
    )


def data_of(sample: Sample) -> dict[str, Any]:
    """What was read, used and left out, and how the subjects are censored."""
    source, used = sample.source, len(sample.left)
    assert source.event is not None
    return {
        "file": source.name or None,
        "rows_read": source.rows_read,
        "subjects_read": used + sum(source.left_out.values()),
        "subjects_used": used,
        "left_out": source.left_out,
        "missing_by_marker": {name: int(np.isnan(values).sum()) for name, values in sample.markers.items()},
        "visits": source.counts,
        "censoring": censoring(sample.left, sample.right),
        "events_by_cause": {name: int((sample.cause == k).sum()) for k, name in enumerate(sample.cause_names, 1)},
        "clusters": len(np.unique(sample.unit)) if sample.clustered else None,
        "by": sample.grouping and sample.grouping.by,
        "group_sizes": {} if sample.grouping is None else sample.grouping.sizes,
        "without_group": 0 if sample.grouping is None else int(np.sum(sample.grouping.of == NO_GROUP)),
        "strata": None if sample.stratum is None else int(sample.stratum.max()) + 1,
        "time_unit": source.unit,
        "rows_not_selected": source.rows_not_selected,
        "counted": sample.counted,
        "weighted": sample.weighted,
        "reading": list(source.steps),
        "events": {
            "rule": source.event.rule,
            "events": int((sample.cause == 1).sum()),
            "competing": int((sample.cause > 1).sum()),
            "censored": int((sample.cause == 0).sum()),
            "values": [value._asdict() for value in source.event.values],
        },
        "illness_death": "died" in sample.columns,
        "lower_is_worse": list(sample.lower_is_worse),
        "risks": sample.risks,
        "covariates": follow_up_by(sample.covariates, sample.left, sample.right, sample.cause),
    } | deepcopy(sample.account)


def as_horizons(times: Times) -> np.ndarray:
    """The caller's horizons as numbers."""
    values = numbers(as_column(times), "times")
    limits.require("horizons", len(values), limits.HORIZONS, f"For a curve, use {setting('over_time', True)}.")
    return values


def _marker(column: ColumnLike, name: str, source: Source, lines: np.ndarray | None) -> Marker:
    """A marker as a layout read it, with its labels, if it is still that marker."""
    read, earlier = read_marker(column, name, lines), source.markers.get(name)
    return earlier if earlier is not None and np.array_equal(earlier.values, read.values, equal_nan=True) else read


def _reversed(lower_is_worse: Reversed, names: list[str]) -> tuple[str, ...]:
    if lower_is_worse is None or isinstance(lower_is_worse, bool | np.bool_):
        return tuple(names) if lower_is_worse else ()
    single = isinstance(lower_is_worse, str) or not np.iterable(lower_is_worse)
    chosen = [str(name) for name in ([lower_is_worse] if single else lower_is_worse)]
    unknown = [name for name in chosen if name not in names]
    if unknown:
        raise InputError(
            f"{argument('lower_is_worse')} must be {worded('True', r='TRUE')} or the names of markers, but holds"
            f" {listing(unknown)}. The markers are {listing(names)}."
        )
    return tuple(name for name in names if name in chosen)


def _checked_weights(weights: ColumnLike, lines: np.ndarray | None) -> np.ndarray:
    values = numbers(weights, "weights")
    problem = f"{describe(weights, 'weights')} is missing, negative or infinite"
    refuse(~(values >= 0) | np.isinf(values), lines, problem, "Give each subject a weight of at least 0.")
    if not values.any():
        raise InputError("weights are all 0. Give each subject the inverse of its sampling probability.")
    return values


def _units(
    given: dict[str, Any],
    keys: list[np.ndarray],
    order: np.ndarray,
    landmarks: Landmarks | None,
    lines: np.ndarray | None,
) -> Units:
    """For the rows in `order`."""
    if landmarks is None and given["cluster"] is None and given["strata"] is None:
        return Units(np.arange(len(order)), len(order))
    rows = order
    if landmarks is not None:  # by identifier alone, so that no later value can change a landmark's replicates
        rows = np.argsort(landmarks.subject, kind="stable")
    clusters, strata = (_numbers(given[name], name, rows, lines) for name in ("cluster", "strata"))
    if clusters is not None and not clusters.any():
        raise InputError(
            f"{describe(given['cluster'], 'cluster')} has one value only. Resampling needs several clusters."
        )
    if landmarks is None:
        return numbered([key[rows] for key in keys], clusters, strata)
    subjects = landmarks.subject[rows]
    if clusters is not None and np.any((np.diff(subjects) == 0) & (np.diff(clusters) != 0)):
        raise InputError("At landmarks a subject is resampled whole, so all its rows must have one cluster.")
    units = numbered([subjects], subjects if clusters is None else clusters, strata)
    return units._replace(of_row=units.of_row[np.argsort(rows)][order])


def _numbers(
    column: ColumnLike | None, argument: str, order: np.ndarray, lines: np.ndarray | None
) -> np.ndarray | None:
    """A number for the cluster, or the stratum, of each subject in `order`."""
    if column is None:
        return None
    names, kind = labels(column, argument), "stratum" if argument == "strata" else argument
    refuse(
        names == "",
        lines,
        f"{describe(column, argument)} is missing",
        f"Give every subject a {kind}. The label NA counts as missing.",
    )
    number: dict[str, int] = {}
    return np.array([number.setdefault(name, len(number)) for name in names[order]])
