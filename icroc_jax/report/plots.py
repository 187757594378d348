"""A plot on matplotlib axes. Users' text is drawn as it stands, never as mathematics."""

from icroc_jax.errors import InputError, listing
from icroc_jax.report import marker_plots, risk_plots
from icroc_jax.report.findings import Findings
from icroc_jax.report.fonts import as_it_stands
from icroc_jax.report.library import Axes

_PLOTS = marker_plots.PLOTS | risk_plots.PLOTS
_AT_A_TIME = ("roc", *risk_plots.PLOTS)


def draw(findings: Findings, kind: str, ax: Axes | None, marker: str | None, time: float | None) -> Axes:
    """One kind of plot, narrowed to a marker or model, and to a horizon."""
    if marker is not None and marker not in findings.markers:
        raise InputError(
            f"{'model' if kind in risk_plots.PLOTS else 'marker'} must be one of {listing(findings.markers)}."
        )
    if time is not None and (kind not in _AT_A_TIME or time not in findings.times):
        raise InputError(f"time picks one of the curves at a horizon: {listing(findings.times)}.")
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    entries, title, place = _PLOTS[kind](findings, ax, marker, time)
    ax.spines[["top", "right"]].set_visible(False)
    # The labels go in afterwards, as a legend drops any that start with an underscore.
    legend = ax.legend(
        [handle for handle, _ in entries], ["label"] * len(entries), frameon=False, loc=place, fontsize="small"
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)
    settings = findings.settings
    if settings["competing_causes"] and kind in ("roc", "auc"):
        controls = "all who are not cases" if settings["controls"] == "all" else "free of any event"
        title = f"{title}\nControls: {controls}".strip()
    ax.set_title(title, fontsize="medium")
    for text in (*legend.get_texts(), ax.title, ax.xaxis.label):
        as_it_stands(text)
    return ax
