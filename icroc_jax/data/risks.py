"""Predicted risks, as a column for each model and horizon."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from icroc_jax.data.columns import column_name, named_columns, transpose_hint
from icroc_jax.data.doubts import confirmable
from icroc_jax.data.kinds import ColumnLike, ColumnsLike, in_pandas, is_frame, rectangular
from icroc_jax.data.source import Marker
from icroc_jax.errors import InputError, count, listing, locate, quote
from icroc_jax.remedies import as_missing, by_position, worded

if TYPE_CHECKING:
    from typing_extensions import TypeIs

_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_TIMED = re.compile(
    r"\d ?(y|yr|year|m|mo|month|w|wk|week|d|day)s?\b|(risk|prob|cif|\bt|_t|year|month)[_=.]?\d", re.IGNORECASE
)
_PERCENT = 100
_MANY = 0.1  # of the values: more outside 0 to 1 than this are another scale, not slips


def risk_columns(
    risk: ColumnsLike, horizons: np.ndarray, subjects: int
) -> tuple[dict[str, list[ColumnLike]], list[str]]:
    """For each model, its column at each horizon; and doubts about columns that are named by other horizons."""
    names = list(risk.columns) if is_frame(risk) else list(risk) if _has_keys(risk) else []
    models: Mapping[str, ColumnsLike]
    if is_frame(risk) and len(horizons) > 1 and _places(names, horizons) is not None:
        models = {"risk": risk}
    elif is_frame(risk):
        models = named_columns(risk, subjects)
    elif _has_keys(risk):
        models = {str(name): risk[name] for name in names}
    else:
        models = {column_name(risk) or "risk": risk}
    if not models:
        raise InputError("risk holds no model.")
    doubts: list[str] = []
    if len(horizons) == 1 and len(models) > 1 and horizons[0] in _bare_numbers(names):
        doubts.append(
            confirmable(
                f"The risks are named {listing(names, 8)}, as if by their horizons, but each would be read as a model's"
                f" risks by time {horizons[0]:g}. For one model at several horizons, give them all as times; for one,"
                " pass its column.",
                "risk",
            )
        )
    return {name: _by_horizon(name, values, horizons, subjects, doubts) for name, values in models.items()}, doubts


def _has_keys(risk: ColumnsLike) -> "TypeIs[Mapping[Any, ColumnLike]]":
    """As a dict has. Those of a pandas series are its rows."""
    return hasattr(risk, "keys") and not hasattr(risk, "dtype")


def other_horizon(name: str, horizon: float, in_file: Sequence[str]) -> Iterator[str]:
    """A doubt if a column of risks is named by another time, and the file has its like for this horizon."""
    for other in in_file:
        alike = other != name and _NUMBER.sub("#", other) == _NUMBER.sub("#", name)
        # A number under 10 may well count the models.
        if alike and _places([other], np.array([horizon])) is not None and (horizon >= 10 or _TIMED.search(name)):
            yield confirmable(
                f"The risks in {quote(name)} would be read as those by time {horizon:g}, but the file has"
                f" {quote(other)} too. If that is this horizon's,"
                f" {worded('name it with --risk', r='put it in the formula')}.",
                name,
            )


def _by_horizon(name: str, values: Any, horizons: np.ndarray, subjects: int, doubts: list[str]) -> list[ColumnLike]:
    shape, names = rectangular(name, values).shape, list(getattr(values, "columns", ()))
    if len(shape) == 1 and len(horizons) == 1:
        return [values]
    places = _places(names, horizons)
    if places is None and (len(shape) != 2 or shape[1] != len(horizons) or transpose_hint(shape, subjects)):
        raise InputError(
            f"The risks of model {quote(name)} have the shape {shape}, but a risk is by one time, and there"
            f" {'is' if len(horizons) == 1 else 'are'} {count(len(horizons), 'horizon')}."
            + (
                transpose_hint(shape, subjects)
                or " Give each model as (subjects, horizons); the columns of a data frame are models, for one horizon."
            )
        )
    if places is None:
        places, times = list(range(len(horizons))), _bare_numbers(names)
        # Days for years are the same horizons. Other numbers are other horizons, or these in another order.
        if (
            len(times) == len(names) > 1
            and min(times) > 0
            and not np.allclose(times / horizons, times[0] / horizons[0], 0.01)
        ):
            doubts.append(
                confirmable(
                    f"The risks of model {quote(name)} are named {listing(names, 8)}, and would be read in that order"
                    f" as those by the times {listing(horizons.tolist(), 8)}. Name them by those times, or"
                    f" {by_position()}.",
                    "risk",
                )
            )
    if in_pandas(values):  # each keeps the index, which is checked against the bounds'
        return [values.iloc[:, place] for place in places]
    return [np.asarray(values)[:, place] for place in places]


def _places(names: list[Any], horizons: np.ndarray) -> list[int] | None:
    """Each horizon's column, if the names say so: 5, "5.0", "risk_5" and "t=5" all name the horizon 5."""
    found = [_NUMBER.findall(str(name)) for name in names]
    if not names or any(len(numbers) != 1 for numbers in found) or names == list(range(len(names))):
        return None
    times = np.array([float(number) for (number,) in found])
    matches = np.isclose(horizons[:, None], times, rtol=1e-6, atol=0)
    return matches.argmax(axis=1).tolist() if (matches.sum(axis=1) == 1).all() else None


def _bare_numbers(names: list[Any]) -> np.ndarray:
    """The names, if they are all numbers and do not just count from 0."""
    bare = all(_NUMBER.fullmatch(str(name)) for name in names) and names != list(range(len(names)))
    return np.array([float(name) for name in names if bare])


def check_risks(read: Marker, name: str, lines: np.ndarray | None) -> None:
    """Refuse what is not a probability, and say what it looks like."""
    if read.levels:
        raise InputError(f"Model {quote(name)} holds {listing(read.levels, 5)}, and no risks. Use evaluate (auc).")
    risk = read.values
    outside = (risk < 0) | (risk > 1)
    if not outside.any():
        return
    low, high = np.nanmin(risk), np.nanmax(risk)
    guess = f"Correct those rows or, if they hold a code, {as_missing()}."
    if outside.mean() > _MANY and low < 0:
        guess = "They look like a linear predictor: turn it into a risk by the horizon, or use evaluate (auc)."
    elif outside.mean() > _MANY and high <= _PERCENT:
        guess = "They look like percentages: if so, divide them by 100. A hazard ratio or a score is no risk."
    raise InputError(
        f"The risks of model {quote(name)} run from {low:g} to {high:g}, outside 0 to 1 in {locate(outside, lines)}."
        f" {guess}"
    )


def falling_risks(name: str, by_time: np.ndarray) -> Iterator[str]:
    """A doubt if most subjects' risks, in columns of rising time, fall."""
    change = by_time[:, -1] - by_time[:, 0]
    if np.sum(change < 0) > np.sum(change >= 0):
        yield confirmable(
            f"The risks of model {quote(name)} fall with time, as survival probabilities do. If they are, give 1 minus"
            " them; if not, check that the columns are in the order of times.",
            "risk",
        )
