"""Groups of subjects by their marker, and what a fit says of each."""

import numpy as np

from icroc_jax.inference.task import Task
from icroc_jax.sieve.splines import integrals

SMALLEST_GROUP = 0.1  # of the subjects; where ties would leave less, there are fewer groups
_TINY = 1e-300  # in place of a density of 0


def thirds(marker: np.ndarray) -> list[np.ndarray]:
    """Masks of up to three groups, as near to equal as ties allow."""
    levels, sizes = np.unique(marker, return_counts=True)
    below = np.cumsum(sizes) / len(marker)
    cuts: list[float] = []
    start = 0.0
    for target in (1 / 3, 2 / 3):
        allowed = (below - start >= SMALLEST_GROUP) & (1 - below >= SMALLEST_GROUP)
        if allowed.any():
            nearest = np.argmin(np.where(allowed, np.abs(below - target), np.inf))
            cuts.append(levels[nearest])
            start = below[nearest]
    group = np.searchsorted(cuts, marker)
    return [group == number for number in range(len(cuts) + 1)]


class Incidence:
    """For a group of subjects, the mean of `P(cause by t | marker)` under a fit."""

    def __init__(self, task: Task, theta: np.ndarray, members: np.ndarray) -> None:
        design = task.design
        factor, window = np.asarray(design.marker_factor), np.asarray(design.window)
        density = np.einsum("srw,sw->sr", factor, window @ theta.sum(axis=1))
        weights = task.weights_among(members)
        local = np.einsum("sr,srw->sw", weights / np.maximum(density, _TINY), factor)
        basis = np.einsum("sw,swk->k", local, window) / weights.sum()
        self._gamma = (basis @ theta[:, :-1]).reshape(design.causes, -1)
        self._knots, self._order = np.asarray(design.time_knots), design.order

    def by_cause(self, times: np.ndarray) -> np.ndarray:
        """As (causes, times)."""
        return self._gamma @ integrals(times, self._knots, self._order, np).T

    def of_any(self, times: np.ndarray, causes: slice) -> np.ndarray:
        """Of any of these causes. By an infinite time it is 1."""
        return np.where(np.isinf(times), 1, self.by_cause(times)[causes].sum(axis=0))
