"""Does the fit follow the data? Its event-free curves, beside Turnbull's estimate."""

from collections.abc import Iterator

import numpy as np

from icroc_jax.analysis.columns import (
    rows_of,
)
from icroc_jax.analysis.groups import thirds
from icroc_jax.analysis.question import FigureSpec, Question, TableSpec
from icroc_jax.analysis.questions.incidence import group_incidences
from icroc_jax.analysis.record import Analysis
from icroc_jax.analysis.turnbull import turnbull
from icroc_jax.report.findings import Picture, Row


def fit_check_rows(analysis: Analysis) -> Iterator[Row]:
    """Event-free curves for thirds of each marker. Turnbull's is a range where the data cannot place its mass."""
    sample = analysis.sample
    for name in analysis.fits:
        rows = sample.observed(name)
        left, right, weights = sample.left[rows], sample.right[rows], sample.weights[rows]
        marker = sample.sign(name) * sample.markers[name][rows] + 0.0
        groups = thirds(marker)
        times, incidences = group_incidences(analysis, name, groups)
        for members, incidence in zip(groups, incidences, strict=True):
            starts, ends, mass = turnbull(left[members], right[members], weights[members])
            begun = (starts < times[:, None]) | (ends <= times[:, None])
            ends_of_group = (marker[members].min(), marker[members].max())
            low, high = (sample.codings[name].labels.get(value, f"{value:.5g}") for value in ends_of_group)
            yield from rows_of(
                marker=name,
                group=low if low == high else f"{low} to {high}",
                n=int(members.sum()),
                time=times,
                fitted=1 - incidence.sum(axis=0),
                turnbull_low=np.clip(1 - begun @ mass, 0, 1),
                turnbull_high=np.clip(1 - (ends <= times[:, None]) @ mass, 0, 1),
            )


def _picture(analysis: Analysis) -> Picture:
    caption = (
        "Lines: the fitted event-free curves, by group of the marker. Steps: Turnbull's estimate, which assumes no"
        " model, and is a block where the visits cannot place the events. Each line should follow its steps, but for"
        " late times when few subjects remain."
    )
    about = "Fitted event-free curves over Turnbull's estimate"
    return Picture("fit_check", "Check of the fit", about, caption, [(name, None) for name in analysis.fits])


QUESTION = Question((TableSpec("fit_check", fit_check_rows), FigureSpec("fit_check", ("fit_check",), _picture)))
