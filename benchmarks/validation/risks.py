"""A risk model's measures: a right model and a miscalibrated one, in the Weibull population."""

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

import icroc_jax as icroc
from benchmarks import designs
from benchmarks.pages import markdown
from benchmarks.validation.runner import Record
from benchmarks.validation.tables import mean

TIME, THRESHOLD = 20.0, 0.3
SCENARIOS = {"Weibull": designs.SCENARIOS["Weibull"], "one visit": designs.scenario(designs.weibull, designs.one_visit)}
NODES = 4000  # of the marker, for the true values


def models(marker: np.ndarray) -> dict[str, np.ndarray]:
    """The true risk, and one that is too high and too extreme."""
    hazard = (TIME / 32) ** 1.5
    return {
        "right": -np.expm1(-hazard * np.exp(0.9 * marker)),
        "miscalibrated": -np.expm1(-1.3 * hazard * np.exp(1.3 * marker)),
    }


@functools.cache
def truth(model: str) -> dict[str, float]:
    """By quadrature. Both models rise with the marker, and are linear in it on the slope's scale."""
    marker = stats.norm.ppf((np.arange(NODES) + 0.5) / NODES)
    true, risk, rate = models(marker)["right"], models(marker)[model], np.exp(0.9 * marker)
    beats = np.tri(NODES, k=-1) + np.eye(NODES) / 2
    first = rate[:, None] / (rate[:, None] + rate) * (1 - np.outer(1 - true, 1 - true))
    brier = np.mean(true * (1 - risk) ** 2 + (1 - true) * risk**2)
    return {
        "auc": true @ beats @ (1 - true) / true.sum() / (1 - true).sum(),
        "concordance": np.sum(first * beats) / first.sum(),
        "brier": brier,
        "ipa": 1 - brier / (true.mean() * (1 - true.mean())),
        "observed_over_expected": true.mean() / risk.mean(),
        "calibration_slope": 1 if model == "right" else 0.9 / 1.3,
        "ici": np.mean(abs(true - risk)),
        "net_benefit": np.mean((risk >= THRESHOLD) * (true - (1 - true) * THRESHOLD / (1 - THRESHOLD))),
    }


def analyse(design: str, n: int, generators: list[designs.Random], resamples: int) -> Iterator[Record]:
    for random in generators:
        left, right, marker, _ = SCENARIOS[design].draw(n, random)
        seed = int(random.integers(2**32))
        for arm in ("default", "guided"):
            result = icroc.validate(
                left, right, models(marker), TIME, [THRESHOLD], n_resamples=resamples, rng=seed, guided=arm == "guided"
            )
            failed = sum("not converge" in text for text in result.warnings)
            rows = pd.concat([result.to_frame(), result.to_frame("net_benefit").assign(measure="net_benefit")])
            for row in rows.itertuples():
                true = truth(row.model)[row.measure]
                found = {"error": row.estimate - true, "covered": bool(row.ci_low <= true <= row.ci_high)}
                yield found | {"arm": arm, "model": row.model, "measure": row.measure, "failed": failed}


def table(records: pd.DataFrame) -> str:
    """Bias, with coverage in brackets; and the guided sieve's error as a ratio to the default's."""
    rows = []
    for (design, measure), cell in records.groupby(["design", "measure"], sort=False):
        row = {"Visits": "irregular" if design == "Weibull" else design, "Measure": f"`{measure}`"}
        for (arm, model), part in cell.groupby(["arm", "model"], sort=False):
            row[f"{arm.capitalize()}, {model}"] = f"{part.error.mean():+.4f} ({part.covered.mean():.3f})"
        squares = (cell.error**2).groupby(cell.arm).mean()
        rows.append(row | {"RMSE, guided over default": f"{np.sqrt(squares['guided'] / squares['default']):.2f}"})
    return markdown(rows)


def slopes(design: str, n: int, generators: list[designs.Random], resamples: int) -> Iterator[Record]:
    """The calibration slope alone, whose replicates have a long tail in a small study."""
    for random in generators:
        left, right, marker, _ = SCENARIOS[design].draw(n, random)
        result = icroc.validate(
            left, right, models(marker)["right"], TIME, n_resamples=resamples, rng=int(random.integers(2**32))
        )
        row = result.to_frame().set_index("measure").loc["calibration_slope"]
        failed = sum("not converge" in text for text in result.warnings)
        yield {"error": row.estimate - 1, "covered": bool(row.ci_low <= 1 <= row.ci_high), "failed": failed}


def slope_table(records: pd.DataFrame) -> str:
    return markdown(
        {
            "n": n,
            "Studies": len(cell),
            "Bias": mean(cell.error, "+.3f"),
            "Coverage": mean(cell.covered, ".3f"),
            "Failed": cell.failed.sum(),
        }
        for n, cell in records.groupby("n")
    )
