"""All the terms `-h(LΘ)` as one smooth term, by the method of multipliers (the augmented Lagrangian).

With a multiplier y and a penalty parameter ρ for each row of L, the term's gradient is `-Lᵀ y⁺`, where y⁺ is the
proximal map of `ρ h*` at `y + ρ LΘ`. Any kind of step can take that gradient. After a round of steps y becomes y⁺, and
so the smooth term comes to touch the true one at the optimum. For any y⁺, the duality gap is a certificate.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from icroc_jax.kernels.products import flip, product
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.linear_terms import LinearTerm
from icroc_jax.solver.objective import Objective, Scalar, Term

SPARE_MASS = 0.5  # of an even share: about as far as a coefficient at 0 may move, however flat the likelihood is there

Values = Float[Array, " rows"]


class Augmented(Term):
    """Until it is `tuned` it has no ρ, and is the plain Lagrangian at the objective's multipliers."""

    parts: tuple[LinearTerm, ...]
    matrix: Float[Array, "rows marker_bases columns"]  # their L, stacked
    flipped: Float[Array, "marker_bases columns rows"]
    rho: Values | None = None

    def value(self, objective: Objective, theta: Theta) -> Scalar:
        """Of the true terms, and so not what `gradient` is the slope of."""
        return -sum(self.each_part(lambda part, x: part.cost(x), self.rows(theta))) / objective.weighing.total

    def gradient(self, objective: Objective, theta: Theta) -> Theta:
        slopes, unit = self.improved(objective, theta), 1 / objective.weighing.total
        if not all(part.is_convex for part in self.parts):
            slopes -= self.stacked(lambda part, x: part.relief(x, unit), self.rows(theta))
        return -product(self.flipped, self.matrix, slopes, shared=0, summed=1)

    def curvature(self, objective: Objective, theta: Theta, direction: Theta) -> Theta:
        if self.rho is None:
            return jnp.zeros_like(theta)
        size, flipped = jnp.abs(self.matrix), jnp.abs(self.flipped)
        return product(flipped, size, self._rho(objective) * product(size, flipped, direction, 0, 2), 0, 1)

    def tuned(self, objective: Objective, theta: Theta) -> "Augmented":
        """Each row's ρ is the curvature of the rest of the objective along it."""
        lengths = objective.step_lengths(theta, objective.terms[0].gradient(objective, theta))
        lengths = jnp.minimum(lengths, theta + SPARE_MASS / theta.size)
        give = jnp.tensordot(self.matrix**2, lengths, 2, precision="highest")  # a row's move under a unit pull

        def pooled(part: LinearTerm, give: Array) -> Array:
            axes = None if part.shared_axes is None else tuple(range(-part.shared_axes, 0))
            return jnp.mean(give, axes, keepdims=True)

        give = self.stacked(pooled, give)
        return replace(self, rho=jax.lax.stop_gradient(1 / jnp.where(give > 0, give, 1)))

    def gap(self, objective: Objective, theta: Theta) -> Scalar | float:
        unit = 1 / objective.weighing.total
        return sum(self.each_part(lambda part, *at: part.mismatch(*at, unit), *self._slopes(objective, theta)))

    def fault(self, objective: Objective, theta: Theta) -> Scalar | float:
        y, _, z = self._slopes(objective, theta)
        return sum(self.each_part(lambda part, *at: part.slope_error(*at, 1 / objective.weighing.total), y, z))

    def improved(self, objective: Objective, theta: Theta) -> Values:
        """y⁺."""
        y, unit = objective.weighing.multipliers, 1 / objective.weighing.total
        if self.rho is None:
            return y
        return self.stacked(lambda part, *at: part.improved(*at, unit), y, self.rows(theta), self._rho(objective))

    def holding(self, theta: Theta, y: Values, margin: Values) -> Values:
        """y, moved by a margin to the side on which its row stays at its kink."""
        move = self.stacked(lambda part, *at: part.hold(*at), y, self.rows(theta), margin)
        return y + jax.lax.stop_gradient(move)

    def rows(self, theta: Theta) -> Values:
        """LΘ."""
        return product(self.matrix, self.flipped, theta, shared=0, summed=2)

    def each_part(self, function: Callable[..., Any], *stacked: Values) -> list[Any]:
        """`function(part, *its own rows of the stacked values)`."""
        found, start = [], 0
        for part in self.parts:
            stop = start + math.prod(part.shape)
            found.append(function(part, *(values[start:stop].reshape(part.shape) for values in stacked)))
            start = stop
        return found

    def stacked(self, function: Callable[..., Any], *stacked: Values) -> Values:
        """The same, where it gives a value for each row."""
        found = self.each_part(lambda part, *own: jnp.broadcast_to(function(part, *own), part.shape).ravel(), *stacked)
        return jnp.concatenate(found)

    def _rho(self, objective: Objective) -> Any:
        rho_factor, unit = objective.weighing.rho_factor, jax.lax.stop_gradient(1 / objective.weighing.total)
        rho: Any = self.rho if rho_factor is None else rho_factor * self.rho
        if all(part.is_convex for part in self.parts):
            return rho
        return self.stacked(lambda part, rho: jnp.maximum(rho, part.least_rho(unit)), rho)

    def _slopes(self, objective: Objective, theta: Theta) -> tuple[Values, Values, Values]:
        """y⁺, x = LΘ, and the z at which y⁺ is a slope of h."""
        y, x = self.improved(objective, theta), self.rows(theta)
        return y, x, x if self.rho is None else x + (objective.weighing.multipliers - y) / self._rho(objective)


def augmented(parts: list[LinearTerm], dtype: DTypeLike) -> Augmented:
    """The one term for these, which are frozen."""

    def in_precision(leaf: Any) -> Any:
        return jnp.asarray(leaf, dtype) if jnp.issubdtype(jnp.result_type(leaf), jnp.floating) else leaf

    parts = jax.tree.map(in_precision, parts)
    matrix = jnp.concatenate([part.function.reshape(-1, *part.function.shape[-2:]) for part in parts])
    return Augmented(tuple(parts), matrix, flip(matrix, 0, 2))
