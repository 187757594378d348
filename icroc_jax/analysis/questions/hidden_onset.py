"""How many onsets did death hide, and what did counting them change?"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, PyTree

from icroc_jax.analysis.question import Analysis, Fitted, Need, Plan, Question, TableSpec
from icroc_jax.analysis.questions.auc import uncorrected_auc
from icroc_jax.analysis.tables import controls_column, marker_and_time, named, rows_of, with_interval
from icroc_jax.errors import count, quote
from icroc_jax.inference.confidence import general_interval
from icroc_jax.inference.first_stage import FIRST_STAGE
from icroc_jax.kernels.products import dot
from icroc_jax.metrics.status import at_each_horizon, cases_and_shares, horizons_of
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.report import formatting
from icroc_jax.report.findings import Row, View
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params

FEWEST_DEATHS = 20  # after a diagnosis: the hazard has three coefficients
_TERMS = (
    "hazard at time 0, at the median",
    "hazard ratio for 1 SD toward higher risk",
    "hazard ratio for 1 unit of time",
)


def _plan(fitted: Fitted) -> Plan:
    design = fitted.design
    followed = (design.cause == 1) & (design.model.last_time > design.right)
    kept = {
        "follow_up": float(design.time_knots[-1]),
        "followed": int(design.count[followed].sum()),
        "deaths_after": int(design.count[followed & (design.model.died > 0)].sum()),
        "undiagnosed_deaths": int(design.count[design.cause == 2].sum()),
    }
    return Plan(Partial(_statistic, horizons_of(design, fitted.times)), kept)


def _statistic(horizons: Horizons, *fit: PyTree) -> dict[str, Array]:
    return {"hidden_cases": at_each_horizon(_hidden_cases, horizons, *fit)}


def _hidden_cases(horizons: Horizons, params: Params, design: Design, weights: Array) -> Array:
    case, share = cases_and_shares(horizons, params, design, weights)
    return jnp.sum(design.count) * dot(case, jnp.where(design.cause.ravel() == 2, share, 0))


def onset_rows(analysis: Analysis) -> Iterator[Row]:
    """The expected hidden cases by each horizon, and the AUC beside that with death as a competing event."""
    for name, fit in analysis.fits.items():
        yield from rows_of(
            **named(analysis, name),
            time=analysis.times,
            diagnosed_cases=fit.tally.known_cases[analysis.at_times],
            hidden_cases=fit.values["hidden_cases"],
            undiagnosed_deaths=fit.kept["undiagnosed_deaths"],
            auc=fit.values["auc"][analysis.at_times],
            auc_uncorrected=uncorrected_auc(analysis, name),
            **controls_column(analysis),
        )


def _onset_view(analysis: Analysis, rows: list[Row]) -> View:
    columns = marker_and_time(analysis) | {
        "Diagnosed": formatting.count("diagnosed_cases"),
        "Hidden cases": formatting.number("hidden_cases", ",.1f"),
        "AUC": formatting.number("auc"),
        "Without the correction": formatting.number("auc_uncorrected"),
    }
    note = (
        "Hidden cases: the expected number who had the onset by that time, and died before a visit showed it. Without"
        " the correction, death is a competing event and none of them is a case."
    )
    return View("Onset hidden by death", columns, note)


def hazard_rows(analysis: Analysis) -> Iterator[Row]:
    """The fitted hazard of death after onset, in the unit of the times."""
    settings = analysis.settings
    for name, fit in analysis.fits.items():
        follow_up, freedom = fit.kept["follow_up"], max(fit.kept["deaths_after"] - 1, 1)
        logs = general_interval(
            fit.values[FIRST_STAGE], fit.spreads[FIRST_STAGE], settings.method, settings.confidence_level, freedom
        )
        if settings.has_intervals and fit.kept["deaths_after"] < len(_TERMS):  # the ridge alone would set the bounds
            logs = logs._replace(low=np.full(3, -np.inf), high=np.full(3, np.inf))
        with np.errstate(over="ignore"):  # a bound from very few deaths may be infinite
            value, low, high = (
                np.exp(part / [1, 1, follow_up]) / [follow_up, 1, 1]
                for part in (fit.values[FIRST_STAGE], logs.low, logs.high)
            )
        yield from rows_of(
            **named(analysis, name),
            **({"time": analysis.times[0]} if analysis.sample.risks else {}),  # each horizon's risks have a fit
            term=np.array(_TERMS, object),
            estimate=value,
            ci_low=low,
            ci_high=high,
            followed=fit.kept["followed"],
            deaths=fit.kept["deaths_after"],
        )


def _hazard_view(analysis: Analysis, rows: list[Row]) -> View:
    leading = list(marker_and_time(analysis).items())
    columns = dict(leading if analysis.sample.risks else leading[:1]) | {
        "Term": formatting.text("term"),
        with_interval("Estimate", analysis): formatting.estimate("estimate", style="#.3g"),
        "Diagnosed and followed": formatting.count("followed"),
        "Deaths": formatting.count("deaths"),
    }
    return View(
        "Death after onset",
        columns,
        "Fitted to the diagnosed, from diagnosis on. The SD is of the marker's normal score.",
    )


def _warnings(analysis: Analysis) -> Iterator[str]:
    for name, fit in analysis.fits.items():
        kept = fit.kept
        if kept["undiagnosed_deaths"] and kept["deaths_after"] < FEWEST_DEATHS:
            yield (
                f"Too few of the diagnosed were followed to tell how fast the ill die: with {quote(name)}, there are"
                f" {count(kept['deaths_after'], 'death')} among {kept['followed']:,} ({FEWEST_DEATHS} are needed). The"
                " hidden cases are rough, and the intervals include that."
            )


QUESTION = Question(
    (
        TableSpec("hidden_onset", onset_rows, _onset_view, json_key="hidden_onset", refits=True),
        TableSpec("death_after_onset", hazard_rows, _hazard_view, json_key="death_after_onset"),
    ),
    _plan,
    _warnings,
    Need("last_time and died", lambda settings: "died" in settings.request.columns),
)
