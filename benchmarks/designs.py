"""The populations and visit schemes of the simulation studies. A high marker always means high risk.

Each draws with NumPy from a generator, or with JAX from `Keyed`, which is how `simulation_study` runs it.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special

import icroc_jax as icroc

Random = np.random.Generator
Population = Callable[[int, Random], tuple[np.ndarray, np.ndarray]]  # event times and markers
Schedule = Callable[[np.ndarray, np.ndarray, Random], np.ndarray]  # each subject's visits, NaN for none


def namespace(*arrays: object) -> Any:
    """NumPy, or JAX's. The package has its own, but these designs also run beside its releases, which have not."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def expit(values: Any) -> Any:
    return scipy.special.expit(values) if namespace(values) is np else jax.nn.sigmoid(values)


class Keyed:
    """The methods of NumPy's generator that the designs use, drawing from a JAX key."""

    def __init__(self, key: jax.Array) -> None:
        self._key = key

    def key(self) -> jax.Array:
        self._key, fresh = jax.random.split(self._key)
        return fresh

    def random(self, size: int) -> jax.Array:
        return jax.random.uniform(self.key(), size)

    def uniform(self, low: float, high: float, size: tuple[int, ...]) -> jax.Array:
        return jax.random.uniform(self.key(), size, minval=low, maxval=high)

    def normal(self, size: int | tuple[int, ...]) -> jax.Array:
        return jax.random.normal(self.key(), size)

    def exponential(self, scale: jax.Array | float = 1.0, size: int | None = None) -> jax.Array:
        return scale * jax.random.exponential(self.key(), size or np.shape(scale))

    def gamma(self, shape: int, scale: float, size: tuple[int, ...]) -> jax.Array:
        return scale * jax.random.exponential(self.key(), (shape, *size)).sum(axis=0)


def seed_of(random: Random | Keyed) -> Random | jax.Array:
    return random.key() if isinstance(random, Keyed) else random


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
    xp, time = namespace(event_time, visits), event_time[:, None]
    return xp.where(visits < time, visits, 0).max(axis=1), xp.where(visits >= time, visits, np.inf).min(axis=1)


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
        lambda n, random: Study(*icroc.simulate(n, kendall_tau, right_censoring, seed_of(random))),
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
    study = icroc.simulate(n, kendall_tau, rng=seed_of(random))
    return study.event_time, study.marker


def weibull(n: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
    """Proportional hazards that rise with time, and a normal marker."""
    marker = random.normal(size=n)
    return 32 * (random.exponential(size=n) * namespace(marker).exp(-0.9 * marker)) ** (1 / 1.5), marker


def u_shaped(n: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
    """Risk is least in the marker's lower third, and rises on both sides."""
    marker = random.normal(size=n)
    return 32 * (random.exponential(size=n) * namespace(marker).exp(1.5 - 1.5 * abs(marker + 0.6))) ** (1 / 1.5), marker


def cure(n: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
    """Log-normal times, a skewed marker, and about a third who never have the event."""
    z = random.normal(size=n)
    xp = namespace(z)
    time = xp.exp(2.9 - 0.4 * z + 0.8 * random.normal(size=n))
    return xp.where(random.random(n) < expit(0.8 + z), time, 1e9), xp.exp(1.5 * z)


def one_visit(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    return random.uniform(1, 50, (len(time), 1))


def one_late_visit(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    return random.uniform(100, 200, (len(time), 1))


def one_visit_by_risk(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    return 20 * namespace(marker).exp(-0.6 * marker[:, None] + 0.4 * random.normal(size=(len(time), 1)))


def three_visits(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    return random.uniform(5, 35, (len(time), 3)).cumsum(axis=1)


def until_dropout(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    visits = 6.0 * np.arange(1, 13)
    xp = namespace(marker)
    return xp.where(visits <= 7 + random.exponential(25 * xp.exp(-0.5 * (marker - 4.4)))[:, None], visits, np.nan)


def irregular(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    """Gaps with mean 7, until a uniform end of follow-up between 15 and 70."""
    visits = random.gamma(3, 7 / 3, (len(time), 18)).cumsum(axis=1)
    return namespace(marker).where(visits <= random.uniform(15, 70, (len(time), 1)), visits, np.nan)


def on_symptoms(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    """Three sparse visits; 70% of events before the last of them bring a visit forward, a mean of 1 later."""
    planned = three_visits(time, marker, random)
    prompted = (random.random(len(time)) < 0.7) & (time < planned[:, -1])
    xp = namespace(marker)
    return xp.column_stack([planned, xp.where(prompted, time + random.exponential(size=len(time)), np.nan)])


def early_and_late(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    return np.array([4.0, 50.0]) + random.uniform(-1, 1, (len(time), 2))


def steep(n: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
    """Weibull with shape 2, a median of 4 at M = 0, and a hazard ratio of exp(1.5 M)."""
    marker = random.normal(size=n)
    return 4 * (random.exponential(size=n) / np.log(2) * namespace(marker).exp(-1.5 * marker)) ** (1 / 2), marker


def slow(n: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
    """Weibull with shape 1.3, a scale of 12, and a hazard ratio of exp(0.8 M)."""
    marker = random.normal(size=n)
    return 12 * (random.exponential(size=n) * namespace(marker).exp(-0.8 * marker)) ** (1 / 1.3), marker


def two_waves(n: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
    """An early wave near 2 that the marker predicts, and a late one near 6.5 that it does not."""
    marker = random.normal(size=n)
    early = random.random(n) < expit(1.5 * marker - 1)
    xp = namespace(marker)
    late = xp.where(random.random(n) < 0.6, xp.exp(np.log(6.5) + 0.15 * random.normal(size=n)), 1e9)
    return xp.where(early, xp.exp(np.log(2) + 0.5 * random.normal(size=n)), late), marker


def threshold(n: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
    """A hazard of 0.04, which above M = 0.5 becomes 0.12 and, from time 5, 0.4."""
    marker, exposure = random.normal(size=n), random.exponential(size=n)
    xp = namespace(marker)
    raised = xp.where(exposure < 0.6, exposure / 0.12, 5 + (exposure - 0.6) / 0.4)
    return xp.where(marker > 0.5, raised, exposure / 0.04), marker


def at_4_and_8(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    return np.tile([4.0, 8.0], (len(time), 1))


def near_4_and_8(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    return at_4_and_8(time, marker, random) + random.uniform(-0.25, 0.25, (len(time), 2))


def leaving_early(time: np.ndarray, marker: np.ndarray, random: Random) -> np.ndarray:
    """Visits about 1 apart, until an end that comes sooner for a high marker."""
    xp = namespace(marker)
    end = xp.clip(8 - 2.5 * marker + 1.5 * random.normal(size=len(time)), 1.6, 14)
    visits = np.arange(1, 15) + random.uniform(-0.3, 0.3, (len(time), 14))
    return xp.where(visits <= end[:, None], visits, np.nan)


def _graded(marker: np.ndarray) -> np.ndarray:
    return namespace(marker).digitize(marker, np.array([3, 5, 7])).astype(float)


def _ordinal(n: int, random: Random) -> Study:
    study = icroc.simulate(n, 0.6, 0.3, seed_of(random))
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
THIN = {
    "fixed visits": scenario(steep, at_4_and_8, (5.0, 7.0)),
    "jittered visits": scenario(steep, near_4_and_8, (5.0, 7.0)),
    "short follow-up": scenario(slow, leaving_early, (5.0, 10.0)),
}
MISGUIDED = {  # thin too, and the guide's small model is wrong
    "two waves": scenario(two_waves, at_4_and_8, (5.0, 7.0)),
    "late threshold": scenario(threshold, leaving_early, (5.0, 10.0)),
}
ONE_VISIT = {  # the only layout in which visits that depend on the event can show
    "current status": HARDER["current status"],
    "one visit, after all onsets": scenario(cure, one_late_visit, (120.0, 160.0)),
    "one visit, sooner at high risk": scenario(weibull, one_visit_by_risk),
}
SCENARIOS = PAPER | HARDER | BROKEN | THIN | MISGUIDED | ONE_VISIT | {"U-shaped": scenario(u_shaped, irregular)}
