"""Is one marker better than another?"""

from collections.abc import Iterator

import numpy as np

from icroc_jax.analysis.question import Analysis, Question, TableSpec
from icroc_jax.analysis.questions.auc import auc_part
from icroc_jax.analysis.tables import (
    controls_column,
    interval_columns,
    marker_and_time,
    rows_of,
    with_interval,
    with_thin,
)
from icroc_jax.analysis.widening import widened
from icroc_jax.errors import quote
from icroc_jax.inference.confidence import auc_difference, holm
from icroc_jax.report import formatting
from icroc_jax.report.findings import Row, View


def comparison_rows(analysis: Analysis) -> list[Row]:
    """Each marker against the first, with p-values adjusted over all the rows."""
    return with_adjusted(_differences(analysis))


def with_adjusted(rows: list[Row]) -> list[Row]:
    """The rows, with Holm's p-value over all that have a place for one."""
    tested = [row for row in rows if "p_adjusted" in row and not np.isnan(row["p_value"])]
    for row, adjusted in zip(tested, holm(np.array([row["p_value"] for row in tested])).tolist(), strict=True):
        row["p_adjusted"] = adjusted
    return rows


@widened
def _differences(analysis: Analysis) -> Iterator[Row]:
    settings, at = analysis.settings, analysis.at_times
    for name, pair in analysis.pairs.items():
        (auc, spread, evidence), (base, base_spread, base_evidence) = (auc_part(fit, at) for fit in pair)
        paired, level = spread.map(np.subtract, base_spread), settings.confidence_level
        interval, p_value = auc_difference((auc, base), paired, (evidence, base_evidence), settings.method, level)
        yield from rows_of(
            marker=name,
            reference=next(iter(analysis.fits)),
            time=analysis.times,
            difference=auc - base,
            **interval_columns(interval),
            p_value=p_value,
            p_adjusted=np.nan,
            n=pair[0].size,
            **controls_column(analysis),
            thin=pair[0].thinness.thin[at] | pair[1].thinness.thin[at],
        )


def _view(analysis: Analysis, rows: list[Row]) -> View:
    columns = marker_and_time(analysis) | {"Reference": formatting.text("reference")}
    columns[with_interval("Difference", analysis)] = formatting.estimate("difference", style="+.3f")
    note = "The marker's AUC minus the reference's, on the subjects who have both."
    if analysis.settings.has_intervals:
        columns |= {"p": formatting.p_value("p_value"), "Adjusted p": formatting.p_value("p_adjusted")}
        note += " Resamples are paired, and the adjusted p-value allows for all the rows (Holm)."
    return with_thin(analysis, View("Comparison of markers", columns | {"n": formatting.count("n")}, note), rows)


def _methods(analysis: Analysis) -> str:
    if not analysis.pairs:
        return ""
    first = quote(next(iter(analysis.fits)))
    text = f"Each marker's AUC was compared with that of {first}, in the subjects who had both."
    if analysis.settings.has_intervals:
        text += " The tests were paired and two-sided, and adjusted over all markers and times (Holm, 1979)."
    return text


TABLE = TableSpec("comparisons", comparison_rows, _view, json_key="comparisons")
QUESTION = Question((TABLE,), methods=_methods)
