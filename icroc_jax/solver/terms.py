"""The terms that may join the likelihood, and the record of how to fit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import field, replace
from functools import partial, reduce
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from icroc_jax.errors import InputError, require_function
from icroc_jax.kernels.arrays import AnyArray, Numbers, is_traced, namespace
from icroc_jax.kernels.products import flip, lane_sum, product
from icroc_jax.kernels.programs import Part, Tree, precision
from icroc_jax.kernels.rows import row_map
from icroc_jax.models.outcome_model import OutcomeModel
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, Theta, unpack
from icroc_jax.sieve.stacking import on_own_bases
from icroc_jax.solver.linear_terms import LinearTerm
from icroc_jax.solver.multipliers import augmented
from icroc_jax.solver.objective import OF_PARAMS, Likelihood, LikelihoodTerm, Objective, Scalar, Term, UsersTerm
from icroc_jax.solver.optimizer import Transformation, needs_free_moves
from icroc_jax.solver.regions import GuidedOrthant, GuidedSimplex, Orthant, ScreenedOrthant, Simplex, UsersSet

Penalty = Callable[[Params], Any]
Projection = Callable[[Params], Params]
Penalties = Penalty | Term | Sequence[Penalty | Term] | None
Constraints = Sequence[Callable[..., Any] | Term] | None


class SmoothPenalty(UsersTerm):
    opposed: Any = None  # twice the entries of its Hessian that are below 0, once it is tuned

    def value(self, objective: Objective, theta: Theta) -> Scalar:
        cost = jnp.asarray(self.function(unpack(theta, objective.shape)), theta.dtype)
        if cost.shape != ():
            raise InputError(f"penalty must return a scalar, not an array of shape {cost.shape}: sum it.")
        return -cost / objective.weighing.total

    def tuned(self, objective: Objective, theta: Theta) -> Term:
        hessian = jax.jacfwd(partial(self.gradient, objective))(theta)
        return replace(self, opposed=2 * jnp.where(jnp.isfinite(hessian), jnp.maximum(hessian, 0), 0))

    def curvature(self, objective: Objective, theta: Theta, direction: Theta) -> Theta:
        """`|H| v = H v + opposed v`. So for a quadratic, or a sum over coefficients, no replicate forms its H."""
        if self.opposed is None:
            return super().curvature(objective, theta, direction)
        signed = -jax.jvp(partial(self.gradient, objective), (theta,), (direction,))[1]
        whole = signed + product(self.opposed, flip(self.opposed, 0, 2), direction, shared=0, summed=2)
        return jnp.where(jnp.isfinite(whole), jnp.abs(whole), 0)


class OnUnitSum(Term):
    """Terms read at `Θ / ΣΘ`, so that they can share the likelihood's orthant. The gap shows if the sum should fall."""

    terms: tuple[Term, ...]

    def gradient(self, objective: Objective, theta: Theta) -> Theta:
        gradient, along = self._slopes(objective, theta)
        return (gradient - along) / lane_sum(theta)

    def curvature(self, objective: Objective, theta: Theta, direction: Theta) -> Theta:
        return reduce(jnp.add, [term.curvature(objective, _unit(theta), direction) for term in self.terms])

    def tuned(self, objective: Objective, theta: Theta) -> Term:
        return OnUnitSum(tuple(term.tuned(objective, theta) for term in self.terms))

    def gap(self, objective: Objective, theta: Theta) -> Scalar | float:
        multiplier = 1 + self._slopes(objective, theta)[1]  # of `ΣΘ ≤ 1`
        return sum((term.gap(objective, _unit(theta)) for term in self.terms), jnp.maximum(-multiplier, 0))

    def improved(self, objective: Objective, theta: Theta) -> Array:
        return self.terms[-1].improved(objective, _unit(theta))  # type: ignore[attr-defined]

    def _slopes(self, objective: Objective, theta: Theta) -> tuple[Theta, Scalar]:
        gradient = reduce(jnp.add, [term.gradient(objective, _unit(theta)) for term in self.terms])
        return gradient, lane_sum(gradient * _unit(theta))


def _unit(theta: Theta) -> Theta:
    return theta * (1 / lane_sum(theta))


class Projected(UsersTerm):
    role: ClassVar[str] = "constraint"

    def narrowed(self, region: Simplex, design: Design, sample: Array | None) -> Simplex:
        return UsersSet(self.function)


class ExtraRows(LikelihoodTerm):
    """An outcome model's rows that each hold one coefficient, as the guide's do."""

    of_design: Callable[[Design], Any] = field(metadata={"static": True})

    def narrowed(self, region: Simplex, design: Design, sample: Array | None) -> Simplex:
        guide = self.of_design(design)
        start = None if sample is None else guide.model(sample)
        return (GuidedOrthant if isinstance(region, Orthant) else GuidedSimplex)(guide, start)


class FitOptions(Part):
    """How to fit: the terms beside the likelihood, and any optax optimizer in place of our steps."""

    terms: tuple[Term, ...] = ()
    optimizer: Transformation | None = field(default=None, metadata={"static": True})

    def has(self, *roles: str) -> bool:
        return any(term.role in roles for term in self.terms)

    def without(self, role: str) -> "FitOptions":
        return replace(self, terms=tuple(term for term in self.terms if term.role != role))

    def weight_scale(self, weights: Numbers) -> AnyArray:
        """What to divide them by. Their scale matters against a penalty; otherwise it could only overflow float32."""
        return namespace(weights).ones((), weights.dtype) if self.has("penalty") else weights.mean()

    @property
    def penalised_or_constrained(self) -> bool:
        """The parameters must then keep their true shape, and cannot be padded or given other knots."""
        return self.has("penalty", "constraint")

    @property
    def linear(self) -> list[LinearTerm]:
        return [term for term in self.terms if isinstance(term, LinearTerm)]

    def doubts(self, design: Design, weights: Numbers) -> list[str]:
        """Of frozen terms, for weights in the design's layout. Traced values cannot be judged."""
        if is_traced(self, design, weights):
            return []
        return [doubt for term in self.terms for doubt in term.doubts(design, weights)]

    def rows(self, *roles: str) -> int:
        """Of L, in the frozen linear terms with these roles."""
        return sum(math.prod(term.shape) for term in self.linear if term.role in roles)

    @property
    def projects(self) -> bool:
        """Whether the user's own projection takes the place of ours."""
        return any(isinstance(term, Projected) for term in self.terms)

    @property
    def guided(self) -> bool:
        return any(isinstance(term, ExtraRows) for term in self.terms)

    def frozen(self, design: Design, weights: Numbers) -> "FitOptions":
        """For this design and these weights of its rows, with the user's functions as they are now."""
        with precision(np.float64):
            return self.each(lambda term: term.frozen(design, weights))

    def captured(self, design: Design) -> "FitOptions":
        """With the user's functions as they are now, to be frozen later for each of many designs like this one."""
        return self.each(lambda term: term.captured(design))

    def on_own_bases(self, function: Callable[[Design], Tree], design: Design) -> Tree:
        """`function(design)`, without the padding of a stack if a term would take that for real coefficients."""
        return on_own_bases(function, design) if design.shapes and self.penalised_or_constrained else function(design)

    def each(self, change: Callable[[Term], Any]) -> "FitOptions":
        return replace(self, terms=tuple(map(change, self.terms)))

    def objective(
        self,
        design: Design,
        weights: Float[Array, " *slots"],
        of_sample: bool = False,
        on_orthant: bool = False,
        alone: bool = False,
    ) -> Objective:
        """For weights in the design's layout. If they are `of_sample`, its region weighs replicates from there.

        `alone` says that no other lane shares the design, which then has a quicker product.
        """
        weights = jnp.where(weights < 0, jnp.nan, weights)  # so that the fit does not converge
        if self.penalised_or_constrained:  # a term would take an empty basis's coefficients for real ones
            weights = jnp.where(design.has_empty_bases, jnp.nan, weights)
        region = ScreenedOrthant() if not self.penalised_or_constrained else Orthant() if on_orthant else Simplex()
        for term in self.terms:
            region = term.narrowed(region, design, weights if of_sample else None)
        weighing = region.weigh(design, weights)
        terms = [term for term in self.terms if type(term).value is not Term.value]
        if self.linear:
            terms.append(last := augmented(self.linear, weights.dtype))
            weighing = weighing._replace(multipliers=jnp.zeros(len(last.matrix), weights.dtype))
        if self.penalised_or_constrained and on_orthant:
            terms = [OnUnitSum(tuple(terms))]
        return Objective((Likelihood(row_map(design, alone=alone)), *terms), region, weighing, design)


def fit_options(
    penalty: Penalties = None,
    projection: Projection | Term | None = None,
    optimizer: Transformation | None = None,
    model: OutcomeModel | None = None,
    constraints: Constraints = None,
) -> FitOptions:
    """The record of the user's arguments, checked."""
    terms = [_penalty(each) for each in _listed(penalty)]
    terms += [term for each in _listed(constraints) if (term := _constraint(each))]
    if optimizer is None and isinstance(uncalled := getattr(projection, "as_constraint", None), Term):
        projection = projection if isinstance(projection, Partial) else uncalled
    if isinstance(projection, Term) and not (optimizer is not None and callable(projection)):
        terms.append(projection)
    elif projection is not None:
        require_function("projection", projection, *OF_PARAMS)
        terms.append(Projected(projection))
    options = FitOptions(tuple(terms), optimizer)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError("optimizer must be an optax transformation, such as optax.adam(1e-3).")
    if optimizer is not None and (options.linear or _listed(constraints)):
        raise InputError("An optimizer has no multipliers for a penalty with a kink, or for constraints. Leave it out.")
    if optimizer is not None and options.projects and needs_free_moves(optimizer):
        raise InputError("L-BFGS and line searches cannot keep to a projection. Leave the optimizer out.")
    if extra_rows := model and model.extra_rows():
        if options.projects or optimizer is not None:
            raise InputError(
                "guided keeps every coefficient above 0 by a projection of its own, so it cannot be combined with"
                " projection or optimizer. A penalty can, and so can constraints."
            )
        terms.append(ExtraRows(extra_rows))
    return FitOptions(tuple(terms), optimizer)


def _listed(given: object) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) and not callable(given) else [given]


def _penalty(given: object) -> Term:
    if hasattr(given, "as_constraint") or (isinstance(given, Term) and given.role == "constraint"):
        raise InputError("penalty holds a constraint. Pass that in constraints=[...].")
    if isinstance(given, Term):
        return given
    require_function("penalty", given, *OF_PARAMS)
    return SmoothPenalty(given)


def _constraint(given: object) -> Term | None:
    """A shipped projection says which term it stands for."""
    term = getattr(given, "as_constraint", given)
    if term is not None and not (isinstance(term, Term) and term.role == "constraint"):
        raise InputError(
            "constraints must be a list of those that icroc.constraints makes, such as constraints.linear(...)."
            " Pass a penalty as penalty=, and a projection of your own as projection=."
        )
    return term
