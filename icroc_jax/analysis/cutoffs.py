"""Cut-offs on a marker's ROC curves: where they lie, and the tables of what they achieve."""

from typing import Any, NamedTuple

import numpy as np

from icroc_jax import limits
from icroc_jax.analysis.settings import Settings
from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import cells_of, numbers
from icroc_jax.data.matching import value_key
from icroc_jax.data.source import Marker
from icroc_jax.errors import InputError, listing, quote
from icroc_jax.inference.estimate import read_curves
from icroc_jax.inference.task import CurvePlan, Statistics, Task
from icroc_jax.metrics.curves import Curves, markers_at, smooth_positions, tail_basis

BAND_RATES = np.linspace(0, 1, 51)


class Readings(NamedTuple):
    """The sample's curves. Cut-offs come in the order Youden, specificity, then the caller's."""

    thresholds: np.ndarray  # of each point of the curves, on the marker with high as worse
    curves: Curves
    cutoffs: np.ndarray  # (cut-offs, horizons), on that same marker
    values: Statistics


def checked_cutoffs(cutoffs: Any, specificity: Any, codings: dict[str, Marker]) -> dict[str, np.ndarray] | None:
    """The caller's cut-offs for each marker, or None if no cut-off analysis is wanted."""
    names = list(codings)
    if cutoffs is None or isinstance(cutoffs, bool):
        return dict.fromkeys(names, np.empty(0)) if cutoffs or specificity is not None else None
    if not hasattr(cutoffs, "keys"):
        if len(names) > 1:
            raise InputError("With several markers, give cutoffs by name: {'crp': [5, 10]} (--cutoffs crp=5 crp=10).")
        cutoffs = {names[0]: cutoffs}
    given = {str(name): values for name, values in cutoffs.items()}
    if set(given) - set(names):
        raise InputError(f"cutoffs names {listing(set(given) - set(names))}, but the markers are {listing(names)}.")
    return {name: _as_values(given[name], name, codings[name]) if name in given else np.empty(0) for name in names}


def _as_values(given: Any, name: str, coding: Marker) -> np.ndarray:
    """One marker's cut-offs, which may be its labels."""
    cells = cells_of([given] if np.ndim(given) == 0 else given, "cutoffs")
    limits.require("cut-offs for one marker", len(cells), limits.CUTOFFS, "Read others off the ROC curve.")
    if coding.labels:
        by_label = {name_key(label): value for value, label in coding.labels.items()}
        cells = np.array([by_label.get(name_key(cell), cell) for cell in cells.tolist()], object)
        unknown = [cell for cell in cells if isinstance(value_key(cell), str)]
        if unknown:
            known = listing(coding.labels.values())
            raise InputError(f"cutoffs holds {listing(unknown)}, but the labels of marker {quote(name)} are {known}.")
    values = numbers(cells, "cutoffs")
    if not np.isfinite(values).all():
        raise InputError("cutoffs must be finite numbers, in the marker's own units.")
    unseen = ((values < coding.limits[0]) | (values > coding.limits[1])) & ~np.isin(values, list(coding.labels))
    if unseen.any():
        raise InputError(
            f"The cut-off {values[unseen][0]:g} is beyond the limit of detection of marker {quote(name)}, so the data"
            " cannot tell who is on which side of it."
        )
    return values


def plan(task: Task, theta: np.ndarray, given: np.ndarray, horizons: int, settings: Settings) -> tuple[Task, Readings]:
    """The task with a plan for its curves, and the sample's readings.

    The cut-offs that the sample chooses are then held fixed in every replicate.
    """
    design = task.design
    ordered = np.asarray(design.marker)[np.asarray(design.row) < design.size]
    if settings.estimator == "plugin":
        exact = given if design.marker_scale == "raw" else np.searchsorted(ordered, given) / len(ordered)
        positions = np.sort(np.concatenate([smooth_positions(design, np), exact]))[::-1]
        thresholds, tails = markers_at(design, ordered, positions, np), tail_basis(design, positions, np)
        # On the rank scale a stretch of the smooth curve shares one marker value; a cut-off is at its end.
        places = len(positions) - 1 - np.searchsorted(positions[::-1], exact)
    else:
        thresholds, tails = np.append(np.inf, np.ravel(design.marker)[::-1]), None
        places = np.searchsorted(-thresholds, -given, side="right") - 1
    points = np.zeros((2 + len(given), horizons), np.int32)
    points[2:] = places[:, None]
    rates = np.append(round(1 - settings.specificity, 12), BAND_RATES)

    def read() -> tuple[Task, Curves, Statistics]:
        planned = task._replace(plan=CurvePlan(points.copy(), rates, tails))  # type: ignore[arg-type]
        return planned, *read_curves(planned, theta, settings.options)

    _, curves, _ = read()
    ends = np.flatnonzero(np.append(thresholds[1:] != thresholds[:-1], True))  # one point for each threshold
    false, true = np.asarray(curves.false_positive)[ends], np.asarray(curves.true_positive)[ends]
    index = np.where(np.isfinite(thresholds[ends, None]), true - false, -np.inf)
    points[0] = ends[np.argmax(index >= index.max(axis=0) - 1e-12, axis=0)]
    allowed = np.where(false <= rates[0] + 1e-12, true, -1)
    points[1] = ends[np.argmax(allowed >= allowed.max(axis=0) - 1e-12, axis=0)]
    planned, curves, values = read()
    chosen = np.concatenate([thresholds[points[:2]], np.repeat(given[:, None], horizons, axis=1)])
    return planned, Readings(thresholds, curves, chosen, values)
