"""What the classes of R's vectors mean: factors, dates, durations, labelled codes and `Surv`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from icroc_jax.data.columns import Column, typed_column, with_quiet_nans
from icroc_jax.data.stored_dates import from_r_dates, from_r_times
from icroc_jax.data.surv import decoded, duration_unit

CLASSES = ("data.frame", "factor", "Date", "POSIXct", "difftime", "Surv", "integer64", "haven_labelled", "labelled")


@dataclass(frozen=True)
class Vector:
    values: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> list[Any]:
        """An attribute; empty if there is none."""
        found = self.attributes.get(name, [])
        return np.ma.ravel(found.values if isinstance(found, Vector) else found).tolist()

    def is_a(self, kind: str) -> bool:
        return kind in self["class"]


def column_of(name: str, given: object, rows: int) -> Column:
    """One that holds a list or a matrix is refused only if it is used."""
    import pandas as pd

    vector = given if isinstance(given, Vector) else Vector(given)
    if vector.is_a("Surv"):
        unit = vector.attributes.get("inputAttributes", {})
        unit = (unit.get("time") or {}).get("units", [""])[0] if isinstance(unit, dict) else ""
        cells: Any = decoded(vector["type"][0], vector["states"], np.asarray(vector.values, float)).printed()
        return typed_column(name, cells, is_surv=True, duration_in=duration_unit(str(unit)))
    if getattr(vector.values, "shape", None) not in ((rows,), (rows, 1)):
        return typed_column(name, np.full(rows, "an R list or matrix"))
    values: Any = np.ma.ravel(vector.values)
    zone_unknown = False
    if vector.is_a("integer64"):  # whole numbers, kept in the bits of doubles
        whole = values.data.view(values.dtype.str.replace("f", "i"))
        cells = np.where(whole == np.iinfo(np.int64).min, None, whole)
    else:
        cells = with_quiet_nans(values.astype(float).filled(np.nan)) if values.dtype.kind in "bif" else values.data
    if vector.is_a("factor"):
        words = np.array([None, *vector["levels"]], object)[np.nan_to_num(cells).astype(int)]
        known = [level for level in vector["levels"] if level is not None]  # addNA makes a level of the missing
        cells = pd.Categorical(words, known, ordered=vector.is_a("ordered"))
    elif vector.is_a("Date"):
        cells = from_r_dates(cells)
    elif vector.is_a("POSIXct"):
        cells, zone_unknown = from_r_times(cells, next(iter(vector["tzone"]), None))
    elif vector.is_a("haven_labelled_spss"):
        low, high = vector["na_range"] or (np.inf, -np.inf)
        in_range = (cells >= low) & (cells <= high) if cells.dtype.kind == "f" else False
        cells = pd.Series(cells).mask(np.isin(cells, vector["na_values"]) | in_range)
    codes: Any = vector.attributes.get("labels")
    value_labels = {code: label for label, code in codes.to_series().items()} if hasattr(codes, "to_series") else {}
    label, unit = str(next(iter(vector["label"]), "")), vector["units"][0] if vector.is_a("difftime") else ""
    return typed_column(
        name, pd.Series(cells), zone_unknown=zone_unknown, label=label, value_labels=value_labels, duration_in=unit
    )
