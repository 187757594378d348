"""The guide: a small smooth model, as coefficients of the sieve, to decide what the data leave open.

The guided sieve maximises `Σ w log f + 0.2 J Σ_j α_j log Θ_j`, for J coefficients, weights that sum to n and the guide
α on the simplex. That is J more rows, so the problem stays concave, and its maximum becomes unique.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from icroc_jax.sieve.design import Design
from icroc_jax.sieve.newton import dot
from icroc_jax.sieve.params import Theta, uniform
from icroc_jax.sieve.sharding import varying_like
from icroc_jax.sieve.small_model import Coefficients, Observations, cell_probabilities, fit_small_model, observe
from icroc_jax.sieve.splines import integrals

STRENGTH = 0.2  # subjects for each coefficient
TIME_CELLS, MARKER_GROUPS = 4, 3  # to a knot span, on the grid where the small model is tabulated
EM_STEPS = 20  # from equal coefficients; a smoother and no search, as more would only roughen the guide
LEAST_SHARE = 1e-4  # of equal coefficients in the guide, which keeps every one above 0
_TINY = 1e-20  # in place of the probability of a cell that is padding


class Guide(NamedTuple):
    """All that the guide needs of a design, whatever the weights."""

    seen: Observations
    subjects: Float[Array, ""]
    members: Float[Array, "slots groups"]  # 1 for the slot's group of the marker
    score: Float[Array, " groups"]
    marker_basis: Float[Array, "groups marker_bases"]
    ends: Float[Array, " cells"]  # as shares of follow-up
    time_basis: Float[Array, "columns outcomes"]  # each column's mass in each cell of each cause, and beyond
    even: Theta

    def model(self, weights: Float[Array, "tiles rows"], start: Coefficients | None = None) -> Coefficients:
        """The small model's fit."""
        return fit_small_model(self.seen, weights.ravel() * (self.subjects / jnp.sum(weights)), start)

    def prior(self, weights: Float[Array, "tiles rows"], start: Coefficients | None = None) -> tuple[Theta, Array]:
        """`0.2 J α / n`, the further rows' weights for each unit of the data's; and whether the model converged."""
        share, model = dot(weights.ravel(), self.members) / jnp.sum(weights), self.model(weights, start)
        target = share[:, None] * cell_probabilities(model, self.ends, self.score)

        def toward_target(_: int, alpha: Theta) -> Theta:
            fitted = dot(dot(self.marker_basis, alpha), self.time_basis)
            return alpha * dot(self.marker_basis.T, dot(target / jnp.maximum(fitted, _TINY), self.time_basis.T))

        alpha = lax.fori_loop(0, EM_STEPS, toward_target, varying_like(self.even, jnp.sum(target)))
        alpha = (1 - LEAST_SHARE) * alpha / jnp.sum(alpha) + LEAST_SHARE * self.even
        coefficients = jnp.sum((self.even > 0).astype(alpha.dtype))
        return STRENGTH * coefficients / self.subjects * alpha, model.converged


def guide_of(design: Design) -> Guide:
    """The guide for a design's subjects."""
    dtype = design.time_factor.dtype
    counted = design.count.ravel()
    subjects = jnp.sum(counted)
    before = jnp.cumulative_sum(counted, include_initial=True)
    # Counts are exact in any precision, so every precision makes the same groups.
    twice_rank = jnp.clip(before[design.tie_start] + before[design.tie_stop], 1, 2 * subjects - 1)
    score = ndtri(twice_rank / (2 * subjects))

    # Groups follow the subjects, not the knots, so that ties and the raw scale need no case of their own.
    knots = design.marker_knots
    groups = MARKER_GROUPS * jnp.sum(knots[:-1] < knots[-1], dtype=jnp.int32)
    group = twice_rank.astype(jnp.int32) * groups // (2 * subjects).astype(jnp.int32)
    members = (group[:, None] == jnp.arange(MARKER_GROUPS * (len(knots) - 1), dtype=jnp.int32)[None]).astype(dtype)
    means = (members * counted[:, None]).T / jnp.maximum(dot(counted, members), 1)[:, None]
    basis = jnp.einsum("srw,swk->srk", design.marker_factor, design.window, precision="highest")

    ends, time_basis = _time_grid(design)
    marker_basis = dot(means, basis.reshape(len(counted), -1))
    return Guide(
        observe(design, score), subjects, members, dot(means, score), marker_basis, ends, time_basis, uniform(design)
    )


def _time_grid(design: Design) -> tuple[Array, Array]:
    knots = design.time_knots
    steps = jnp.arange(1, TIME_CELLS + 1, dtype=knots.dtype) / TIME_CELLS
    ends = (knots[:-1, None] + jnp.diff(knots)[:, None] * steps[None]).ravel()
    reached = integrals(jnp.concatenate([knots[:1], ends]), knots, design.order, jnp)
    by_cause = jnp.kron(jnp.eye(design.causes, dtype=knots.dtype), jnp.maximum(jnp.diff(reached, axis=0), 0).T)
    return ends / knots[-1], jnp.pad(by_cause, ((0, 1), (0, 1))).at[-1, -1].set(1)
