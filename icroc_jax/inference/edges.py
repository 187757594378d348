"""How many subjects a user's statistic rests on, where it is 0 or 1 and so every replicate agrees.

An AUC of 1 rests on the lesser of its cases and its controls, which `evaluate` knows. Of another function we know
nothing, so we ask it. Subjects are taken away, from either end of the marker or of time, until it leaves the edge.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from icroc_jax.inference.confidence import Evidence
from icroc_jax.inference.engine.sample_fit import Task
from icroc_jax.kernels.arrays import AnyArray, Numbers, each, namespace, placed, possibly, while_loop

_ROUNDING = 1e-6  # of a statistic in single precision


def evidence_of(statistic: Callable[[Numbers], Numbers], values: Numbers, task: Task, units: Numbers) -> Evidence:
    """For the `values` that a statistic of the weights gives for the task's, with the fit held as it is."""
    xp, weights = namespace(values), task.weights.ravel()
    at_edge, slots = xp.minimum(values, 1 - values) <= 0.25 / units, xp.arange(len(weights))
    if not possibly(at_edge):
        return Evidence(units - 1, units, _ROUNDING)
    left, right = task.design.left.ravel(), task.design.right.ravel()
    orders = xp.stack([slots, slots[::-1], xp.lexsort((left, right)), xp.lexsort((right, left))[::-1]])

    def rests_on(index: Numbers, order: Numbers) -> AnyArray:
        """Kish's effective number of units, among the fewest without whom it is no longer at its edge."""
        place = placed(slots, order, len(slots))

        def halved(bounds: tuple[Numbers, Numbers]) -> tuple[AnyArray, AnyArray]:
            low, high = bounds
            middle = (low + high) // 2
            kept = xp.where(place < middle, 0, weights).reshape(task.weights.shape)
            stays = xp.abs(statistic(kept)[index] - values[index]) < 0.5
            return xp.where(stays, middle + 1, low), xp.where(stays, high, middle)

        most = xp.where(at_edge[index], len(slots), 1)
        taken, _ = while_loop(lambda bounds: bounds[0] < bounds[1], halved, (xp.ones_like(most), most))
        by_unit = task.by_unit(xp.where(place < taken, 1, 0)[None])
        return by_unit.sum() ** 2 / xp.maximum(xp.sum(by_unit**2), xp.finfo(by_unit.dtype).tiny)

    asked = np.flatnonzero(at_edge) if xp is np else xp.arange(len(values))
    fewest = each(lambda index: each(partial(rests_on, index), orders).min(), asked)
    trials = xp.where(at_edge, placed(fewest, asked, len(values)), units)
    step = xp.where(at_edge & (trials < units), 0.25 / xp.maximum(trials * xp.maximum(units - trials, 1), 1), 0)
    return Evidence(units - 1, trials, xp.maximum(step, _ROUNDING))
