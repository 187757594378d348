"""The choices behind an analysis, checked."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from icroc_jax import limits
from icroc_jax.errors import InputError, choose
from icroc_jax.inference.intervals import METHODS
from icroc_jax.inference.task import Options
from icroc_jax.metrics.status import CONTROLS, ESTIMATORS
from icroc_jax.sieve.design import MARKER_SCALES
from icroc_jax.sieve.fitting import check_options


@dataclass(frozen=True, eq=False)
class Settings:
    """`evaluate`'s arguments, other than the data."""

    estimator: str
    marker_scale: str
    n_resamples: int
    method: str
    confidence_level: float
    key: np.ndarray
    controls: str
    over_time: bool
    cutoffs: dict[str, np.ndarray] | None  # in each marker's own units; None for no cut-off analysis
    specificity: float
    n_knots: int | None
    penalty: Any
    projection: Any
    optimizer: Any
    tolerance: float
    batch_size: int | None

    def __post_init__(self) -> None:
        choose("estimator", self.estimator, ESTIMATORS)
        choose("marker_scale", self.marker_scale, MARKER_SCALES)
        choose("method", self.method, METHODS)
        choose("controls", self.controls, CONTROLS)
        check_options(self.penalty, self.projection, self.optimizer)
        _whole("n_resamples (--resamples)", self.n_resamples, 0, None)
        limits.require("resamples", self.n_resamples, limits.RESAMPLES, "10,000 settle an interval to three decimals.")
        if self.n_resamples == 1:
            raise InputError("n_resamples (--resamples) must be at least 2 for an interval, or 0 for none.")
        if self.batch_size is not None:
            _whole("batch_size", self.batch_size, 1, 65_536)
        if self.n_knots is not None:
            _whole("n_knots (--knots)", self.n_knots, 0, 100)
        _fraction("confidence_level (--confidence-level)", self.confidence_level, 0.95)
        _fraction("specificity (--specificity)", self.specificity, 0.9)
        _fraction("tolerance", self.tolerance, 1e-4)
        if self.method == "influence" and self.cutoffs is not None:
            raise InputError(
                "Cut-offs are steps of the ROC curve, which have no derivative, so method 'influence' cannot"
                " give their intervals. Use method 'logit', or leave out cutoffs and specificity."
            )

    @property
    def options(self) -> Options:
        return Options(self.estimator, self.controls, self.optimizer)

    @property
    def resamples(self) -> int:
        return 0 if self.method == "influence" else int(self.n_resamples)

    @property
    def has_intervals(self) -> bool:
        return self.method == "influence" or self.n_resamples > 0


def _whole(argument: str, value: Any, low: int, high: int | None) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < low or (high and value > high):
        bounds = f"from {low} to {high:,}" if high else f"of at least {low}"
        raise InputError(f"{argument} must be a whole number {bounds}, not {value!r}.")


def _fraction(argument: str, value: Any, example: float) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{argument} must lie between 0 and 1, such as {example}, not {value!r}.")
