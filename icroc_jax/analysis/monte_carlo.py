"""Means over simulated studies, with their Monte Carlo standard errors (Morris, White and Crowther, 2019)."""

from typing import NamedTuple

import numpy as np


class Measure(NamedTuple):
    value: float
    error: float


def mean_of(values: np.ndarray) -> Measure:
    """Of those that are not NaN."""
    values = np.asarray(values, float)[~np.isnan(values)]
    if len(values) < 2:
        return Measure(np.nan, np.nan)
    return Measure(float(values.mean()), float(values.std(ddof=1) / len(values) ** 0.5))


def root_of_mean(squares: np.ndarray) -> Measure:
    """Its error is by the delta method, and so does not take the estimates to be normal."""
    mean, error = mean_of(squares)
    return Measure(mean**0.5, error / (2 * mean**0.5) if mean != 0 else 0.0)
