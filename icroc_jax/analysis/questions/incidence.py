"""How many have had each kind of event, by the fit?"""

from collections.abc import Iterator

import numpy as np

from icroc_jax.analysis.pipeline import fit_of
from icroc_jax.analysis.question import Analysis, FigureSpec, Question, TableSpec
from icroc_jax.analysis.sample import data_of
from icroc_jax.analysis.tables import among_fullest, fullest, rows_of
from icroc_jax.data.intervals import follow_up
from icroc_jax.metrics.incidence import incidence_of
from icroc_jax.report import formatting
from icroc_jax.report.findings import Cell, Picture, Row, View

_POINTS = 201
_UNKNOWN = (
    "Competing events were recorded long after the last visits, when those without one were no longer counted, so"
    " their incidence cannot be told. With each subject's last time alive, the illness-death model estimates it."
)


def group_incidences(analysis: Analysis, name: str, groups: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """For each group, the mean over its subjects of `P(cause by t | marker)`, as (causes, times)."""
    sample, (task, theta, *_) = analysis.sample, fit_of(analysis, name)
    on_clocks = task.design.model.clock(task.design) is not None
    end = follow_up(sample.left, sample.right)[1] if on_clocks else task.design.time_knots[-1]
    times = np.union1d(np.linspace(0, end, _POINTS), analysis.times)
    incidence = incidence_of(task.design, np.array([task.weights_among(members) for members in groups]), theta)
    return times, list(incidence.by_cause(task.design, np.tile(times, (len(groups), 1))))


def incidence_rows(analysis: Analysis) -> Iterator[Row]:
    """The cumulative incidence of each cause, from the fit of the marker with the most subjects. NaN if unknown."""
    name = fullest(analysis)
    times, (incidence,) = group_incidences(analysis, name, [np.ones(analysis.fits[name].size, bool)])
    if analysis.sample.unwatched:
        incidence[1:] = np.nan
    causes = np.array(analysis.sample.cause_names or ["event"], object)
    yield from rows_of(cause=causes[:, None], time=times, incidence=incidence)


def _share(key: str) -> Cell:
    return lambda row: "cannot tell" if np.isnan(row[key]) else formatting.number(key, ".1%")(row)


def _view(analysis: Analysis, rows: list[Row]) -> View | None:
    if not analysis.has_competing:
        return None
    times = sorted(set(analysis.times.tolist()))
    sample = analysis.sample
    labels = formatting.causes(sample.cause_names)
    by_cause: dict[str, Row] = {
        cause: {"cause": labels[place], "events": events}
        for place, (cause, events) in enumerate(data_of(sample)["events_by_cause"].items())
    }
    for row in rows:
        by_cause[row["cause"]][repr(row["time"])] = row["incidence"]
    columns = {"Cause": formatting.text("cause"), "Events seen": formatting.count("events")}
    columns |= {f"By time {time:g}": _share(repr(time)) for time in times}
    note = "Each is read off a fitted curve, and so may differ a little from the risk beside the numbers at risk."
    note += f"{among_fullest(analysis)} {analysis.settings.words.caveat}"
    if sample.unwatched:
        note += f" {_UNKNOWN}"
    return View("Cumulative incidence", columns, note, list(by_cause.values()))


def _picture(analysis: Analysis) -> Picture | None:
    if not analysis.has_competing:
        return None
    caption = f"The fitted share of subjects whose first event was of each cause.{among_fullest(analysis)}"
    if analysis.sample.unwatched:
        caption += f" {_UNKNOWN}"
    return Picture("incidence", "", "The cumulative incidence of each cause", caption, [(None, None)])


QUESTION = Question(
    (TableSpec("incidence", incidence_rows, _view, printed=False), FigureSpec("incidence", ("incidence",), _picture))
)
