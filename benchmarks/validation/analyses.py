"""Comparisons, bands, clusters, sampling weights and competing events."""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr

import icroc_jax as icroc
from benchmarks.designs import SCENARIOS, Keyed, Random, censor, empirical_auc, irregular
from benchmarks.validation.accuracy import records, simulated
from benchmarks.validation.runner import Cell, Record
from icroc_jax.kernels.arrays import namespace

TIMES = (12.0, 28.0)
CENSUS = 2_000_000


def _weibull_time(risk: np.ndarray, exponential: np.ndarray) -> np.ndarray:
    return 32 * (exponential * namespace(risk).exp(-0.9 * risk)) ** (1 / 1.5)


def comparison(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    """Two equally noisy copies of the true risk (correlation 0.67), so that their AUCs are equal."""
    for random in generators:
        risk = random.normal(size=n)
        time = _weibull_time(risk, random.exponential(size=n))
        markers = {name: risk + 0.7 * random.normal(size=n) for name in "ab"}
        bounds = censor(time, irregular(time, risk, random))
        result = icroc.evaluate(*bounds, markers, TIMES, n_resamples=resamples, rng=int(random.integers(2**32)))
        failed = int(result.to_frame().resamples_unconverged.sum() + (~result.to_frame().converged).sum())
        for row in result.to_frame("comparisons").itertuples():
            yield {"arm": "5% test rejects", "time": row.time, "hit": row.p_value < 0.05, "failed": failed}


def band(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    """The simultaneous band and the integrated AUC, from t = 8 to 36."""
    truth = _true_curve(design)
    for random in generators:
        study = SCENARIOS[design].draw(n, random)
        result = icroc.evaluate(
            *study[:3], [8, 36], over_time=True, n_resamples=resamples, rng=int(random.integers(2**32))
        )
        curve, mean = result.to_frame("over_time"), result.to_frame("integrated").iloc[0]
        failed = int(result.to_frame().resamples_unconverged.max() + (~result.to_frame().converged).max())
        hits = {
            "band covers the curve": ((curve.band_low <= truth) & (truth <= curve.band_high)).all(),
            "integrated AUC's interval covers": mean.ci_low <= np.trapezoid(truth) / 20 <= mean.ci_high,
        }
        yield from ({"arm": arm, "time": "8 to 36", "hit": bool(hit), "failed": failed} for arm, hit in hits.items())


@functools.cache
def _true_curve(design: str) -> np.ndarray:
    return np.array([SCENARIOS[design].truth(time) for time in np.linspace(8, 36, 21)])


def permutations(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    """The permutation test of a marker that tells nothing."""
    for random in generators:
        left, right, marker, _ = SCENARIOS[design].draw(n, random)
        times, seed = SCENARIOS[design].times, int(random.integers(2**32))
        test = icroc.permutation_test(left, right, random.permutation(marker), times, resamples, seed, progress=False)
        for time, p_value, null in zip(times, test.p_value, test.null_distribution, strict=True):
            failed = int(np.isnan(null).sum())
            yield {"arm": "5% test rejects", "time": time, "hit": bool(p_value <= 0.05), "failed": failed}


def _pairs(n: int, random: Keyed) -> dict[str, jax.Array]:
    """The marker and the residual each correlate 0.8 within a pair, which shares its visits."""
    person = jnp.arange(n) // 2
    risk, residual = (0.8**0.5 * random.normal(n)[person] + 0.2**0.5 * random.normal(n) for _ in range(2))
    time = _weibull_time(risk, -log_ndtr(residual))
    left, right = censor(time, irregular(time, risk, random)[person])
    return {"left": left, "right": right, "marker": risk, "cluster": person}


def _case_cohort(n: int, random: Keyed) -> dict[str, jax.Array]:
    """Everyone seen to have the event by 28, and a third of the others."""
    left, right, marker, _ = SCENARIOS["Weibull"].draw(n, random)
    chance = jnp.where(right <= 28, 1, 1 / 3)
    marker = jnp.where(random.random(n) < chance, marker, jnp.nan)
    return {"left": left, "right": right, "marker": marker, "weights": 1 / chance}


def sampling(cell: Cell) -> Iterator[Record]:
    """The Weibull population, as pairs of eyes or as a case-cohort sample."""
    draw, column = (_pairs, "cluster") if cell.design == "pairs" else (_case_cohort, "weights")
    yield from simulated(f"{column}=", cell, lambda key: draw(cell.n, Keyed(key)), TIMES)
    yield from simulated(
        "ignored", cell, lambda key: draw(cell.n, Keyed(key)) | {column: None}, TIMES, method="influence"
    )


def _illness_and_death(n: int, random: Random, death_slope: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    marker = random.normal(size=n)
    xp = namespace(marker)
    onset = random.exponential(40 * xp.exp(-0.8 * marker))
    return marker, onset, random.exponential(60 * xp.exp(-death_slope * marker))


@functools.cache
def competing_truth(death_slope: float, time: float, controls: str) -> float:
    """The AUC for onset before death, in two million subjects."""
    marker, onset, death = _illness_and_death(CENSUS, np.random.default_rng(0), death_slope)
    case = onset <= np.minimum(death, time)
    return empirical_auc(marker[case], marker[~case if controls == "all" else np.minimum(onset, death) > time])


def competing(cell: Cell) -> Iterator[Record]:
    """Both causes depend on the marker, and whichever comes first is found at the next visit."""

    def draw(key: jax.Array) -> dict[str, jax.Array]:
        marker, onset, death = _illness_and_death(cell.n, random := Keyed(key), 0.5)
        left, right = censor(jnp.minimum(onset, death), irregular(onset, marker, random))
        cause = jnp.where(jnp.isinf(right), 0, jnp.where(onset <= death, 1, 2))
        return {"left": left, "right": right, "marker": marker, "cause": cause}

    for controls in ("all", "event_free"):
        for record in simulated(controls, cell, draw, TIMES, causes=2, controls=controls):
            yield record | {"truth": competing_truth(0.5, record["time"], controls)}


# The marker's effect on death, the factor by which illness multiplies the hazard of death, and the visits' spacing.
ILLNESS_DEATH = {
    "illness harmless": (0.5, 1.0, 1.0),
    "illness triples deaths": (0.5, 3.0, 1.0),
    "the same, visits twice as far apart": (0.5, 3.0, 2.0),
    "the same, marker unrelated to death": (0.0, 3.0, 1.0),
}


def illness_death(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    """Deaths are dated exactly, and hide any onset since the last visit."""
    slope, factor, spacing = ILLNESS_DEATH[design]
    for random in generators:
        marker, onset, death = _illness_and_death(n, random, slope)
        death = np.where(onset < death, onset + (death - onset) / factor, death)
        visits = (spacing * random.gamma(3, 7 / 3, (n, 18))).cumsum(axis=1)
        end = random.uniform(30, 70, n)
        left, right = censor(onset, np.where(visits <= np.minimum(death, end)[:, None], visits, np.nan))
        cause = np.where(np.isfinite(right), 1, np.where(death <= end, 2, 0))
        deaths = {
            "cause": cause,
            "competing_time": np.where(cause == 2, death, np.nan),
            "competing_reading": "interval",
        }
        censored = list(records("death as censoring", TIMES, left, right, marker, n_resamples=0))
        for controls in ("all", "event_free"):
            found = []
            for reading in ("interval", "exact"):
                settings = deaths | {"competing_reading": reading, "controls": controls, "n_resamples": 0}
                found += records(reading, TIMES, left, right, marker, **settings)
            for record in found + censored:
                yield record | {"controls": controls, "truth": competing_truth(slope, record["time"], controls)}
