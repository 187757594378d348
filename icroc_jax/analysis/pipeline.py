"""The pipeline that `evaluate` and `validate` share: fit each marker, and resample all that the questions ask of it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np

from icroc_jax import defaults
from icroc_jax.analysis.horizons import time_grid
from icroc_jax.analysis.question import Analysis, Fitted, MarkerFit, Question
from icroc_jax.analysis.sample import FEWEST_SUBJECTS, Sample
from icroc_jax.analysis.settings import RISK_WIDTH, Settings, check_size
from icroc_jax.analysis.widening import with_readings
from icroc_jax.data.covariates import Unfollowed, unfollowed, unfollowed_numbers
from icroc_jax.data.intervals import check_sample
from icroc_jax.errors import InputError, count, quote, require_function
from icroc_jax.inference.engine.devices import is_small
from icroc_jax.inference.engine.draws import DRAWS, make_scheme
from icroc_jax.inference.engine.running import Effort, compile_ahead
from icroc_jax.inference.engine.sample_fit import (
    Estimate,
    Task,
    all_converged,
    estimate,
    key_without_side,
    make_task,
    not_converged,
)
from icroc_jax.inference.first_stage import plain_fit
from icroc_jax.inference.readings import read_sample
from icroc_jax.inference.resampling import Resampling, spreads
from icroc_jax.inference.support import Thinness, Unseen
from icroc_jax.inference.tally import Tally
from icroc_jax.kernels.arrays import required
from icroc_jax.metrics.status import horizons_of
from icroc_jax.models.outcome_model import OutcomeModel
from icroc_jax.report.progress import Progress
from icroc_jax.sieve.building import Subjects
from icroc_jax.sieve.design import Design
from icroc_jax.solver.terms import FitOptions

MERGE_FROM = 1000  # subjects; with fewer, another shape to compile costs more than merging saves
FEW_RESAMPLES = 2000  # a spare horizon adds a twentieth to their time, which up to here is milliseconds


def analysis_of(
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
    analysis = Analysis(sample, settings, times, times_chosen, fits, pairs, grid, notes)
    for question in questions:
        if question.check:
            question.check(analysis)
    return analysis


def counter(total: int, progress: Progress | None) -> Callable[[int], None]:
    """A function that adds fits to those that are done, and tells `progress`."""
    done = 0
    if progress is not None:
        require_function("progress", progress, "done, total")

    def advance(number: int) -> None:
        nonlocal done
        done += number
        if progress is not None:
            progress(done, total)

    advance(0)
    return advance


def subjects_of(sample: Sample, marker: np.ndarray, rows: np.ndarray, model: OutcomeModel) -> Subjects:
    """These rows of the sample, ready for the model's design."""
    subjects = Subjects(sample.left[rows], sample.right[rows], marker[rows], sample.cause[rows], sample.weights[rows])
    further = {key: column[rows] for key, column in sample.columns.items()}
    return model.prepared(subjects._replace(columns=further))


def design_of(
    sample: Sample, name: str, rows: np.ndarray, settings: Settings, trimmed: bool, counts: np.ndarray | None = None
) -> Design:
    """The design of a marker on these rows of the sample, as NumPy arrays. Each stands for `counts` subjects."""
    subjects = subjects_of(sample, sample.markers[name], rows, settings.model)._replace(counts=counts)
    sieve = replace(settings.sieve, trimmed=trimmed, capacity=0 if trimmed else settings.capacity)
    if isinstance(sieve.marker_knots, tuple) and sample.sign(name) < 0:  # the sample holds the marker turned round
        top = 1 if sieve.marker_scale == "rank" else 0
        sieve = replace(sieve, marker_knots=tuple(top - knot for knot in sieve.marker_knots))
    return replace(settings.model.design(subjects, sieve, plain_fit), direction=np.array(sample.sign(name)))  # type: ignore[arg-type]


def task_of(sample: Sample, name: str, rows: np.ndarray, settings: Settings, to_fit: bool = False) -> Task:
    """The task for a marker on the subjects in the mask `rows`: to read a fit by, or `to_fit`."""
    subjects, row = np.flatnonzero(rows), _distinct_rows(sample, name, rows)
    counts = None if row is None else np.bincount(row)
    if counts is not None:
        examples = np.empty(len(counts), int)
        examples[row] = subjects
        subjects = examples
    trimmed = settings.options.penalised_or_constrained or row is not None  # merged rows share no shape anyway
    design = design_of(sample, name, subjects, settings, trimmed, counts)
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


def fit_of(analysis: Analysis, name: str) -> Estimate:
    """A marker's fit with its task, which an analysis does not keep."""
    task = task_of(analysis.sample, name, analysis.sample.observed(name), analysis.settings)
    return analysis.fits[name].estimate._replace(task=task)


def resampling_of(sample: Sample, settings: Settings) -> Resampling:
    """Every marker sees the same resampled subjects."""
    scheme = make_scheme(settings.key, np.ones(sample.units, bool), DRAWS[settings.resampling], sample.stratum)
    return Resampling(settings.method, settings.resamples, scheme, sample.large_units)


def unfollowed_groups(sample: Sample, rows: np.ndarray, times: np.ndarray) -> list[Unfollowed]:
    covariates = {name: read._replace(values=read.values[rows]) for name, read in sample.covariates.items()}
    return unfollowed(covariates, sample.left[rows], sample.right[rows], times) if covariates else []


def unseen_among(sample: Sample, rows: np.ndarray, times: np.ndarray) -> Unseen | None:
    groups = unfollowed_groups(sample, rows, times)
    return Unseen(np.any([group.at for group in groups], axis=0), unfollowed_numbers(groups)) if groups else None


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
    width = len(all_times) * (RISK_WIDTH if sample.risks else 1)
    effort = Effort(settings.tolerance, settings.batch_size, width, local=settings.local, advance=advance)
    resampling = resampling_of(sample, settings)
    if resampling.resamples:
        effort = compile_ahead(resampling.problem_of(task), task, effort)
    fit = estimate(task, differentiated=settings.method == "influence")
    _check_likelihood(fit.log_likelihood, name, settings.options)
    fit.required(sample.called(name))

    horizons, asked = horizons_of(task.design, _filled_out(all_times, task.design, settings)), slice(len(all_times))
    fitted = Fitted(name, sample, settings, times, grid, fit, horizons)
    plans = [question.plan(fitted) for question in questions if question.plan and question.asked(settings)]
    unseen = unseen_among(sample, rows, horizons.times)
    found = read_sample([plan.statistic for plan in plans], fit, horizons, settings.readout, settings.widens, unseen)
    _check_groups(found.tally.has_both[asked], all_times, name, sample.weighted)

    varying = spreads(found.statistic, fit, found.values, resampling, effort._replace(width=width * found.times_read))
    required(varying.settled & all_converged(found.values), not_converged(sample.called(name)))
    values, lengths = found.values, {key: length for plan in plans for key, length in plan.lengths.items()}
    for key in values:
        if length := lengths.get(key_without_side(key)):
            values[key], varying.of[key] = values[key][:length], varying.of[key].map(itemgetter(slice(length)))
    log_likelihood = fit.log_likelihood * settings.options.weight_scale(sample.weights)
    whole = MarkerFit(
        size=int(rows.sum()),
        units=int(np.count_nonzero(np.bincount(sample.unit[rows]))),
        estimate=fit._replace(task=None, log_likelihood=log_likelihood),  # type: ignore[arg-type]
        tally=Tally(*(part[asked] for part in found.tally)),
        thinness=Thinness(*(part[asked] for part in found.thinness)),
        values=values,
        spreads=varying.of,
        kept={key: value for plan in plans for key, value in plan.kept.items()},
        unconverged=int((~varying.converged).sum()),
        doubts=tuple(task.doubts()),
    )
    return with_readings(whole)


def _filled_out(times: np.ndarray, design: Design, settings: Settings) -> np.ndarray:
    """With the last horizon repeated, so that one, two or three share compiled code. A risk model has just one."""
    is_short = is_small(design) and settings.resamples <= FEW_RESAMPLES and settings.thresholds is None
    spare = -len(times) % defaults.MOST_CHOSEN_TIMES if is_short else 0
    return np.pad(times, (0, spare), mode="edge")


def _check_likelihood(log_likelihood: float, name: str, options: FitOptions) -> None:
    if not np.isfinite(log_likelihood):
        cause = (
            "The marker or the times span too many orders of magnitude: use marker_scale 'rank', or rescale them."
            if not options.penalised_or_constrained
            else "Check that the penalty and its gradient are finite, and that the projection leaves every"
            " subject's interval and marker some mass."
        )
        raise InputError(f"The fit for marker {quote(name)} has no finite likelihood. {cause}")


def _check_groups(has_both: np.ndarray, times: np.ndarray, name: str, weighted: bool) -> None:
    if not has_both.all():
        light = " A group with next to none of the weight counts as empty: check the weights too." if weighted else ""
        raise InputError(
            f"times holds the horizon {times[~has_both][0]:.10g}, at which marker {quote(name)} has no cases"
            f" or no controls. Choose one after the first event, while some subjects are still free of it.{light}"
        )
