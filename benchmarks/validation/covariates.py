"""Do covariates remove the bias of follow-up that depends on them, also where no clock describes their effect?"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

import icroc_jax as icroc
from benchmarks.designs import Random, censor, empirical_auc
from benchmarks.pages import markdown
from benchmarks.validation.runner import Record

TIME, SHAPE, SCALE = 20.0, 1.2, 32.0
Columns = dict[str, np.ndarray]


class Cohort(NamedTuple):
    time: np.ndarray
    marker: np.ndarray
    covariates: Columns
    cause: np.ndarray | None = None
    leaves: np.ndarray | None = None  # what follow-up depends on, if that is not the covariate x


def _weibull(log_ratio: np.ndarray, random: Random, shape: np.ndarray | float = SHAPE) -> np.ndarray:
    return SCALE * (random.exponential(size=len(log_ratio)) * np.exp(-log_ratio)) ** (1 / shape)


def _correlated(n: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
    x = random.normal(size=n)
    return x, 0.5 * x + np.sqrt(0.75) * random.normal(size=n)


def _sites(n: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
    x = 1.0 * (random.random(n) < 0.4)
    return x, random.normal(size=n) + 1.2 * x


def two_sites(n: int, random: Random) -> Cohort:
    x, marker = _sites(n, random)
    return Cohort(_weibull(0.3 * marker + 1.6 * x - 0.9, random), marker, {"x": x})


def frailty(n: int, random: Random) -> Cohort:
    x, marker = _correlated(n, random)
    return Cohort(_weibull(0.3 * marker + x, random), marker, {"x": x})


def fading(n: int, random: Random) -> Cohort:
    """The second site's hazard is six times the first's until time 8, and the same afterwards."""
    x, marker = _sites(n, random)
    needed, ratio, early = random.exponential(size=n) * np.exp(0.5 - 0.3 * marker), 6.0**x, (8 / SCALE) ** SHAPE
    baseline = np.where(needed < ratio * early, needed / ratio, needed - (ratio - 1) * early)
    return Cohort(SCALE * baseline ** (1 / SHAPE), marker, {"x": x})


def crossing(n: int, random: Random) -> Cohort:
    """The sites' Weibull shapes are 2 and 0.7, so their curves cross."""
    x, marker = _sites(n, random)
    return Cohort(_weibull(0.5 * marker, random, 2 - 1.3 * x), marker, {"x": x})


def curved(n: int, random: Random) -> Cohort:
    """Risk is U-shaped in x, which acts more strongly in one arm and at a high marker."""
    (x, marker), arm = _correlated(n, random), 1.0 * (random.random(n) < 0.5)
    log_ratio = 0.4 * marker + 0.8 * abs(x + 0.5) + 0.8 * x * arm + 0.3 * x * marker - 0.9
    return Cohort(_weibull(log_ratio, random), marker, {"x": x, "arm": arm})


def noise(n: int, random: Random) -> Cohort:
    marker = random.normal(size=n)
    covariates = {"x": random.normal(size=n), "arm": random.choice(["a", "b", "c"], n)}
    return Cohort(_weibull(0.8 * marker, random), marker, covariates)


def competing(n: int, random: Random) -> Cohort:
    """At two sites, with a second cause that neither the site nor the marker affects."""
    first, other = two_sites(n, random), random.exponential(60, n)
    return first._replace(time=np.minimum(first.time, other), cause=1 + (other < first.time))


def in_one_arm(n: int, random: Random, others: int = 11) -> Cohort:
    """The marker matters in one arm only, and the other covariates are noise."""
    x, marker = 1.0 * (random.random(n) < 0.5), random.normal(size=n)
    return Cohort(_weibull(1.5 * x * marker, random), marker, {"x": x} | _noise(n, others, random))


def at_half_the_sites(n: int, random: Random, sites: int = 30) -> Cohort:
    """The same, with the arm as every other site."""
    site, marker = random.integers(sites, size=n), random.normal(size=n)
    return Cohort(_weibull(1.5 * (site % 2) * marker, random), marker, {"site": site}, leaves=site % 2)


def among_noise(population: Callable[[int, Random], Cohort], others: int) -> Callable[[int, Random], Cohort]:
    def drawn(n: int, random: Random) -> Cohort:
        cohort = population(n, random)
        return cohort._replace(covariates=cohort.covariates | _noise(n, others, random))

    return drawn


def noise_at_sites(n: int, random: Random) -> Cohort:
    site, marker = random.integers(30, size=n), random.normal(size=n)
    return Cohort(_weibull(0.8 * marker, random), marker, {"site": site}, leaves=site % 2)


def _noise(n: int, columns: int, random: Random) -> Columns:
    return {f"noise {number}": random.normal(size=n) for number in range(columns)}


def _until(mean: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray, Random], np.ndarray]:
    """Gaps from 3 to 7, and one visit at least, until an exponential end."""

    def visits(x: np.ndarray, random: Random) -> np.ndarray:
        planned = random.uniform(3, 7, (len(x), 24)).cumsum(axis=1)
        return np.where(planned <= np.maximum(random.exponential(mean(x)), planned[:, 0])[:, None], planned, np.nan)

    return visits


def _once(x: np.ndarray, random: Random) -> np.ndarray:
    return 20 * np.exp(-0.4 * x + 0.6 * random.normal(size=len(x)))[:, None]


def _often_if_frail(x: np.ndarray, random: Random) -> np.ndarray:
    visits = (random.uniform(0.5, 1.5, (len(x), 24)) * 12 * np.exp(-0.7 * x[:, None])).cumsum(axis=1)
    return np.where(visits <= 60, visits, np.nan)


_BY_SITE, _FRAIL_LEAVE = _until(lambda x: np.where(x, 9.0, 60.0)), _until(lambda x: 22 * np.exp(-x))
_ALIKE = _until(lambda x: np.full(len(x), 22.0))
DESIGNS = {
    "two sites": (two_sites, _BY_SITE),
    "the frail leave sooner": (frailty, _FRAIL_LEAVE),
    "follow-up alike for all": (frailty, _ALIKE),
    "an effect that fades": (fading, _BY_SITE),
    "curves that cross": (crossing, _BY_SITE),
    "a curve and interactions": (curved, _FRAIL_LEAVE),
    "one visit each": (frailty, _once),
    "the frail are seen more often": (frailty, _often_if_frail),
    "competing events": (competing, _BY_SITE),
    "noise": (noise, _ALIKE),
}
MANY_TERMS = {
    "one arm, among 12 covariates": (in_one_arm, _BY_SITE),
    "half of 30 sites": (at_half_the_sites, _BY_SITE),
    "a curve and interactions, among 12": (among_noise(curved, 10), _FRAIL_LEAVE),
    "noise, 12 covariates": (among_noise(noise, 10), _ALIKE),
    "noise, 30 sites": (noise_at_sites, _ALIKE),
}


def draw(name: str, n: int, random: Random) -> tuple[dict[str, np.ndarray], Cohort]:
    """The outcome as arguments of `evaluate`, and the cohort behind it."""
    population, schedule = (DESIGNS | MANY_TERMS)[name]
    cohort = population(n, random)
    left, right = censor(cohort.time, schedule(cohort.covariates.get("x", cohort.leaves), random))
    cause = {} if cohort.cause is None else {"cause": cohort.cause * np.isfinite(right)}
    return {"left": left, "right": right} | cause, cohort


def _by_status(cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """The markers of the true cases, and of the others."""
    case = (cohort.time <= TIME) & (True if cohort.cause is None else cohort.cause == 1)
    return cohort.marker[case], cohort.marker[~case]


def _census(name: str) -> tuple[np.ndarray, np.ndarray]:
    return _by_status((DESIGNS | MANY_TERMS)[name][0](2_000_000, np.random.default_rng(0)))


@functools.cache
def true_auc(name: str) -> float:
    return empirical_auc(*_census(name))


def analyse(name: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    for random in generators:
        outcome, cohort = draw(name, n, random)
        found = icroc.evaluate(
            **outcome, marker=cohort.marker, times=TIME, covariates=cohort.covariates, n_resamples=resamples
        )
        row, truth = found.to_frame().iloc[0], true_auc(name)
        yield {
            "error": row.auc - truth,
            "without": found.to_frame("covariates").auc_without_covariates[0] - truth,
            "if known": empirical_auc(*_by_status(cohort)) - truth,
            "covered": bool(row.ci_low <= truth <= row.ci_high),
            "standard_error": row.standard_error,
            "failed": int(row.resamples_unconverged) + (not row.converged),
        }


def table(records: pd.DataFrame) -> str:
    """The AUC of the true statuses has no bias, so taking its error away leaves less noise in the others'."""
    return markdown(
        {
            "Design": design,
            "n": f"{n:,}",
            "Bias without": f"{(rows.without - rows['if known']).mean():+.3f}",
            "Bias": f"{(rows.error - rows['if known']).mean():+.3f}",
            "Coverage": f"{rows.covered.mean():.3f}",
            "RMSE ratio": f"{np.sqrt((rows.error**2).mean() / (rows.without**2).mean()):.2f}",
        }
        for (design, n), rows in records.groupby(["design", "n"], sort=False)
    )


def _risk(marker: np.ndarray) -> np.ndarray:
    """The true risk by `TIME` at the two sites, given the marker alone."""
    second = 1 / (1 + 1.5 * np.exp(0.72 - 1.2 * marker))
    by_site = [-np.expm1(-((TIME / SCALE) ** SHAPE) * np.exp(0.3 * marker + 1.6 * x - 0.9)) for x in (0, 1)]
    return (1 - second) * by_site[0] + second * by_site[1]


@functools.cache
def _true_measures() -> dict[str, float]:
    cases, others = map(_risk, _census("two sites"))
    return {
        "brier": np.mean(np.append(1 - cases, others) ** 2),
        "observed_over_expected": 1.0,
        "calibration_slope": 1.0,
    }


def risks(name: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    for random in generators:
        outcome, cohort = draw(name, n, random)
        for arm, covariates in (("without", None), ("with", cohort.covariates)):
            found = icroc.validate(
                **outcome, risk=_risk(cohort.marker), times=TIME, covariates=covariates, n_resamples=resamples
            )
            rows = found.to_frame().set_index("measure")
            for measure, truth in _true_measures().items():
                covered = bool(rows.ci_low[measure] <= truth <= rows.ci_high[measure])
                yield {"arm": arm, "measure": measure, "error": rows.estimate[measure] - truth, "covered": covered}


def risks_table(records: pd.DataFrame) -> str:
    names = {"brier": "Brier score", "observed_over_expected": "Observed / expected"}
    return markdown(
        {"Measure": names.get(measure, "Calibration slope"), "n": f"{n:,}", "Truth": f"{_true_measures()[measure]:.3f}"}
        | {
            f"{what} {arm}": cell
            for arm, own in rows.groupby("arm", sort=False)
            for what, cell in (("Bias", f"{own.error.mean():+.3f}"), ("Coverage", f"{own.covered.mean():.3f}"))
        }
        for (measure, n), rows in records.groupby(["measure", "n"], sort=False)
    )
