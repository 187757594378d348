"""What do the ROC curves look like?"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from icroc_jax import limits
from icroc_jax.analysis.pipeline import fit_of
from icroc_jax.analysis.question import Analysis, FigureSpec, Question, TableSpec
from icroc_jax.analysis.tables import controls_column, level, panel_markers, rows_of
from icroc_jax.inference.engine.sample_fit import read
from icroc_jax.metrics.curves import Curves, curves, markers_at, smooth_positions, tail_basis
from icroc_jax.metrics.status import Readout, horizons_of, masses_of
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.report.findings import Picture, Row
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params


class Points(NamedTuple):
    """The points at which a marker's curves are taken, by falling threshold."""

    thresholds: np.ndarray  # on the marker with high as worse
    tails: np.ndarray | None  # for the plugin estimator, the share of each marker basis above each point
    given: np.ndarray  # which points are the caller's cut-offs


def ordered_markers(design: Design) -> np.ndarray:
    """Each subject's value, from the lowest up."""
    return np.repeat(np.ravel(design.marker), np.ravel(design.count).astype(int))


def curve_points(design: Design, given: np.ndarray, estimator: str) -> Points:
    """A point for each slot or, for the plugin estimator, along the smooth curve and at each given cut-off."""
    if estimator != "plugin":
        thresholds = np.append(np.inf, np.ravel(design.marker)[::-1])
        return Points(thresholds, None, np.searchsorted(-thresholds, -given, side="right") - 1)
    ordered = ordered_markers(design)
    exact = given if design.marker_scale == "raw" else np.searchsorted(ordered, given) / len(ordered)
    rising = np.sort(np.concatenate([smooth_positions(design), exact]))
    thresholds = markers_at(design, ordered, len(ordered), rising[::-1])
    # On the rank scale a stretch of the smooth curve shares one marker value; a cut-off is at its end.
    return Points(thresholds, tail_basis(design, rising[::-1]), len(rising) - 1 - np.searchsorted(rising, exact))


def curves_statistic(
    horizons: Horizons, readout: Readout, tails: Array | None, params: Params, design: Design, weights: Array
) -> Curves:
    return curves(masses_of(horizons, readout, params, design, weights), design, tails)


def cutoff_columns(analysis: Analysis, name: str, thresholds: np.ndarray) -> dict[str, np.ndarray]:
    """Thresholds in the marker's own direction and, if any marker has labels, under those too."""
    sample = analysis.sample
    cutoffs = sample.sign(name) * thresholds + 0.0
    if not any(coding.labels for coding in sample.codings.values()):
        return {"cutoff": cutoffs}
    labels = np.array([sample.codings[name].labels.get(value) for value in cutoffs.ravel().tolist()], object)
    return {"cutoff": cutoffs, "cutoff_label": labels.reshape(cutoffs.shape)}


def roc_rows(analysis: Analysis, most: int | None = None) -> Iterator[Row]:
    """Every distinct point of each ROC curve, or at `most` so many, evenly spread."""
    limits.require_points(
        min(len(analysis.sample.left), most or limits.SUBJECTS), len(analysis.times), len(analysis.fits)
    )
    for name, fit in analysis.fits.items():
        of_cutoffs = "curves" in fit.kept and not fit.kept["tied"]
        thresholds, found = fit.kept["curves"] if of_cutoffs else _curves(analysis, name)
        keep = np.append(True, thresholds[1:] != thresholds[:-1]) | (analysis.settings.estimator == "plugin")
        keep = np.flatnonzero(keep)
        if most is not None and len(keep) > most:
            keep = keep[np.linspace(0, len(keep) - 1, most).astype(int)]
        yield from rows_of(
            marker=name,
            time=analysis.times[:, None],
            **cutoff_columns(analysis, name, thresholds[keep]),
            false_positive_rate=np.asarray(found.false_positive)[keep].T,
            true_positive_rate=np.asarray(found.true_positive)[keep].T,
            **controls_column(analysis),
            thin=fit.thinness.thin[analysis.at_times, None],
        )


def _drawn_rows(analysis: Analysis) -> Iterator[Row]:
    return roc_rows(analysis, limits.DRAWN_POINTS)


def _curves(analysis: Analysis, name: str) -> tuple[np.ndarray, Curves]:
    settings, fit = analysis.settings, fit_of(analysis, name)
    points = curve_points(fit.task.design, np.empty(0), settings.estimator)
    statistic = Partial(curves_statistic, horizons_of(fit.task.design, analysis.times), settings.readout, points.tails)
    return points.thresholds, read(statistic, fit)


def _picture(analysis: Analysis) -> Picture:
    caption = "The share of cases and of controls who are positive, as the cut-off moves."
    if analysis.settings.has_intervals:
        caption += f" In brackets: the AUC's {level(analysis)} interval."
    if analysis.settings.has_intervals and analysis.settings.cutoffs:
        caption += f" Shading: pointwise {level(analysis)} intervals."
    elif analysis.settings.method == "influence":
        caption += " The influence method gives no intervals for cut-offs: use a bootstrap method to include them."
    panels = [(name, time) for time in dict.fromkeys(analysis.times.tolist()) for name in panel_markers(analysis)]
    return Picture("roc", "ROC curves", "ROC curves at each time", caption, panels)


QUESTION = Question(
    (
        TableSpec("roc", roc_rows),
        TableSpec("roc_drawn", _drawn_rows, internal=True),
        FigureSpec("roc", ("auc", "roc_drawn", "roc_band"), _picture),
    )
)
