"""Do those given a risk of x have the event that often?"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, PyTree

from icroc_jax.analysis.question import Analysis, FigureSpec, Fitted, MarkerFit, Plan, Question, TableSpec
from icroc_jax.analysis.questions.auc import PERFECT
from icroc_jax.analysis.questions.convergence import FEWEST_RESAMPLES
from icroc_jax.analysis.tables import level, rows_of
from icroc_jax.analysis.widening import widened
from icroc_jax.errors import count, quote
from icroc_jax.inference.confidence import Evidence, share_interval
from icroc_jax.inference.engine.sample_fit import CONVERGED, read
from icroc_jax.kernels.products import dot
from icroc_jax.metrics import regression
from icroc_jax.metrics.status import cases_and_shares, horizons_of
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.remedies import setting
from icroc_jax.report.findings import Picture, Row
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params

_CURVE_QUANTILES = np.linspace(0.01, 0.99, 25)  # of the risks, where the curve is given
_AT_AN_END = regression.KNOT_QUANTILES[0]  # the share of the subjects on whom each end of the curve rests
_BINS = 50  # of the histogram of the risks, from 0 to the largest
_SURE = 1e-6  # a case probability this near to 0 or 1 is one
_HEAVY_TAIL = 2.5  # standard deviations to an interquartile range, where a normal distribution has 0.74
_METHODS = (
    "Calibration was measured by the ratio of observed to expected events, and by complementary log-log regressions on"
    " the transformed risk: a line for the slope, and a restricted cubic spline of four knots for the curve and the"
    " integrated calibration index, or ICI (Austin et al., 2020)."
)


class Terms(NamedTuple):
    """The spline's terms. The first two are those of the slope."""

    of_slots: Any
    on_curve: Any
    scale: Any  # by which the predictor was divided, after centring; NaN if it is constant


def _plan(fitted: Fitted) -> Plan:
    design = fitted.design
    risks = np.repeat(np.ravel(design.marker), np.ravel(design.count).astype(int))
    # The link is infinite at 0 and at 1, so those count as half a subject, or half the nearest other risk, away.
    least, most = (min(0.5 / len(risks), np.min(side[side > 0], initial=1) / 2) for side in (risks, 1 - risks))
    predicted = np.quantile(risks, _CURVE_QUANTILES, method="nearest")
    of_subjects, of_slots, on_curve = (
        regression.link(np.clip(values, least, 1 - max(most, np.finfo(float).eps)))
        for values in (risks, np.ravel(design.marker), predicted)
    )
    varies = np.ptp(of_subjects) > 0
    centre, scale = of_subjects.mean(), of_subjects.std() if varies else 1.0
    knots = (np.quantile(of_subjects, regression.KNOT_QUANTILES, method="nearest") - centre) / scale
    spline = (regression.spline_terms((values - centre) / scale, knots) for values in (of_slots, on_curve))
    terms = Terms(*spline, np.array(scale if varies else np.nan))  # type: ignore[call-arg]

    horizons, perfect = horizons_of(design, fitted.times), np.array([centre, scale, 0, 0])
    starts, (case, share) = read(Partial(_first_fits, horizons, terms, perfect), fitted.fit)
    kept = {
        "predicted": predicted,
        "spread": np.histogram(risks, _BINS, (0, max(risks.max(), least))),
        "certain": np.isin(risks, (0, 1)).sum(),
        "separated": _separated(np.ravel(fitted.design.marker)[share > 0], case[0, share > 0]),
    }
    return Plan(Partial(_statistic, horizons, terms, starts), kept)


def _fits(terms: Terms, starts: Sequence[Array], case: Array, share: Array) -> Any:
    return [regression.regress(terms.of_slots[:, : len(start)], case[0], share, start) for start in starts]


def _first_fits(horizons: Horizons, terms: Terms, perfect: Array, *fit: PyTree) -> Any:
    outcome = cases_and_shares(horizons, *fit)
    return [found.point for found in _fits(terms, (perfect[:2], perfect), *outcome)], outcome


def _separated(risk: np.ndarray, case: np.ndarray) -> bool:
    """Whether some risk has all the cases at or to one side of it, and all the controls at or to the other."""
    cases, controls = risk[case > _SURE], risk[case < 1 - _SURE]
    in_order = cases.min(initial=1) >= controls.max(initial=0) or cases.max(initial=0) <= controls.min(initial=1)
    return bool(in_order and np.ptp(risk) > 0)


def has_no_slope(fit: MarkerFit) -> bool:
    """With separation the likelihood has no maximum, and only a weak ridge keeps the slope finite."""
    return fit.kept["separated"] or min(auc := fit.values["auc"][0], 1 - auc) < PERFECT


def _ruled_by_a_few(replicates: np.ndarray | None) -> bool:
    if replicates is None or np.isfinite(replicates).sum() < FEWEST_RESAMPLES:
        return False
    return bool(np.nanstd(replicates) > _HEAVY_TAIL * np.ptp(np.nanquantile(replicates, [0.25, 0.75])))


def _statistic(
    horizons: Horizons, terms: Terms, starts: Sequence[Array], params: Params, design: Design, weights: Array
) -> dict[str, Array]:
    case, share = cases_and_shares(horizons, params, design, weights)
    (line, _, has_line), (curve, _, has_curve) = _fits(terms, starts, case, share)
    smoothed, in_sample = (regression.inverse_link(dot(terms.of_slots, fit)) for fit in (curve, starts[1]))
    return {
        "calibration_slope": line[1:] / terms.scale,
        "ici": jnp.sum(share * jnp.abs(smoothed - design.marker.ravel()))[None],
        "curve_error": jnp.sum(share * jnp.abs(smoothed - in_sample))[None],  # how far noise alone moves the curve
        "calibration": regression.inverse_link(dot(terms.on_curve, curve)),
        CONVERGED: (has_line & has_curve).astype(line.dtype),
    }


@widened
def curve_rows(analysis: Analysis) -> Iterator[Row]:
    """The smoothed observed risk along the predicted one, with pointwise intervals."""
    settings = analysis.settings
    for name, fit in analysis.fits.items():
        predicted, distinct = np.unique(fit.kept["predicted"], return_index=True)
        observed, evidence = fit.values["calibration"], Evidence(fit.tally.freedom, fit.size * _AT_AN_END, 0.0)
        interval = share_interval(
            observed, fit.spreads["calibration"], settings.method, settings.confidence_level, evidence
        )
        yield from rows_of(
            model=name,
            time=analysis.times,
            predicted=predicted,
            observed=observed[distinct],
            ci_low=interval.low[distinct],
            ci_high=interval.high[distinct],
            thin=fit.thinness.thin,
        )


def _spread_rows(analysis: Analysis) -> Iterator[Row]:
    for name, fit in analysis.fits.items():
        subjects, edges = fit.kept["spread"]
        yield from rows_of(model=name, time=analysis.times, risk_from=edges[:-1], risk_to=edges[1:], subjects=subjects)


def _picture(analysis: Analysis) -> Picture:
    caption = "The risk that was observed, smoothed along the predicted one. A calibrated model follows the diagonal."
    if analysis.settings.has_intervals:
        caption += f" Shading: pointwise {level(analysis)} intervals."
    panels: list[Any] = [(name, float(analysis.times[0])) for name in analysis.fits]
    return Picture(
        "calibration",
        "Calibration",
        "Observed against predicted risk",
        f"{caption} Bars: the spread of the risks.",
        panels,
    )


def _warnings(analysis: Analysis) -> Iterator[str]:
    for name, fit in analysis.fits.items():
        if np.isnan(fit.values["calibration_slope"]).any():
            yield f"Model {quote(name)} gives everyone the same risk, so it has no calibration slope."
        elif has_no_slope(fit):
            yield f"Model {quote(name)} separates cases from controls, so its calibration slope has no bound."
        elif fit.kept["certain"]:
            yield (
                f"Model {quote(name)} gives {count(int(fit.kept['certain']), 'subject')} a risk of exactly 0 or 1,"
                " which has no place on the scale of the calibration slope and curve. On that scale alone, it was"
                " moved just inside."
            )
        by_spread = analysis.settings.method == "logit" and not has_no_slope(fit)
        if by_spread and _ruled_by_a_few(fit.spreads["calibration_slope"].replicates):
            yield (
                f"With model {quote(name)}, a few resamples separate cases from controls, and make the interval of the"
                f" calibration slope far too wide. Use {setting('method', 'percentile')} for it."
            )


QUESTION = Question(
    (
        TableSpec("calibration", curve_rows, json_key="calibration"),
        TableSpec("risk_spread", _spread_rows),
        FigureSpec("calibration", ("calibration", "risk_spread"), _picture),
    ),
    _plan,
    _warnings,
    methods=lambda _: _METHODS,
)
