"""Folded concave penalties, as MCP and SCAD: an `l1` less a smooth remainder, and the search from several starts."""

from collections.abc import Callable
from dataclasses import field, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from icroc_jax.errors import InputError, as_integer, require_whole
from icroc_jax.kernels.arrays import is_traced
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.implicit import Solution
from icroc_jax.solver.linear_terms import AbsoluteSum, as_numbers
from icroc_jax.solver.objective import Objective, Scalar
from icroc_jax.solver.steps import Search, Stop

STARTS, MOST_STARTS = 5, 25
_STRENGTH_RATIO = 2.0  # between the `l1` fits that neighbouring starts come from
_RHO_MARGIN = 3.0  # over the remainder's curvature. With less, the multipliers can circle a kink for ever


class Folded(AbsoluteSum):
    """Its slope is `strength` up to `knee · threshold`, and falls evenly to 0 at the threshold."""

    threshold: Any
    knee: Any
    starts: int = field(metadata={"static": True})
    remainder: Any = 1.0  # 0 leaves the `l1`

    piecewise_linear: ClassVar[bool] = False
    is_convex: ClassVar[bool] = False

    @property
    def _fall(self) -> Scalar:
        """The width over which the slope falls. A traced threshold that is impossible gives NaN."""
        return jnp.where(self.threshold > 0, (1 - self.knee) * self.threshold, jnp.nan)

    def cost(self, x: Array) -> Scalar:
        size = jnp.minimum(jnp.abs(x), self.threshold)
        past_knee = jnp.maximum(size - self.knee * self.threshold, 0)
        return self.strength * jnp.sum(size - past_knee**2 / (2 * self._fall))

    def relief(self, x: Array, unit: Scalar) -> Array:
        knee = self.knee * self.threshold
        return self.remainder * unit * self.strength * jnp.clip((x - self.into_ball(x, knee)) / self._fall, -1, 1)

    def least_rho(self, unit: Scalar) -> Scalar:
        return lax.stop_gradient(_RHO_MARGIN * self.remainder * unit * self.strength / self._fall)


def folded(linear: Any, strength: Any, threshold: object, knee: float, starts: int) -> Folded:
    """From the caller's arguments, checked."""
    flat_from, starts = as_numbers("threshold", threshold), as_integer(starts)
    if flat_from.shape != () or not (is_traced(flat_from) or 0 < flat_from < np.inf):
        raise InputError(f"threshold must be one finite number above 0, not {threshold!r}.")
    require_whole("starts", starts, 1, MOST_STARTS)
    return Folded(linear, strength, flat_from, knee, int(starts))


def best_of_starts(
    climb: Callable[[Objective, Stop, Theta], tuple[Solution, Search]], objective: Objective, stop: Stop, start: Theta
) -> tuple[Solution, Search]:
    """Each start takes two stages: to the `l1` fit at a multiple of the strength, and from there with the remainder."""
    term = objective.augmented
    number = np.arange(max(part.starts for part in term.parts if isinstance(part, Folded)))
    multiples = _STRENGTH_RATIO ** ((number + 1) // 2 * (-1.0) ** number)  # 1, 1/2, 2, 1/4, ...
    stages = np.array([stage for multiple in multiples for stage in ((multiple, 0), (1, 1))], start.dtype)

    def one_stage(last: Solution, stage: Array) -> tuple[Solution, tuple[Solution, Search, Scalar]]:
        multiple, remainder = stage
        parts = [
            replace(part.times(multiple), remainder=remainder) if isinstance(part, Folded) else part
            for part in term.parts
        ]
        staged = replace(objective, terms=(*objective.terms[:-1], replace(term, parts=tuple(parts)))).at(last[1])
        aim = stop._replace(target=jnp.where(remainder > 0, stop.target, stop.acceptable))
        found, ending = climb(staged, aim, last[0])
        value = objective.terms[0].value(objective, found[0]) + objective.beside_likelihood(found[0])
        return found, (found, ending, value)

    first = objective.varying((start, objective.weighing.multipliers), start, stop)
    found, endings, values = lax.scan(one_stage, first, jnp.asarray(stages))[1]
    counts = (endings.gap <= stop.acceptable) & (stages[:, 1] > 0)
    best = jnp.where(jnp.any(counts), jnp.argmax(jnp.where(counts, values, -jnp.inf)), 1)
    found, ending = jax.tree.map(lambda each: each[best], (found, endings))
    return found, ending._replace(steps=jnp.sum(endings.steps))
