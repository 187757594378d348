"""At a thin horizon, do the intervals of the other measures cover too? Each truth is that of two million subjects."""

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

import icroc_jax as icroc
from benchmarks import designs
from benchmarks.designs import SCENARIOS, Random, empirical_auc
from benchmarks.pages import markdown
from benchmarks.validation.runner import Record

POPULATIONS = {
    "fixed visits": designs.steep,
    "two waves": designs.two_waves,
    "short follow-up": designs.slow,
    "late threshold": designs.threshold,
}
SEEN_ALIKE = ("fixed visits", "two waves")  # elsewhere follow-up depends on the marker, so a second would be biased
CUTOFF, THRESHOLD = 0.0, 0.5


def _risk(marker: np.ndarray) -> np.ndarray:
    return expit(marker)


def _blurred(marker: np.ndarray, random: Random) -> np.ndarray:
    return marker + random.normal(size=len(marker))


@functools.cache
def truth(design: str) -> dict[str, float]:
    random = np.random.default_rng(0)
    time, marker = POPULATIONS[design](2_000_000, random)
    case, risk, other = time <= SCENARIOS[design].times[-1], _risk(marker), _blurred(marker, random)
    auc, brier = empirical_auc(marker[case], marker[~case]), np.mean((case - risk) ** 2)
    return {
        "A screen's AUC": auc,
        "Difference of two AUCs": empirical_auc(other[case], other[~case]) - auc,
        "Sensitivity": np.mean(marker[case] >= CUTOFF),
        "Specificity": np.mean(marker[~case] < CUTOFF),
        "Risk of the event": case.mean(),
        "Brier score": brier,
        "Scaled Brier score": 1 - brier / case.var(),
        "Observed / expected": case.mean() / risk.mean(),
        "Net benefit": np.mean((risk >= THRESHOLD) * (case - ~case * THRESHOLD / (1 - THRESHOLD))),
    }


def analyse(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    time = SCENARIOS[design].times[-1]
    for random in generators:
        left, right, marker, _ = SCENARIOS[design].draw(n, random)
        markers = {"marker": marker} | ({"blurred": _blurred(marker, random)} if design in SEEN_ALIKE else {})
        options = {"n_resamples": resamples, "rng": int(random.integers(2**32))}
        result = icroc.evaluate(left, right, markers, time, cutoffs={"marker": [CUTOFF]}, **options)
        checked = icroc.validate(left, right, _risk(marker), time, [THRESHOLD], **options)
        measures, cutoff = checked.to_frame().set_index("measure"), result.to_frame("cutoffs").iloc[2]
        rows = {
            "A screen's AUC": icroc.screen(left, right, {"marker": marker}, time).to_frame().iloc[0],
            "Risk of the event": checked.to_frame("at_risk").iloc[0],
            "Brier score": measures.loc["brier"],
            "Scaled Brier score": measures.loc["ipa"],
            "Observed / expected": measures.loc["observed_over_expected"],
            "Net benefit": checked.to_frame("net_benefit").iloc[0],
        }
        if design in SEEN_ALIKE:
            rows["Difference of two AUCs"] = result.to_frame("comparisons").iloc[0]
        bounds = {name: (row.ci_low, row.ci_high) for name, row in rows.items()}
        bounds["Sensitivity"] = cutoff.sensitivity_low, cutoff.sensitivity_high
        bounds["Specificity"] = cutoff.specificity_low, cutoff.specificity_high
        for name, (low, high) in bounds.items():
            yield {"measure": name, "covered": bool(low <= truth(design)[name] <= high), "width": high - low}


def table(records: pd.DataFrame) -> str:
    """The lower coverage of the two sample sizes, with the mean width at each."""
    rows = []
    for measure, of_measure in records.groupby("measure", sort=False):
        row = {"Measure": measure} | dict.fromkeys(POPULATIONS, "")
        for design, cell in of_measure.groupby("design", sort=False):
            by_size = cell.groupby("n")
            row[design] = f"{by_size.covered.mean().min():.3f} ({', '.join(f'{w:.2f}' for w in by_size.width.mean())})"
        rows.append(row)
    return markdown(rows)
