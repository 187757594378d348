"""Does the AUC depend on the number of knots?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from icroc_jax import defaults
from icroc_jax.analysis.question import Analysis, Question, TableSpec
from icroc_jax.analysis.questions.auc import refitted_auc
from icroc_jax.analysis.settings import check_size
from icroc_jax.analysis.tables import marker_and_time, rows_of
from icroc_jax.errors import InputError
from icroc_jax.inference.confidence import standard_error
from icroc_jax.report import formatting
from icroc_jax.report.findings import Row, View
from icroc_jax.sieve.knots import MOST_KNOTS, knots_asked

LEAST_CHANGE = 0.01  # a smaller one matters to nobody, however small the standard error


def _is_checked(analysis: Analysis) -> bool:
    return not (analysis.settings.options.penalised_or_constrained or analysis.settings.own_knots)


def knot_rows(analysis: Analysis) -> Iterator[Row]:
    """Each AUC with half and with twice the knots. Knots that the user placed get none, nor do terms of one shape."""
    settings, at = analysis.settings, analysis.at_times
    if not _is_checked(analysis):
        return
    for name, fit in analysis.fits.items():
        knots = knots_asked(settings.n_knots, fit.size)
        fewer, more = knots // 2, min(max(2 * knots, 1), MOST_KNOTS)
        auc, with_fewer, with_more = fit.values["auc"][at], _auc(analysis, name, fewer), _auc(analysis, name, more)
        error = standard_error(fit.values["auc"], fit.spreads["auc"])[at]
        error = np.where(np.isnan(error), np.sqrt(fit.tally.variance[at]), error)
        change = np.fmax(abs(with_fewer - auc), abs(with_more - auc))
        yield from rows_of(
            marker=name,
            time=analysis.times,
            knots=knots,
            auc=auc,
            fewer_knots=fewer,
            auc_with_fewer=with_fewer,
            more_knots=more,
            auc_with_more=with_more,
            matters=change > np.maximum(error, LEAST_CHANGE),
        )


def _auc(analysis: Analysis, name: str, knots: int) -> np.ndarray:
    """To a replicate's tolerance, which settles the three decimals that are shown. NaN if unmet, or too large."""
    settings = replace(analysis.settings, n_knots=knots, options=replace(analysis.settings.options, optimizer=None))
    try:
        check_size(analysis.sample, replace(settings, method=defaults.METHOD), len(analysis.times))
    except InputError:
        return np.full(len(analysis.times), np.nan)
    return refitted_auc(analysis.sample, name, settings, analysis.times, settings.tolerance)


def _view(analysis: Analysis, rows: list[Row]) -> View:
    def with_count(key: str, knots: str) -> formatting.Cell:
        return lambda row: f"{'no fit' if np.isnan(row[key]) else formatting.number(key)(row)} ({row[knots]})"

    columns = marker_and_time(analysis) | {
        "Half the knots": with_count("auc_with_fewer", "fewer_knots"),
        "As analysed": with_count("auc", "knots"),
        "Twice the knots": with_count("auc_with_more", "more_knots"),
        "Matters": lambda row: formatting.Words("yes" if row["matters"] else "no"),
    }
    limit = f"by more than both its standard error and {LEAST_CHANGE}"
    verdict, alarm = f"The number of knots does not matter here: no AUC moves {limit}.", ""
    if any(row["matters"] for row in rows):
        alarm = "An AUC depends on the number of knots, which its interval leaves out. See the table of knots below."
        verdict = (
            f"The number of knots matters where it is marked: the AUC moves {limit}. The interval leaves that choice"
            " out, so report this range beside it, or choose a horizon nearer to the visits."
        )
    return View("The number of knots", columns, f"The AUC, with the interior knots in brackets. {verdict}", alarm=alarm)


def _methods(analysis: Analysis) -> str:
    return "Each AUC was estimated again with half and with twice the knots." if _is_checked(analysis) else ""


QUESTION = Question((TableSpec("knots", knot_rows, _view, printed=False),), methods=_methods)
