"""The plots of `plan`."""

from functools import partial

from icroc_jax.report.drawing import Captions, Plot, line_style, series
from icroc_jax.report.findings import Findings
from icroc_jax.report.library import Axes, MaxNLocator


def _against_n(column: str, demand: str, label: str, findings: Findings, ax: Axes, panel: str, time: None) -> Captions:
    auc, entries = findings.settings["auc"][findings.markers.index(panel)], []
    curves = series(findings, "curves", ("visit_every", "follow_up"), auc=auc)
    solved = [row for row in findings.tables["plan"].rows if findings.settings["n"] is None and row["n"] > 0]
    for place, ((gap, follow_up), curve) in enumerate(curves):
        own = {"auc": auc, "visit_every": gap, "follow_up": follow_up}
        answers = [(row["n"], row[column]) for row in solved if own.items() <= row.items()]
        (line,) = ax.plot(
            *zip(*sorted([*zip(curve["n"], curve[column], strict=True), *answers]), strict=True), **line_style(place)
        )
        ax.plot(curve["n"], curve[column], "o", ms=3.5, color=line.get_color())
        for answer in answers:
            ax.plot(*answer, "D", ms=6, mfc="white", color=line.get_color())
        until = f" until {follow_up:g}" if len(findings.settings["follow_up"]) > 1 else ""
        entries.append((line, f"Every {gap:g}{until}: {curve['visits_each'][0]:.1f} visits each"))
    if findings.settings[demand] is not None:
        entries.append((ax.axhline(findings.settings[demand], color="0.5", linewidth=0.8), "Asked for"))
    widest = max(row["ci_width"] for row in findings.tables["curves"].rows)  # so that panels share their range
    ax.set(xlabel="Patients", ylabel=label, ylim=(0, 1.02 if column == "power" else 1.08 * widest))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return Captions(entries, panel, "lower right" if column == "power" else "lower left")


PLOTS: dict[str, Plot] = {
    "width": partial(_against_n, "ci_width", "width", "Mean width of the 95% interval"),
    "power": partial(_against_n, "power", "power", "Power"),
}
