"""What every kind of step shares."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from icroc_jax.sieve.params import Theta
from icroc_jax.sieve.problem import Scalar

FLOOR = 0.25  # no coefficient falls below this share of itself in a step, so no likelihood reaches 0


class State(NamedTuple):
    """`theta` is the last point whose gradient is known, and `gap` certifies it. All may have a last axis of lanes."""

    theta: Theta
    gradient: Theta
    base: Theta  # where the next step starts
    memory: Any  # of the kind of step
    gap: Scalar
    steps: Int[Array, ""]


def total(values: Theta) -> Scalar:
    """A sum over the coefficients, as a product: XLA's own reductions are slow across lanes."""
    return jnp.tensordot(jnp.ones(values.shape[:2], values.dtype), values, 2, precision="highest")
