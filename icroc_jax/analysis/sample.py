"""The subjects of an analysis: checked, counted, and put in an order that depends on their data alone."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from icroc_jax import limits
from icroc_jax.data.causes import cause_codes, with_causes
from icroc_jax.data.columns import check_paired, describe, labels, lines_of, named_columns, numbers, refuse
from icroc_jax.data.intervals import Source, check_sample, checked_bounds, checked_marker
from icroc_jax.errors import InputError, count, listing, locate, quote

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
    weighted: bool
    clustered: bool
    cause_names: tuple[str, ...]  # empty unless causes were given
    competing_reading: str | None  # None unless competing_time was used
    source: Source

    @property
    def units(self) -> int:
        return int(self.unit.max()) + 1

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
    lower_is_worse: Any,
    weights: Any,
    cluster: Any,
    cause: Any,
    cause_of_interest: Any,
    no_event: Any,
    competing_time: Any,
    competing_reading: str,
    source: Source | None,
) -> tuple[Sample, list[str]]:
    """The sample, and warnings about it."""
    columns = named_columns(marker)
    limits.require("markers", len(columns), limits.MARKERS, "Analyse them in several calls.")
    given = {"marker" if name == "marker" else f"marker {quote(name)}": column for name, column in columns.items()}
    extras = {"weights": weights, "cluster": cluster, "cause": cause, "competing_time": competing_time}
    check_paired({"left": left, "right": right} | given | extras)
    size = len(left)
    limits.require("subjects", size, limits.SUBJECTS, "Analyse a sample of them.")
    limits.require("subjects × markers", size * len(columns), limits.VALUES, "Analyse the markers in several calls.")
    source = source or Source()
    lines = (
        source.lines if source.lines is not None and len(source.lines) == size else lines_of(left, *columns.values())
    )
    low, high = checked_bounds(left, right, lines)
    reverse = _reversed(lower_is_worse, list(columns))
    markers = {
        name: checked_marker(c, name, lines) * (-1 if name in reverse else 1) + 0.0 for name, c in columns.items()
    }

    codes, names, timed = np.isfinite(high).astype(int), tuple[str, ...](), 0
    if cause is not None:
        coded = cause_codes(cause, cause_of_interest, no_event)
        low, high, codes, timed = with_causes(low, high, coded, competing_time, competing_reading, lines)
        names = coded.names
    elif not (competing_time is None and cause_of_interest is None and no_event is None):
        raise InputError("competing_time, cause_of_interest and no_event need cause (--cause).")
    mass = np.ones(size) if weights is None else _checked_weights(weights, lines)

    notes = []
    for name, values in markers.items():
        missing = np.isnan(values) & (mass > 0)
        if missing.any():
            notes.append(
                f"Marker {quote(name)} is missing for {count(int(missing.sum()), 'subject')}, left out for that marker."
            )
        used = ~np.isnan(values) & (mass > 0)
        check_sample(low[used], high[used], values[used] * (-1 if name in reverse else 1), name, FEWEST_SUBJECTS)
    if (high == 0).any():
        notes.append(
            f"The event is at time 0 in {locate(high == 0, lines)}: such a subject is a case at every horizon."
            " If it was present at baseline, leave the subject out."
        )
    unmeasured = np.all([np.isnan(values) for values in markers.values()], axis=0) & (mass > 0)
    left_out = source.left_out | {"marker missing": int(unmeasured.sum()), "weight of 0": int((mass == 0).sum())}
    read = size if source.rows_read is None else source.rows_read
    source = replace(source, rows_read=read, left_out={why: n for why, n in left_out.items() if n}, lines=None)

    keep = np.flatnonzero(~unmeasured & (mass > 0))
    order = keep[np.lexsort([key[keep] for key in (mass, *reversed(markers.values()), codes, high, low)])]
    unit = np.arange(len(order)) if cluster is None else _clusters(cluster, order, lines)
    if cluster is not None and unit.max() + 1 < 30:
        notes.append(f"There are only {unit.max() + 1} clusters: with fewer than 30, intervals tend to be too narrow.")
    sample = Sample(
        low[order],
        high[order],
        codes[order],
        {name: values[order] for name, values in markers.items()},
        reverse,
        mass[order],
        unit.astype(np.int32),
        weights is not None,
        cluster is not None,
        names,
        competing_reading if timed else None,
        source,
    )
    return _canonical_clusters(sample) if sample.clustered else sample, notes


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


def _canonical_clusters(sample: Sample) -> Sample:
    """Clusters numbered by the data of their members, so that neither labels nor row order matter."""
    rows = np.nan_to_num(
        np.column_stack([sample.left, sample.right, sample.cause, *sample.markers.values(), sample.weights]),
        nan=-np.inf,
    )
    kind = np.concatenate([[0], np.cumsum((rows[1:] != rows[:-1]).any(axis=1))])
    members: list[list[int]] = [[] for _ in range(sample.units)]
    for unit, member in zip(sample.unit.tolist(), kind.tolist(), strict=True):
        members[unit].append(member)
    rank = np.argsort(sorted(range(sample.units), key=members.__getitem__))
    return replace(sample, unit=rank[sample.unit].astype(np.int32))
