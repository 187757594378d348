"""Do intervals cover where clusters are few, or one holds much of the study? The population is the Weibull one."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr

import icroc_jax as icroc
from benchmarks.designs import SCENARIOS, Random, censor, irregular
from benchmarks.pages import markdown
from benchmarks.validation.runner import Record

TIME, CORRELATION = 20.0, 0.5  # within a cluster, of the marker and of the time's residual
SIZES = {
    "one of 125, and 175 of 1": [125] + [1] * 175,
    "three of 70, and 90 of 1": [70] * 3 + [1] * 90,
    "twelve, from 90 down to 5": [90, 60, 45, 30, 20, 15, 10, 10, 5, 5, 5, 5],
    "ten of 30": [30] * 10,
    "five of 60": [60] * 5,
}


def draw(design: str, random: Random) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The bounds, the marker and the cluster."""
    cluster = np.repeat(np.arange(len(SIZES[design])), SIZES[design])
    shared, own = random.normal(size=(2, 2, len(cluster)))
    marker, residual = CORRELATION**0.5 * shared[:, cluster] + (1 - CORRELATION) ** 0.5 * own
    time = 32 * (-np.log(ndtr(residual)) * np.exp(-0.9 * marker)) ** (1 / 1.5)
    return *censor(time, irregular(time, marker, random)), marker, cluster


def analyse(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    truth = SCENARIOS["Weibull"].truth(TIME)
    for random in generators:
        *data, cluster = draw(design, random)
        for method in ("logit", "influence"):
            seed = int(random.integers(2**32))
            found = icroc.evaluate(*data, TIME, cluster=cluster, method=method, n_resamples=resamples, rng=seed)
            (low,), (high,) = found.ci_low, found.ci_high
            yield {"method": method, "covered": bool(low <= truth <= high), "width": high - low}


def table(records: pd.DataFrame) -> str:
    """Coverage, with the mean width in brackets."""
    return markdown(
        {"Clusters": design}
        | {
            f"`{method}`": f"{part.covered.mean():.3f} ({part.width.mean():.2f})"
            for method, part in cell.groupby("method", sort=False)
        }
        for design, cell in records.groupby("design", sort=False)
    )
