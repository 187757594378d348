"""Where the coefficients may lie. Each region has its projection, or proximal map, and its certificate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from icroc_jax.errors import InputError
from icroc_jax.kernels.derivatives import with_checked_slopes
from icroc_jax.kernels.products import dot
from icroc_jax.kernels.rows import row_map
from icroc_jax.kernels.sharding import varying_like
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, Theta, pack, unpack
from icroc_jax.solver.objective import PROBE, Objective, Scalar, Weighing

WHOLE_MASS = 1 - 1e-4  # a sum that counts as 1, for a projection that is iterative
PROBE_LENGTH = 10  # of a step long enough to reach the far side of the feasible set
_PROBE_LENGTHS = (1e-3, 1e-2, 0.1, 1, 10)
_MOST_COSINE, _SHORTEST_WAY = 0.02, 0.01  # so that an iterative projection may be off by 1e-4
_MOST_NEWTON_STEPS = 50  # of the guide's proximal map; a sum that is left above 1 shows in the certificate


@dataclass(frozen=True)
class Simplex:
    """`Θ ≥ 0` and `ΣΘ ≤ 1`: the paper's constraints."""

    euclidean: ClassVar[bool] = False  # whether the projection ignores the step lengths that it is given

    def weigh(self, design: Design, weights: Float[Array, " *slots"]) -> Weighing:
        total = jnp.sum(weights)
        return Weighing(weights / total, total)

    def project(self, objective: Objective, point: Theta, lengths: Theta) -> Theta:
        """The nearest feasible point, with squared distances divided by `lengths`."""
        return scaled_simplex(point, lengths)

    def lengths(self, bound: Theta, v: Theta, active: Array) -> Theta:
        return v / jnp.maximum(bound, v)

    def whole_gradient(self, objective: Objective, theta: Theta, gradient: Theta) -> Theta:
        """With that of any term which `project` takes exactly."""
        return gradient

    def multiplier(self, objective: Objective, theta: Theta, gradient: Theta) -> Scalar | float:
        """An estimate of the sum's Lagrange multiplier."""
        return jnp.maximum(jnp.sum(self.whole_gradient(objective, theta, gradient) * theta), 0)

    def ascent(self, objective: Objective, theta: Theta, gradient: Theta) -> Theta:
        """The direction of a step."""
        return gradient

    def uphill(self, ascent: Theta, move: Theta, lengths: Theta) -> Theta:
        """The direction in which the objective rises within the region, as a projected move shows it."""
        return move / lengths

    def gap(self, objective: Objective, theta: Theta, gradient: Theta) -> Scalar:
        bound = jnp.maximum(jnp.max(gradient), 0) - jnp.sum(gradient * theta)
        return bound + 2 * jnp.maximum(jnp.max(gradient), 1) * jnp.maximum(jnp.sum(theta) - 1, 0)

    def fault(self, objective: Objective, theta: Theta) -> Scalar | float:
        """As a term's."""
        return 0.0

    def feasible(self, objective: Objective, theta: Theta) -> Theta:
        """The point that the gap at Θ certifies."""
        return theta / jnp.maximum(jnp.sum(theta), 1)

    def screened(self, objective: Objective, theta: Theta) -> Theta:
        """Θ, with the coefficients at 0 that are known to belong there."""
        return theta

    def held(self, objective: Objective, lengths: Theta) -> Theta:
        """Step lengths that keep them there."""
        return lengths


@dataclass(frozen=True)
class Orthant(Simplex):
    """`Θ ≥ 0`, with `ΣΘ` subtracted from the objective. A likelihood's maximum is the same, and a clip projects."""

    def project(self, objective: Objective, point: Theta, lengths: Theta) -> Theta:
        return jnp.maximum(point, 0)

    def multiplier(self, objective: Objective, theta: Theta, gradient: Theta) -> float:
        return 1.0

    def ascent(self, objective: Objective, theta: Theta, gradient: Theta) -> Theta:
        return gradient - 1

    def uphill(self, ascent: Theta, move: Theta, lengths: Theta) -> Theta:
        return ascent

    def plain_move(self, objective: Objective, theta: Theta, move: Theta, lengths: Theta) -> Theta:
        """A gradient step, for conjugate steps, which do their own clipping."""
        return move

    def gap(self, objective: Objective, theta: Theta, gradient: Theta) -> Scalar:
        return jnp.max(gradient) * jnp.sum(theta) - 1  # the largest gradient at Θ / ΣΘ, less its multiplier

    def feasible(self, objective: Objective, theta: Theta) -> Theta:
        return theta / jnp.sum(theta)


@dataclass(frozen=True)
class ScreenedOrthant(Orthant):
    """For the likelihood alone, some of whose coefficients are known to belong at 0."""

    def weigh(self, design: Design, weights: Float[Array, " *slots"]) -> Weighing:
        def drawn_on(time_factor: Array, weights: Array) -> Array:
            def total_of(theta: Theta) -> Scalar:
                return row_map(design, time_factor).total(
                    lambda values, weights: jnp.sum(values * weights), theta, weights
                )

            anywhere = jnp.ones((design.marker_bases, time_factor.shape[-1]), weights.dtype)
            return jax.grad(total_of)(varying_like(anywhere, jnp.sum(weights) + jnp.sum(time_factor))) > 0

        is_event = (design.cause > 0).astype(weights.dtype)
        has_an_event = drawn_on(*lax.stop_gradient((design.time_factor, weights * is_event)))
        outlived = drawn_on(lax.stop_gradient(design.before), 1 - is_event)  # by some censored subject
        outlived = jnp.pad(jnp.tile(outlived, (1, design.causes)), ((0, 0), (0, 1)))
        return super().weigh(design, weights)._replace(idle=outlived & ~has_an_event)

    def screened(self, objective: Objective, theta: Theta) -> Theta:
        """Move to ω the mass of each γ in whose cell no event falls.

        No censored row loses by it. Left to the gradient, the mass would cross a slope so slight that the gap is met
        long before it arrives, and a late AUC would be off. Where no row would gain either, the optimum is not
        unique, and the mass stays.
        """
        spare = jnp.where(objective.weighing.idle, theta, 0)
        is_omega = lax.broadcasted_iota(jnp.int32, theta.shape, 1) == theta.shape[1] - 1
        return theta - spare + jnp.where(is_omega, jnp.sum(spare, axis=1, keepdims=True), 0)

    def held(self, objective: Objective, lengths: Theta) -> Theta:
        return jnp.where(objective.weighing.idle, 0, lengths)


@dataclass(frozen=True)
class GuidedSimplex(Simplex):
    """With a guide's rows, `Σ prior log Θ`. Their curvature has no bound, so a proximal map takes them exactly."""

    guide: Any
    start: Any  # of the guide's own fit

    uphill = Simplex.uphill  # as the guide's pull shows only in the move

    def weigh(self, design: Design, weights: Float[Array, " *slots"]) -> Weighing:
        prior, converged = self.guide.prior(weights, self.start)  # anew, so that replicates hold its uncertainty
        total, with_prior = jnp.sum(weights), 1 + jnp.sum(prior)
        return Weighing(weights / (total * with_prior), total * with_prior, converged, prior / with_prior)

    def project(self, objective: Objective, point: Theta, lengths: Theta) -> Theta:
        return proximal_on_simplex(point, lengths, objective.weighing.prior)

    def whole_gradient(self, objective: Objective, theta: Theta, gradient: Theta) -> Theta:
        prior: Any = objective.weighing.prior
        return gradient + prior / jnp.where(prior > 0, theta, 1)


@dataclass(frozen=True)
class GuidedOrthant(GuidedSimplex, Orthant):
    def project(self, objective: Objective, point: Theta, lengths: Theta) -> Theta:
        return proximal(point, lengths, objective.weighing.prior)

    def plain_move(self, objective: Objective, theta: Theta, move: Theta, lengths: Theta) -> Theta:
        return self.project(objective, theta + move, lengths) - theta


@dataclass(frozen=True)
class UsersSet(Simplex):
    """Known only by the user's Euclidean projection onto it."""

    projection: Callable[[Params], Params]
    euclidean: ClassVar[bool] = True

    def project(self, objective: Objective, point: Theta, lengths: Theta | None = None) -> Theta:
        given = unpack(point, objective.shape)
        projected = with_checked_slopes(self.projection, given)
        if [jnp.shape(leaf) for leaf in jax.tree.leaves(projected)] != [leaf.shape for leaf in given]:
            raise InputError("projection must return Params with the shapes that it was given.")
        return pack(Params(*projected)).astype(point.dtype)

    def lengths(self, bound: Theta, v: Theta, active: Array) -> Theta:
        return jnp.full_like(bound, 1 / jnp.maximum(jnp.max(jnp.where(active, bound, 0)), 1))

    def multiplier(self, objective: Objective, theta: Theta, gradient: Theta) -> Scalar:
        # A projection that restores a sum of 1 ignores a constant if it is Euclidean, and needs the constant removed if
        # it merely rescales.
        restores = lax.stop_gradient(jnp.sum(self.project(objective, theta / 2))) > WHOLE_MASS
        return jnp.where(restores, jnp.sum(gradient * theta), 0)

    def ascent(self, objective: Objective, theta: Theta, gradient: Theta) -> Theta:
        return gradient - self.multiplier(objective, theta, gradient)

    def gap(self, objective: Objective, theta: Theta, gradient: Theta) -> Scalar:
        # For p = P(Θ + g), the projection's inequality gives ⟨g, s - p⟩ ≤ ⟨p - Θ, s - p⟩ on the set.
        ascent = self.ascent(objective, theta, gradient)
        centred = gradient - jnp.sum(gradient * theta)
        points = jnp.stack([theta + ascent, theta + PROBE_LENGTH * centred, theta])
        nearest, probe, itself = jax.vmap(partial(self.project, objective))(points)
        move = nearest - theta
        bound = jnp.sum(ascent * move) + jnp.maximum(jnp.max(move), 0) - jnp.sum(move * nearest)
        # The probe exposes a projection that is not Euclidean, and the rest one that is not feasible.
        outside = jnp.max(jnp.abs(itself - theta)) + jnp.maximum(jnp.sum(jnp.abs(theta)) - 1, 0)
        outside += jnp.maximum(-jnp.min(theta), 0)
        return jnp.maximum(jnp.maximum(bound, jnp.sum(ascent * (probe - theta))), outside)

    def fault(self, objective: Objective, theta: Theta) -> Scalar:
        """The gap trusts the projection to be the nearest point. This tries it along each axis, and uphill.

        No point of the set may lie uphill. And from a point's projection, the way back to it must make an obtuse angle
        with the way to any other of the set. Where it does not, as with clipping and rescaling, only the gap over all
        the coefficients that the set uses can vouch for Θ.
        """
        gradient = objective.gradient(jnp.maximum(theta, jnp.finfo(theta.dtype).tiny))
        moves = PROBE * jnp.eye(theta.size, dtype=theta.dtype).reshape(-1, *theta.shape)
        ways = gradient, gradient - jnp.sum(gradient * theta), theta * gradient - theta * jnp.sum(gradient * theta)
        along = jnp.stack([length * way for way in ways for length in _PROBE_LENGTHS])
        points = theta[None] + jnp.concatenate([moves, -moves, along])
        found = lax.map(partial(self.project, objective), points)
        uphill = jnp.max(jnp.sum(self.ascent(objective, theta, gradient)[None] * (found - theta[None]), axis=(1, 2)))

        def sharpest(pair: tuple[Theta, Theta]) -> Scalar:
            back, onward = (pair[0] - pair[1]).ravel(), (found - pair[1][None]).reshape(len(found), -1)
            lengths = (jnp.maximum(jnp.linalg.norm(way, axis=-1), _SHORTEST_WAY) for way in (back, onward))
            return jnp.max(dot(onward, back) / math.prod(lengths))

        crooked = jnp.max(lax.map(sharpest, (points, found))) > _MOST_COSINE
        used = jnp.any(found > 0, axis=0) | (theta > 0)
        return jnp.maximum(uphill, jnp.where(crooked, super().gap(objective, theta, jnp.where(used, gradient, 0)), 0))

    def feasible(self, objective: Objective, theta: Theta) -> Theta:
        return self.project(objective, theta)


def scaled_simplex(point: Array, metric: Array) -> Array:
    """The projection onto `{Θ ≥ 0, ΣΘ ≤ 1}` in a diagonal metric: `max(point - ν · metric, 0)`.

    ν comes from Michelot's iteration, which drops coefficients until the support settles.
    """

    def level(point: Array, metric: Array, support: Array) -> Array:
        excess = jnp.sum(jnp.where(support, point, 0)) - 1
        return jnp.maximum(excess, 0) / jnp.where(excess > 0, jnp.sum(jnp.where(support, metric, 0)), 1)

    fixed, lengths = lax.stop_gradient((point, metric))

    def drop(state: tuple[Array, Array]) -> tuple[Array, Array]:
        support = state[0] & (fixed > level(fixed, lengths, state[0]) * lengths)
        return support, jnp.any(support != state[0])

    first = varying_like((fixed > 0, jnp.array(True)), fixed * lengths)
    support, _ = lax.while_loop(lambda state: state[1], drop, first)
    return jnp.where(support | jnp.isnan(point), point - level(point, metric, support) * metric, 0)


def proximal(point: Array, metric: Array, prior: Any) -> Array:
    """The Θ ≥ 0 that maximises `Σ prior log Θ - Σ (Θ - point)² / (2 metric)`: the positive root of a quadratic."""
    product = metric * prior
    larger = (jnp.abs(point) + _root(point, product)) / 2
    # The roots multiply to -product. Dividing avoids the cancellation in the smaller.
    return jnp.where(point > 0, larger, product / larger)


def proximal_on_simplex(point: Array, metric: Array, prior: Any) -> Array:
    """The same with ΣΘ ≤ 1: `proximal(point - ν · metric)`. The sum is convex in ν, so Newton's steps rise to it."""

    def newton(level: Array, point: Array, metric: Array, prior: Any) -> Array:
        shifted = point - level * metric
        theta = proximal(shifted, metric, prior)
        slope = jnp.sum(metric * theta / _root(shifted, metric * prior))
        return jnp.maximum(level + (jnp.sum(theta) - 1) / slope, 0)

    fixed = lax.stop_gradient((point, metric, prior))

    def rising(state: tuple[Array, Array, Array]) -> Array:
        level, last, steps = state
        return (level > last) & (steps < _MOST_NEWTON_STEPS)

    zero = jnp.zeros((), point.dtype)
    first = varying_like((zero, zero - 1, jnp.int32(0)), newton(zero, *fixed))
    level, _, _ = lax.while_loop(rising, lambda state: (newton(state[0], *fixed), state[0], state[2] + 1), first)
    return proximal(point - newton(level, point, metric, prior) * metric, metric, prior)  # this step has the derivative


def _root(point: Array, product: Array) -> Array:
    return jnp.sqrt(point**2 + 4 * product + jnp.finfo(point.dtype).tiny)
