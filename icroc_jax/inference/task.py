"""What is fitted and resampled, as the arrays that the compiled programs take."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int

from icroc_jax.forking import refuse_if_forked
from icroc_jax.inference.tracing import Snapshots
from icroc_jax.sieve.design import Design, in_slots, slot_of_each_row, slots_as_rows
from icroc_jax.sieve.guide import Guide, guide_of
from icroc_jax.sieve.params import Params, Theta, gamma_shape, unpack
from icroc_jax.sieve.problem import Problem, pose
from icroc_jax.sieve.tiles import round_up

# `statistic(params, design, weights)` gives an array or a pytree of them. The engine takes it as a `Partial`,
# whose arrays are arguments of the compiled code, and shows it a design whose rows are its slots.
Statistic = Callable[[Params, Design, Array], Any]
CONVERGED = "icroc_jax: converged"  # a key that no user's statistic has


class Members(NamedTuple):
    """The subjects behind a design's slots. Spare entries have a weight of 0."""

    slot: Any
    unit: Any
    weight: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Task:
    """A design, its weights and resampling units, and how to fit it."""

    design: Design
    weights: Float[Array, "tiles rows"]  # 0 in the padding
    unit: Int[Array, "tiles rows"]  # the subject or cluster that is resampled
    merged: Members | None  # if identical rows share a slot; `unit` is then not used
    penalty: Partial | None
    projection: Partial | None
    optimizer: Any = field(metadata={"static": True})
    guided: bool = field(metadata={"static": True})

    @property
    def plain(self) -> bool:
        return self.penalty is None and self.projection is None

    def problem(self, weights: Float[Array, "tiles rows"]) -> Problem:
        prior = self.guide().prior(weights) if self.guided else None
        return pose(self.design, weights, self.penalty, self.projection, prior)

    def resampled(self, drawn: Int[Array, " units"]) -> Float[Array, "tiles rows"]:
        """The weights when each unit is drawn so many times."""
        unit, weight = (self.unit, self.weights) if self.merged is None else (self.merged.unit, self.merged.weight)
        weights = drawn.at[unit].get(mode="promise_in_bounds").astype(weight.dtype) * weight
        if self.merged is None:
            return weights
        return jax.ops.segment_sum(weights, self.merged.slot, self.weights.size).reshape(self.weights.shape)

    def members(self) -> Members:
        """As NumPy arrays, whether or not rows were merged."""
        return self.merged or Members(np.arange(self.weights.size), np.ravel(self.unit), np.ravel(self.weights))

    def weights_among(self, chosen: np.ndarray) -> np.ndarray:
        """The weights of the subjects in a mask, which is in the order that `make_task` was given."""
        if self.merged is None:
            return np.asarray(self.weights) * in_slots(self.design, chosen)
        slot, weight = self.merged.slot[: len(chosen)], self.merged.weight[: len(chosen)]
        return np.bincount(slot, weight * chosen, self.weights.size).reshape(self.weights.shape)

    def guide(self) -> Guide:
        return guide_of(self.design)

    def apply(self, statistic: Statistic, theta: Theta, weights: Float[Array, "tiles rows"]) -> Any:
        return statistic(unpack(theta, gamma_shape(self.design)), self.design, weights.ravel())


def make_task(
    design: Design,
    weights: np.ndarray,
    unit: np.ndarray,
    penalty: Any,
    projection: Any,
    optimizer: Any,
    guided: bool,
    row: np.ndarray | None = None,
) -> Task:
    """The task for a design of NumPy arrays, with a weight and a unit for each subject.

    `row` is each subject's row of the design, if some share one.
    """
    unit, merged = unit.astype(np.int32), None
    if row is not None:
        spare = round_up(len(row)) - len(row)  # so that similar data share compiled code
        merged = Members(*(np.pad(column, (0, spare)) for column in (slot_of_each_row(design)[row], unit, weights)))
        weights, unit = np.bincount(row, weights), np.zeros(design.size, np.int32)
    by_slot: Any = in_slots(design, weights), in_slots(design, unit)
    penalty, projection = (_traced(function, design) for function in (penalty, projection))
    return Task(design, by_slot[0], by_slot[1], merged, penalty, projection, optimizer, bool(guided))


def _traced(function: Any, design: Design) -> Partial | None:
    if function is None:
        return None
    params: Any = np.zeros(gamma_shape(design)), np.zeros(design.marker_bases)
    with precision(np.float64):
        return (function if isinstance(function, Snapshots) else Snapshots(function)).for_shape(Params(*params))


def all_converged(values: Any) -> Any:
    """Whether the small fits within a statistic have: it says so under `CONVERGED`, if it has any."""
    return values[CONVERGED] > 0 if isinstance(values, dict) and CONVERGED in values else True


def as_pytree(function: Any) -> Partial | None:
    """A function as a compiled program's argument.

    A `Partial` shares compiled code between calls. Any other function gets a fresh wrapper, and so
    a fresh trace, as the values that it closes over may have changed.
    """
    if function is None or isinstance(function, Partial):
        return function
    return Partial(lambda params: function(params))


def cast(tree: Any, dtype: Any) -> Any:
    """A pytree with its NumPy floats in one precision."""

    def leaf_as(leaf: Any) -> Any:
        is_float = isinstance(leaf, np.ndarray) and leaf.dtype.kind == "f"
        return leaf.astype(dtype, copy=False) if is_float else leaf

    return jax.tree.map(leaf_as, tree)


def portable(task: Task, dtype: Any) -> Task:
    """The task in one precision, and without the sample size, which would force a compilation."""
    return cast(replace(task, design=slots_as_rows(task.design)), dtype)


@contextmanager
def precision(dtype: Any) -> Iterator[None]:
    """The JAX settings that our programs assume, for this thread and this block alone."""
    refuse_if_forked()
    with ExitStack() as stack:
        stack.enter_context(jax.enable_x64(np.dtype(dtype) == np.float64))
        stack.enter_context(jax.threefry_partitionable(True))
        stack.enter_context(jax.numpy_rank_promotion("allow"))
        stack.enter_context(jax.numpy_dtype_promotion("standard"))
        stack.enter_context(jax.debug_nans(False))
        if not jax.sharding.get_abstract_mesh().empty:  # the engine lays out its own devices
            stack.enter_context(jax.set_mesh(jax.sharding.Mesh(np.empty((), object), ())))
        yield
