"""The plots of `screen`."""

from typing import Any

import numpy as np

from icroc_jax.errors import InputError
from icroc_jax.report.drawing import (
    COLOURS,
    GUIDE_LINE,
    Captions,
    Legend,
    Plot,
    as_it_stands,
    series,
    shade,
    short,
    swatch,
    time_title,
)
from icroc_jax.report.findings import Findings
from icroc_jax.report.library import Axes

_LEAST_P_VALUE = 1e-300  # keeps its logarithm finite
_MOST_NAMED, _NAME_HEIGHT = 6, 0.05  # hits, and the share of the height that a name takes
_NORMAL_95 = 1.96


def _points(findings: Findings, time: float) -> dict[str, np.ndarray]:
    for _, points in series(findings, "screen_drawn", ("time",), time=time):
        return points | {"height": -np.log10(np.maximum(points["p_value"], _LEAST_P_VALUE))}
    raise InputError(f"No marker has a p-value at time {time:g}, so there is nothing to draw.")


def _scatter(ax: Axes, x: np.ndarray, points: dict[str, np.ndarray]) -> Legend:
    groups = (points["discovery"], COLOURS[1], "q ≤ 0.05"), (~points["discovery"], "0.45", "q > 0.05")
    entries: Legend = []
    for rows, colour, label in groups:
        if rows.any():
            ax.plot(x[rows], points["height"][rows], "o", color=colour, ms=2.5, mew=0)
            entries.append((swatch(colour), label))  # a dot would look like one more marker
    return entries


def _volcano(findings: Findings, ax: Axes, marker: None, time: float) -> Captions:
    points = _points(findings, time)
    entries, reach = _scatter(ax, points["auc"], points), min(1.1 * abs(points["auc"] - 0.5).max() + 0.01, 0.51)
    ax.axvline(0.5, **GUIDE_LINE)
    top = 1.1 * points["height"].max()
    ax.set(xlabel="AUC", ylabel="−log₁₀ p", xlim=(0.5 - reach, 0.5 + reach), ylim=(0, top))
    _name_the_hits(ax, points, top)
    return Captions(entries, time_title(findings, time), "lower left")


def _name_the_hits(ax: Axes, points: dict[str, np.ndarray], top: float) -> None:
    """Each name stands toward the middle, where a volcano is empty, and below the one before."""
    ceiling = {False: top, True: top}
    for place in np.flatnonzero(points["discovery"])[:_MOST_NAMED]:
        auc, height = points["auc"][place], points["height"][place]
        side = bool(auc > 0.5)
        ceiling[side] = level = min(height, ceiling[side] - _NAME_HEIGHT * top)
        line = {"arrowstyle": "-", "color": "0.7", "linewidth": 0.5, "relpos": (side, 0.5)}
        style: dict[str, Any] = {
            "ha": "right" if side else "left",
            "va": "center",
            "fontsize": "x-small",
            "arrowprops": line,
        }
        as_it_stands(
            ax.annotate(short(points["marker"][place]), (auc, height), (auc - (auc - 0.5) / 5, level), **style)
        )


def _qq(findings: Findings, ax: Axes, marker: None, time: float) -> Captions:
    points = _points(findings, time)
    rank, tested = points["rank"], points["tested"]
    expected = -np.log10((rank - 0.5) / tested)
    # The k-th smallest of many uniforms is nearly a gamma variable, whose cube root is nearly normal.
    spread = _NORMAL_95 * np.sqrt((1 - rank / (tested + 1)) / (9 * rank))
    low, high = (np.minimum(rank * (1 - 1 / (9 * rank) + sign * spread) ** 3 / tested, 1) for sign in (-1, 1))
    shade(ax, expected, -np.log10(high), -np.log10(low), "0.45")
    ax.plot([0, expected[0]], [0, expected[0]], **GUIDE_LINE)
    entries = _scatter(ax, expected, points)
    ax.set(xlabel="Expected −log₁₀ p", ylabel="Observed −log₁₀ p", xlim=(0, None), ylim=(0, None))
    return Captions(entries, time_title(findings, time), "upper left")


PLOTS: dict[str, Plot] = {"volcano": _volcano, "qq": _qq}
