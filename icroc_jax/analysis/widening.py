"""Intervals at thin horizons, which span all that the visits leave open. `metrics.brackets` has the reasoning.

Every statistic is read twice more off the same replicates. Each of those readings is a `MarkerFit` of its own, so
any table can be made from it, and a thin row's interval spans those of the three tables.
"""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from icroc_jax.analysis.question import Analysis, MarkerFit
from icroc_jax.inference.engine.devices import if_small
from icroc_jax.inference.engine.sample_fit import CONVERGED, Statistic
from icroc_jax.kernels.programs import UNOPTIMISED, precision, program
from icroc_jax.kernels.tiles import slots_as_rows
from icroc_jax.metrics.brackets import bracket, bracketed
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.report.findings import Row
from icroc_jax.sieve.design import Design

SIDES = (" as of before", " as of after")  # the endings of those readings' keys among the statistics

_bracket = program(bracket)


def further_readings(
    statistics: list[Partial], design: Design, thin_times: np.ndarray, unseen: np.ndarray | None
) -> list[Partial]:
    """Both readings of each statistic that has a thin horizon. What the sample chose, such as a cut-off, stays."""
    made: dict[bytes, tuple[Horizons, Horizons]] = {}  # several questions ask about the same times

    def as_of(side: int, part: Any) -> Any:
        if not _is_horizons(part):
            return part
        if part.times.tobytes() not in made:
            with precision(np.float64):
                found = _bracket(slots_as_rows(design), part.times, unseen, compiling=if_small(design, UNOPTIMISED))
                made[part.times.tobytes()] = bracketed(design, part, jax.device_get(found), np)
        return made[part.times.tobytes()][side]

    readings = []
    for statistic in statistics:
        horizons = filter(_is_horizons, jax.tree.leaves(statistic, is_leaf=_is_horizons))
        if any(np.isin(each.times, thin_times).any() for each in horizons):
            sides = [jax.tree.map(functools.partial(as_of, side), statistic, is_leaf=_is_horizons) for side in (0, 1)]
            readings.append(Partial(_under_their_keys, sides))
    return readings


def _is_horizons(part: Any) -> bool:
    return isinstance(part, Horizons)


def _under_their_keys(sides: list[Statistic], *fit: Any) -> dict[str, Any]:
    readings = [statistic(*fit) for statistic in sides]
    found = {key + side: value for side, values in zip(SIDES, readings, strict=True) for key, value in values.items()}
    if CONVERGED in readings[0]:
        found[CONVERGED] = math.prod(found.pop(CONVERGED + side) for side in SIDES)
    return found


def key_without_side(key: str) -> str:
    return key.removesuffix(SIDES[0]).removesuffix(SIDES[1])


def with_readings(fit: MarkerFit) -> MarkerFit:
    """The fit, with any further readings taken out of its values and made fits of their own."""
    own = [key for key in fit.values if key == key_without_side(key)]
    if len(own) == len(fit.values):
        return fit

    def reading(side: str) -> MarkerFit:
        values, spreads = {}, {}
        for key in own:
            found = key + side if key + side in fit.values else key
            # A reading with no cases, say, puts no bound on the AUC: so it has the estimate, and an unknown spread.
            undefined = np.isnan(fit.values[found])
            values[key] = np.where(undefined, fit.values[key], fit.values[found])
            spreads[key] = fit.spreads[found].map(functools.partial(np.add, np.where(undefined, np.nan, 0)[..., None]))
        return fit._replace(values=values, spreads=spreads)

    values, spreads = {key: fit.values[key] for key in own}, {key: fit.spreads[key] for key in own}
    return fit._replace(values=values, spreads=spreads, readings=tuple(map(reading, SIDES)))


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
