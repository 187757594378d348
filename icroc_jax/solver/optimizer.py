"""Steps of the user's optax optimizer, each followed by the projection."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from icroc_jax.errors import InputError
from icroc_jax.kernels.sharding import is_distributed
from icroc_jax.sieve.params import Params, Theta, pack, unpack
from icroc_jax.solver.objective import Objective, Scalar
from icroc_jax.solver.steps import FLOOR, State, Steps


class Transformation(Protocol):
    """As optax's `GradientTransformation`, which is slow to import."""

    @property
    def init(self) -> Callable[..., PyTree]: ...
    @property
    def update(self) -> Callable[..., tuple[PyTree, PyTree]]: ...


@dataclass(frozen=True)
class Optimizer(Steps):
    transformation: Transformation

    def begin(self, objective: Objective, start: Theta) -> Any:
        return jax.tree.map(jnp.asarray, self.transformation.init(unpack(start, objective.shape)))

    def prepared(self, objective: Objective, state: State) -> tuple[State, Callable[[State], State]]:
        return state, partial(objective.each, self._step)

    def _step(self, objective: Objective, state: State) -> State:
        import optax  # slow to import, and needed only here

        theta = state.base
        gradient = objective.gradient(theta)
        # Every coefficient's gradient is near the multiplier. Left in, it would blind an optimizer that rescales
        # gradients, as Adam does.
        multiplier = objective.region.multiplier(objective, theta, gradient)

        def loss(params: Params) -> Scalar:
            point = jnp.maximum(pack(params), FLOOR * theta)
            return multiplier * jnp.sum(point) - objective.value(point)

        params, slope = unpack(theta, objective.shape), unpack(multiplier - gradient, objective.shape)
        updates, memory = optax.with_extra_args_support(self.transformation).update(
            slope, state.memory, params, value=loss(params), grad=slope, value_fn=loss
        )
        projected = objective.region.project(objective, theta + pack(updates).astype(theta.dtype), jnp.ones_like(theta))
        return state._replace(theta=theta, gradient=gradient, base=jnp.maximum(projected, FLOOR * theta), memory=memory)


class FreeOptimizer(Optimizer):
    """For L-BFGS and line searches, which a projection would mislead. They move x freely, with `Θ = x² / Σx²`."""

    def begin(self, objective: Objective, start: Theta) -> Any:
        if is_distributed(start) and jax.sharding.get_abstract_mesh().manual_axes:
            raise InputError("optax's line searches fail shard_map's checks. Give that check_vma=False.")
        return super().begin(objective, jnp.sqrt(start)), jnp.sqrt(start)

    def _step(self, objective: Objective, state: State) -> State:
        memory, roots = state.memory

        def loss(point: Params) -> Scalar:
            return -objective.value(_squares(pack(point)))

        params = unpack(roots, objective.shape)
        value, slope = jax.value_and_grad(loss)(params)
        updates, memory = self.transformation.update(slope, memory, params, value=value, grad=slope, value_fn=loss)
        roots += pack(updates).astype(roots.dtype)
        theta = _squares(roots)
        return state._replace(theta=theta, gradient=objective.gradient(theta), base=theta, memory=(memory, roots))


def _squares(roots: Theta) -> Theta:
    return roots**2 / jnp.sum(roots**2)


def needs_free_moves(transformation: Transformation) -> bool:
    import optax

    kinds = optax.ScaleByLBFGSState, optax.ScaleByZoomLinesearchState, optax.ScaleByBacktrackingLinesearchState

    def is_one(part: object) -> bool:
        return isinstance(part, kinds)

    memory = jax.eval_shape(transformation.init, Params(jnp.ones((1, 1)), jnp.ones(1)))
    return any(map(is_one, jax.tree.leaves(memory, is_leaf=is_one)))
