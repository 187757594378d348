"""The subjects of an analysis: checked, counted, and put in an order that depends on their data alone."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from icroc_jax import defaults, errors, limits
from icroc_jax.data.causes import cause_codes, with_causes
from icroc_jax.data.clock import Timing, elapsed
from icroc_jax.data.columns import check_paired, describe, labels, lines_of, named_columns, numbers, refuse, source_of
from icroc_jax.data.deaths import Deaths, checked_deaths, hidden_onset_hint, require_both
from icroc_jax.data.doubts import nobody_censored, sample_doubts
from icroc_jax.data.intervals import check_sample, checked_bounds, checked_counts
from icroc_jax.data.layouts import finite_right
from icroc_jax.data.markers import marker_argument, read_marker
from icroc_jax.data.risks import check_risks
from icroc_jax.data.source import Doubt, EventReading, Marker, Source
from icroc_jax.errors import InputError, listing, locate, quote
from icroc_jax.inference.units import cluster_numbers, data_order

FEWEST_SUBJECTS = 10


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
    position: np.ndarray  # of the subject among the rows that were given
    weighted: bool
    clustered: bool
    cause_names: tuple[str, ...]  # empty unless causes were given
    competing_reading: str | None  # None unless competing_time was used
    deaths: Deaths | None  # with them, cause 2 is a death without a diagnosis, and its `right` is that death
    source: Source
    codings: dict[str, Marker]  # what each marker's numbers stand for
    risks: bool  # whether the markers are the predicted risks of models
    counted: bool  # whether rows stood for several subjects
    doubtful: bool  # whether a warning questions the reading

    @property
    def units(self) -> int:
        return int(self.unit.max()) + 1

    def called(self, name: str) -> str:
        """As a sentence names a marker."""
        return f"{'model' if self.risks else 'marker'} {quote(name)}"

    def sign(self, name: str) -> float:
        return -1.0 if name in self.lower_is_worse else 1.0

    def observed(self, *names: str) -> np.ndarray:
        """Which subjects have all these markers."""
        return ~np.isnan(sum(self.markers[name] * 0 for name in names))


def prepare(
    left: Any,
    right: Any,
    marker: Any,
    *,
    lower_is_worse: Any = False,
    weights: Any = None,
    cluster: Any = None,
    cause: Any = None,
    cause_of_interest: Any = None,
    no_event: Any = None,
    competing_time: Any = None,
    competing_reading: str = defaults.COMPETING_READING,
    last_time: Any = None,
    died: Any = None,
    count: Any = None,
    source: Source | None = None,
    risks: bool = False,
) -> tuple[Sample, list[str]]:
    """The sample, and warnings about it."""
    columns = named_columns(marker)
    limits.require("markers", len(columns), limits.MARKERS, "Analyse them in several calls.")
    extras = {"weights": weights, "cluster": cluster, "cause": cause, "competing_time": competing_time, "count": count}
    extras |= {"last_time": last_time, "died": died}
    require_both(last_time, died)
    check_paired({"left": left, "right": right} | {marker_argument(name): c for name, c in columns.items()} | extras)
    size = len(left)
    limits.require("subjects", size, limits.SUBJECTS, "Analyse a sample of them.")
    source = source or source_of(left, right)
    aligned = source.lines is not None and len(source.lines) == size
    lines = source.lines if aligned else lines_of(left, *columns.values())
    sizes = np.ones(size, int) if count is None else checked_counts(count, lines)
    in_all = max(size, int(sizes.sum())) * len(columns)
    limits.require("subjects × markers", in_all, limits.VALUES, "Analyse the markers in several calls.")

    coding = {"cause_of_interest": cause_of_interest, "no_event": no_event}
    outcome = _outcome(left, right, cause, coding, competing_time, competing_reading, source, lines)
    deaths = None
    if last_time is not None:
        if cause is not None:
            raise InputError("Give deaths either as last_time and died (--last-time, --died), or in cause, not both.")
        deaths = checked_deaths(last_time, died, outcome.left, outcome.right, lines)
        outcome = _with_deaths(outcome, deaths)
    low, high, codes = outcome.left, outcome.right, outcome.cause
    reverse = _reversed(lower_is_worse, list(columns))
    codings = {name: _marker(column, name, source, lines) for name, column in columns.items()}
    markers = {name: read.values * (-1 if name in reverse else 1) + 0.0 for name, read in codings.items()}
    mass = np.ones(size) if weights is None else _checked_weights(weights, lines)

    notes = [*outcome.doubts, *sample_doubts(low, high, source, clustered=cluster is not None)]
    if (codes[sizes > 0] == 1).all():  # a mix of causes without censoring has a doubt of its own
        notes.append(nobody_censored(int(sizes.sum()), replace(source, event=outcome.reading)))
    for name, read in codings.items():
        if risks:
            check_risks(read.values, name, lines)
        notes += read.notes
        missing = int(sizes[np.isnan(read.values) & (mass > 0)].sum())
        if missing:
            subjects = errors.count(missing, "subject")
            notes.append(f"Marker {quote(name)} is missing for {subjects}, left out for that marker.")
        used = np.repeat(np.arange(size), sizes * (~np.isnan(read.values) & (mass > 0)))
        check_sample(low[used], high[used], read.values[used], name, FEWEST_SUBJECTS, risks)
    if (high == 0).any():
        notes.append(
            f"The event is at time 0 in {locate(high == 0, lines)}: such a subject is a case at every horizon."
            " If it was present at baseline, leave the subject out."
        )
    unmeasured = np.all([np.isnan(values) for values in markers.values()], axis=0) & (mass > 0)
    dropped = {"marker missing": int(sizes[unmeasured].sum()), "weight of 0": int(sizes[mass == 0].sum())}
    source = replace(
        source,
        rows_read=size if source.rows_read is None else source.rows_read,
        left_out={why: number for why, number in (source.left_out | dropped).items() if number},
        event=outcome.reading,
        lines=None,
        identifier=None,
        markers={},
    )

    keep = np.flatnonzero(~unmeasured & (mass > 0))
    keys = [low, high, codes, *markers.values(), mass, *(deaths or ())]
    order = keep[data_order([key[keep] for key in keys])]
    order = np.repeat(order, sizes[order])
    unit = np.arange(len(order))
    if cluster is not None:
        unit = cluster_numbers([key[order] for key in keys], _clusters(cluster, order, lines))
    sample = Sample(
        left=low[order],
        right=high[order],
        cause=codes[order],
        markers={name: values[order] for name, values in markers.items()},
        lower_is_worse=reverse,
        weights=mass[order],
        unit=unit.astype(np.int32),
        position=order,
        weighted=weights is not None,
        clustered=cluster is not None,
        cause_names=outcome.cause_names,
        competing_reading=competing_reading if outcome.timed else None,
        deaths=None if deaths is None else Deaths(*(column[order] for column in deaths)),
        source=source,
        codings={name: read._replace(values=np.empty(0)) for name, read in codings.items()},
        risks=risks,
        counted=count is not None,
        doubtful=any(isinstance(note, Doubt) for note in (*source.warnings, *notes)),
    )
    return sample, notes


class _Outcome(NamedTuple):
    left: np.ndarray
    right: np.ndarray
    cause: np.ndarray
    cause_names: tuple[str, ...]
    timed: bool  # whether any competing event took its time from competing_time
    reading: EventReading
    doubts: list[str]


def _outcome(
    left: Any,
    right: Any,
    cause: Any,
    coding: dict[str, Any],
    competing_time: Any,
    competing_reading: str,
    source: Source,
    lines: np.ndarray | None,
) -> _Outcome:
    """Each row's interval and cause. What a layout has read and doubted already is not doubted again."""
    bounds, doubts = {"left": left, "right": right}, []
    if source.event is None:
        times, clock = elapsed(bounds, Timing())
        low, high = checked_bounds(times["left"], times["right"], lines, (left, right))
        doubts = clock.doubts(bounds)
    else:
        low, high = checked_bounds(left, right, lines)
    reading = source.event or finite_right(right)
    if cause is None:
        if competing_time is not None or any(value is not None for value in coding.values()):
            raise InputError("competing_time, cause_of_interest and no_event need cause (--cause).")
        return _Outcome(low, high, np.isfinite(high).astype(int), (), False, reading, doubts)
    coded = cause_codes(cause, **coding)
    last_visit = low
    low, high, codes, timed = with_causes(low, high, coded, competing_time, competing_reading, lines)
    from_visits = bool(source.counts) and coded.names[0] == (reading.interest or "1")
    if not from_visits:  # there the causes are of our own coding, and the file's have been read
        reading, doubts = coded.reading, [*doubts, *coded.doubts]
    doubts = [*doubts, *hidden_onset_hint(last_visit, high, codes)]
    return _Outcome(low, high, codes, coded.names, timed > 0, reading, doubts)


def _with_deaths(outcome: _Outcome, deaths: Deaths) -> _Outcome:
    undiagnosed = deaths.died & (outcome.cause == 0)
    right, cause = np.where(undiagnosed, deaths.last_time, outcome.right), np.where(undiagnosed, 2, outcome.cause)
    return outcome._replace(right=right, cause=cause, cause_names=("onset", "death"))


def _marker(column: Any, name: str, source: Source, lines: np.ndarray | None) -> Marker:
    """A marker as a layout read it, with its labels, if it is still that marker."""
    read, earlier = read_marker(column, name, lines), source.markers.get(name)
    return earlier if earlier is not None and np.array_equal(earlier.values, read.values, equal_nan=True) else read


def _reversed(lower_is_worse: Any, names: list[str]) -> tuple[str, ...]:
    if lower_is_worse is None or isinstance(lower_is_worse, bool | np.bool_):
        return tuple(names) if lower_is_worse else ()
    single = isinstance(lower_is_worse, str) or not np.iterable(lower_is_worse)
    chosen = [str(name) for name in ([lower_is_worse] if single else lower_is_worse)]
    unknown = [name for name in chosen if name not in names]
    if unknown:
        raise InputError(
            f"lower_is_worse (--lower-is-worse) must be True or the names of markers, but holds {listing(unknown)}."
            f" The markers are {listing(names)}."
        )
    return tuple(name for name in names if name in chosen)


def _checked_weights(weights: Any, lines: np.ndarray | None) -> np.ndarray:
    values = numbers(weights, "weights")
    problem = f"{describe(weights, 'weights')} is missing, negative or infinite"
    refuse(~(values >= 0) | np.isinf(values), lines, problem, "Give each subject a weight of at least 0.")
    if not values.any():
        raise InputError("weights are all 0. Give each subject the inverse of its sampling probability.")
    return values


def _clusters(cluster: Any, order: np.ndarray, lines: np.ndarray | None) -> np.ndarray:
    """A number for the cluster of each subject in `order`."""
    names = labels(cluster, "cluster")
    refuse(names == "", lines, f"{describe(cluster, 'cluster')} is missing", "Give every subject a cluster.")
    number: dict[str, int] = {}
    unit = np.array([number.setdefault(name, len(number)) for name in names[order]])
    if len(number) < 2:
        raise InputError(f"{describe(cluster, 'cluster')} has one value only. Resampling needs several clusters.")
    return unit
