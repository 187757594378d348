"""What an analysis has computed, for its questions to make tables of."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from icroc_jax.analysis.evidence import Tally
from icroc_jax.analysis.sample import Sample
from icroc_jax.analysis.settings import Settings
from icroc_jax.analysis.support import Thinness
from icroc_jax.inference.estimate import Estimate
from icroc_jax.inference.intervals import Spread


class MarkerFit(NamedTuple):
    """One marker on one set of subjects."""

    size: int
    units: int  # subjects or clusters
    estimate: Estimate
    tally: Tally  # at the horizons, and then on the grid of the curve over time
    thinness: Thinness  # the same
    values: dict[str, np.ndarray]  # all that the questions' statistics gave for the sample
    spreads: dict[str, Spread]  # and how each of those varies
    kept: dict[str, Any]  # what the questions' plans set aside
    unconverged: int  # bootstrap replicates


@dataclass(frozen=True, eq=False)
class Analysis:
    sample: Sample
    settings: Settings
    times: np.ndarray
    times_chosen: bool  # by the caller
    grid: np.ndarray
    fits: dict[str, MarkerFit]
    pairs: dict[str, tuple[MarkerFit, MarkerFit]]  # a marker and the reference, on the subjects with both
    notes: list[str]

    @property
    def at_times(self) -> slice:
        """Where the horizons lie in an array that goes on to the grid."""
        return slice(len(self.times))

    @property
    def on_grid(self) -> slice:
        return slice(len(self.times), None)

    @property
    def has_competing(self) -> bool:
        return len(self.sample.cause_names) > 1
