"""Predicted risks, as a column for each model and horizon."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from icroc_jax.data.columns import column_name, named_columns
from icroc_jax.errors import InputError, count, locate, quote

_PERCENT = 100
_MANY = 0.1  # of the values: more outside 0 to 1 than this are another scale, not slips


def risk_columns(risk: Any, horizons: int) -> dict[str, list[Any]]:
    """For each model, its column at each horizon."""
    several = hasattr(risk, "columns") or (hasattr(risk, "keys") and not hasattr(risk, "dtype"))
    if not several:
        models = {column_name(risk) or "risk": risk}
    elif hasattr(risk, "columns"):
        models = named_columns(risk)
    else:
        models = {str(name): risk[name] for name in risk}
    if not models:
        raise InputError("risk holds no model.")
    return {name: _by_horizon(name, values, horizons) for name, values in models.items()}


def _by_horizon(name: str, values: Any, horizons: int) -> list[Any]:
    shape = np.shape(values)
    if len(shape) == 1 and horizons == 1:
        return [values]
    if len(shape) != 2 or shape[1] != horizons:
        raise InputError(
            f"The risks of model {quote(name)} have the shape {shape}, but a risk is by one time, and there"
            f" {'is' if horizons == 1 else 'are'} {count(horizons, 'horizon')}. Give each model as (subjects,"
            " horizons); the columns of a data frame are models, for one horizon."
        )
    if hasattr(values, "iloc"):  # each keeps the index, which is checked against the bounds'
        return [values.iloc[:, place] for place in range(horizons)]
    return list(np.asarray(values).T)


def check_risks(risk: np.ndarray, name: str, lines: np.ndarray | None) -> None:
    """Refuse what is not a probability, and say what it looks like."""
    outside = (risk < 0) | (risk > 1)
    if not outside.any():
        return
    low, high = np.nanmin(risk), np.nanmax(risk)
    guess = "Correct those rows or, if they hold a code, name it with --missing."
    if outside.mean() > _MANY and low < 0:
        guess = "They look like a linear predictor: turn it into a risk by the horizon, or use evaluate (auc)."
    elif outside.mean() > _MANY and high <= _PERCENT:
        guess = "They look like percentages: if so, divide them by 100. A hazard ratio or a score is no risk."
    raise InputError(
        f"The risks of model {quote(name)} run from {low:g} to {high:g}, outside 0 to 1 in {locate(outside, lines)}."
        f" {guess}"
    )


def falling_risks(name: str, by_time: np.ndarray) -> Iterator[str]:
    """A warning if most subjects' risks, in columns of rising time, fall."""
    change = by_time[:, -1] - by_time[:, 0]
    if np.sum(change < 0) > np.sum(change >= 0):
        yield (
            f"The risks of model {quote(name)} fall with time, as survival probabilities do. If they are, give 1 minus"
            " them; if not, check that the columns are in the order of times."
        )
