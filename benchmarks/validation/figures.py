"""The paper's three simulation figures, drawn again."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import icroc_jax as icroc
from benchmarks.designs import SCENARIOS, Keyed

RATES = np.linspace(0, 1, 51)


def mean_curve(design: str, n: int, studies: int) -> np.ndarray:
    """The paper's estimator of the ROC curve at t = 12, averaged over studies."""

    def curve(key: jax.Array) -> jax.Array:
        drawn = icroc.make_design(*SCENARIOS[design].draw(n, Keyed(key))[:3], "raw")
        points = icroc.roc_curve(icroc.fit(drawn).params, drawn, 12.0, estimator="plugin")
        return jax.numpy.interp(RATES, points.false_positive_rate, points.true_positive_rate)

    return np.nanmean(jax.lax.map(curve, jax.random.split(jax.random.key(0), studies)), axis=0)


def draw(records: pd.DataFrame, path: Path) -> None:
    """Average ROC curves at t = 12 against the true ones, and the distributions of the current status times."""
    figure = Figure(figsize=(11, 3.7), layout="constrained")
    *panels, times = figure.subplots(1, 3)
    for ax, tau in zip(panels, (0.2, 0.6), strict=True):
        theta, u, v = 2 * tau / (1 - tau), 1 - 2 ** (-12 / 30), np.linspace(1e-6, 1, 2000)
        joint = (u**-theta + v**-theta - 1) ** (-1 / theta)
        ax.plot((v - joint) / (1 - u), joint / u, color="black", label="true")
        chosen = records[records.design == f"τ {tau}, 50% censored"]
        for (n, cell), colour, dashes in zip(chosen.groupby("n"), ("#D55E00", "#0072B2"), ("--", ":"), strict=False):
            ax.plot(
                RATES, mean_curve(cell.design.iloc[0], n, len(cell) // 2), dashes, color=colour, label=f"mean, n = {n}"
            )
        ax.set(title=f"τ = {tau}, t = 12, 50% censored", xlabel="1 − specificity", ylabel="Sensitivity")
        ax.legend(frameon=False)
    for rate, colour, dashes in ((0.3, "#0072B2", "-"), (0.5, "#D55E00", "--")):
        left, right, *_ = icroc.simulate(200_000, right_censoring=rate)
        status = np.where(np.isinf(right), left, np.where(left == 0, right, (left + right) / 2))
        times.hist(
            status,
            np.arange(1.5, 100, 3),
            density=True,
            histtype="step",
            color=colour,
            ls=dashes,
            label=f"{rate:.0%} censored",
        )
    times.set(title="Current status times", xlabel="Time", ylabel="Density")
    times.legend(frameon=False)
    figure.savefig(path, dpi=100)
