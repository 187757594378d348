"""What the solver maximises: a sum of terms over a region, with a certificate of optimality."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlogy
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PyTree

from icroc_jax.kernels.arrays import Numbers
from icroc_jax.kernels.programs import Part, Tree
from icroc_jax.kernels.rows import LargeRows, Rows
from icroc_jax.kernels.sharding import varying_like
from icroc_jax.kernels.snapshots import required_arguments, snapshot
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.likelihood import floored_log_likelihood
from icroc_jax.sieve.params import Params, Theta, gamma_shape
from icroc_jax.solver.borrowed_bases import only_bases_of

Scalar = Float[Array, ""]

ACTIVE = 1e-6  # a coefficient above this is in use; a smaller one is lost in float32's sum of 1
INACTIVE_WEIGHT = 0.1  # of the other coefficients in the bound on the curvature: few of them will move
OF_PARAMS = "params", "params, design"  # what a function of the user's may take
PROBE = 0.1  # the length of the moves that test a projection, or a proximal map, of the user's


class Weighing(NamedTuple):
    """All that differs between replicates. For a batch of them, each array has a last axis of lanes."""

    weights: Float[Array, " *slots"]  # which sum to 1, with the prior
    total: Scalar  # what they summed to
    converged: Any = None  # whether a model that was fitted to them has
    prior: Theta | None = None  # the weights of a guide's rows
    idle: Any = None  # the coefficients that are 0 at the optimum, as no observed event falls in their cell
    offset: Theta | None = None  # of the gradient of a quadratic model
    multipliers: Any = None  # of the terms `-h(LΘ)`, for one round of steps
    rho_factor: Any = None  # the factor on their penalty parameter ρ, if it is not 1
    rows: Any = None  # in place of the design's, where each lane is another marker

    def certified(self, gap: Scalar) -> Scalar:
        """The gap, which certifies nothing if a model behind the objective has not converged."""
        return gap if self.converged is None else jnp.where(self.converged, gap, jnp.inf)


class Term(Part):
    """A concave part of the objective, such as `penalties.l1` and `constraints.linear` return.

    Its methods are internal, and are for each unit of weight. docs/development.md shows how to add one.
    """

    role: ClassVar[str] = "penalty"  # or "constraint": those are made for one shape. Otherwise "likelihood"
    name: ClassVar[str] = ""  # if the outputs name it

    def value(self, objective: "Objective", theta: Theta) -> Scalar | float:
        return 0.0

    def gradient(self, objective: "Objective", theta: Theta) -> Theta:
        return jax.grad(lambda point: jnp.asarray(self.value(objective, point), theta.dtype))(theta)

    def curvature(self, objective: "Objective", theta: Theta, direction: Theta) -> Theta:
        """`|H| v`, for the Hessian H."""
        hessian = jnp.abs(jax.jacfwd(partial(self.gradient, objective))(theta))
        return jnp.sum(jnp.where(jnp.isfinite(hessian), hessian, 0) * direction[None, None], axis=(2, 3))

    def tuned(self, objective: "Objective", theta: Theta) -> "Term":
        """With what is slow to work out, and changes little, taken at Θ. Replicates take it at their start."""
        return self

    def gap(self, objective: "Objective", theta: Theta) -> Scalar | float:
        """Its share of the optimality gap, beyond what its gradient shows."""
        return 0.0

    def fault(self, objective: "Objective", theta: Theta) -> Scalar | float:
        """A gain that the gap misses, because the user's code is not what it claims. It is sought once, at the end."""
        return 0.0

    def times(self, factor: ArrayLike) -> "Term":
        """The penalty at a multiple of its strength."""
        return Multiple(self, factor)

    def narrowed(self, region: Any, design: Design, sample: Array | None) -> Any:
        """The region with this term's proximal map and its share of the certificate.

        For replicates, `sample` holds the sample's weights.
        """
        return region

    def frozen(self, design: Design, weights: Numbers | None) -> "Term":
        """The term for this design and these weights of its rows, with any function of the user's as it is now."""
        return self

    def captured(self, design: Design) -> "Term":
        """With any function of the user's as it is now, to be frozen later for each of many designs like this one."""
        return self

    def doubts(self, design: Design, weights: Numbers) -> list[str]:
        """Warnings about its use on this design, with these weights in its layout."""
        return []


class Multiple(Term):
    """Of a smooth term."""

    term: Term
    factor: Any

    def value(self, objective: "Objective", theta: Theta) -> Scalar:
        return self.factor * self.term.value(objective, theta)


class UsersTerm(Term):
    """A term that holds a function of the user's, of `Params`. With a second argument, it is given the design."""

    function: Any

    @property
    def takes_design(self) -> bool:
        return required_arguments(self.function) == 2

    def on(self, design: Design) -> Self:
        """With a function of `Params` alone."""
        function = self.function
        return replace(self, function=lambda params: function(params, design)) if self.takes_design else self

    def frozen(self, design: Design, weights: Numbers | None) -> Term:
        with only_bases_of(design):
            return self.on(design).traced(_zeros(design))

    def captured(self, design: Design) -> Term:
        if not self.takes_design:
            return self.frozen(design, None)
        return replace(self, function=Partial(_of_both, snapshot(self.function, _zeros(design), design)[0]))

    def traced(self, params: Params) -> Self:
        return replace(self, function=snapshot(self.function, params)[0])


def _zeros(design: Design) -> Params:
    dtype = design.time_factor.dtype
    zeros: Any = np.zeros(gamma_shape(design), dtype), np.zeros(design.marker_bases, dtype)
    return Params(*zeros)


def _of_both(function: Partial, params: Params, design: Design) -> Any:
    return function(params, design)


class LikelihoodTerm(Term):
    """A part of the likelihood. Its maximum has a sum of 1 of itself, so a clip at 0 is projection enough."""

    role: ClassVar[str] = "likelihood"

    def curvature(self, objective: "Objective", theta: Theta, direction: Theta) -> Theta:
        """No entry of its Hessian is above 0, so that need not be formed."""
        return -jax.jvp(partial(self.gradient, objective), (theta,), (direction,))[1]


class Likelihood(LikelihoodTerm):
    """`Σ w log f`."""

    rows: Rows | LargeRows

    def value(self, objective: "Objective", theta: Theta) -> Scalar:
        return floored_log_likelihood(theta, objective.weighing.rows or self.rows, objective.weighing.weights)


@dataclass(frozen=True)
class Objective:
    """Its methods are for one problem. `each` runs one of them over a batch."""

    terms: tuple[Term, ...]  # the likelihood first, and any with multipliers last
    region: Any
    weighing: Weighing
    design: Design

    @property
    def shape(self) -> tuple[int, ...]:
        """Of γ."""
        return gamma_shape(self.design)

    @property
    def augmented(self) -> Any:
        """The term with multipliers, if there are any."""
        return self.terms[-1]

    def at(self, multipliers: Array | None, rho_factor: Array | None = None) -> "Objective":
        return replace(self, weighing=self.weighing._replace(multipliers=multipliers, rho_factor=rho_factor))

    def tuned(self, theta: Theta) -> "Objective":
        return replace(self, terms=tuple(term.tuned(self, theta) for term in self.terms))

    def value(self, theta: Theta) -> Scalar:
        return jnp.asarray(sum(term.value(self, theta) for term in self.terms))

    def beside_likelihood(self, theta: Theta) -> Scalar:
        """Less the penalties; and with a guide's rows, which the region takes in place of a term."""
        prior, terms = self.weighing.prior, sum(term.value(self, theta) for term in self.terms[1:])
        return jnp.asarray(terms + (0 if prior is None else jnp.sum(xlogy(prior, theta))), theta.dtype)

    def gradient(self, theta: Theta) -> Theta:
        return functools.reduce(jnp.add, [term.gradient(self, theta) for term in self.terms])

    def step_lengths(self, theta: Theta, gradient: Theta) -> Theta:
        """For each coefficient: the inverse of a diagonal bound on the curvature.

        `diag(|H| v / v)` bounds the Hessian H for any positive v. Taking v small off the active coefficients makes
        the bound tight where it counts.
        """
        active = (theta > ACTIVE) | (gradient > self.region.multiplier(self, theta, gradient))
        v = INACTIVE_WEIGHT + (1 - INACTIVE_WEIGHT) * active.astype(theta.dtype)
        bound = functools.reduce(jnp.add, [term.curvature(self, theta, v) for term in self.terms])
        return self.region.lengths(bound, v, active)

    def optimality_gap(self, theta: Theta, gradient: Theta) -> Scalar:
        """A bound on `max_s ⟨gradient, s - Θ⟩` over feasible s, and so on the objective still to gain."""
        gap = self.region.gap(self, theta, self.region.whole_gradient(self, theta, gradient))
        return jnp.asarray(sum((term.gap(self, theta) for term in self.terms[1:]), gap))

    def fault(self, theta: Theta) -> Scalar:
        return jnp.asarray(sum(part.fault(self, theta) for part in (self.region, *self.terms)), theta.dtype)

    def each(self, method: Callable[..., Any], *arguments: PyTree) -> Any:
        """`method(objective, *arguments)`, under `vmap` if the weighing and the arguments have a last axis of lanes."""
        if self.weighing.total.ndim == 0:
            return method(self, *arguments)

        def lane(weighing: Weighing, *arguments: PyTree) -> Any:
            return method(replace(self, weighing=weighing), *arguments)

        return jax.vmap(lane, in_axes=-1, out_axes=-1)(self.weighing, *arguments)

    def varying(self, tree: Tree, theta: Theta, *others: PyTree) -> Tree:
        """Under a caller's mesh, the tree typed as differing between devices wherever the objective or `others` do.

        A loop needs that of its first state. So does a gradient of its point, or it is summed over the devices.
        """
        if jax.sharding.get_abstract_mesh().empty or self.weighing.total.ndim:
            return tree
        projected = self.region.project(self, theta, jnp.ones_like(theta))
        parts = [self.value(theta), jnp.sum(projected), *jax.tree.leaves(others)]
        return varying_like(tree, sum((jnp.asarray(part, theta.dtype) for part in parts), jnp.zeros((), theta.dtype)))
