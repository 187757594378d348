"""Does the fit follow the data? Its event-free curves, beside Turnbull's estimate."""

from collections.abc import Iterator

import numpy as np

from icroc_jax.analysis.columns import rows_of
from icroc_jax.analysis.groups import thirds
from icroc_jax.analysis.question import FigureSpec, Question, TableSpec
from icroc_jax.analysis.questions.incidence import group_incidences
from icroc_jax.analysis.record import Analysis
from icroc_jax.analysis.sample import Sample
from icroc_jax.analysis.turnbull import turnbull
from icroc_jax.report.findings import Picture, Row


def fit_check_rows(analysis: Analysis) -> Iterator[Row]:
    """Event-free curves for thirds of each marker. Turnbull's is a range where the data cannot place its mass."""
    sample = analysis.sample
    for name in analysis.fits:
        rows = sample.observed(name)
        marker = sample.sign(name) * sample.markers[name][rows] + 0.0
        groups = thirds(marker)
        times, incidences = group_incidences(analysis, name, groups)
        for members, incidence in zip(groups, incidences, strict=True):
            lowest, highest = _event_free_range(sample, np.flatnonzero(rows)[members], times)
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


def _readings(sample: Sample) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The intervals of the first event. Where death may hide an onset, no one reading of them is right.

    Stopping the living at their last visit, but not the dead, makes events too early. Taking all the undiagnosed to be
    well until they were last known alive makes them too late.
    """
    yield sample.left, sample.right
    if sample.deaths is not None:
        yield np.where(sample.cause == 1, sample.left, sample.deaths.last_time), sample.right


def _event_free_range(sample: Sample, subjects: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that Turnbull's estimate leaves event-free."""
    curves = []
    for left, right in _readings(sample):
        starts, ends, mass = turnbull(left[subjects], right[subjects], sample.weights[subjects])
        ended = ends <= times[:, None]
        begun = ended | (starts < times[:, None])
        curves += [np.clip(1 - passed @ mass, 0, 1) for passed in (begun, ended)]
    return np.min(curves, axis=0), np.max(curves, axis=0)


def _picture(analysis: Analysis) -> Picture:
    caption = (
        "Lines: the fitted event-free curves, by group of the marker. Steps: Turnbull's estimate, which assumes no"
        " model, and is a block where the visits cannot place the events. Each line should follow its steps, but for"
        " late times when few subjects remain."
    )
    if analysis.sample.deaths is not None:
        caption += (
            " Deaths hide onsets, so the block runs from the undiagnosed being well until their last visit to their"
            " being well until last known alive."
        )
    about = "Fitted event-free curves over Turnbull's estimate"
    return Picture("fit_check", "Check of the fit", about, caption, [(name, None) for name in analysis.fits])


QUESTION = Question((TableSpec("fit_check", fit_check_rows), FigureSpec("fit_check", ("fit_check",), _picture)))
