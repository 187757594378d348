"""The risks at which the net benefit is read."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from icroc_jax import limits
from icroc_jax.analysis.questions import net_benefit
from icroc_jax.data.columns import numbers
from icroc_jax.data.kinds import ColumnLike, rectangular
from icroc_jax.errors import InputError, listing
from icroc_jax.remedies import argument

_ROUND_STEPS = (0.0001, 0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)  # between thresholds
_TOP = 0.99  # the quantile of the risks that the curve reaches, and the highest threshold
_AROUND = 0.5 * 2.0 ** np.arange(net_benefit.TABLED) / 2**0.5  # multiples of the mean risk's odds


def checked_thresholds(thresholds: float | ColumnLike) -> np.ndarray:
    values = numbers(rectangular("thresholds", thresholds).ravel(), "thresholds")
    limits.require("thresholds", len(values), limits.THRESHOLDS, "The decision curve has more.")
    outside = ~((values >= 0) & (values < 1))
    if outside.any() or not len(values):
        raise InputError(
            f"{argument('thresholds')} must be risks of at least 0 and below 1, such as 0.2 for 20%, not"
            f" {listing(values[outside].tolist()) or 'none'}."
        )
    return values


def thresholds_for(risks: Iterable[np.ndarray], given: np.ndarray | None) -> dict[str, Any]:
    """The settings of the table's thresholds and of the curve's. By default the table's lie around the mean risk."""
    risks = list(risks)
    tabled = _around(float(np.mean([np.nanmean(each) for each in risks]))) if given is None else given
    top = max(tabled.max(), *(np.nanquantile(each, _TOP) for each in risks))
    step = next((step for step in _ROUND_STEPS if top < step * (net_benefit.DRAWN + 1)), _ROUND_STEPS[-1])
    multiples = np.round(step * np.arange(1, net_benefit.DRAWN + 1), 10)
    return {"thresholds": tabled, "drawn_thresholds": multiples[multiples <= _TOP]}


def _around(risk: float) -> np.ndarray:
    """From about a third of its odds to about three times them, rounded to one digit."""
    odds = _AROUND * np.clip(risk, 1e-4, 0.9) / (1 - min(risk, 0.9))
    return np.unique([min(float(f"{threshold:.1g}"), 0.95) for threshold in odds / (1 + odds)])
