"""A model's predictors: read from the user's columns, and coded as terms. A factor has several."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import check_paired, lines_of, named_columns, numbers, refuse
from icroc_jax.data.kinds import ColumnLike, ColumnsLike, is_table, rectangular
from icroc_jax.data.levels import Described, as_labels, described, level_key
from icroc_jax.errors import InputError, listing, locate, quote


class Predictor(NamedTuple):
    name: str
    levels: tuple[str, ...] = ()  # of a factor, whose first is the reference
    log: bool = False
    range: tuple[float, float] | None = None  # of a number in its own units, rounded outward so that it is nobody's

    @property
    def terms(self) -> list[str]:
        if self.levels:
            return [f"{self.name}: {level}" for level in self.levels[1:]]
        return [f"log({self.name})" if self.log else self.name]

    def is_outside(self, values: np.ndarray) -> np.ndarray:
        low, high = self.range or (-np.inf, np.inf)
        return (values < low) | (values > high)

    def coded(self, values: np.ndarray) -> np.ndarray:
        """As (subjects, terms), from numbers or from places among the levels. NaN stays NaN."""
        if self.levels:
            return np.where(np.isnan(values)[:, None], np.nan, values[:, None] == np.arange(1, len(self.levels)))
        return (np.log(values) if self.log else values)[:, None]


def called(name: str) -> str:
    return f"predictor {quote(name)}"


def by_name(given: ColumnsLike, size: int | None = None) -> dict[str, ColumnLike]:
    """An array's columns are named by their places, from 0."""
    if not is_table(given) and (array := rectangular("predictors", given)).ndim == 2:
        if size is not None and len(array) != size:
            raise InputError(
                f"predictors must have a row for each of the {size:,} subjects, not the shape {array.shape}."
            )
        if isinstance(given, np.ma.MaskedArray):
            array = np.ma.filled(given.astype(float), np.nan)
        return {str(place): column for place, column in enumerate(array.T)}
    return named_columns(given, size)


def spelled(wanted: Collection[str], known: Collection[str], lacking: str) -> list[str]:
    """Each name as the known ones spell it. `lacking` begins the error, as in "The data have no column"."""
    by_key = {name_key(name): name for name in known} if any(name not in known for name in wanted) else {}
    if absent := [name for name in wanted if name not in known and name_key(name) not in by_key]:
        raise InputError(f"{lacking} {listing(absent)}. There are {listing(known, 20)}.")
    return [name if name in known else by_key[name_key(name)] for name in wanted]


def read(column: ColumnLike, name: str, log: bool) -> Described:
    """Words, categories and the numbers of sites are levels. Dates and limits of detection are refused."""
    found = described(column, name, called(name), lines_of(column))
    if found.levels and log:
        raise InputError(f"The {called(name)} is a factor, which has no logarithm.")
    return found if found.levels else found._replace(values=_measured(column, name, log))


def _measured(column: ColumnLike, name: str, log: bool) -> np.ndarray:
    values = numbers(column, called(name))
    refuse(np.isinf(values), lines_of(column), f"The {called(name)} is infinite", "Mark it as missing.")
    if log:
        refuse(values <= 0, lines_of(column), f"The {called(name)} has no logarithm: it is not above 0", "Correct it.")
    return values


def read_as(predictors: Collection[Predictor], frame: Mapping[str, Any]) -> tuple[list[np.ndarray], list[str]]:
    """New subjects' values of a model's predictors, and any doubts about them."""
    names = spelled([each.name for each in predictors], list(frame), "The model needs the column")
    columns = {name: frame[name] for name in names}
    check_paired({called(name): column for name, column in columns.items()})
    found, notes = [], list[str]()
    for predictor, column in zip(predictors, columns.values(), strict=True):
        if predictor.levels:
            found.append(_places(predictor, column))
        else:
            found.append(_measured(column, predictor.name, predictor.log))
            notes += described(column, predictor.name, called(predictor.name), lines_of(column)).notes
    return found, notes


def _places(predictor: Predictor, column: ColumnLike) -> np.ndarray:
    lines = lines_of(column)
    given = as_labels(column, predictor.name, called(predictor.name), lines)
    known = {level_key(level): place for place, level in enumerate(predictor.levels)}
    if len({level.casefold() for level in predictor.levels}) == len(known):  # else case tells them apart, as AA from aa
        for place, level in enumerate(predictor.levels):
            known |= dict.fromkeys(map(level_key, (level.lower(), level.upper())), place)
    places = np.array([*(known.get(level_key(level), -1) for level in given.levels), np.nan])
    found = (
        places[np.nan_to_num(given.values, nan=-1).astype(int)]
        if given.levels
        else np.where(np.isnan(given.values), np.nan, -1)
    )
    if (unseen := found == -1).any():
        labels = [level for level, place in zip(given.levels, places, strict=False) if place == -1]
        raise InputError(
            f"The {called(predictor.name)} is {listing(labels, 5) or 'a measured number'} in {locate(unseen, lines)},"
            f" which the model has not seen. Its levels are {listing(predictor.levels)}. Recode it, or leave it empty.",
            np.flatnonzero(unseen).tolist(),
        )
    return found


def rounded_range(values: np.ndarray) -> tuple[float, float]:
    """Outward, to a tenth of its length or finer."""
    low, high = np.nanmin(values), np.nanmax(values)
    step = 10.0 ** np.floor(np.log10((high - low) or abs(high) or 1) - 1)
    finer = step if low == 0 else min(step, 10.0 ** np.floor(np.log10(abs(low))))
    return float(f"{np.floor(low / finer + 1e-9) * finer:.12g}"), float(f"{np.ceil(high / step - 1e-9) * step:.12g}")
