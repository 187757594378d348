"""What a planned study would report: many are simulated, and each is given the interval of `evaluate`.

That interval takes its standard error from 1,000 resamples. Here each study has only a few, and the noise that so few
leave in the standard errors is measured, and taken out again, across the studies.
"""

from collections.abc import Callable
from dataclasses import field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from icroc_jax import defaults
from icroc_jax.analysis.monte_carlo import Measure, mean_of
from icroc_jax.analysis.planning import populations, schedules
from icroc_jax.analysis.planning.populations import Population
from icroc_jax.analysis.planning.schedules import Schedule
from icroc_jax.inference.confidence import Evidence, Spread, auc_difference
from icroc_jax.inference.engine.sample_fit import SIDES
from icroc_jax.inference.estimate_auc import AucChoices, Varied, interval_of
from icroc_jax.inference.readings import reading
from icroc_jax.inference.studies import Studies, paired_replicates
from icroc_jax.kernels.arrays import AnyArray, round_up
from icroc_jax.kernels.programs import Part
from icroc_jax.metrics.status import Readout
from icroc_jax.sieve.building import Sieve

RESAMPLES = 16  # for each study. Over 1,000 studies they settle the mean width to 0.6%
LEVEL = defaults.CONFIDENCE_LEVEL
SPARE_ROWS = 1000  # that a study is padded with, sooner than compile for another size
CENSUS = 100_000  # subjects, among whom the visits and the known cases are counted
_UNIFORMS = populations.UNIFORMS + schedules.UNIFORMS
_CHOICES = AucChoices(
    RESAMPLES,
    defaults.METHOD,
    LEVEL,
    defaults.RESAMPLING,
    Readout(defaults.ESTIMATOR, defaults.CONTROLS),
    defaults.TOLERANCE,
)


class Scenario(NamedTuple):
    """All about a study but its size."""

    markers: list[Population]  # the same subjects, with each marker
    schedule: Schedule
    auc: float
    against: float  # the null, or the other marker's AUC


class Outcome(NamedTuple):
    """Over the studies of one size. One that gives no AUC, for want of cases, counts against the power."""

    ci_width: Measure
    power: Measure
    coverage: Measure
    bias: Measure
    thin: Measure
    failed: Measure


class Cohort(Part):
    """The first `size` of its rows are enrolled. A subject's random numbers are the same in every plan."""

    population: Population
    schedule: Schedule
    size: AnyArray
    rows: int = field(metadata={"static": True})

    def draw(self, words: Array) -> dict[str, Array]:
        key = jax.random.wrap_key_data(words, impl="threefry2x32")
        uniforms = jax.random.uniform(key, (self.rows, _UNIFORMS), jnp.float32) + np.float32(2.0**-24)
        onset, marker = self.population.drawn(uniforms[:, : populations.UNIFORMS].astype(float))
        left, right, _ = self.schedule.seen(onset, uniforms[:, populations.UNIFORMS :].astype(float))
        return {"left": left, "right": right, "marker": jnp.where(jnp.arange(self.rows) < self.size, marker, jnp.nan)}


def census(scenario: Scenario) -> tuple[float, float]:
    """For each patient: the visits attended, and the chance of being a known case by the horizon."""
    uniforms = 1 - np.random.default_rng(0).random((CENSUS, _UNIFORMS))
    onset, _ = scenario.markers[0].drawn(uniforms[:, : populations.UNIFORMS])
    seen = scenario.schedule.seen(onset, uniforms[:, populations.UNIFORMS :])
    return float(seen.visits.mean()), float(np.mean(seen.right <= scenario.schedule.horizon))


class Trials:
    """Simulates with common random numbers, and with as few shapes to compile as it can."""

    def __init__(self, studies: int, key: np.ndarray, advance: Callable[[int], None]) -> None:
        self.studies, self._key, self._advance = studies, key, advance
        self._shapes: list[int] = []

    def rows_for(self, size: int) -> int:
        """Ask for the largest sizes first, and the smaller ones share their code."""
        if not any(size <= rows <= size + SPARE_ROWS for rows in self._shapes):
            self._shapes.append(round_up(size))
        return min(rows for rows in self._shapes if rows >= size)

    def outcome(self, scenario: Scenario, size: int, studies: int | None = None) -> Outcome:
        first, *others = (self._varied(each, scenario.schedule, size, studies) for each in scenario.markers)
        usable = np.all([each.converged for each in (first, *others)], axis=0)
        found = interval_of(_CHOICES, first._replace(spreads=_each_steadied(first)))
        low, high = found.ci_low - scenario.against, found.ci_high - scenario.against
        if others:
            low, high = _difference(first, others[0])
        # A rejection on the wrong side is no success. Against a null, that is any that finds the marker worse.
        better = scenario.auc >= scenario.against or not others
        worse = scenario.auc == scenario.against or (scenario.auc < scenario.against and bool(others))
        rejected = ((low > 0) & better) | ((high < 0) & worse)
        covered = (found.ci_low <= scenario.auc) & (scenario.auc <= found.ci_high)
        rough = interval_of(_CHOICES, first)  # whose noise is in the mean width still
        return Outcome(
            ci_width=Measure(mean_of(found.ci_high - found.ci_low).value, mean_of(rough.ci_high - rough.ci_low).error),
            power=mean_of(rejected & usable),
            coverage=mean_of(covered[usable]),
            bias=mean_of(found.auc - scenario.auc),
            thin=mean_of(np.any([each.thin for each in (first, *others)], axis=0)[usable]),
            failed=mean_of(~usable),
        )

    def _varied(self, population: Population, schedule: Schedule, size: int, count: int | None) -> Varied:
        cohort = Cohort(population, schedule, np.int32(size), self.rows_for(size))
        studies = Studies(Partial(Cohort.draw, cohort), self._key, Sieve(), 1)
        return paired_replicates(
            studies, min(count or self.studies, self.studies), schedule.horizon, _CHOICES, self._advance
        )


def _difference(one: Varied, other: Varied) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of the paired difference, which at a thin horizon span those of the further readings."""

    def bounds(side: str) -> tuple[np.ndarray, np.ndarray]:
        (auc, spread), (base, base_spread) = (reading(side, "auc", each.values, each.spreads) for each in (one, other))
        paired = _steadied(auc - base, spread.map(np.subtract, base_spread))
        evidence: tuple[Evidence, Evidence] = one.evidence, other.evidence
        return auc_difference((auc, base), paired, evidence, defaults.METHOD, LEVEL)[0][:2]

    (low, high), thin = bounds(""), one.thin | other.thin
    for further_low, further_high in map(bounds, SIDES):
        low, high = np.where(thin, np.fmin(low, further_low), low), np.where(thin, np.fmax(high, further_high), high)
    return low, high


def _each_steadied(found: Varied) -> dict[str, Spread]:
    return {key: _steadied(found.values[key], spread) for key, spread in found.spreads.items()}


def _steadied(estimates: np.ndarray, spread: Spread) -> Spread:
    """Each study's replicates, rescaled so that the variances differ between studies as they would with very many.

    A variance is divided by its trend in the estimate. The two halves of each study's replicates show how much of the
    scatter about that trend is noise, and the scatter is shrunk to what is left. The mean stays as it was.
    """
    deviations = spread.deviations()
    variance = np.nansum(deviations**2, axis=1)
    used = (variance > 1e-12) & ~np.isnan(estimates) & ~np.isnan(deviations).any(axis=1)
    if len(np.unique(estimates[used])) < 10:
        return spread
    trend = np.exp(np.polynomial.Polynomial.fit(estimates[used], np.log(variance[used]), 2)(estimates[used]))
    trend *= np.mean(variance[used] / trend)
    ratio = variance[used] / trend
    halves = [part.var(axis=1, ddof=1) / trend for part in np.split(spread.replicates[used], 2, axis=1)]
    noise = np.mean((halves[0] - halves[1]) ** 2) / 4
    steady = 1 + (ratio - 1) * np.sqrt(max(1 - noise / ratio.var(), 0))
    factor = np.ones(len(variance))
    factor[used] = np.sqrt(steady / ratio)
    return Spread(factor[:, None] * spread.replicates)
