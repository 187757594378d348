"""Every feature at three sizes, through the library and the command, on a cohort that no other benchmark uses."""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

import icroc_jax as icroc
from benchmarks.designs import censor
from benchmarks.pages import markdown
from benchmarks.speed.processes import Worker, timed

SIZES = {300: 1000, 10_000: 100, 200_000: 16}  # subjects, and their resamples
TIMES = [3.0, 6.0]


class Cohort(NamedTuple):
    rows: pd.DataFrame  # one for each subject
    visits: pd.DataFrame  # of a third of them, so that three landmarks have about as many rows


def cohort(n: int) -> Cohort:
    """Log-logistic onset, uneven yearly visits for ten years, dropout and death."""
    random = np.random.default_rng([n, 39])
    age, site, marker = random.normal(size=n), random.choice(list("ABC"), n), random.gamma(2, size=n)
    onset = 9 * np.exp(0.6 * random.logistic(size=n) - 0.5 * (marker - 2) - 0.3 * age)
    death = random.exponential(40, n)
    death = np.where(onset < death, onset + random.exponential(8, n), death)
    last = np.minimum(death, random.uniform(4, 11, n))
    seen = np.pad(np.cumsum(random.uniform(0.4, 1.6, (n, 12)), axis=1), ((0, 0), (1, 0)))
    seen = np.where(seen < last[:, None], seen, np.nan)
    left, right = censor(onset, seen)
    risk = 1 / (1 + np.exp(2.2 - 0.7 * marker))
    rows = {"left": left, "right": right, "marker": marker, "risk": risk, "age": age, "site": site}
    rows |= {"last_time": last, "died": (last == death).astype(int)}
    subject, visit = np.nonzero(~np.isnan(seen[: n // 3]))
    at, measured = seen[subject, visit], marker[subject] + random.normal(0, 0.3, len(subject))
    visits = {"id": subject, "time": at, "event": (at >= onset[subject]).astype(int), "marker": measured}
    return Cohort(pd.DataFrame(rows), pd.DataFrame(visits))


class Feature(NamedTuple):
    call: Callable[[Cohort, int], Any]  # with so many resamples
    command: str | None = None  # if that has the feature


def _evaluated(options: Callable[[pd.DataFrame], dict[str, Any]], flags: str | None = None) -> Feature:
    def call(cohort: Cohort, resamples: int) -> Any:
        rows = cohort.rows
        return icroc.evaluate(rows.left, rows.right, rows.marker, TIMES, n_resamples=resamples, **options(rows))

    return Feature(call, None if flags is None else f"auc rows.csv --marker marker --times 3 6 {flags}")


def _validated(cohort: Cohort, resamples: int) -> Any:
    return icroc.validate(cohort.rows.left, cohort.rows.right, cohort.rows.risk, TIMES[1], n_resamples=resamples)


def _at_landmarks(cohort: Cohort, resamples: int) -> Any:
    visits = cohort.visits
    data = icroc.from_visits(visits.id, visits.time, visits.event, visits[["marker"]], landmarks=[0, 1, 2])
    return icroc.evaluate(data.left, data.right, data.markers, TIMES[0], n_resamples=resamples)


def _reported(cohort: Cohort, resamples: int) -> Any:
    result = _evaluated(lambda rows: {"for_report": True}).call(cohort, resamples)
    with tempfile.TemporaryDirectory() as folder:
        result.report(Path(folder, "report.html"))
    return result


def _across(params: icroc.Params) -> Any:
    return jnp.diff(params.gamma, axis=-1)


def _kink(kind: Callable[..., Any]) -> Feature:
    return _evaluated(lambda rows: {"penalty": kind(_across, 0.1 * len(rows))})


def _smooth(rows: pd.DataFrame) -> dict[str, Any]:
    return {"penalty": lambda params: 3.0 * len(rows) * icroc.penalties.time_roughness(params)}


_PINNED = icroc.constraints.linear(lambda params, design: icroc.time_cdf(params, design, TIMES[1]), 0.35, 0.35)
FEATURES = {
    "The default": _evaluated(lambda rows: {}, ""),
    "Influence intervals": _evaluated(lambda rows: {"method": "influence"}, "--method influence"),
    "Cut-offs": _evaluated(lambda rows: {"cutoffs": True}, "--cutoffs"),
    "The report": Feature(_reported, "auc rows.csv --marker marker --times 3 6 --report report.html"),
    "`validate`": Feature(_validated, "validate rows.csv --risk risk --times 6"),
    "Three groups": _evaluated(lambda rows: {"by": rows.site}, "--by site"),
    "Three landmarks": Feature(
        _at_landmarks,
        "auc visits.csv --layout visits --time time --event event --marker marker --landmarks 0 1 2 --times 3",
    ),
    "Two covariates": _evaluated(lambda rows: {"covariates": rows[["age", "site"]]}, "--covariates age site"),
    "Illness-death": _evaluated(
        lambda rows: {"last_time": rows.last_time, "died": rows.died}, "--last-time last_time --died died"
    ),
    "The guide": _evaluated(lambda rows: {"guided": True}, "--guided"),
    "A smooth penalty": _evaluated(_smooth),
    "Total variation": _kink(icroc.penalties.l1),
    "A group norm": _kink(icroc.penalties.group_norm),
    "A nuclear norm": _kink(icroc.penalties.nuclear_norm),
    "A known `P(T ≤ t)`": _evaluated(lambda rows: {"constraints": [_PINNED]}),
    "A monotone risk": _evaluated(lambda rows: {"constraints": [icroc.constraints.monotone_risk]}, "--monotone"),
}


def feature_seconds(name: str, n: int) -> float:
    """With the tables that the terminal shows."""
    drawn, started = cohort(n), time.perf_counter()
    FEATURES[name].call(drawn, SIZES[n]).to_text()
    return time.perf_counter() - started


def _command_seconds(command: str, n: int, folder: str) -> float:
    """With a cold cache."""
    words = [Path(folder, word) if "." in word else word for word in command.split()]
    with tempfile.TemporaryDirectory() as cache:
        return timed(["-m", "icroc_jax", *words, "--resamples", SIZES[n], "--as-read", "died"], XDG_CACHE_HOME=cache)


def features() -> str:
    """Seconds on all cores: in the library, compiled already; and of the command from its start."""
    rows = {name: {"Feature": name} for name in FEATURES}
    for n in SIZES:
        with tempfile.TemporaryDirectory() as folder, Worker() as worker:
            for part, frame in cohort(n)._asdict().items():
                frame.to_csv(Path(folder, f"{part}.csv"), index=False)
            for name, (_, command) in FEATURES.items():
                compiled = [worker("feature_seconds", name, n) for _ in range(2)][1]
                by_command = f" ({_command_seconds(command, n, folder):.1f})" if command else ""
                rows[name][f"n = {n:,}"] = f"{compiled:.3g}{by_command}"
                print(f"{name}, n = {n:,}: {compiled:.3g}{by_command}", file=sys.stderr, flush=True)
    return markdown(rows.values())
