"""The plots of subgroups and landmarks."""

from typing import Any

import numpy as np

from icroc_jax.report.drawing import COLOURS, GUIDE_LINE, Captions, Plot, short, time_title, with_unit
from icroc_jax.report.findings import Findings, Row
from icroc_jax.report.library import Axes

_MARGIN = 0.03  # of the AUC, beyond the widest interval
_BESIDE = 0.012  # of the landmarks' range, by which two series are set apart


def _chosen(findings: Findings, marker: str | None, time: float | None) -> tuple[list[Row], str]:
    """One panel's rows, and its title."""
    marker, time = marker or findings.markers[0], findings.times[0] if time is None else time
    rows = [row for row in findings.tables["groups_drawn"].rows if row["marker"] == marker and row["time"] == time]
    return rows, f"{short(marker)}. {time_title(findings, time)}"


def _limits(findings: Findings) -> tuple[float, float]:
    """The range of the AUC that all panels share."""
    values = [0.5, *(row[key] for row in findings.tables["groups_drawn"].rows for key in ("auc", "ci_low", "ci_high"))]
    return max(np.nanmin(values) - _MARGIN, 0), min(np.nanmax(values) + _MARGIN, 1.005)


def _point(row: Row, colour: str, shape: str) -> dict[str, Any]:
    return {"color": colour, "marker": shape, "ms": 6, "mfc": "white" if row["thin"] else colour, "linestyle": "none"}


def _forest(findings: Findings, ax: Axes, marker: str | None, time: float | None) -> Captions:
    rows, title = _chosen(findings, marker, time)
    rows = [row for row in rows if row["kind"] != "first"]
    limits = _limits(findings)
    places = [-place - 0.5 if row["kind"] == "summary" else -place for place, row in enumerate(rows)]
    for place, row in zip(places, rows, strict=True):
        colour, shape = (COLOURS[0], "s") if row["kind"] == "group" else (COLOURS[-1], "D")
        ax.hlines(place, row["ci_low"], row["ci_high"], color=colour, linewidth=1.2)
        ax.plot(row["auc"], place, **_point(row, colour, shape))
        if np.isnan(row["auc"]):
            ax.text(sum(limits) / 2, place, "no number", color="0.45", fontsize="small", ha="center", va="center")
    ax.axvline(0.5, **GUIDE_LINE)
    ax.set_yticks(places, [f"{short(row['group'])} (n = {row['n']:,})" for row in rows], fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel="AUC", xlim=limits, ylim=(places[-1] - 0.7, 0.7))
    return Captions([], title)


def _landmarks(findings: Findings, ax: Axes, marker: str | None, time: float | None) -> Captions:
    rows, title = _chosen(findings, marker, time)
    landmarks, entries = [row["landmark"] for row in rows if row["kind"] == "group"], []
    shift = _BESIDE * np.ptp(landmarks) if any(row["kind"] == "first" for row in rows) else 0
    for kind, label, colour, side in (
        ("group", "Measured again", COLOURS[0], -1),
        ("first", "First value", COLOURS[1], 1),
    ):
        if own := [row for row in rows if row["kind"] == kind]:
            x = [row["landmark"] + side * shift for row in own]
            style: Any = {"color": colour, "linewidth": 1, "linestyle": "-" if kind == "group" else "--"}
            entries.append((ax.plot(x, [row["auc"] for row in own], **style)[0], label))
            for place, row in zip(x, own, strict=True):
                ax.vlines(place, row["ci_low"], row["ci_high"], color=colour, linewidth=1.2)
                ax.plot(place, row["auc"], **_point(row, colour, "o"))
    ax.axhline(0.5, **GUIDE_LINE)
    ax.set_xticks(landmarks, [f"{landmark:g}" for landmark in landmarks])
    ax.set(xlabel=with_unit(findings, "Landmark"), ylabel="AUC", ylim=_limits(findings))
    return Captions(entries if len(entries) > 1 else [], title, "lower left")


PLOTS: dict[str, Plot] = {"groups": _forest, "landmarks": _landmarks}
