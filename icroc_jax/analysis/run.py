"""All the fits of one analysis."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from icroc_jax import limits
from icroc_jax.analysis.given_cutoffs import values_per_horizon
from icroc_jax.analysis.horizons import time_grid
from icroc_jax.analysis.markers import RISK_WIDTH, analyse, resampling_of
from icroc_jax.analysis.question import Question
from icroc_jax.analysis.record import Analysis, MarkerFit
from icroc_jax.analysis.sample import FEWEST_SUBJECTS, Sample
from icroc_jax.analysis.settings import Settings
from icroc_jax.errors import InputError, count, quote
from icroc_jax.sieve.design import ORDER
from icroc_jax.sieve.knots import knot_count

Progress = Callable[[int, int], None]
RISK_VALUES = 75  # that a replicate gives for one model at one horizon, beside those at the table's thresholds
ROW_VALUES = 10  # a result's row of a table takes the room of this many replicates
GUIDE_COLUMNS = 60  # that the guide's small model keeps for each subject, beside those of its groups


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
    return Analysis(sample, settings, times, times_chosen, grid, fits, pairs, notes)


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


def check_size(sample: Sample, settings: Settings, times: int, grid: int = 0) -> None:
    """Refuse an analysis that is too large, of markers or of risks. Each of a model's horizons is a marker here."""
    subjects, markers, fewer = (
        len(sample.left),
        len(sample.markers),
        "Use fewer horizons, markers or resamples in one call.",
    )
    horizons, results = times + grid, markers * (times + grid)
    if settings.thresholds is not None:
        horizons, results = RISK_WIDTH, markers * (RISK_VALUES + len(settings.thresholds))
    limits.require("subjects × horizons", subjects * horizons, limits.VALUES, fewer)
    if settings.cutoffs is not None:
        limits.require("subjects × horizons × markers for cut-offs", subjects * times * markers, limits.CELLS, fewer)
        results += times * sum(map(values_per_horizon, settings.cutoffs.values()))
    draws = sample.units if settings.method == "influence" else settings.resamples
    limits.require("results × resamples", results * max(draws, ROW_VALUES), limits.VALUES, fewer)

    bases = (knot_count(subjects) if settings.n_knots is None else settings.n_knots) + ORDER
    causes, more_columns = max(len(sample.cause_names), 1), settings.guided * (GUIDE_COLUMNS + 4 * bases)
    if sample.deaths is not None:  # each horizon has rows of its own
        limits.require(
            "subjects × horizons for an illness-death model",
            subjects * (times + grid),
            limits.ILLNESS_DEATH_VALUES,
            fewer,
        )
        more_columns += 4 * bases * horizons
    limits.require_design(subjects, bases, bases, causes, more_columns)
    if settings.method == "influence" or settings.penalty is not None:
        what = "coefficients for a penalty, or for method 'influence'"
        limits.require(what, bases * (bases * causes + 1), limits.HESSIAN_COEFFICIENTS, "Use fewer knots (--knots).")
