"""Plots on matplotlib axes. Users' text is drawn as it stands, never as mathematics."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from icroc_jax.errors import InputError, listing, printable
from icroc_jax.report.findings import Findings

# Okabe and Ito's colours, which colour-blind readers can tell apart; the dashes carry a print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_GUIDE_LINE: dict[str, Any] = {"color": "0.8", "linewidth": 0.8, "zorder": 0}
_LONGEST_NAME = 40  # characters in a legend

Legend = list[tuple[Any, str]]


def draw(findings: Findings, kind: str, ax: Axes | None, marker: str | None, time: float | None) -> Axes:
    """One of the four plots."""
    plots: dict[str, Any] = {"roc": _roc, "auc": _auc, "fit_check": _fit_check, "incidence": _incidence}
    if marker is not None and marker not in findings.markers:
        raise InputError(f"marker must be one of {listing(findings.markers)}.")
    if time is not None and (kind != "roc" or time not in findings.times):
        raise InputError(f"time picks one of the ROC curves, at {listing(findings.times)}.")
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    entries, title, place = plots[kind](findings, ax, marker, time)
    ax.spines[["top", "right"]].set_visible(False)
    # The labels go in afterwards, as a legend drops any that start with an underscore.
    legend = ax.legend(
        [handle for handle, _ in entries], ["label"] * len(entries), frameon=False, loc=place, fontsize="small"
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **_LITERAL)
    settings = findings.settings
    if settings["competing_causes"] and kind in ("roc", "auc"):
        controls = "all who are not cases" if settings["controls"] == "all" else "free of any event"
        title = f"{title}\nControls: {controls}".strip()
    ax.set_title(title, fontsize="medium", **_LITERAL)
    return ax


def _name(text: str) -> str:
    text = printable(text)
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 3]}..."


def _style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def _series(
    findings: Findings, table: str, keys: tuple[str, ...], **only: Any
) -> Iterator[tuple[Any, dict[str, np.ndarray]]]:
    rows = findings.tables[table].rows if table in findings.tables else []
    chosen = (row for row in rows if all(value is None or row[key] == value for key, value in only.items()))
    for key, group in groupby(chosen, lambda row: tuple(row[key] for key in keys)):
        members = list(group)
        yield key, {column: np.array([row[column] for row in members]) for column in members[0]}


def _time_label(findings: Findings) -> str:
    return f"Time ({findings.data['time_unit']})" if findings.data["time_unit"] else "Time"


def _roc(findings: Findings, ax: Axes, marker: str | None, time: float | None) -> tuple[Legend, str, str]:
    results = {(row["marker"], row["time"]): row for row in findings.tables["auc"].rows}
    one_marker = marker is not None or len(findings.markers) == 1
    one_time = time is not None or len(findings.times) == 1
    entries = []
    for index, ((name, at), curve) in enumerate(
        _series(findings, "roc_drawn", ("marker", "time"), marker=marker, time=time)
    ):
        style = _style(findings.markers.index(name) if one_time else index)
        (line,) = ax.plot(curve["false_positive_rate"], curve["true_positive_rate"], **style)
        parts = [_name(name)] * (one_time or not one_marker) + [f"t = {at:g}"] * (not one_time)
        row = results[name, at]
        entries.append((line, f"{', '.join(parts)}: AUC {row['auc']:.2f}{' (thin)' * row['thin']}"))
    if one_marker and one_time:  # the bands of several curves would only muddy each other
        for _, band in _series(findings, "roc_band", ("marker", "time"), marker=marker, time=time):
            _shade(ax, band["false_positive_rate"], band["ci_low"], band["ci_high"], style["color"])
        entries += _others(findings, ax, marker, "roc_drawn", "false_positive_rate", "true_positive_rate", time=time)
    ax.plot([0, 1], [0, 1], **_GUIDE_LINE)
    ax.set(xlabel="1 − specificity", ylabel="Sensitivity", xlim=(0, 1), ylim=(0, 1.01), aspect="equal")
    title = f"{_time_label(findings)} {findings.times[0] if time is None else time:g}" if one_time else ""
    return entries, title or (_name(marker or findings.markers[0]) if one_marker else ""), "lower right"


def _auc(findings: Findings, ax: Axes, marker: str | None, time: None) -> tuple[Legend, str, str]:
    curves = dict(_series(findings, "over_time", ("marker",), marker=marker))
    one_marker = marker is not None or len(findings.markers) == 1
    entries, thin_marks = [], []
    for (name,), points in _series(findings, "auc", ("marker",), marker=marker):
        style = _style(findings.markers.index(name))
        colour = style["color"]
        points = {key: column[np.argsort(points["time"])] for key, column in points.items()}
        curve = curves.get((name,), points)
        (line,) = ax.plot(curve["time"], curve["auc"], **style)
        entries.append((line, _name(name)))
        if one_marker and "band_low" in curve:
            _shade(ax, curve["time"], curve["band_low"], curve["band_high"], colour)
            _shade(ax, curve["time"], curve["ci_low"], curve["ci_high"], colour)
        ax.vlines(points["time"], points["ci_low"], points["ci_high"], color=colour, linewidth=1)
        if curve is not points and curve["thin"].any():
            thin_marks += ax.plot(curve["time"][curve["thin"]], curve["auc"][curve["thin"]], "x", color=colour, ms=5)
        for thin in np.unique(points["thin"]):
            at = points["thin"] == thin
            marks = ax.plot(
                points["time"][at], points["auc"][at], "o", color=colour, mfc="white" if thin else colour, ms=5
            )
            thin_marks += marks * bool(thin)
    entries += [(mark, "thin") for mark in thin_marks[:1]]
    entries += _others(findings, ax, marker, "over_time", "time", "auc")
    ax.axhline(0.5, **_GUIDE_LINE)
    # Panels share their range, so that markers can be compared by eye.
    rows = [row for name in ("auc", "over_time") if name in findings.tables for row in findings.tables[name].rows]
    lowest = np.nanmin([row.get(key, np.nan) for row in rows for key in ("auc", "ci_low", "band_low")])
    ax.set(xlabel=_time_label(findings), ylabel="AUC", ylim=(max(min(lowest, 0.5) - 0.05, 0), 1))
    return entries, "", "best"


def _shade(ax: Axes, x: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str) -> None:
    ax.fill_between(x, low, high, color=colour, alpha=0.15, lw=0)


def _others(findings: Findings, ax: Axes, marker: str | None, table: str, x: str, y: str, **only: Any) -> Legend:
    """In one marker's panel, the first marker in grey, as the others are compared with it."""
    reference = findings.markers[0]
    if marker in (None, reference):
        return []
    curves = _series(findings, table, ("marker",), marker=reference, **only)
    return [
        (ax.plot(curve[x], curve[y], color="0.55", linewidth=0.9, zorder=1)[0], _name(reference)) for _, curve in curves
    ]


def _fit_check(findings: Findings, ax: Axes, marker: str | None, time: None) -> tuple[Legend, str, str]:
    name, entries = marker or findings.markers[0], []
    for index, ((group, size), curve) in enumerate(_series(findings, "fit_check", ("group", "n"), marker=name)):
        (line,) = ax.plot(curve["time"], curve["fitted"], **_style(index))
        colour = line.get_color()
        ax.fill_between(
            curve["time"], curve["turnbull_low"], curve["turnbull_high"], step="post", color=colour, alpha=0.3, lw=0.8
        )
        entries.append((line, f"{_name(group)} (n = {size:,})"))
    free = "Free of any event" if findings.settings["competing_causes"] else "Event-free"
    ax.set(xlabel=_time_label(findings), ylabel=free, xlim=(0, None), ylim=(0, 1.01))
    return entries, _name(name), "best"


def _incidence(findings: Findings, ax: Axes, marker: str | None, time: None) -> tuple[Legend, str, str]:
    entries = []
    for index, ((cause,), curve) in enumerate(_series(findings, "incidence", ("cause",))):
        (line,) = ax.plot(curve["time"], curve["incidence"], **_style(index))
        entries.append((line, f"{_name(cause)} ({'competing' if index else 'of interest'})"))
    ax.set(xlabel=_time_label(findings), ylabel="Cumulative incidence", xlim=(0, None), ylim=(0, None))
    return entries, "", "upper left"
