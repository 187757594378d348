"""How a statistic varies: by the bootstrap, with the jackknife for BCa, or by its influence values."""

from typing import Any, NamedTuple

import jax
import numpy as np

from icroc_jax import defaults, limits
from icroc_jax.errors import InputError, choose, require_fraction, require_whole
from icroc_jax.inference.estimate import influence
from icroc_jax.inference.intervals import Spread
from icroc_jax.inference.replicates import Effort, run_replicates
from icroc_jax.inference.task import Statistic, Task
from icroc_jax.inference.weights import jackknife_replicates, make_scheme

JACKKNIFE_TOLERANCE = 2e-5  # leaving out one subject moves a statistic far less than resampling does
FEWEST_CLUSTERS = 30  # with fewer, a bootstrap of clusters gives intervals that are too narrow


class Resampling(NamedTuple):
    """Which replicates are drawn."""

    method: str
    resamples: int  # 0 for the influence method
    key: np.ndarray
    units: int

    @property
    def fits(self) -> int:
        """How many fits they take."""
        with_jackknife = self.method == "bca" and self.resamples > 0
        return self.resamples + with_jackknife * len(jackknife_replicates(self.units))


def check_interval_options(n_resamples: Any, method: Any, confidence_level: Any) -> None:
    """Refuse options that give no interval."""
    choose("method", method, defaults.METHODS)
    require_whole("n_resamples (--resamples)", n_resamples, 0, None)
    limits.require("resamples", n_resamples, limits.RESAMPLES, "10,000 settle an interval to three decimals.")
    if n_resamples == 1:
        raise InputError("n_resamples (--resamples) must be at least 2 for an interval, or 0 for none.")
    require_fraction("confidence_level (--confidence-level)", confidence_level, defaults.CONFIDENCE_LEVEL)


def spreads(
    statistic: Statistic, task: Task, theta: np.ndarray, values: Any, resampling: Resampling, effort: Effort
) -> tuple[Any, np.ndarray]:
    """A `Spread` in place of each of the statistic's `values`, and which bootstrap replicates converged."""
    if resampling.method == "influence":
        found = influence(
            statistic, task, theta, values, resampling.units, effort.width, effort.reading_dtype or np.float64
        )
        return jax.tree.map(lambda leaf: Spread(influence=leaf), found), np.ones(0, bool)
    if not resampling.resamples:
        return jax.tree.map(lambda _: Spread(), values), np.ones(0, bool)
    scheme = make_scheme(resampling.key, resampling.units)
    replicates, converged = run_replicates(statistic, task, theta, scheme, np.arange(resampling.resamples), effort)
    if resampling.method != "bca":
        return jax.tree.map(Spread, replicates), converged
    if task.optimizer is None:  # the caller's optimizer may not reach a finer gap
        effort = effort._replace(tolerance=min(effort.tolerance, JACKKNIFE_TOLERANCE))
    jackknife, _ = run_replicates(statistic, task, theta, scheme, jackknife_replicates(resampling.units), effort)
    return jax.tree.map(Spread, replicates, jackknife), converged
