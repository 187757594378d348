"""The model that is fitted to everyone: its coefficients with their intervals, and what may be wrong with it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from icroc_jax.analysis.developing.model import Equation, RiskModel
from icroc_jax.analysis.developing.predictors import rounded_range
from icroc_jax.analysis.developing.procedure import Models, Procedure
from icroc_jax.analysis.pipeline import resampling_of
from icroc_jax.analysis.settings import Settings
from icroc_jax.data.intervals import follow_up
from icroc_jax.errors import InputError, count, listing
from icroc_jax.inference.confidence import Spread, general_interval
from icroc_jax.remedies import setting
from icroc_jax.report.findings import Row
from icroc_jax.report.formatting import causes

EVENTS_FOR_A_TERM, WITH_A_PENALTY = 10, 5  # with fewer, the coefficients are rough
_COLLINEAR = 1e-5  # of the largest singular value of the standardised terms; a sum that was rounded is within it
_UNBOUNDED = 1e3  # the variance of a standardised coefficient that the data do not bound


class Final(NamedTuple):
    model: RiskModel
    terms: np.ndarray  # their numbers in the cohort
    coefficients: list[Row]
    strengths: list[float]  # for each cause
    warnings: list[str]


def final_model(procedure: Procedure, models: Models, settings: Settings, array_columns: int | None) -> Final:
    cohort, sample, penalty = procedure.cohort, procedure.cohort.sample, procedure.choices.penalty
    numbers = models.chosen[0][models.chosen[0] >= 0]
    order = np.argsort(numbers)  # which brings the places into the predictors' own order
    predictors = cohort.predictors(numbers[order])
    terms = np.array([term for each in predictors for term in each.terms], object)
    names = (
        (causes(sample.cause_names[:1] or ["The event"])[0], "Any competing event")
        if len(models.fits) > 1
        else ("The event",)
    )

    collinear = _collinear(cohort.terms(numbers[order]))
    problems = [
        f"The terms {listing(terms[collinear], 8)} are collinear: one is a sum of multiples of the others."
    ] * bool(collinear.any())
    rows = []
    for cause, fit in enumerate(models.fits):
        learning, places = procedure.learning(models.chosen, cause, procedure.choices.select is not None)
        scheme = resampling_of(sample, settings).scheme
        found = learning.refitted(places[0], procedure.weights, fit.unshrunk[:, 0], scheme, settings.resamples)
        replicates, variances = (part[order] for part in found)
        separated = ~(variances < _UNBOUNDED) & ~collinear
        if separated.any():
            whose = "a competing event" if cause else "the event"
            problems.append(
                f"There is separation in {listing(terms[separated], 8)}: it tells without fail who has {whose}, or who"
                " has not, so the data put no bound on its ratio."
            )
        coefficients = fit.coefficients[order, 0]
        unshrunk = (fit.unshrunk[len(fit.of_time) :] / fit.scales)[order, 0] if penalty else coefficients
        spread = Spread(replicates if settings.resamples else None)
        interval = general_interval(unshrunk, spread, settings.method, settings.confidence_level, sample.units - 1)
        selected = procedure.selection.is_selected[order] & (procedure.selection.charge[order] > 1) & (cause == 0)
        unshrunk, low, high, error = np.where(separated | collinear | selected, np.nan, [unshrunk, *interval])
        with np.errstate(over="ignore"):
            ratios = np.exp([coefficients, unshrunk, low, high])
        for place, term in enumerate(terms):
            row = {"cause": names[cause], "term": term, "coefficient": float(coefficients[place])}
            row |= zip(("ratio", "unshrunk_ratio", "ci_low", "ci_high"), ratios[:, place].tolist(), strict=True)
            rows.append(
                row | {"standard_error": float(error[place]), "per": _readable_unit(fit.scales[order[place], 0])}
            )
    if problems and penalty is None:
        raise InputError(
            " ".join([*problems, f"Leave it out, join rare levels, or use {setting('penalty', 'ridge')}."])
        )

    # A predictor that the lasso has dropped need not be measured.
    owner = np.repeat(np.arange(len(predictors)), [len(each.terms) for each in predictors])
    counts = np.isin(owner, owner[np.any([fit.coefficients[order, 0] != 0 for fit in models.fits], axis=0)])
    counts |= ~counts.any()
    equations = tuple(
        Equation(name, baseline, fit.coefficients[order[counts], 0])
        for name, baseline, fit in zip(names, models.baselines(0), models.fits, strict=True)
    )
    model = RiskModel(
        tuple(predictors[each] for each in np.unique(owner[counts])),
        models.fits[0].centres[order[counts], 0],
        equations,
        procedure.choices.link,
        rounded_range(np.array(follow_up(sample.left, sample.right))),
        sample.source.unit,
        len(sample.left),
        int(np.sum(sample.cause == 1)),
        array_columns,
    )
    warnings = [f"{problem} The penalty settles its coefficient, which has no interval." for problem in problems]
    strengths = [float(fit.strength[0]) for fit in models.fits]
    return Final(model, numbers[order[counts]], rows, strengths, [*warnings, *_few_events(procedure, len(terms))])


def require_enough_events(procedure: Procedure) -> None:
    terms, events = procedure.selection.places, min(int(seen.had_event.sum()) for seen in procedure.causes)
    if procedure.choices.penalty is None and events < 2 * terms:
        raise InputError(
            f"There are too few events to fit {count(terms, 'term')} without a penalty: {count(events, 'event')} of one"
            f" cause. Use fewer predictors, or {setting('penalty', 'ridge')}."
        )


def _few_events(procedure: Procedure, terms: int) -> Iterator[str]:
    events, fewest = (
        int(procedure.causes[0].had_event.sum()),
        WITH_A_PENALTY if procedure.choices.penalty else EVENTS_FOR_A_TERM,
    )
    if events < fewest * terms:
        yield (
            f"There are few events for {count(terms, 'term')}: {events:,}, where {fewest} for each are wanted. The"
            " cross-validated measures allow for that, but another sample would give quite another equation."
        )


def _collinear(terms: np.ndarray) -> np.ndarray:
    """Which take part in a sum that is constant, once they are filled in."""
    centred = np.nan_to_num(terms - np.nanmean(terms, axis=0))
    standardised = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    squares, directions = np.linalg.eigh(standardised.T @ standardised)
    return np.linalg.norm(directions[:, squares < _COLLINEAR**2 * squares[-1]], axis=1) > 1e-3


def _readable_unit(scale: float) -> float:
    """The power of ten, near a term's spread, for which a reader is shown its ratio."""
    return 1.0 if 0.2 < scale < 5 or np.isinf(scale) else float(10 ** np.round(np.log10(scale)))
