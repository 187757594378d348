"""The caller's cut-offs, checked."""

from typing import Any

import numpy as np

from icroc_jax import limits
from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import cells_of, numbers
from icroc_jax.data.matching import value_key
from icroc_jax.data.source import Marker
from icroc_jax.errors import InputError, listing, quote

BAND_RATES = np.linspace(0, 1, 51)  # the false positive rates of the band around a ROC curve
CHOSEN_RULES = ("youden", "specificity")  # the cut-offs that come before the caller's
MEASURES = ("sensitivity", "specificity", "ppv", "npv")


def values_per_horizon(given: np.ndarray) -> int:
    """About how many values each replicate gives for a marker with these cut-offs."""
    return len(BAND_RATES) + len(MEASURES) * (len(CHOSEN_RULES) + len(given) + 1)


def checked_cutoffs(cutoffs: Any, specificity: Any, codings: dict[str, Marker]) -> dict[str, np.ndarray] | None:
    """The caller's cut-offs for each marker, or None if no cut-off analysis is wanted."""
    names = list(codings)
    if cutoffs is None or isinstance(cutoffs, bool):
        return dict.fromkeys(names, np.empty(0)) if cutoffs or specificity is not None else None
    if not hasattr(cutoffs, "keys"):
        if len(names) > 1:
            raise InputError("With several markers, give cutoffs by name: {'crp': [5, 10]} (--cutoffs crp=5 crp=10).")
        cutoffs = {names[0]: cutoffs}
    given = {str(name): values for name, values in cutoffs.items()}
    if set(given) - set(names):
        raise InputError(f"cutoffs names {listing(set(given) - set(names))}, but the markers are {listing(names)}.")
    return {name: _as_values(given[name], name, codings[name]) if name in given else np.empty(0) for name in names}


def _as_values(given: Any, name: str, coding: Marker) -> np.ndarray:
    """One marker's cut-offs, which may be its labels."""
    cells = cells_of([given] if np.ndim(given) == 0 else given, "cutoffs")
    limits.require("cut-offs for one marker", len(cells), limits.CUTOFFS, "Read others off the ROC curve.")
    if coding.labels:
        by_label = {name_key(label): value for value, label in coding.labels.items()}
        cells = np.array([by_label.get(name_key(cell), cell) for cell in cells.tolist()], object)
        unknown = [cell for cell in cells if isinstance(value_key(cell), str)]
        if unknown:
            known = listing(coding.labels.values())
            raise InputError(f"cutoffs holds {listing(unknown)}, but the labels of marker {quote(name)} are {known}.")
    values = numbers(cells, "cutoffs")
    if not np.isfinite(values).all():
        raise InputError("cutoffs must be finite numbers, in the marker's own units.")
    unseen = ((values < coding.limits[0]) | (values > coding.limits[1])) & ~np.isin(values, list(coding.labels))
    if unseen.any():
        raise InputError(
            f"The cut-off {values[unseen][0]:g} is beyond the limit of detection of marker {quote(name)}, so the data"
            " cannot tell who is on which side of it."
        )
    return values
