"""The plots of `plan`."""

from functools import partial

from icroc_jax.report.drawing import Captions, Plot, line_style, series
from icroc_jax.report.findings import Findings
from icroc_jax.report.library import Axes, MaxNLocator


def _against_n(column: str, demand: str, label: str, findings: Findings, ax: Axes, panel: str, time: None) -> Captions:
    auc, entries = findings.settings["auc"][findings.markers.index(panel)], []
    curves = series(findings, "curves", ("visit_every", "follow_up"), auc=auc)
    for place, ((gap, follow_up), curve) in enumerate(curves):
        (line,) = ax.plot(curve["n"], curve[column], marker="o", ms=3.5, **line_style(place))
        until = f" until {follow_up:g}" if len(findings.settings["follow_up"]) > 1 else ""
        entries.append((line, f"Every {gap:g}{until}: {curve['visits_each'][0]:.1f} visits each"))
    if findings.settings[demand] is not None:
        entries.append((ax.axhline(findings.settings[demand], color="0.5", linewidth=0.8), "Asked for"))
    ax.set(xlabel="Patients", ylabel=label, ylim=(0, 1.02 if column == "power" else 1.05 * ax.get_ylim()[1]))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return Captions(entries, panel, "lower right" if column == "power" else "lower left")


PLOTS: dict[str, Plot] = {
    "width": partial(_against_n, "ci_width", "width", "Mean width of the 95% interval"),
    "power": partial(_against_n, "power", "power", "Power"),
}
