"""The populations and visit schemes of the simulation studies. A high marker always means high risk."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

import icroc_jax as icroc

Random = np.random.Generator
Population = Callable[[int, Random], tuple[np.ndarray, np.ndarray]]  # event times and markers
Schedule = Callable[[np.ndarray, np.ndarray, Random], np.ndarray]  # each subject's visits, NaN for none


class Study(NamedTuple):
    left: np.ndarray
    right: np.ndarray
    marker: np.ndarray
    event_time: np.ndarray


class Scenario(NamedTuple):
    draw: Callable[[int, Random], Study]
    truth: Callable[[float], float]
    times: tuple[float, ...] = (12.0, 28.0)


def censor(event_time: np.ndarray, visits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The visits on either side of each event."""
    time = event_time[:, None]
    return np.where(visits < time, visits, 0).max(axis=1), np.where(visits >= time, visits, np.inf).min(axis=1)


def empirical_auc(cases: np.ndarray, controls: np.ndarray) -> float:
    """Mann-Whitney, with ties counting one half."""
    if not (len(cases) and len(controls)):
        return np.nan
    controls, cases = np.sort(controls), np.sort(cases)
    beaten = np.searchsorted(controls, cases, "left") + np.searchsorted(controls, cases, "right")
    return float(beaten.mean() / 2 / len(controls))


def paper(kendall_tau: float, right_censoring: float) -> Scenario:
    """A cell of the paper's Table 1."""
    return Scenario(
        lambda n, random: Study(*icroc.simulate(n, kendall_tau, right_censoring, random)),
        lambda time: icroc.true_auc(time, kendall_tau),
    )


def scenario(population: Population, schedule: Schedule, times: tuple[float, ...] = (12.0, 28.0)) -> Scenario:
    """A population seen on a schedule. The true AUC is that of two million subjects (error under 0.0005)."""

    def draw(n: int, random: Random) -> Study:
        event_time, marker = population(n, random)
        return Study(*censor(event_time, schedule(event_time, marker, random)), marker, event_time)

    def truth(time: float) -> float:
        event_time, marker = _census(population)
        return empirical_auc(marker[event_time <= time], marker[event_time > time])

    return Scenario(draw, truth, times)


@functools.cache
def _census(population: Population) -> tuple[np.ndarray, np.ndarray]:
    return population(2_000_000, np.random.default_rng(0))


def clayton(n: int, random: Random, kendall_tau: float = 0.4) -> tuple[np.ndarray, np.ndarray]:
    """The paper's population."""
    study = icroc.simulate(n, kendall_tau, rng=random)
    return study.event_time, study.marker


def weibull(n: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
    """Proportional hazards that rise with time, and a normal marker."""
    marker = random.normal(size=n)
    return 32 * (random.exponential(size=n) * np.exp(-0.9 * marker)) ** (1 / 1.5), marker


def cure(n: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
    """Log-normal times, a skewed marker, and about a third who never have the event."""
    z = random.normal(size=n)
    time = np.exp(2.9 - 0.4 * z + 0.8 * random.normal(size=n))
    return np.where(random.random(n) < expit(0.8 + z), time, 1e9), np.exp(1.5 * z)


def one_visit(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    return random.uniform(1, 50, (len(time), 1))


def three_visits(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    return random.uniform(5, 35, (len(time), 3)).cumsum(axis=1)


def until_dropout(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    visits = 6.0 * np.arange(1, 13)
    return np.where(visits <= 7 + random.exponential(25 * np.exp(-0.5 * (marker - 4.4)))[:, None], visits, np.nan)


def irregular(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    """Gaps with mean 7, until a uniform end of follow-up between 15 and 70."""
    visits = random.gamma(3, 7 / 3, (len(time), 18)).cumsum(axis=1)
    return np.where(visits <= random.uniform(15, 70, (len(time), 1)), visits, np.nan)


def on_symptoms(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    """Three sparse visits; 70% of events before the last of them bring a visit forward, a mean of 1 later."""
    planned = three_visits(time, marker, random)
    prompted = (random.random(len(time)) < 0.7) & (time < planned[:, -1])
    return np.column_stack([planned, np.where(prompted, time + random.exponential(size=len(time)), np.nan)])


def early_and_late(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    return np.array([4.0, 50.0]) + random.uniform(-1, 1, (len(time), 2))


def _graded(marker: np.ndarray) -> np.ndarray:
    return np.digitize(marker, [3, 5, 7]).astype(float)


def _ordinal(n: int, random: Random) -> Study:
    study = icroc.simulate(n, 0.6, 0.3, random)
    return Study(study.left, study.right, _graded(study.marker), study.event_time)


def _ordinal_population(n: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
    time, marker = clayton(n, random, 0.6)
    return time, _graded(marker)


def _exact(design: Scenario) -> Scenario:
    return design._replace(truth=lambda time: icroc.true_auc(time, 0.4))


PAPER = {f"τ {tau}, {rate:.0%} censored": paper(tau, rate) for tau in (0.2, 0.6) for rate in (0.3, 0.5)}
HARDER = {
    "ordinal marker": scenario(_ordinal_population, one_visit)._replace(draw=_ordinal),
    "current status": _exact(scenario(clayton, one_visit)),
    "sparse visits": _exact(scenario(clayton, three_visits)),
    "marker-driven dropout": _exact(scenario(clayton, until_dropout)),
    "Weibull": scenario(weibull, irregular),
    "cure fraction": scenario(cure, irregular),
}
BROKEN = {
    "symptoms bring a visit": _exact(scenario(clayton, on_symptoms)),
    "no visit near t": _exact(scenario(clayton, early_and_late)),
    "few cases": paper(0.6, 0.5),
}
SCENARIOS = PAPER | HARDER | BROKEN
