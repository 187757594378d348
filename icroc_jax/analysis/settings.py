"""The choices behind an analysis, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from icroc_jax import defaults
from icroc_jax.errors import InputError, choose, require_fraction, require_whole
from icroc_jax.inference.resampling import check_interval_options
from icroc_jax.inference.tracing import Snapshots
from icroc_jax.metrics.status import Readout
from icroc_jax.sieve.fitting import check_options
from icroc_jax.sieve.knots import MOST_KNOTS

MOST_LANES = 65_536


@dataclass(frozen=True, eq=False)
class Settings:
    """The arguments of `evaluate` or `validate`, other than the data."""

    estimator: str
    marker_scale: str
    n_resamples: int
    method: str
    confidence_level: float
    key: np.ndarray
    controls: str
    n_knots: int | None
    guided: bool
    illness_death: bool
    penalty: Any
    projection: Any
    optimizer: Any
    tolerance: float
    batch_size: int | None
    over_time: bool = False
    cutoffs: dict[str, np.ndarray] | None = None  # in each marker's own units; None for no cut-off analysis
    specificity: float = defaults.SPECIFICITY
    thresholds: np.ndarray | None = None  # of risk, for the net benefit: those of its table
    drawn_thresholds: np.ndarray | None = None  # and those of its curve
    unasked: tuple[
        str, ...
    ] = ()  # of "over_time" and "cutoffs": those that are there for a report, and warn of nothing
    local: bool = False  # keep to this host's devices

    def __post_init__(self) -> None:
        choose("estimator", self.estimator, defaults.ESTIMATORS)
        choose("marker_scale", self.marker_scale, defaults.MARKER_SCALES)
        choose("controls", self.controls, defaults.KINDS_OF_CONTROLS)
        if not any(isinstance(function, Snapshots) for function in (self.penalty, self.projection)):
            check_options(self.penalty, self.projection, self.optimizer, self.guided)
        check_interval_options(self.n_resamples, self.method, self.confidence_level)
        if self.batch_size is not None:
            require_whole("batch_size", self.batch_size, 1, MOST_LANES)
        if self.n_knots is not None:
            require_whole("n_knots (--knots)", self.n_knots, 0, MOST_KNOTS)
        require_fraction("specificity (--specificity)", self.specificity, defaults.SPECIFICITY)
        require_fraction("tolerance", self.tolerance, defaults.TOLERANCE)
        if self.method == "influence" and self.cutoffs is not None:
            raise InputError(
                "Cut-offs are steps of the ROC curve, which have no derivative, so method 'influence' cannot"
                " give their intervals. Use method 'logit', or leave out cutoffs and specificity."
            )
        for name in ("penalty", "projection"):
            if callable(function := getattr(self, name)):
                object.__setattr__(self, name, Snapshots(function))

    @property
    def snapshots(self) -> list[Snapshots]:
        return [function for function in (self.penalty, self.projection) if function is not None]

    @property
    def readout(self) -> Readout:
        return Readout(self.estimator, self.controls)

    @property
    def resamples(self) -> int:
        return 0 if self.method == "influence" else int(self.n_resamples)

    @property
    def has_intervals(self) -> bool:
        return self.method == "influence" or self.n_resamples > 0
