"""Is what `develop` says of its model true of that model, in new patients?"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import icroc_jax as icroc
from benchmarks.designs import Random, censor, empirical_auc, irregular
from benchmarks.pages import markdown
from benchmarks.validation.runner import Record
from benchmarks.validation.tables import mean

TIME, NEW_PATIENTS, REPEATS = 20.0, 30_000, 5
_SLOPES = np.array([0.5, -0.4, 0.3, 0.3, -0.2])  # on predictors with a correlation of 0.2


class Design(NamedTuple):
    predictors: int = 8
    slopes: np.ndarray = _SLOPES
    log_normal: bool = False
    missing: float = 0
    competing: bool = False
    options: dict[str, Any] = {}  # noqa: RUF012


DESIGNS = {
    "eight, five real; Weibull": Design(),
    "the same; log-normal times": Design(log_normal=True),
    "the best 8 of 500": Design(500, options={"select": 8}),
    "a quarter of the cells missing": Design(missing=0.25),
    "competing events": Design(competing=True),
}
NOISE = {"the best 8 of 1,000, none real": Design(1000, np.zeros(5), options={"select": 8})}
NESTED = {
    "three noise predictors added to five": Design(options={"baseline": list("01234")}),
    "the best 5 of 495 noise predictors added to five": Design(500, options={"baseline": list("01234"), "select": 5}),
}


def population(design: Design, n: int, random: Random) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The predictors as they are seen, the time of the event, and that of any competing one."""
    x = random.normal(size=(n, design.predictors))
    x[:, :8] = 0.8**0.5 * x[:, :8] + 0.2**0.5 * random.normal(size=(n, 1))
    x[:, 5:8] = random.normal(size=(n, 3)) if design.options else x[:, 5:8]
    score = x[:, :5] @ design.slopes
    onset = 32 * (random.exponential(size=n) * np.exp(-score)) ** (1 / 1.5)
    if design.log_normal:
        onset = np.exp(3.2 - 0.7 * score + 0.8 * random.normal(size=n))
    other = random.exponential(50 * np.exp(-0.4 * x[:, 0] - 0.4 * x[:, 6])) if design.competing else np.full(n, np.inf)
    return np.where(random.random(x.shape) < design.missing, np.nan, x), onset, other


@functools.lru_cache(1)
def _new_patients(name: str) -> tuple[np.ndarray, np.ndarray]:
    x, onset, other = population((DESIGNS | NOISE | NESTED)[name], NEW_PATIENTS, np.random.default_rng(0))
    return x, onset <= np.minimum(other, TIME)


def study(design: Design, n: int, random: Random) -> tuple[tuple[np.ndarray, ...], dict[str, Any]]:
    x, onset, other = population(design, n, random)
    left, right = censor(np.minimum(onset, other), irregular(onset, onset, random))
    cause = {"cause": np.where(np.isinf(right), 0, np.where(onset <= other, 1, 2))} if design.competing else {}
    return (left, right, x), design.options | cause | ({"competing_reading": "interval"} if cause else {})


def analyse(name: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    x, case = _new_patients(name)
    for random in generators:
        data, options = study((DESIGNS | NOISE | NESTED)[name], n, random)
        options |= {"repeats": REPEATS, "n_resamples": resamples, "rng": int(random.integers(2**32)), "progress": False}
        try:
            made = icroc.develop(*data, TIME, **options)
        except icroc.InputError as error:
            yield {"failed": 1, "why": str(error)}
            continue
        stated = made.to_frame().query("model == 'developed' and measure == 'auc'").iloc[0]
        risk = made.model.predict(x, TIME)[:, 0]
        true = empirical_auc(risk[case], risk[~case])
        record = {"failed": 0, "true": true, "error": stated.estimate - true, "optimism": stated.apparent - true}
        record |= {"covered": bool(stated.ci_low <= true <= stated.ci_high), "se": stated.standard_error}
        record["risk_error"] = risk.mean() - case.mean()
        if name in NESTED:
            gains = made.to_frame("added_value").set_index("measure")
            record |= {key: bool(np.median(gains.p_value[key]) < 0.05) for key in ("auc", "brier")}
        yield record


def table(records: pd.DataFrame) -> str:
    return markdown(
        {"Predictors": design, "n": f"{n:,}", "Studies": len(cell), "True AUC": f"{cell.true.mean():.3f}"}
        | {"Apparent: bias": f"{cell.optimism.mean():+.3f}", "Stated: bias": mean(cell.error, "+.3f")}
        | {"Coverage": f"{cell.covered.dropna().astype(float).mean():.3f}"}
        | {"Mean risk: bias": f"{cell.risk_error.mean():+.3f}", "Failed": cell.failed.sum()}
        for (design, n), cell in records.groupby(["design", "n"], sort=False)
    )


def nested_table(records: pd.DataFrame) -> str:
    return markdown(
        {"No true gain": design, "n": f"{n:,}", "Studies": len(cell)}
        | {"AUCs differ at 5%": mean(cell.auc, ".3f"), "Brier scores differ": mean(cell.brier, ".3f")}
        for (design, n), cell in records.groupby(["design", "n"], sort=False)
    )
