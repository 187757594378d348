"""The plots of `validate`."""

import numpy as np

from icroc_jax.report.drawing import GUIDE_LINE, Captions, Plot, line_style, series, shade, short, time_title
from icroc_jax.report.findings import Findings
from icroc_jax.report.library import Axes

_BARS = 0.15  # of the height, for the histogram of the risks
_BELOW_ZERO = 0.15  # of the largest net benefit, shown below 0


def _label(name: str, curve: dict[str, np.ndarray]) -> str:
    return f"{short(name)} (thin)" if curve["thin"][0] else short(name)


def _calibration(findings: Findings, ax: Axes, model: str | None, time: float) -> Captions:
    curves = dict(series(findings, "calibration", ("model",), model=model, time=time))
    # Panels share their range, so that models can be compared by eye.
    rows = [row for row in findings.tables["calibration"].rows if row["time"] == time]
    top = min(1.1 * max(max(row["predicted"], row["observed"]) for row in rows), 1)
    entries = []
    for (name,), curve in curves.items():
        style = line_style(findings.markers.index(name))
        (line,) = ax.plot(
            curve["predicted"], curve["observed"], marker="o" if len(curve["predicted"]) == 1 else "", **style
        )
        entries.append((line, _label(name, curve)))
        if len(curves) == 1:
            shade(ax, curve["predicted"], curve["ci_low"], curve["ci_high"], style["color"])
        for _, bars in series(findings, "risk_spread", ("model",), model=name, time=time):
            heights, edges = _BARS * top * bars["subjects"] / bars["subjects"].max(), np.append(0, bars["risk_to"])
            ax.stairs(heights, edges, fill=len(curves) == 1, color=style["color"], alpha=0.4)
    ax.plot([0, 1], [0, 1], **GUIDE_LINE)
    ax.set(xlabel="Predicted risk", ylabel="Observed risk", xlim=(0, top), ylim=(0, top), aspect="equal")
    return Captions(entries, time_title(findings, time), "upper left")


def _net_benefit(findings: Findings, ax: Axes, model: str | None, time: float) -> Captions:
    curves = dict(series(findings, "decision_curve", ("model",), model=model, time=time))
    entries = []
    for (name,), curve in curves.items():
        style = line_style(findings.markers.index(name))
        (line,) = ax.plot(curve["threshold"], curve["estimate"], **style)
        entries.append((line, _label(name, curve)))
        if len(curves) == 1:
            shade(ax, curve["threshold"], curve["ci_low"], curve["ci_high"], style["color"])
    first = next(iter(curves.values()))
    entries.append((ax.plot(first["threshold"], first["treat_all"], color="0.55", linewidth=1)[0], "Treat all"))
    entries.append((ax.axhline(0, color="black", linewidth=1), "Treat none"))
    top = np.nanmax([np.nanmax([curve["estimate"], curve["ci_high"], curve["treat_all"]]) for curve in curves.values()])
    top = 1.05 * top if top > 0 else 1
    ax.set(
        xlabel="Threshold risk", ylabel="Net benefit", xlim=(0, first["threshold"][-1]), ylim=(-_BELOW_ZERO * top, top)
    )
    return Captions(entries, time_title(findings, time), "upper right")


PLOTS: dict[str, Plot] = {"calibration": _calibration, "net_benefit": _net_benefit}
