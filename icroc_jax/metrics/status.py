"""Who is a case and who is a control at each horizon, according to a fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PyTree

from icroc_jax import defaults
from icroc_jax.errors import InputError, choose
from icroc_jax.kernels.arrays import Numbers, as_floats, is_traced
from icroc_jax.kernels.products import dot
from icroc_jax.kernels.programs import program
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.sieve.design import Design, require_design
from icroc_jax.sieve.params import Params, Theta, blocks_of, pack


@jax.tree_util.register_static
@dataclass(frozen=True)
class Readout:
    """How a fit is read. As an argument of a compiled function it is static."""

    estimator: str
    controls: str

    def __post_init__(self) -> None:
        choose("estimator", self.estimator, defaults.ESTIMATORS)
        choose("controls", self.controls, defaults.KINDS_OF_CONTROLS)


class Masses(NamedTuple):
    """Mass in order of rising marker: for each subject (conditional) or marker basis (plugin)."""

    case: Float[Array, "horizons units"]
    control: Float[Array, "horizons units"]
    everyone: Float[Array, " units"]


def checked_horizons(design: Design, times: ArrayLike) -> Horizons:
    """The horizons for the caller's times. Outside the knots: an error or, if traced, NaN."""
    require_design(design)
    times = as_floats("times", times, design.time_factor.dtype).ravel()
    horizons, inside = _horizons(design, times)
    if not is_traced(inside) and not np.all(np.asarray(inside)):
        raise InputError(
            f"times holds {np.asarray(times)[~np.asarray(inside)][0]:g}, outside follow-up:"
            f" this design supports horizons from 0 to {design.time_knots[-1]:g}."
        )
    return horizons


@program
def _horizons(design: Design, times: Array) -> tuple[Horizons, Array]:
    horizons, inside = design.model.horizons(design, times), (times >= 0) & (times <= design.time_knots[-1])
    return horizons._replace(basis=jnp.where(inside[:, None], horizons.basis, jnp.nan)), inside


def require_one_clock(design: Design, reading: str) -> None:
    """Refuse to read the fitted distribution at one time for all, where each subject has a time of its own."""
    require_design(design)
    if design.model.clock(design) is not None:
        raise InputError(
            f"{reading} cannot read a design with covariates, whose splines are on each subject's own clock. Use auc,"
            " roc_curve or case_probability, or leave covariates out."
        )


def status(theta: Theta, design: Design, horizons: Horizons, controls: str) -> tuple[Array, Array]:
    """Each slot's probability of being a case, and of being a control, as (horizons, *slots)."""
    case, control = design.model.status(theta, design, horizons, controls)
    if horizons.overdue is None:
        return case, control
    overdue = jnp.where(horizons.overdue, design.model.status(theta, design, horizons, "event_free")[1], 0)
    return case + overdue, control - overdue


def masses(theta: Theta, design: Design, horizons: Horizons, weights: Array, readout: Readout) -> Masses:
    """The case and control masses of either estimator, for weights in the design's layout."""
    if readout.estimator == "conditional":
        case, control = status(theta, design, horizons, readout.controls)
        total = jnp.sum(weights)
        # The division comes last: XLA then works each mass out once, and not again in every sum that reads it.
        case, control = ((weights[None] * share / total).reshape(len(case), -1) for share in (case, control))
        return Masses(case, control, (weights / total).ravel())
    require_one_clock(design, "The estimator 'plugin'")
    theta = theta / jnp.sum(theta)
    incidence = jnp.einsum("kcj,hj->chk", blocks_of(theta, design), horizons.basis, precision="highest")
    everyone = jnp.sum(theta, axis=1)
    lost = jnp.sum(incidence, axis=0) if readout.controls == "event_free" else incidence[0]
    return Masses(incidence[0], jnp.maximum(everyone[None] - lost, 0), everyone)


def masses_of(horizons: Horizons, readout: Readout, params: Params, design: Design, weights: Array) -> Masses:
    """`masses`, from the arguments of a statistic."""
    return masses(pack(params), design, horizons, design.slot_weights(weights), readout)


def horizons_of(design: Design, times: Numbers) -> Horizons:
    """For times that are known to lie within the design's follow-up."""
    return design.model.horizons(design, times)


def is_horizons(part: object) -> bool:
    return isinstance(part, Horizons)


def with_horizons(statistic: Partial, change: Callable[[Horizons], Horizons]) -> Partial:
    """The statistic, with each of the horizons that it holds changed."""
    return jax.tree.map(lambda part: change(part) if is_horizons(part) else part, statistic, is_leaf=is_horizons)


def cases_and_shares(horizons: Horizons, params: Params, design: Design, weights: Array) -> tuple[Array, Array]:
    """From the arguments of a statistic: the case probabilities as (horizons, slots), and weights that sum to 1."""
    case, _ = status(pack(params), design, horizons, "all")
    return case.reshape(len(case), -1), design.slot_weights(weights).ravel() / jnp.sum(weights)


def share_of_cases(horizons: Horizons, *fit: PyTree) -> Float[Array, " horizons"]:
    """The subjects' mean probability of being a case."""
    return dot(*cases_and_shares(horizons, *fit))


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def at_each_horizon(measure: Callable[..., Array], horizons: Horizons, *fit: PyTree) -> Float[Array, " horizons"]:
    """`measure(horizons, params, design, weights)`, which has one value for each horizon, resting on no other.

    Autodiff cannot know that, and would pass over all the horizons for the derivative of each.
    """
    return measure(horizons, *fit)


def _with_slopes(
    measure: Callable[..., Array], horizons: Horizons, params: Params, design: Design, weights: Array
) -> Any:
    def value(horizon: Horizons, params: Params, weights: Array) -> Array:
        return measure(jax.tree.map(lambda part: part[None], horizon), params, design, weights)[0]

    return jax.lax.map(lambda horizon: jax.value_and_grad(value, (1, 2))(horizon, params, weights), horizons)


def _pulled_back(measure: Callable[..., Array], slopes: Any, change: Array) -> Any:
    in_params, in_weights = jax.tree.map(lambda slope: jnp.tensordot(change, slope, 1, precision="highest"), slopes)
    return None, in_params, None, in_weights


at_each_horizon.defvjp(_with_slopes, _pulled_back)
