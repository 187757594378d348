"""The HTML report: one page with everything inside it."""

import base64
import os
from typing import TYPE_CHECKING

import jinja2

from icroc_jax.errors import printable
from icroc_jax.report import prose
from icroc_jax.report.figures import MOST_PANELS, figures, render
from icroc_jax.report.files import write_whole
from icroc_jax.report.sections import Section, sections

if TYPE_CHECKING:
    from icroc_jax.analysis.result import Result


def write_report(result: "Result", path: str | os.PathLike[str]) -> None:
    """Figures are embedded as images, in which a browser runs nothing."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("icroc_jax.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    drawn = figures(result)
    page = environment.get_template("report.html.j2").render(
        markers=[printable(name) for name in result.markers],
        data=result.data,
        settings=result.settings,
        intervals=result._analysis.settings.has_intervals,
        accounting=prose.accounting(result),
        sections=sections(result) | _incidence(result),
        images={name: base64.b64encode(render(figure, "svg")).decode() for name, figure in drawn.items()},
        widths={name: round(min(figure.get_figwidth() / 10.5, 1) * 100) for name, figure in drawn.items()},
        full={name: len(figure.axes) == MOST_PANELS for name, figure in drawn.items()},
        warnings=result.warnings,
        methods=prose.methods(result),
        citation=prose.CITATION,
    )
    write_whole(path, page, result._analysis.sample.source.paths)


def _incidence(result: "Result") -> dict[str, Section]:
    if not result.settings["competing_causes"]:
        return {}
    times = sorted(set(result.times.tolist()))
    values = {(row["cause"], row["time"]): row["incidence"] for row in result._rows("incidence")}
    rows = [
        [printable(cause), f"{events:,}", *(f"{values[cause, time]:.1%}" for time in times)]
        for cause, events in result.data["events_by_cause"].items()
    ]
    header = ["Cause", "Events seen", *(f"By time {time:g}" for time in times)]
    return {"incidence": Section("Cumulative incidence", header, rows, prose.hidden_onset(result))}
