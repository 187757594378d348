"""How many subjects a user's statistic rests on, where it is 0 or 1 and so every replicate agrees.

An AUC of 1 rests on the lesser of its cases and its controls, which `evaluate` knows. Of another function we know
nothing, so we ask it. Subjects are taken away, from either end of the marker or of time, until it leaves the edge.
"""

import bisect
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from icroc_jax.inference.confidence import Evidence
from icroc_jax.inference.engine.sample_fit import Task

_ROUNDING = 1e-6  # of a statistic in single precision


def evidence_of(statistic: Callable[[Task], list[np.ndarray]], task: Task, units: int) -> list[Evidence]:
    """For each array that the statistic gives for a task, with the fit held as it is."""
    design, weights = task.design, np.ravel(task.weights)
    used = np.flatnonzero(weights)
    left, right = np.ravel(design.left)[used], np.ravel(design.right)[used]
    orders = [used, used[::-1], used[np.lexsort((left, right))], used[np.lexsort((right, left))][::-1]]

    @functools.cache
    def without(order: int, taken: int) -> list[np.ndarray]:
        kept: Any = weights.copy()
        kept[orders[order][:taken]] = 0
        return statistic(replace(task, weights=kept.reshape(task.weights.shape)))

    def rests_on(leaf: int, index: tuple[int, ...], order: int) -> float:
        """Kish's effective number of units, among the fewest without whom it is no longer at its edge."""

        def moved(taken: int) -> bool:
            return not abs(without(order, taken)[leaf][index] - values[leaf][index]) < 0.5

        taken = orders[order][: bisect.bisect_left(range(len(used)), True, 1, key=moved)]
        by_unit = np.bincount(np.ravel(task.unit)[taken], weights[taken])
        return by_unit.sum() ** 2 / np.sum(by_unit**2)

    values, found = without(0, 0), []
    for leaf, value in enumerate(values):
        trials = np.full(value.shape, float(units))
        for index in map(tuple, np.argwhere(np.minimum(value, 1 - value) <= 0.25 / units)):
            trials[index] = min(rests_on(leaf, index, order) for order in range(len(orders)))
        step = np.where(trials < units, 0.25 / (trials * np.maximum(units - trials, 1)), 0)
        found.append(Evidence(units - 1, trials, np.maximum(step, _ROUNDING)))
    return found
