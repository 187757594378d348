"""What the solver is asked to do: an objective, a feasible set, and the certificate of optimality."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from icroc_jax.errors import InputError
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.likelihood import scaled_log_likelihood
from icroc_jax.sieve.params import Params, Theta, gamma_shape, pack, unpack
from icroc_jax.sieve.projections import proximal, proximal_on_simplex, scaled_simplex
from icroc_jax.sieve.rows import LargeRows, Rows, rows_of
from icroc_jax.sieve.sharding import varying_like

Penalty = Callable[[Params], Any]
Projection = Callable[[Params], Params]
Scalar = Float[Array, ""]

ACTIVE = 1e-6  # a coefficient above this is in use; a smaller one is lost in float32's sum of 1
INACTIVE_WEIGHT = 0.1  # of the other coefficients in the bound on the curvature: few of them will move
WHOLE_MASS = 1 - 1e-4  # a sum that counts as 1, for a projection that is iterative
PROBE_LENGTH = 10  # of a step long enough to reach the far side of the feasible set


class Weighing(NamedTuple):
    """All that differs between replicates. Each array may have a last axis of lanes."""

    weights: Float[Array, "tiles rows"]  # sum to 1, with the prior
    total: Scalar  # what they summed to
    prior: Theta | None  # the weights of a guide's rows
    idle: Bool[Array, "marker_bases columns"] | None  # the γ that no event draws on, and some censored row outlived
    offset: Theta | None = None  # of the gradient of the rows that `curvature` stands for
    guide_converged: Bool[Array, ""] | None = None

    def certified(self, gap: Scalar) -> Scalar:
        """The gap, which certifies nothing if the guide's own fit has not converged."""
        return gap if self.guide_converged is None else jnp.where(self.guide_converged, gap, jnp.inf)


@dataclass(frozen=True)
class Problem:
    """Maximise `(Σ w log f - penalty) / Σ w` over the feasible set.

    With neither penalty nor projection, maximising `Σ w log f / Σ w - ΣΘ` over Θ ≥ 0 has the same
    solution, and its projection is a clip. Otherwise steps are projected onto the set itself.

    A guide adds rows that each hold one coefficient, `Σ prior log Θ`. Their curvature has no bound, so they
    are left out of the gradient, and the projection takes them exactly: it is their proximal map.

    In a model of a large problem, most rows are replaced by a quadratic, whose gradient is `offset - curvature(Θ)`.
    """

    rows: Rows | LargeRows
    weighing: Weighing
    shape: tuple[int, ...]
    penalty: Penalty | None
    projection: Projection | None
    curvature: Callable[[Theta], Theta] | None = None
    conjugate: bool = False  # which kind of momentum a plain problem's steps have

    @property
    def plain(self) -> bool:
        return self.penalty is None and self.projection is None

    @property
    def guided(self) -> bool:
        return self.prior is not None

    @property
    def prior(self) -> Theta | None:
        return self.weighing.prior

    @property
    def in_lanes(self) -> bool:
        return self.weighing.total.ndim > 0

    def each(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """`method(problem, *arguments)`, under `vmap` if the weighing and the arguments have a last axis of lanes."""
        if not self.in_lanes:
            return method(self, *arguments)

        def lane(weighing: Weighing, *arguments: Any) -> Any:
            return method(replace(self, weighing=weighing), *arguments)

        return jax.vmap(lane, in_axes=-1, out_axes=-1)(self.weighing, *arguments)

    def varying(self, tree: Any, theta: Theta, *others: Any) -> Any:
        """Under a mesh, the tree typed as differing between devices wherever the problem or `others` do.

        A loop needs that of its first state. So does a gradient of its point, or it is summed over the devices.
        """
        if jax.sharding.get_abstract_mesh().empty:
            return tree
        parts = [self.objective(theta), jnp.sum(self.project(theta, jnp.ones_like(theta))), *jax.tree.leaves(others)]
        return varying_like(tree, sum((jnp.asarray(part, theta.dtype) for part in parts), jnp.zeros((), theta.dtype)))

    def objective(self, theta: Theta) -> Scalar:
        return self._fit(theta) if self.penalty is None else self._fit(theta) - self._cost(theta)

    def gradient(self, theta: Theta) -> Theta:
        if self.penalty is None:
            return self._fit_gradient(theta)
        return self._fit_gradient(theta) - jax.grad(self._cost)(theta)

    def multiplier(self, theta: Theta, gradient: Theta) -> Scalar | float:
        """An estimate of the sum constraint's multiplier, where subtracting it moves no optimum."""
        if self.plain:
            return 1.0
        mean = jnp.sum(self.with_prior(gradient, theta) * theta)
        if self.projection is None:
            return jnp.maximum(mean, 0)
        # A projection that restores a sum of 1 ignores a constant if it is Euclidean, and needs the
        # constant removed if it merely rescales.
        return jnp.where(lax.stop_gradient(jnp.sum(self._custom(theta / 2))) > WHOLE_MASS, mean, 0)

    def ascent(self, gradient: Theta, theta: Theta) -> Theta:
        """The direction of a step."""
        if self.projection is None and not self.plain:
            return gradient
        return gradient - self.multiplier(theta, gradient)

    def project(self, point: Theta, metric: Theta) -> Theta:
        """The nearest feasible point, with squared distances divided by `metric`."""
        if self.prior is not None:
            return (proximal if self.plain else proximal_on_simplex)(point, metric, self.prior)
        if self.plain:
            return jnp.maximum(point, 0)
        return scaled_simplex(point, metric) if self.projection is None else self._custom(point)

    def metric(self, theta: Theta, gradient: Theta) -> Theta:
        """Step lengths for each coefficient: the inverse of a diagonal bound on the curvature.

        The likelihood's Hessian H has entries of one sign, so `diag(|H| v / v)` bounds it for any
        positive v. Taking v small off the active coefficients makes the bound tight where it counts.
        """
        active = (theta > ACTIVE) | (gradient > self.multiplier(theta, gradient))
        v = INACTIVE_WEIGHT + (1 - INACTIVE_WEIGHT) * active.astype(theta.dtype)
        bound = -jax.jvp(self._fit_gradient, (theta,), (v,))[1]
        if self.penalty is not None:
            hessian = jnp.abs(jax.hessian(self._cost)(theta))
            bound += jnp.sum(jnp.where(jnp.isfinite(hessian), hessian, 0) * v[None, None], axis=(2, 3))
        if self.projection is not None:  # the caller's projection is Euclidean: one length for all
            return jnp.full_like(theta, 1 / jnp.maximum(jnp.max(jnp.where(active, bound, 0)), 1))
        return v / jnp.maximum(bound, v)

    def optimality_gap(self, theta: Theta, gradient: Theta) -> Scalar:
        """A bound on `max_s ⟨gradient, s - Θ⟩` over feasible s, and so on the objective still to gain."""
        gradient = self.with_prior(gradient, theta)
        if self.plain:  # the gradient at Θ / ΣΘ, which is on the simplex
            return jnp.max(gradient) * jnp.sum(theta) - 1
        if self.projection is None:
            bound = jnp.maximum(jnp.max(gradient), 0) - jnp.sum(gradient * theta)
            return bound + 2 * jnp.maximum(jnp.max(gradient), 1) * jnp.maximum(jnp.sum(theta) - 1, 0)
        # For p = P(Θ + g), the projection's inequality gives ⟨g, s - p⟩ ≤ ⟨p - Θ, s - p⟩ on the set.
        ascent = self.ascent(gradient, theta)
        centred = gradient - jnp.sum(gradient * theta)
        points = jnp.stack([theta + ascent, theta + PROBE_LENGTH * centred, theta])
        nearest, probe, itself = jax.vmap(self._custom)(points)
        move = nearest - theta
        bound = jnp.sum(ascent * move) + jnp.maximum(jnp.max(move), 0) - jnp.sum(move * nearest)
        # The probe exposes a projection that is not Euclidean, and the rest one that is not feasible.
        outside = jnp.max(jnp.abs(itself - theta)) + jnp.maximum(jnp.sum(jnp.abs(theta)) - 1, 0)
        outside += jnp.maximum(-jnp.min(theta), 0)
        return jnp.maximum(jnp.maximum(bound, jnp.sum(ascent * (probe - theta))), outside)

    def with_prior(self, gradient: Theta, theta: Theta) -> Theta:
        return gradient if self.prior is None else gradient + self.prior / jnp.where(self.prior > 0, theta, 1)

    def _fit(self, theta: Theta) -> Scalar:
        return scaled_log_likelihood(theta, self.rows, self.weighing.weights)

    def _fit_gradient(self, theta: Theta) -> Theta:
        gradient = jax.grad(self._fit)(theta)
        if self.curvature is None or self.weighing.offset is None:
            return gradient
        return gradient + (self.weighing.offset - self.curvature(theta))

    def _cost(self, theta: Theta) -> Scalar:
        assert self.penalty is not None
        value = jnp.asarray(self.penalty(unpack(theta, self.shape)), theta.dtype)
        if value.shape != ():
            raise InputError(f"penalty must return a scalar, not an array of shape {value.shape}: sum it.")
        return value / self.weighing.total

    def _custom(self, theta: Theta) -> Theta:
        assert self.projection is not None
        given = unpack(theta, self.shape)
        projected = self.projection(given)
        if [jnp.shape(leaf) for leaf in jax.tree.leaves(projected)] != [leaf.shape for leaf in given]:
            raise InputError("projection must return Params with the shapes that it was given.")
        return pack(Params(*projected)).astype(theta.dtype)


def pose(
    design: Design,
    weights: Array,
    penalty: Penalty | None,
    projection: Projection | None,
    guide: tuple[Theta, Array] | None = None,
) -> Problem:
    """The problem for weights in the design's layout."""
    weights = jnp.where(weights < 0, jnp.nan, weights)  # so that the fit does not converge
    return Problem(rows_of(design), weigh(design, weights, guide), gamma_shape(design), penalty, projection)


def weigh(design: Design, weights: Float[Array, "tiles rows"], guide: tuple[Theta, Array] | None) -> Weighing:
    """The weighing for these weights, and a prior per unit of them."""
    total = jnp.sum(weights)
    if guide is not None:
        prior, converged = guide
        with_prior = 1 + jnp.sum(prior)
        return Weighing(weights / (total * with_prior), total * with_prior, prior / with_prior, None, None, converged)

    def drawn_on(time_factor: Array, weights: Array) -> Array:
        def total_of(theta: Theta) -> Scalar:
            return rows_of(design, time_factor).total(lambda values, weights: jnp.sum(values * weights), theta, weights)

        anywhere = jnp.ones((design.marker_bases, time_factor.shape[-1]), weights.dtype)
        return jax.grad(total_of)(varying_like(anywhere, jnp.sum(weights) + jnp.sum(time_factor))) > 0

    is_event = (design.cause > 0).astype(weights.dtype)
    needed = drawn_on(*lax.stop_gradient((design.time_factor, weights * is_event)))
    outlived = drawn_on(lax.stop_gradient(design.before), 1 - is_event)
    outlived = jnp.pad(jnp.tile(outlived, (1, design.causes)), ((0, 0), (0, 1)))
    return Weighing(weights / total, total, None, outlived & ~needed)
