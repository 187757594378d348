"""The HTML report: one page with everything inside it."""

import base64
import os
from typing import Any

import jinja2

from icroc_jax.report import data_summary, references
from icroc_jax.report.figures import MOST_PANELS, figures
from icroc_jax.report.files import sealed, write_whole
from icroc_jax.report.findings import Findings
from icroc_jax.report.formatting import Words


def write_report(findings: Findings, path: str | os.PathLike[str]) -> None:
    """Figures are embedded as images, in which a browser runs nothing."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("icroc_jax.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["words"] = lambda cell: isinstance(cell, Words)
    drawn = figures(findings, "svg")
    views = [table.view for table in findings.tables.values() if table.view]
    page = environment.get_template("report.html.j2").render(
        findings=findings,
        data=findings.data,
        warnings=[*findings.warnings, *(view.alarm for view in views if view.alarm)],
        **({} if findings.data is None else _of_the_data(findings.data)),
        images={name: base64.b64encode(figure.contents).decode() for name, figure in drawn.items()},
        widths={name: figure.width for name, figure in drawn.items()},
        most_panels=MOST_PANELS,
        references=references.cited_in(" ".join(findings.methods)),
    )
    write_whole(path, sealed(page), findings.inputs)


def _of_the_data(data: dict[str, Any]) -> dict[str, Any]:
    return {
        "accounting": list(data_summary.reading(data)),
        "examples": data_summary.examples(data),
        "of_the_data": [table(data) for table in data_summary.IN_A_REPORT],
    }
