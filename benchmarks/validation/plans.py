"""Do a plan's figures hold? Against formulas where every status is known, and else against a loop of `evaluate`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import optimize, stats

import icroc_jax as icroc
from benchmarks.designs import Random, censor
from benchmarks.pages import markdown
from benchmarks.validation.runner import Record
from benchmarks.validation.tables import mean

TIME = 5.0
KNOWN = {"time": TIME, "visit_every": 1, "follow_up": 6, "jitter": 0, "progress": False}
_USUAL = {"auc": 0.72, "risk": 0.3, "follow_up": 8, "dropout": 0.3, "missed": 0.2, "shape": 1.0, "null": 0.5}
DESIGNS = {  # with their sizes
    "visits 2.5 apart": (100, _USUAL | {"visit_every": 2.5}),
    "a rising hazard, against 0.7": (300, _USUAL | {"visit_every": 1.7, "auc": 0.8, "shape": 2.0, "null": 0.7}),
    "visits 4 apart, and thin": (200, _USUAL | {"visit_every": 4.0}),
}
_MARKERS = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)


def case_chances(auc: float, risk: float) -> tuple[np.ndarray, np.ndarray]:
    """The log hazard's level and slope, found apart from the library; and the risk at each of a grid of markers."""

    def chances(both: np.ndarray) -> np.ndarray:
        return -np.expm1(-np.exp(both[0] + both[1] * _MARKERS))

    def misses(both: np.ndarray) -> list[float]:
        case = chances(both)
        beaten = np.cumsum(1 - case) - (1 - case) / 2
        return [case.mean() - risk, case @ beaten / case.sum() / (1 - case).sum() - auc]

    found = optimize.fsolve(misses, [np.log(risk), 1])
    return found, chances(found)


def delong_width(auc: float, risk: float, n: int) -> float:
    """From the population's variances of the placements (DeLong and others, 1988)."""
    _, case = case_chances(auc, risk)
    cases, controls = case / case.sum(), (1 - case) / (1 - case).sum()
    of_cases, of_controls = cases @ (np.cumsum(controls) - auc) ** 2, controls @ (1 - np.cumsum(cases) - auc) ** 2
    return 2 * 1.96 * ((of_cases / risk + of_controls / (1 - risk)) / n) ** 0.5


def obuchowski_size(auc: float, risk: float, power: float) -> float:
    """Obuchowski and others (2004), which is what pROC's `power.roc.test` computes."""
    ratio, apart = (1 - risk) / risk, 1.414 * stats.norm.ppf(auc)
    variance = 0.0099 * np.exp(-(apart**2) / 2) * (5 * apart**2 + 8 + (apart**2 + 8) / ratio)
    reach = 1.96 * (0.0792 * (1 + 1 / ratio)) ** 0.5 + stats.norm.ppf(power) * variance**0.5
    return float((reach / (auc - 0.5)) ** 2 / risk)


def known_table() -> str:
    rows = []
    for risk in (0.1, 0.3, 0.5):
        aucs = [0.6, 0.7, 0.8, 0.85]
        sizes = icroc.plan(auc=aucs, risk=risk, power=0.9, **KNOWN).to_frame()
        widths = icroc.plan(400, auc=aucs, risk=risk, **KNOWN).to_frame().ci_width
        for auc, n, error, width in zip(aucs, sizes.n, sizes.n_mcse, widths, strict=True):
            theirs = obuchowski_size(auc, risk, 0.9)
            row = {"Risk": risk, "AUC": auc, "Width over DeLong's": f"{width / delong_width(auc, risk, 400):.3f}"}
            rows.append(row | {"n": f"{n} ± {error:.0f}", "pROC's n": f"{theirs:.0f}", "Ratio": f"{n / theirs:.2f}"})
    return markdown(rows)


def drawn(given: dict[str, float], n: int, level: float, slope: float, random: Random) -> tuple[np.ndarray, ...]:
    """With every visit written out."""
    marker, gap, end = random.normal(size=n), given["visit_every"], given["follow_up"]
    onset = TIME * (random.exponential(size=n) / np.exp(level + slope * marker)) ** (1 / given["shape"])
    planned = gap * np.arange(1, int(end / gap) + 1)
    leaves = random.exponential(end / -np.log(1 - given["dropout"]), (n, 1))
    attends = (planned <= leaves) & (random.random((n, len(planned))) >= given["missed"])
    visits = np.where(attends, planned + gap * random.uniform(-0.1, 0.1, attends.shape), np.nan)
    return *censor(onset, visits), marker


def looped(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    given = DESIGNS[design][1]
    (level, slope), _ = case_chances(given["auc"], given["risk"])
    for random in generators:
        found = icroc.evaluate(*drawn(given, n, level, slope, random), TIME, rng=int(random.integers(2**32)))
        (low,), (high,) = found.ci_low.tolist(), found.ci_high.tolist()
        yield {"power": low > given["null"], "ci_width": high - low, "coverage": low <= given["auc"] <= high}


def looped_table(records: pd.DataFrame) -> str:
    rows = []
    for design, cell in records.groupby("design", sort=False):
        n, given = DESIGNS[design]
        ours, row = icroc.plan(n, time=TIME, progress=False, **given).to_frame().iloc[0], {"Design": design, "n": n}
        for heading, name in {"Power": "power", "Width": "ci_width", "Coverage": "coverage"}.items():
            row[f"{heading}: plan"] = f"{ours[name]:.3f} ± {ours[f'{name}_mcse']:.3f}"
            row[f"{heading}: loop"] = mean(cell[name], ".3f")
        rows.append(row)
    return markdown(rows)
