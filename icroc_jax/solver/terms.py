"""The terms that may join the likelihood, and the record of how to fit."""

from collections.abc import Callable
from dataclasses import field, replace
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from icroc_jax.errors import InputError
from icroc_jax.kernels.programs import Part
from icroc_jax.kernels.rows import row_map
from icroc_jax.kernels.snapshots import Snapshots
from icroc_jax.models.outcome_model import OutcomeModel
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, Theta, gamma_shape, unpack
from icroc_jax.solver.objective import Likelihood, LikelihoodTerm, Objective, Scalar, Term
from icroc_jax.solver.regions import GuidedOrthant, GuidedSimplex, Orthant, Simplex, UsersSet

Penalty = Callable[[Params], Any]
Projection = Callable[[Params], Params]


class UsersTerm(Term):
    """A term that holds a function of the user's."""

    function: Any

    def frozen(self, params: Params) -> Term:
        function = self.function if isinstance(self.function, Snapshots) else Snapshots(self.function)
        return replace(self, function=function.for_shape(params))


class SmoothPenalty(UsersTerm):
    def value(self, objective: Objective, theta: Theta) -> Scalar:
        cost = jnp.asarray(self.function(unpack(theta, objective.shape)), theta.dtype)
        if cost.shape != ():
            raise InputError(f"penalty must return a scalar, not an array of shape {cost.shape}: sum it.")
        return -cost / objective.weighing.total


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
    optimizer: Any = field(default=None, metadata={"static": True})

    def has(self, *roles: str) -> bool:
        return any(term.role in roles for term in self.terms)

    def without(self, role: str) -> "FitOptions":
        return replace(self, terms=tuple(term for term in self.terms if term.role != role))

    def weight_scale(self, weights: Any) -> float:
        """What to divide them by. Their scale matters against a penalty; otherwise it could only overflow float32."""
        return 1.0 if self.has("penalty") else float(weights.mean())

    @property
    def for_one_shape(self) -> bool:
        """Whether the parameters must keep their true shape, and so cannot be padded or given other knots."""
        return self.has("penalty", "constraint")

    @property
    def functions(self) -> list[Any]:
        """The user's own."""
        return [term.function for term in self.terms if isinstance(term, UsersTerm)]

    def wrapping(self, wrap: Callable[[Any], Any]) -> "FitOptions":
        """With each of those wrapped."""
        terms = (replace(t, function=wrap(t.function)) if isinstance(t, UsersTerm) else t for t in self.terms)
        return replace(self, terms=tuple(terms))

    def objective(self, design: Design, weights: Float[Array, "tiles rows"], of_sample: bool = False) -> Objective:
        """For weights in the design's layout. If they are `of_sample`, its region weighs replicates from there."""
        weights = jnp.where(weights < 0, jnp.nan, weights)  # so that the fit does not converge
        region = Simplex() if self.for_one_shape else Orthant()
        for term in self.terms:
            region = term.narrowed(region, design, weights if of_sample else None)
        smooth = [term for term in self.terms if type(term).value is not Term.value]
        return Objective(
            (Likelihood(row_map(design)), *smooth), region, region.weigh(design, weights), gamma_shape(design)
        )


def fit_options(
    penalty: Any = None, projection: Any = None, optimizer: Any = None, model: OutcomeModel | None = None
) -> FitOptions:
    """The record of the user's arguments, checked."""
    terms: list[Term] = []
    for name, function, kind in (("penalty", penalty, SmoothPenalty), ("projection", projection, Projected)):
        if isinstance(function, Term):
            terms.append(function)
        elif callable(function):
            terms.append(kind(function))
        elif function is not None:
            raise InputError(f"{name} must be a function of the parameters, not {type(function).__name__}.")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError("optimizer must be an optax transformation, such as optax.adam(1e-3).")
    if extra_rows := model and model.extra_rows():
        if projection is not None or optimizer is not None:
            raise InputError(
                "guided keeps every coefficient above 0 by a projection of its own, so it cannot be combined with"
                " projection or optimizer. A penalty can."
            )
        terms.append(ExtraRows(extra_rows))
    return FitOptions(tuple(terms), optimizer)
