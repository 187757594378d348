"""Would acting on the risks do more good than treating all, or none?"""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from icroc_jax.analysis.question import Analysis, FigureSpec, Fitted, Plan, Question, TableSpec
from icroc_jax.analysis.questions.at_risk import RISK
from icroc_jax.analysis.tables import MOST_CURVES, level, marker_and_time, rows_of, with_interval, with_thin
from icroc_jax.analysis.widening import widened
from icroc_jax.inference.confidence import general_interval
from icroc_jax.kernels.products import columns_at
from icroc_jax.metrics.prediction import benefit
from icroc_jax.metrics.status import cases_and_shares, horizons_of
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.report import formatting
from icroc_jax.report.findings import Picture, Row, View
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params

KEYS = ("net_benefit", "decision_curve")  # at the table's thresholds, and at the curve's
TABLED, DRAWN = 4, 40  # thresholds at most, by default. Fewer are filled out, so that models share compiled code


def _plan(fitted: Fitted) -> Plan:
    """Who is treated is settled here, in double precision, so that a risk on a threshold is on one side throughout."""
    design, settings = fitted.design, fitted.settings
    thresholds: Any = settings.thresholds, settings.drawn_thresholds
    rules, lengths = {}, dict(zip(KEYS, map(len, thresholds), strict=True))
    for key, levels, step in zip(KEYS, thresholds, (TABLED, DRAWN), strict=True):
        filled = np.pad(levels, (0, -len(levels) % step), mode="edge")
        rules[key] = np.searchsorted(np.ravel(design.marker), filled).astype(np.int32), filled
    return Plan(Partial(_statistic, horizons_of(design, fitted.times), rules), lengths=lengths)


def _statistic(
    horizons: Horizons, rules: dict[str, Any], params: Params, design: Design, weights: Array
) -> dict[str, Array]:
    (case,), share = cases_and_shares(horizons, params, design, weights)
    from_the_top = jnp.cumulative_sum(jnp.stack([share * case, share])[:, ::-1], axis=1, include_initial=True)
    found = {}
    for key, (first, levels) in rules.items():
        rightly, treated = columns_at(from_the_top, len(share) - first)
        found[key] = benefit(rightly, treated, levels)
    return found


def _rows(analysis: Analysis, key: str, thresholds: np.ndarray | None) -> Iterator[Row]:
    assert thresholds is not None
    settings = analysis.settings
    for name, fit in analysis.fits.items():
        value, observed = fit.values[key], fit.values[RISK]
        interval = general_interval(
            value, fit.spreads[key], settings.method, settings.confidence_level, fit.tally.freedom
        )
        yield from rows_of(
            model=name,
            time=analysis.times,
            threshold=thresholds,
            estimate=value,
            ci_low=interval.low,
            ci_high=interval.high,
            treat_all=observed - (1 - observed) * thresholds / (1 - thresholds),
            thin=fit.thinness.thin,
        )


@widened
def benefit_rows(analysis: Analysis) -> Iterator[Row]:
    return _rows(analysis, "net_benefit", analysis.settings.thresholds)


@widened
def curve_rows(analysis: Analysis) -> Iterator[Row]:
    return _rows(analysis, "decision_curve", analysis.settings.drawn_thresholds)


def _view(analysis: Analysis, rows: list[Row]) -> View:
    columns = marker_and_time(analysis) | {
        "Threshold": formatting.number("threshold", "g"),
        with_interval("Net benefit", analysis): formatting.estimate("estimate"),
        "Treat all": formatting.number("treat_all"),
    }
    note = (
        "Those at or above the threshold are treated. The net benefit is the share treated rightly, less the share"
        " treated wrongly times the threshold's odds. Treating none gives 0. Choose the threshold on clinical grounds."
    )
    if len(analysis.fits) > 1:
        note += " Each model has its own fit of the undetermined, so treating all may differ a little."
    return with_thin(analysis, View("Net benefit", columns, note), rows)


def _picture(analysis: Analysis) -> Picture:
    caption = "A model is of use where its curve lies above both treating all and treating none."
    if analysis.settings.has_intervals and len(analysis.fits) == 1:
        caption += f" Shading: pointwise {level(analysis)} intervals."
    models: list[Any] = [None] if len(analysis.fits) <= MOST_CURVES else list(analysis.fits)
    return Picture(
        "net_benefit",
        "",
        "Net benefit against the threshold",
        caption,
        [(name, float(analysis.times[0])) for name in models],
    )


def _methods(analysis: Analysis) -> str:
    text = "Clinical use was assessed by the net benefit and its decision curve (Vickers and Elkin, 2006)."
    if analysis.has_competing:
        text += " There, and for calibration and the Brier score, a competing event counted as no event."
    return text


QUESTION = Question(
    (
        TableSpec("net_benefit", benefit_rows, _view, json_key="net_benefit"),
        TableSpec("decision_curve", curve_rows),
        FigureSpec("net_benefit", ("decision_curve",), _picture),
    ),
    _plan,
    methods=_methods,
)
