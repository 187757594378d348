"""The paper's three simulation figures, drawn again."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import icroc_jax as icroc
from benchmarks.validation.accuracy import RATES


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
            ax.plot(RATES, np.mean(cell.curve.dropna().tolist(), axis=0), dashes, color=colour, label=f"mean, n = {n}")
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
