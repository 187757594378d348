"""A screen's tables, figures and warnings. Only the full table grows with the panel."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from icroc_jax.analysis.pipeline import analysis_of
from icroc_jax.analysis.question import FigureSpec, Question, TableSpec
from icroc_jax.analysis.questions import convergence
from icroc_jax.analysis.questions.roc import roc_rows
from icroc_jax.analysis.screening.results import NOTES, Screening
from icroc_jax.analysis.tables import MOST_CURVES, at_times, level, marker_and_time, rows_of, time_column, with_thin
from icroc_jax.data.markers import NO_LIMITS
from icroc_jax.data.source import Marker
from icroc_jax.errors import count, listing
from icroc_jax.limits import DRAWN_POINTS
from icroc_jax.remedies import worded
from icroc_jax.report import formatting
from icroc_jax.report.findings import Picture, Row, View

TOP = 20  # markers that a reader is shown, at each horizon
FALSE_DISCOVERY_RATE = 0.05  # at which the outputs count the hits
EACH_DRAWN = 300  # of the smallest p-values. As many more stand for the rest, evenly spread
MOST_DRAWN_TIMES = 6


def ranked(columns: dict[str, np.ndarray], at: int) -> np.ndarray:
    """The markers with an AUC at a horizon: by their p-values, and then those without one."""
    auc, p_value = columns["auc"][:, at], columns["p_value"][:, at]
    return np.lexsort((-abs(auc - 0.5), p_value))[: np.count_nonzero(~np.isnan(auc))]


def leading(columns: dict[str, np.ndarray]) -> list[list[int]]:
    """For each horizon that is drawn, the markers whose curves are."""
    return [ranked(columns, at)[:MOST_CURVES].tolist() for at in range(min(columns["auc"].shape[1], MOST_DRAWN_TIMES))]


def all_columns(found: Screening) -> dict[str, np.ndarray]:
    """The full table, in the markers' order."""
    names = np.array(found.names, object).repeat(len(found.times))
    return {"marker": names, "time": np.tile(found.times, len(found.names))} | {
        key: values.ravel() for key, values in found.columns.items()
    }


def _rows_at(found: Screening, numbers: np.ndarray, at: int, **more: object) -> Iterator[Row]:
    names = np.array([found.names[number] for number in numbers], object)
    own = {key: values[numbers, at] for key, values in found.columns.items()}
    return rows_of(marker=names, time=found.times[at], **own, **more)


def _top_rows(found: Screening) -> Iterator[Row]:
    for at in range(len(found.times)):
        yield from _rows_at(found, ranked(found.columns, at)[:TOP], at)


def _top_view(found: Screening, rows: list[Row]) -> View:
    columns = marker_and_time(found) | {"AUC": formatting.number("auc"), f"{level(found)} CI": formatting.bounds()}
    columns |= {"n": formatting.count("n"), "p": formatting.small("p_value"), "q": formatting.small("q_value")}
    if found.sample.covariates:
        columns["Without covariates"] = formatting.number("auc_without_covariates")
    words = found.settings.words
    note = f"{words.cases} {words.caveat}".strip() + (
        " An AUC below 0.5 means that low values go with the event. p is two-sided, and q is the false discovery rate"
        " (Benjamini and Hochberg). The AUC of a marker that was chosen for being among the best is too far from 0.5,"
        " and its interval does not allow for that: confirm it in other patients."
    )
    return with_thin(found, View("The top of the list", columns, note), rows)


def _summary_rows(found: Screening) -> Iterator[Row]:
    columns = found.columns
    return rows_of(
        time=found.times,
        markers=len(found.names),
        with_auc=np.sum(~np.isnan(columns["auc"]), axis=0),
        tested=np.sum(~np.isnan(columns["p_value"]), axis=0),
        discoveries=np.sum(columns["q_value"] <= FALSE_DISCOVERY_RATE, axis=0),
    )


def _summary_view(found: Screening, rows: list[Row]) -> View:
    headings = {"Markers": "markers", "With an AUC": "with_auc", "With a p-value": "tested"}
    columns = time_column(found)
    for heading, key in (headings | {f"With q ≤ {FALSE_DISCOVERY_RATE}": "discoveries"}).items():
        columns[heading] = formatting.count(key)
    return View(
        "The screen",
        columns,
        "The full table, with the reason for each missing number, is in"
        f" {worded('--save, --json or to_frame()', r='as.data.frame()')}.",
    )


def _drawn_rows(found: Screening) -> Iterator[Row]:
    for at in range(len(found.times)):
        tested = ranked(found.columns, at)[: np.count_nonzero(~np.isnan(found.columns["p_value"][:, at]))]
        places = np.arange(len(tested))
        if len(tested) > 2 * EACH_DRAWN:
            rest = np.geomspace(EACH_DRAWN, len(tested) - 1, EACH_DRAWN).round().astype(int)
            places = np.unique([*places[:EACH_DRAWN], *rest])
        hit = found.columns["q_value"][tested[places], at] <= FALSE_DISCOVERY_RATE
        yield from _rows_at(found, tested[places], at, rank=places + 1, tested=len(tested), discovery=hit)


def _roc_rows(found: Screening) -> Iterator[Row]:
    """From a fit of each marker by itself."""
    settings = replace(found.settings, method="logit", n_resamples=0, local=True)
    for at, numbers in enumerate(leading(found.columns)):
        for name, values in ((found.names[number], found.leading[number]) for number in numbers):
            sample = replace(found.sample, markers={name: values}, codings={name: Marker(values, {}, NO_LIMITS, ())})
            yield from roc_rows(analysis_of((), sample, settings, found.times[[at]], True, None), DRAWN_POINTS)


def _picture(name: str, title: str, description: str, caption: str) -> Any:
    def picture(found: Screening) -> Picture | None:
        has_values = ~np.isnan(found.columns["auc" if name == "roc" else "p_value"]).all(axis=0)
        times = found.times[:MOST_DRAWN_TIMES][has_values[:MOST_DRAWN_TIMES]].tolist()
        return Picture(name, title, description, caption, [(None, time) for time in times]) if times else None

    return picture


def _warnings(found: Screening) -> Iterator[str]:
    yield from convergence.of_the_sample(found)
    for note in NOTES.values():
        if len(numbers := np.flatnonzero((found.columns["note"] == note).any(axis=1))):
            what = "p-value" if note == NOTES["untested"] else "result"
            names = listing([found.names[number] for number in numbers], 3)
            yield f"No {what} for {count(len(numbers), 'marker')} ({names}): {note}."
    if (thin := found.columns["thin"]).any():
        yield (
            f"The answer is thin for {int(thin.any(axis=1).sum()):,} of {count(len(thin), 'marker')}"
            f" {at_times(found.times[thin.any(axis=0)])}: the visits leave open who had the event by then, so those"
            " intervals are widened. For one of those markers, `icroc auc` (evaluate)"
            " names the nearest horizons that they support."
        )


_THINNED = f" Past the {EACH_DRAWN} smallest p-values, a selection stands for the rest."
_PARTS: Any = (
    TableSpec("summary", _summary_rows, _summary_view, json_key="summary"),  # type: ignore[arg-type]
    TableSpec("auc", _top_rows, _top_view, internal=True),  # type: ignore[arg-type]
    TableSpec("screen", lambda found: rows_of(**all_columns(found)), json_key="results"),  # type: ignore[arg-type]
    TableSpec("screen_drawn", _drawn_rows, internal=True),  # type: ignore[arg-type]
    TableSpec("roc_drawn", _roc_rows, internal=True),  # type: ignore[arg-type]
    FigureSpec(
        "volcano",
        ("screen_drawn",),
        _picture(
            "volcano",
            "AUC and significance",
            "Each marker's AUC against its p-value",
            "Each point is a marker." + _THINNED,
        ),
    ),
    FigureSpec(
        "qq",
        ("screen_drawn",),
        _picture(
            "qq",
            "The p-values against chance",
            "A QQ plot of the p-values",
            "Markers that tell nothing lie on the diagonal. If all leave it, look for a batch effect. Shading:"
            " where 95% of independent ones would lie." + _THINNED,
        ),
    ),
    FigureSpec(
        "roc",
        ("auc", "roc_drawn"),
        _picture(
            "roc",
            "The top markers' ROC curves",
            "ROC curves of the top markers",
            "In brackets: the AUC's interval. No marker is reversed, so one whose low values mean high risk lies below"
            " the diagonal.",
        ),
    ),
)
_METHODS = (
    "Each marker was analysed by itself, on the subjects who have it. Its area under the ROC curve (AUC) was tested"
    " against 0.5, on two sides, with its standard error scaled to the variance that its ranks have under the null"
    " hypothesis. The false discovery rate was controlled at each time (Benjamini and Hochberg, 1995)."
)
QUESTION = Question(_PARTS, warnings=_warnings, methods=lambda _: _METHODS)  # type: ignore[arg-type]
