"""Do intervals cover where clusters are few, or one holds much of the study? The population is the Weibull one."""

from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd

from benchmarks.designs import SCENARIOS, Keyed, Random, censor, irregular
from benchmarks.pages import markdown
from benchmarks.validation.accuracy import simulated
from benchmarks.validation.runner import Cell, Record
from icroc_jax.kernels.arrays import namespace, special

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
    xp = namespace(marker)
    time = 32 * (-special(marker).log_ndtr(residual) * xp.exp(-0.9 * marker)) ** (1 / 1.5)
    return *censor(time, irregular(time, marker, random)), marker, cluster


def analyse(cell: Cell) -> Iterator[Record]:
    def by_name(key: jax.Array) -> dict[str, np.ndarray]:
        return dict(zip(("left", "right", "marker", "cluster"), draw(cell.design, Keyed(key)), strict=True))

    truth = SCENARIOS["Weibull"].truth(TIME)
    for method in ("logit", "influence"):
        for record in simulated(method, cell, by_name, [TIME], method=method):
            low, high = record["ci_low"], record["ci_high"]
            yield {"method": method, "covered": low <= truth <= high, "width": high - low}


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
