"""The plots of `evaluate`."""

import numpy as np

from icroc_jax.report import drawing, formatting
from icroc_jax.report.drawing import GUIDE_LINE, Captions, Legend, line_style, series, shade, short
from icroc_jax.report.findings import Findings, Row
from icroc_jax.report.library import Axes

_SHORT_NAME = 8  # characters, which leave room for the AUC on the same line of a legend


def _with_area(name: str, row: Row) -> str:
    interval = "" if np.isnan(row["ci_low"]) else f" ({row['ci_low']:.2f} to {row['ci_high']:.2f})"
    gap = "\n" if interval and len(name) > _SHORT_NAME else " "
    return f"{name}:{gap}AUC {row['auc']:.2f}{interval}{', thin' if row['thin'] else ''}"


def _roc(findings: Findings, ax: Axes, marker: str | None, time: float | None) -> Captions:
    results = {(row["marker"], row["time"]): row for row in findings.tables["auc"].rows}
    one_marker = marker is not None or len(findings.markers) == 1
    one_time = time is not None or len(findings.times) == 1
    entries = []
    for index, ((name, at), curve) in enumerate(
        series(findings, "roc_drawn", ("marker", "time"), marker=marker, time=time)
    ):
        style = line_style(findings.markers.index(name) if one_time else index)
        (line,) = ax.plot(curve["false_positive_rate"], curve["true_positive_rate"], **style)
        horizon = f"t = {at:g}" if one_marker else f"{short(name)}, t = {at:g}"
        entries.append((line, _with_area(short(name) if one_time else horizon, results[name, at])))
    if one_marker and one_time:  # the bands of several curves would only muddy each other
        for _, band in series(findings, "roc_band", ("marker", "time"), marker=marker, time=time):
            shade(ax, band["false_positive_rate"], band["ci_low"], band["ci_high"], style["color"])
        entries += _others(findings, ax, marker, "roc_drawn", "false_positive_rate", "true_positive_rate", time)
    ax.plot([0, 1], [0, 1], **GUIDE_LINE)
    ax.set(xlabel="1 − specificity", ylabel="Sensitivity", xlim=(0, 1), ylim=(0, 1.01), aspect="equal")
    title = drawing.time_title(findings, findings.times[0] if time is None else time) if one_time else ""
    return Captions(entries, title or (short(marker or findings.markers[0]) if one_marker else ""), "lower right")


def _auc(findings: Findings, ax: Axes, marker: str | None, time: None) -> Captions:
    curves = dict(series(findings, "over_time", ("marker",), marker=marker))
    one_marker = marker is not None or len(findings.markers) == 1
    entries, thin_marks = [], []
    for (name,), points in series(findings, "auc", ("marker",), marker=marker):
        style = line_style(findings.markers.index(name))
        colour = style["color"]
        points = {key: column[np.argsort(points["time"])] for key, column in points.items()}
        curve = curves.get((name,), points)
        (line,) = ax.plot(curve["time"], curve["auc"], **style)
        entries.append((line, short(name)))
        if one_marker and "band_low" in curve:
            shade(ax, curve["time"], curve["band_low"], curve["band_high"], colour)
            shade(ax, curve["time"], curve["ci_low"], curve["ci_high"], colour)
            if np.isfinite(curve["band_low"]).any():
                entries.append((drawing.swatch(colour, 2), "interval at each time"))
                entries.append((drawing.swatch(colour, 1), "band for all times at once"))
        ax.vlines(points["time"], points["ci_low"], points["ci_high"], color=colour, linewidth=1)
        if curve is not points and curve["thin"].any():
            thin_marks += ax.plot(curve["time"][curve["thin"]], curve["auc"][curve["thin"]], "x", color=colour, ms=5)
        for thin in np.unique(points["thin"]):
            at = points["thin"] == thin
            marks = ax.plot(
                points["time"][at], points["auc"][at], "o", color=colour, mfc="white" if thin else colour, ms=5
            )
            if thin:
                thin_marks += marks
    entries += [(mark, "thin") for mark in thin_marks[:1]]
    entries += _others(findings, ax, marker, "over_time", "time", "auc", None)
    ax.axhline(0.5, **GUIDE_LINE)
    # Panels share their range, so that markers can be compared by eye.
    rows = [row for name in ("auc", "over_time") if name in findings.tables for row in findings.tables[name].rows]
    lowest = np.nanmin([row.get(key, np.nan) for row in rows for key in ("auc", "ci_low", "band_low")])
    drawing.time_axis(findings, ax)
    ax.set(ylabel="AUC", ylim=(max(min(lowest, 0.5) - 0.05, 0), 1))
    return Captions(entries, "")


def _others(findings: Findings, ax: Axes, marker: str | None, table: str, x: str, y: str, time: float | None) -> Legend:
    """In one marker's panel, the first marker in grey, as the others are compared with it."""
    reference = findings.markers[0]
    if marker in (None, reference):
        return []
    curves = series(findings, table, ("marker",), marker=reference, time=time)
    return [
        (ax.plot(curve[x], curve[y], color="0.55", linewidth=0.9, zorder=1)[0], short(reference)) for _, curve in curves
    ]


def _fit_check(findings: Findings, ax: Axes, marker: str | None, time: None) -> Captions:
    name, entries = marker or findings.markers[0], []
    for index, ((group, size), curve) in enumerate(series(findings, "fit_check", ("group", "n"), marker=name)):
        (line,) = ax.plot(curve["time"], curve["fitted"], **line_style(index))
        colour = line.get_color()
        ax.fill_between(
            curve["time"], curve["turnbull_low"], curve["turnbull_high"], step="post", color=colour, alpha=0.3, lw=0.8
        )
        entries.append((line, f"{short(group)} (n = {size:,})"))
    free = "Free of any event" if findings.settings["competing_causes"] else "Event-free"
    drawing.time_axis(findings, ax)
    ax.set(ylabel=free, xlim=(0, None), ylim=(0, 1.01))
    return Captions(entries, short(name))


def _incidence(findings: Findings, ax: Axes, marker: str | None, time: None) -> Captions:
    entries, curves = [], list(series(findings, "incidence", ("cause",)))
    labels = formatting.causes([short(cause) for (cause,), _ in curves])
    for index, (_, curve) in enumerate(curves):
        if not np.isnan(curve["incidence"]).all():
            (line,) = ax.plot(curve["time"], curve["incidence"], **line_style(index))
            entries.append((line, labels[index]))
    drawing.time_axis(findings, ax)
    ax.set(ylabel="Cumulative incidence", xlim=(0, None), ylim=(0, None))
    return Captions(entries, "", "upper left")


PLOTS: dict[str, drawing.Plot] = {"roc": _roc, "auc": _auc, "fit_check": _fit_check, "incidence": _incidence}
