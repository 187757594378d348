"""The pipeline that `evaluate` and `validate` share: fit each marker, and resample all that the questions ask of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
from jax.tree_util import Partial

from icroc_jax import defaults
from icroc_jax.analysis.degrees_of_freedom import Tally, statuses, tally
from icroc_jax.analysis.first_stage import first_stage_statistic, plain_fit, with_first_stage
from icroc_jax.analysis.horizons import time_grid
from icroc_jax.analysis.identifiability import Support
from icroc_jax.analysis.question import Analysis, Fitted, MarkerFit, Question
from icroc_jax.analysis.sample import FEWEST_SUBJECTS, Sample
from icroc_jax.analysis.settings import RISK_WIDTH, Settings, check_size
from icroc_jax.analysis.widening import SIDES, further_readings, key_without_side, with_readings
from icroc_jax.data.covariates import unfollowed_numbers
from icroc_jax.data.intervals import check_sample
from icroc_jax.errors import InputError, count, quote
from icroc_jax.inference.engine.devices import is_small
from icroc_jax.inference.engine.draws import DRAWS
from icroc_jax.inference.engine.replicates import Effort, compile_ahead
from icroc_jax.inference.engine.sample_fit import (
    CONVERGED,
    Statistic,
    Task,
    all_converged,
    estimate,
    make_task,
    read,
)
from icroc_jax.inference.resampling import Resampling, spreads
from icroc_jax.kernels.tiles import at_slots
from icroc_jax.metrics.status import horizons_of
from icroc_jax.models.outcome_model import Observed
from icroc_jax.sieve.design import Design
from icroc_jax.solver.terms import FitOptions

Progress = Callable[[int, int], None]

MERGE_FROM = 1000  # subjects; with fewer, another shape to compile costs more than merging saves
FEW_RESAMPLES = 2000  # a spare horizon adds a twentieth to their time, which up to here is milliseconds


def run(
    questions: Sequence[Question],
    sample: Sample,
    settings: Settings,
    times: np.ndarray,
    times_chosen: bool,
    progress: Progress | None,
) -> Analysis:
    """Fit and resample each marker, and again wherever a comparison has fewer subjects."""
    grid = time_grid(times, sample, times_chosen) if settings.over_time else np.empty(0)
    check_size(sample, settings, len(times), len(grid))
    reference, *others = sample.markers
    shared = {name: sample.observed(name, reference) for name in others}
    compared = [(marker, rows) for name, rows in shared.items() for marker in (name, reference)]
    refits = sum(not np.array_equal(rows, sample.observed(marker)) for marker, rows in compared)
    advance = counter((len(sample.markers) + refits) * resampling_of(sample, settings).fits, progress)
    fits = {
        name: analyse(questions, sample, name, sample.observed(name), times, grid, settings, advance)
        for name in sample.markers
    }

    def on(name: str, rows: np.ndarray) -> MarkerFit:
        if rows.sum() == fits[name].size:
            return fits[name]
        return analyse(questions, sample, name, rows, times, np.empty(0), replace(settings, cutoffs=None), advance)

    pairs, notes = {}, []
    for name, rows in shared.items():
        both = f"{quote(name)} and {quote(reference)}"
        try:
            if rows.sum() < FEWEST_SUBJECTS:
                raise InputError("That is too few.")
            pairs[name] = on(name, rows), on(reference, rows)
        except InputError as error:
            notes.append(f"Markers {both} are not compared: {count(int(rows.sum()), 'subject')} have both. {error}")
            continue
        if rows.sum() < max(fits[name].size, fits[reference].size):
            notes.append(f"Markers {both} are compared on the {count(int(rows.sum()), 'subject')} who have both.")
    analysis = Analysis(sample, settings, times, times_chosen, grid, fits, pairs, notes)
    for question in questions:
        if question.check:
            question.check(analysis)
    return analysis


def counter(total: int, progress: Progress | None) -> Callable[[int], None]:
    """A function that adds fits to those that are done, and tells `progress`."""
    done = 0

    def advance(number: int) -> None:
        nonlocal done
        done += number
        if progress is not None:
            progress(done, total)

    advance(0)
    return advance


def design_of(
    sample: Sample, name: str, rows: np.ndarray, settings: Settings, padded: bool, counts: np.ndarray
) -> Design:
    """The design of a marker on these rows of the sample, as NumPy arrays. Each stands for `counts` subjects."""
    columns = (sample.left, sample.right, sample.cause, sample.markers[name], sample.weights)
    left, right, cause, marker, weights = (column[rows] for column in columns)
    further = {key: column[rows] for key, column in sample.columns.items()}
    sieve = settings.sieve._replace(padded=padded, shape=settings.shape if padded else None)
    if isinstance(sieve.marker_knots, tuple) and sample.sign(name) < 0:  # the sample holds the marker turned round
        sieve = sieve._replace(marker_knots=(sieve.marker_scale == "rank") - np.asarray(sieve.marker_knots))
    design = settings.model.design(Observed(left, right, cause, marker, weights, counts, further), sieve, plain_fit)
    return replace(design, direction=np.array(sample.sign(name)))  # type: ignore[arg-type]


def task_of(sample: Sample, name: str, rows: np.ndarray, settings: Settings, to_fit: bool = False) -> Task:
    """The task for a marker on the subjects in the mask `rows`: to read a fit by, or `to_fit`."""
    subjects, row = np.flatnonzero(rows), _distinct_rows(sample, name, rows)
    counts = np.ones(len(subjects), int) if row is None else np.bincount(row)
    if row is not None:
        examples = np.empty(len(counts), int)
        examples[row] = subjects
        subjects = examples
    padded = not settings.options.for_one_shape and row is None  # merged rows share no shape anyway
    design = design_of(sample, name, subjects, settings, padded, counts)
    weights = sample.weights[rows] / settings.options.weight_scale(sample.weights)
    return make_task(design, weights, sample.unit[rows], settings.options if to_fit else FitOptions(), row)


def _distinct_rows(sample: Sample, name: str, rows: np.ndarray) -> np.ndarray | None:
    """Which distinct row each subject has, if that at least halves the rows."""
    subjects = int(rows.sum())
    if subjects < MERGE_FROM or sample.columns:
        return None
    changes = np.any([column[1:] != column[:-1] for column in (sample.left, sample.right, sample.cause)], axis=0)
    outcome = np.cumulative_sum(changes, include_initial=True)[rows]  # the sample is sorted by its outcomes
    if 2 * np.count_nonzero(np.diff(outcome)) > subjects:
        return None
    values, marker = np.unique(sample.markers[name][rows], return_inverse=True)
    kinds, row = np.unique(outcome * len(values) + marker, return_inverse=True)
    return row if 2 * len(kinds) <= subjects else None


def resampling_of(sample: Sample, settings: Settings) -> Resampling:
    """Every marker sees the same resampled subjects."""
    draw = DRAWS[settings.resampling]
    return Resampling(
        settings.method, settings.resamples, settings.key, sample.units, draw, sample.stratum, sample.large_units
    )


def analyse(
    questions: Sequence[Question],
    sample: Sample,
    name: str,
    rows: np.ndarray,
    times: np.ndarray,
    grid: np.ndarray,
    settings: Settings,
    advance: Callable[[int], None],
) -> MarkerFit:
    """Fit a marker, and resample all that the questions ask of it in one pass."""
    check_sample(sample.left[rows], sample.right[rows], sample.markers[name][rows], name, 2, sample.risks)
    task = task_of(sample, name, rows, settings, to_fit=True)
    all_times = np.concatenate([times, grid])
    effort = Effort(
        settings.tolerance,
        settings.batch_size,
        len(all_times) * (RISK_WIDTH if sample.risks else 1),
        local=settings.local,
        advance=advance,
    )
    resampling = resampling_of(sample, settings)
    if resampling.resamples:
        effort = compile_ahead(task, resampling.scheme, effort)
    fit = estimate(task)
    _check_likelihood(fit.log_likelihood, name, settings.options)
    fit.require_converged(sample.called(name))

    horizons, asked = horizons_of(task.design, _filled_out(all_times, task.design, settings)), slice(len(all_times))
    fitted = Fitted(name, sample, settings, times, grid, task, fit.theta, horizons)
    plans = [question.plan(fitted) for question in questions if question.plan and question.asked(settings)]
    statistics = [*(plan.statistic for plan in plans), Partial(first_stage_statistic)]
    support = Support(sample, name, rows, settings.model, task, fit.theta)
    thinness = support.at(all_times)
    if settings.widens and thinness.thin.any():
        unseen = unfollowed_numbers(support.unfollowed(all_times))
        unseen = None if unseen is None else at_slots(task.design, unseen)
        statistics += further_readings(statistics, task.design, all_times[thinness.thin], unseen)
        effort = effort._replace(width=effort.width * (1 + len(SIDES)))
    values = read(Partial(_together, [*statistics, Partial(statuses, horizons, settings.readout)]), task, fit.theta)
    _check_groups(values.pop("has_both")[asked], all_times, name, sample.weighted)
    counts = tally(task, horizons, values.pop("case"), values.pop("control"), settings.controls)

    found, converged = spreads(Partial(_together, statistics), task, fit, values, resampling, effort)
    found, settled = with_first_stage(Partial(_together, statistics), settings.model, task, fit.theta, values, found)
    lengths = {key: length for plan in plans for key, length in plan.lengths.items()}
    for key in values:
        if length := lengths.get(key_without_side(key)):
            values[key], found[key] = values[key][:length], found[key].map(itemgetter(slice(length)))
    if not (settled and all_converged(values)):
        fit._replace(converged=False, optimality_gap=np.inf).require_converged(sample.called(name))
    whole = MarkerFit(
        size=int(rows.sum()),
        units=int(np.count_nonzero(np.bincount(sample.unit[rows]))),
        estimate=fit._replace(log_likelihood=fit.log_likelihood * settings.options.weight_scale(sample.weights)),
        tally=Tally(*(part[asked] for part in counts)),
        thinness=thinness,
        values=values,
        spreads=found,
        kept={key: value for plan in plans for key, value in plan.kept.items()},
        unconverged=int((~converged).sum()),
        doubts=tuple(task.doubts()),
    )
    return with_readings(whole)


def _filled_out(times: np.ndarray, design: Design, settings: Settings) -> np.ndarray:
    """With the last horizon repeated, so that one, two or three share compiled code. A risk model has just one."""
    is_short = is_small(design) and settings.resamples <= FEW_RESAMPLES and settings.thresholds is None
    spare = -len(times) % defaults.MOST_CHOSEN_TIMES if is_short else 0
    return np.pad(times, (0, spare), mode="edge")


def _together(statistics: list[Statistic], *arguments: Any) -> dict[str, Any]:
    parts = [statistic(*arguments) for statistic in statistics]
    flags = [part[CONVERGED] for part in parts if CONVERGED in part]
    together = {key: value for part in parts for key, value in part.items()}
    return together | {CONVERGED: math.prod(flags)} if flags else together


def _check_likelihood(log_likelihood: float, name: str, options: FitOptions) -> None:
    if not np.isfinite(log_likelihood):
        cause = (
            "The marker or the times span too many orders of magnitude: use marker_scale 'rank', or rescale them."
            if not options.for_one_shape
            else "Check that the penalty and its gradient are finite, and that the projection leaves every"
            " subject's interval and marker some mass."
        )
        raise InputError(f"The fit for marker {quote(name)} has no finite likelihood. {cause}")


def _check_groups(has_both: np.ndarray, times: np.ndarray, name: str, weighted: bool) -> None:
    if not has_both.all():
        light = " A group with next to none of the weight counts as empty: check the weights too." * weighted
        raise InputError(
            f"times holds the horizon {times[~has_both][0]:.10g}, at which marker {quote(name)} has no cases"
            f" or no controls. Choose one after the first event, while some subjects are still free of it.{light}"
        )
