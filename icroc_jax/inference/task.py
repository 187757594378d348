"""One marker's estimation task, as the arrays that the compiled programs take."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int

from icroc_jax.metrics import curves
from icroc_jax.metrics.area import area
from icroc_jax.metrics.status import Horizons, Masses, masses
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Theta

Statistics = dict[str, Any]


class Options(NamedTuple):
    """The choices that change the compiled code."""

    estimator: str
    controls: str
    optimizer: Any = None


class CurvePlan(NamedTuple):
    """What to read off the ROC curves at the first horizons."""

    points: Int[Array, "cutoffs horizons"]  # where each cut-off lies on the curve
    rates: Float[Array, " rates"]  # false positive rates; the first also ends the partial area
    tails: Float[Array, "points marker_bases"] | None  # for the plugin estimator


class Task(NamedTuple):
    """A design, its weights and resampling units, and what to compute from each fit."""

    design: Design
    weights: Float[Array, "tiles rows"]  # 0 in the padding
    unit: Int[Array, "tiles rows"]  # the subject or cluster that is resampled
    horizons: Horizons
    plan: CurvePlan | None
    penalty: Partial | None
    projection: Partial | None

    @property
    def plain(self) -> bool:
        return self.penalty is None and self.projection is None


def as_pytree(function: Any) -> Partial | None:
    """A function as a compiled program's argument.

    A `Partial` shares compiled code between calls. Any other function gets a fresh wrapper, and so
    a fresh trace, as the values that it closes over may have changed.
    """
    if function is None or isinstance(function, Partial):
        return function
    return Partial(lambda params: function(params))


def portable(task: Task, dtype: Any) -> Task:
    """The task in one precision, and without the sample size, which would force a compilation."""

    def cast(leaf: Any) -> Any:
        return leaf.astype(dtype, copy=False) if isinstance(leaf, np.ndarray) and leaf.dtype.kind == "f" else leaf

    return jax.tree.map(cast, task._replace(design=replace(task.design, size=0)))


@contextmanager
def precision(dtype: Any) -> Iterator[None]:
    """The JAX settings that our programs assume, for this thread and this block alone."""
    with (
        jax.enable_x64(np.dtype(dtype) == np.float64),
        jax.threefry_partitionable(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
    ):
        yield


def task_masses(theta: Theta, task: Task, weights: Array, options: Options) -> Masses:
    """The case and control masses of one fit."""
    return masses(theta, task.design, task.horizons, weights, options.estimator, options.controls)


def planned_curves(mass: Masses, task: Task) -> curves.Curves:
    """The ROC curves that the plan asks about."""
    assert task.plan is not None
    count = task.plan.points.shape[1]
    first = Masses(mass.case[:count], mass.control[:count], mass.everyone)
    return curves.curves(first, task.design, task.plan.tails)


def statistics(theta: Theta, task: Task, weights: Array, options: Options) -> Statistics:
    """Everything that is estimated from one fit, for the sample and for each replicate alike."""
    mass = task_masses(theta, task, weights, options)
    values: Statistics = {"auc": area(mass, task.design, options.estimator)}
    if task.plan is not None:
        curve = planned_curves(mass, task)
        best = curves.youden_point(curve)
        index = curve.true_positive - curve.false_positive
        values |= curves.at_points(curve, task.plan.points)
        values |= {
            "roc": curves.sensitivity_at(curve, task.plan.rates),
            "partial_area": curves.partial_area(curve, task.plan.rates[0]),
            "youden_point": best.astype(theta.dtype),
            "youden_index": jnp.take_along_axis(index, best[None], axis=0)[0],
        }
    return values
