"""What a `Worker` can be asked to measure. All of it goes through the public interface."""

import json
import resource
import sys
import time
import warnings
from typing import Any

import jax
import numpy as np

import icroc_jax as icroc
from benchmarks import peer
from benchmarks.designs import SCENARIOS, censor, empirical_auc
from benchmarks.pages import SHARED
from benchmarks.speed import baseline
from benchmarks.speed.by_hand import use_plain as use_plain
from benchmarks.speed.features import feature_seconds as feature_seconds
from benchmarks.speed.models import develop_seconds as develop_seconds
from benchmarks.speed.models import refit_seconds as refit_seconds
from benchmarks.speed.screens import command_seconds as command_seconds
from benchmarks.speed.screens import screen_seconds as screen_seconds
from benchmarks.speed.steps_off import option_seconds as option_seconds
from benchmarks.speed.terms import cvxpy_seconds as cvxpy_seconds
from benchmarks.speed.terms import term_seconds as term_seconds
from benchmarks.speed.traced import bootstrap_seconds as bootstrap_seconds
from benchmarks.speed.traced import simulation_seconds as simulation_seconds
from benchmarks.speed.traced import study_seconds as study_seconds
from benchmarks.speed.waiting import waiting_seconds as waiting_seconds
from benchmarks.validation import onset, risks

REAL = {
    "hds": ("M", [1, 2, 3]),
    "areds": ("SevScaleBL", [2, 5, 8]),
    "rat_tumor": ("weight", [95, 105, 115]),
    "pbc_ascites": ("bili", [730, 1826, 2922]),
    "cav": ("dage", [3, 5, 8]),
    "paquid_dementia": ("MMSE", [5, 10, 15]),
    "hivdk": ("pyr", [2, 4, 6.5]),
    "ktfs": ("score", [3, 5, 8]),
    "fibrosis_synthetic": ("Score", [5, 10, 15]),
}


FIRST_CALLS = {
    "The first `evaluate`": (300, [12, 28]),
    "Then one horizon in place of two": (300, [12]),
    "Then three": (300, [12, 20, 28]),
    "Then another study, of 280": (280, [12, 28]),
}


def _data(name: str, n: int) -> tuple[Any, ...]:
    if name in REAL:
        table = icroc.read_table(SHARED / "data" / f"{name}.csv")
        return *(np.asarray(table[column]) for column in ("left", "right", REAL[name][0])), REAL[name][1]
    return *SCENARIOS[name].draw(n, np.random.default_rng([n, *name.encode()]))[:3], SCENARIOS[name].times


def seconds(name: str, n: int, settings: dict[str, Any]) -> float:
    """One whole call of `evaluate`."""
    data, started = _data(name, n), time.perf_counter()
    icroc.evaluate(*data, **settings)
    return time.perf_counter() - started


def penalised_seconds(name: str, kinked: bool) -> float:
    def smooth(params: icroc.Params) -> jax.Array:
        return 30 * icroc.penalties.ridge(params)

    steps = icroc.penalties.l1(lambda params: params.gamma[:, 1:] - params.gamma[:, :-1], 1.0)
    return seconds(name, 300, {"penalty": steps if kinked else smooth})


def nuclear_seconds(name: str) -> float:
    return seconds(name, 300, {"penalty": icroc.penalties.nuclear_norm(lambda params: params.gamma, 30.0)})


def first_calls(cache: str | None) -> list[tuple[float, int]]:
    """The seconds of each of those calls, and how many programs it compiled or loaded."""
    evaluate, events, found = icroc.evaluate, [], []
    jax.monitoring.register_event_duration_secs_listener(lambda event, duration_secs, **_: events.append(event))
    for n, times in FIRST_CALLS.values():
        study, started = icroc.simulate(n, rng=n), time.perf_counter()
        if cache is not None and not found:
            icroc.enable_cache(cache)
        evaluate(*study[:3], times)
        found.append((time.perf_counter() - started, sum("backend_compile" in event for event in events)))
        events.clear()
    return found


def resampling_seconds(name: str, kind: str) -> float:
    """4,000 replicates of the AUC through `bootstrap`, drawn in one way."""
    *data, times = _data(name, 300)
    ways = {
        "default": {},
        "strata": {"strata": np.arange(300) % 3},
        "bayesian": {"resampling": "bayesian"},
        "own": {"resampling": lambda key, n: jax.random.exponential(key, (n,))},
    }
    design, started = icroc.make_design(*data), time.perf_counter()
    icroc.bootstrap(
        lambda params, design, weights: icroc.auc(params, design, times, weights), design, 4000, **ways[kind]
    )
    return time.perf_counter() - started


def compile_for(name: str, n: int) -> None:
    """Compile what `seconds` needs at this size, on a study that is quick to fit: all its events come at once."""
    _, right, marker, times = _data(name, n)
    ill = np.isfinite(right)
    icroc.evaluate(np.where(ill, 0, 30), np.where(ill, 10, np.inf), marker, times, n_resamples=2)


def replicate_seconds(name: str, n: int, resamples: int) -> float:
    return seconds(name, n, {"n_resamples": resamples}) / resamples


def onset_seconds(corrected: bool, resamples: int, n: int = 300) -> float:
    """One cohort by the illness-death model, or with death as a competing event."""
    left, right, marker, last_time, died = onset.draw(onset.DESIGNS[onset.MARKOV[0]], n, np.random.default_rng(0))
    cause = np.where(np.isfinite(right), 1, 2 * died)
    competing = {
        "cause": cause,
        "competing_time": np.where(cause == 2, last_time, np.nan),
        "competing_reading": "interval",
    }
    deaths, started = {"last_time": last_time, "died": died} if corrected else competing, time.perf_counter()
    icroc.evaluate(left, right, marker, onset.TIMES, n_resamples=resamples, **deaths)
    return time.perf_counter() - started


def risk_seconds(validating: bool) -> float:
    """One model's risks through `validate` or `evaluate`, with 1,000 resamples."""
    left, right, marker, _ = _data("Weibull", 300)
    risk, started = risks.models(marker)["right"], time.perf_counter()
    (icroc.validate if validating else icroc.evaluate)(left, right, risk, risks.TIME)
    return time.perf_counter() - started


def merged_seconds(n: int, resamples: int) -> float:
    """Scheduled visits and a marker of five grades: about 25 distinct rows, whatever n is."""
    *_, marker, event_time = icroc.simulate(n)
    left, right = censor(event_time, np.tile([12.0, 20.0, 28.0, 40.0], (n, 1)))
    started = time.perf_counter()
    icroc.evaluate(left, right, marker // 2, [12, 28], n_resamples=resamples)
    return time.perf_counter() - started


def own_seconds(name: str, n: int, resamples: int) -> float:
    """The same work through `bootstrap`, with the AUC as a plain function of the caller's."""
    *data, times = _data(name, n)
    started = time.perf_counter()
    design = icroc.make_design(*data)
    icroc.bootstrap(lambda params, design, weights: icroc.auc(params, design, times, weights), design, resamples)
    return time.perf_counter() - started


def peer_seconds(name: str, n: int, resamples: int) -> float:
    """intcensROC's time for one replicate, at one horizon."""
    *data, times = _data(name, n)
    draws = np.random.default_rng(0).integers(n, size=(resamples, n))
    return float(peer.run([tuple(column[rows] for column in data) for rows in draws], times[0])[1].mean())  # type: ignore[misc]


def baseline_seconds(name: str, n: int, resamples: int) -> float:
    """SciPy's time for one replicate, at one horizon."""
    *data, times = _data(name, n)
    started = time.perf_counter()
    baseline.bootstrap(*data, times[0], resamples)  # type: ignore[call-arg]
    return (time.perf_counter() - started) / resamples


def accuracy(name: str, n: int, resamples: int) -> dict[str, float]:
    """The default replicates against the same ones at a gap of 1e-8 in float64, at the worst horizon."""
    quick, exact = (
        icroc.evaluate(*_data(name, n), n_resamples=resamples, **more) for more in ({}, {"tolerance": 1e-8})
    )
    errors = abs(quick.bootstrap_distribution - exact.bootstrap_distribution)
    both = ~np.isnan(errors)
    spreads = [np.std(result.bootstrap_distribution, axis=1, where=both) for result in (quick, exact)]
    return {
        "within": float(np.mean(errors <= 1e-3, axis=1, where=both).min()),
        "p99": float(np.nanquantile(errors, 0.99, axis=1).max()),
        "se": float(abs(spreads[0] / spreads[1] - 1).max()),
        "unconverged": int(quick.to_frame().resamples_unconverged.max()),
        "no_reference": int(exact.to_frame().resamples_unconverged.max()),
    }


def capped_knots(name: str, n: int, studies: int) -> list[float]:
    """The root mean squared distance from the AUC of the true event times, with the cap and without."""
    errors = []
    for seed in range(studies):
        *data, time = SCENARIOS[name].draw(n, np.random.default_rng(seed))
        oracle = [empirical_auc(data[2][time <= t], data[2][time > t]) for t in (12, 28)]
        counts = (None, round(n ** (1 / 3)))
        errors.append([icroc.evaluate(*data, [12, 28], n_resamples=0, n_knots=k).auc - oracle for k in counts])
    return np.sqrt(np.mean(np.square(errors), axis=(0, 2))).tolist()


def peak_gib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def device() -> str:
    return f"JAX {jax.__version__} on {jax.devices()[0].platform}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", icroc.AnalysisWarning)
    for line in sys.stdin:
        job, *arguments = json.loads(line)
        print(json.dumps(globals()[job](*arguments)), flush=True)
