"""All the fits of one analysis."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from icroc_jax import limits
from icroc_jax.analysis.given_cutoffs import values_per_horizon
from icroc_jax.analysis.horizons import time_grid
from icroc_jax.analysis.markers import analyse, resampling_of
from icroc_jax.analysis.question import Question
from icroc_jax.analysis.record import Analysis, MarkerFit
from icroc_jax.analysis.sample import FEWEST_SUBJECTS, Sample
from icroc_jax.analysis.settings import Settings
from icroc_jax.errors import InputError, count, quote
from icroc_jax.sieve.design import ORDER
from icroc_jax.sieve.knots import knot_count

Progress = Callable[[int, int], None]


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
    _check_size(sample, settings, len(times), len(grid))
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


def _check_size(sample: Sample, settings: Settings, times: int, grid: int) -> None:
    fewer = "Use fewer horizons, markers or resamples in one call."
    limits.require("subjects × horizons", len(sample.left) * (times + grid), limits.VALUES, fewer)
    if sample.deaths is not None:  # each horizon has rows of its own
        size = len(sample.left) * (times + grid)
        limits.require("subjects × horizons for an illness-death model", size, limits.ILLNESS_DEATH_VALUES, fewer)
    results = len(sample.markers) * (times + grid)
    if settings.cutoffs is not None:
        results += times * sum(map(values_per_horizon, settings.cutoffs.values()))
    if settings.method == "influence":
        bases = (knot_count(len(sample.left)) if settings.n_knots is None else settings.n_knots) + ORDER
        coefficients = bases * (bases * max(len(sample.cause_names), 1) + 1)
        remedy = "Use fewer knots (--knots), or a bootstrap method."
        limits.require("coefficients for method 'influence'", coefficients, limits.INFLUENCE_COEFFICIENTS, remedy)
    draws = sample.units if settings.method == "influence" else settings.resamples
    limits.require("results × resamples", results * draws, limits.VALUES, fewer)
