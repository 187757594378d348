"""Does the fit follow the data? Its event-free curves, beside Turnbull's estimate."""

from collections.abc import Iterator

import numpy as np

from icroc_jax.analysis.question import Analysis, FigureSpec, Question, TableSpec
from icroc_jax.analysis.questions.incidence import group_incidences
from icroc_jax.analysis.tables import rows_of
from icroc_jax.data.doubts import warn
from icroc_jax.data.levels import thirds
from icroc_jax.report.findings import Picture, Row

_MOST_ENDS = 2000
_TOLERANCE = 1e-4
_MOST_STEPS = 50_000
_METHODS = (
    "The fit was checked against the nonparametric estimate (Turnbull, 1976), in up to three groups of the marker."
)


def fit_check_rows(analysis: Analysis) -> Iterator[Row]:
    """Event-free curves for thirds of each marker. Turnbull's is a range where the data cannot place its mass."""
    sample = analysis.sample
    for name in analysis.fits:
        rows = sample.observed(name)
        marker = sample.sign(name) * sample.markers[name][rows] + 0.0
        groups = thirds(marker)
        times, incidences = group_incidences(analysis, name, groups)
        for members, incidence in zip(groups, incidences, strict=True):
            lowest, highest = _event_free_range(analysis, np.flatnonzero(rows)[members], times)
            ends_of_group = (marker[members].min(), marker[members].max())
            low, high = (sample.codings[name].labels.get(value, f"{value:.5g}") for value in ends_of_group)
            yield from rows_of(
                marker=name,
                group=low if low == high else f"{low} to {high}",
                n=int(members.sum()),
                time=times,
                fitted=1 - incidence.sum(axis=0),
                turnbull_low=lowest,
                turnbull_high=highest,
            )


def _event_free_range(analysis: Analysis, subjects: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that Turnbull's estimate leaves event-free."""
    sample, curves = analysis.sample, []
    for left in analysis.settings.model.clear_until(sample.left, sample.cause, sample.columns):
        starts, ends, mass = turnbull(left[subjects], sample.right[subjects], sample.weights[subjects])
        ended = ends <= times[:, None]
        begun = ended | (starts < times[:, None])
        curves += [np.clip(1 - passed @ mass, 0, 1) for passed in (begun, ended)]
    return np.min(curves, axis=0), np.max(curves, axis=0)


def _picture(analysis: Analysis) -> Picture:
    caption = (
        "Lines: the fitted event-free curves, by group of the marker. Steps: Turnbull's estimate, which assumes no"
        " model, and is a block where the visits cannot place the events. Each line should follow its steps, but for"
        " late times when few subjects remain."
        f" {analysis.settings.words.fit_check}"
    ).strip()
    about = "Fitted event-free curves over Turnbull's estimate"
    return Picture("fit_check", "Check of the fit", about, caption, [(name, None) for name in analysis.fits])


QUESTION = Question(
    (TableSpec("fit_check", fit_check_rows), FigureSpec("fit_check", ("fit_check",), _picture)),
    methods=lambda _: _METHODS,
)


def turnbull(left: np.ndarray, right: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The innermost intervals, as starts and ends, and the mass of each, by EM to an optimality gap of 1e-4.

    Past 2,000 distinct times the intervals are first widened to that many quantiles, finer than a plot shows.
    """
    ends = np.unique(np.concatenate([left, right]))
    if len(ends) > _MOST_ENDS:
        ends = ends[np.linspace(0, len(ends) - 1, _MOST_ENDS).astype(int)]
        left, right = ends[np.searchsorted(ends, left, side="right") - 1], ends[np.searchsorted(ends, right)]
    # Position 2k is the k-th time itself and 2k + 1 the gap after it, so (l, r] and [t, t] are both ranges.
    first, last = 2 * np.searchsorted(ends, left) + np.where(left < right, 1, 0), 2 * np.searchsorted(ends, right)
    (first, last), kind = np.unique([first, last], axis=1, return_inverse=True)
    share = np.bincount(kind.ravel(), weights) / weights.sum()
    opens, closes = np.unique(first), np.unique(last)
    stops = np.unique(closes[np.searchsorted(closes, opens)])
    starts = opens[np.searchsorted(opens, stops, side="right") - 1]
    low, high = np.searchsorted(starts, first), np.searchsorted(stops, last, side="right")
    mass = np.full(len(stops), 1 / len(stops))
    for _ in range(_MOST_STEPS):
        total = np.append(0, np.cumsum(mass))
        ratio = share / (total[high] - total[low])
        gradient = np.cumsum(np.bincount(low, ratio, len(mass) + 1) - np.bincount(high, ratio, len(mass) + 1))[:-1]
        if gradient.max() - 1 < _TOLERANCE:
            return ends[starts // 2], ends[stops // 2], mass
        mass *= gradient
    warn(["Turnbull's estimate did not converge, so the check of the fit leaves it out."])
    return ends[starts // 2], ends[stops // 2], mass * np.nan
