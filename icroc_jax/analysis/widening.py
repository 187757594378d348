"""Intervals at thin horizons, which span all that the visits leave open. `metrics.brackets` has the reasoning.

Every statistic is read twice more off the same replicates. Each of those readings is a `MarkerFit` of its own, so
any table can be made from it, and a thin row's interval spans those of the three tables.
"""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from icroc_jax.analysis.question import Analysis, MarkerFit
from icroc_jax.inference.engine.sample_fit import SIDES, key_without_side
from icroc_jax.inference.readings import reading
from icroc_jax.report.findings import Row


def with_readings(fit: MarkerFit) -> MarkerFit:
    """The fit, with any further readings taken out of its values and made fits of their own."""
    own = [key for key in fit.values if key == key_without_side(key)]
    if len(own) == len(fit.values):
        return fit

    def as_of(side: str) -> MarkerFit:
        values, spreads = {}, {}
        for key in own:
            values[key], spreads[key] = reading(side, key, fit.values, fit.spreads)
        return fit._replace(values=values, spreads=spreads)

    values, spreads = {key: fit.values[key] for key in own}, {key: fit.spreads[key] for key in own}
    return fit._replace(values=values, spreads=spreads, readings=tuple(map(as_of, SIDES)))


def crossed(one: MarkerFit, other: MarkerFit) -> tuple[MarkerFit, MarkerFit]:
    """For a difference between other subjects, whose events may come early in one group and late in the other."""
    return one._replace(readings=one.readings * 2), other._replace(readings=other.readings + other.readings[::-1])


def widened(rows_of: Callable[[Analysis], Iterable[Row]]) -> Callable[[Analysis], list[Row]]:
    """A table's rows, of which the thin ones have the bounds and the p-value that all the readings allow."""

    @functools.wraps(rows_of)
    def widened_rows(analysis: Analysis) -> list[Row]:
        rows = list(rows_of(analysis))
        if any(row.get("thin") for row in rows):
            for number in range(most_readings(analysis)):
                for row, other in zip(rows, rows_of(_as_read(analysis, number)), strict=True):
                    if row["thin"]:
                        _span(row, other)
        return rows

    return widened_rows


def _span(row: Row, other: Row) -> None:
    for key, value in row.items():
        if key.endswith(("_low", "_high")) and not math.isnan(value):
            row[key] = float((np.fmin if key.endswith("_low") else np.fmax)(value, other[key]))
    if "p_value" in row and not math.isnan(row["p_value"]):
        opposed = row["difference"] * other["difference"] < 0  # so that a reading between them has no difference
        row["p_value"] = 1.0 if opposed else float(np.fmax(row["p_value"], other["p_value"]))


def most_readings(analysis: Analysis) -> int:
    fits = [*analysis.fits.values(), *(fit for pair in analysis.pairs.values() for fit in pair)]
    fits += [fit for group in analysis.groups if group.alone for fit in group.alone.fits.values()]
    return max((len(fit.readings) for fit in fits), default=0)


def _as_read(analysis: Analysis, number: int) -> Analysis:
    def read(fit: MarkerFit) -> MarkerFit:
        return fit.readings[number] if number < len(fit.readings) else fit

    return replace(
        analysis,
        fits={name: read(fit) for name, fit in analysis.fits.items()},
        pairs={name: (read(own), read(base)) for name, (own, base) in analysis.pairs.items()},
        groups=tuple(group._replace(alone=group.alone and _as_read(group.alone, number)) for group in analysis.groups),
    )
