"""`objective`: the number that `fit` maximises."""

from functools import partial

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from icroc_jax.kernels.programs import program
from icroc_jax.models import choose_model
from icroc_jax.models.outcome_model import Request
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.likelihood import total_log_likelihood
from icroc_jax.sieve.params import Params, Theta, checked_theta
from icroc_jax.sieve.stacking import resized
from icroc_jax.solver.fitting import checked_weights, prepared, with_options
from icroc_jax.solver.objective import Scalar
from icroc_jax.solver.terms import FitOptions, Penalties, fit_options


def objective(
    params: Params,
    design: Design,
    weights: ArrayLike | None = None,
    penalty: Penalties = None,
    *,
    guided: bool = False,
) -> Scalar:
    """`Σ_i w_i log f_i - penalty(params)`, which `fit` maximises, at any parameters.

    It does not ask whether they are feasible. Of two fits with a penalty that is not convex, the one with the larger
    objective is the better.

    Args:
        params: γ and ω, in the shapes of this design.
        design, weights, penalty, guided: as in `fit`.

    Returns:
        A scalar.

    >>> import icroc_jax as icroc
    >>> design = icroc.make_design(*icroc.simulate(100)[:3])
    >>> def ridge(params):
    ...     return 300 * icroc.penalties.ridge(params)
    >>> plain, best = icroc.fit(design).params, icroc.fit(design, penalty=ridge).params
    >>> bool(icroc.objective(best, design, penalty=ridge) > icroc.objective(plain, design, penalty=ridge))
    True
    """
    checked_theta(params, design)
    options = fit_options(penalty, model=choose_model(Request(guided=bool(guided))))
    weights = checked_weights(design, weights)

    def value(own: Design) -> Scalar:
        terms, theta = options.each(partial(prepared, own, weights)), checked_theta(resized(params, own), own)
        return with_options(_value, terms, theta, own, own.slot_weights(weights))

    return options.on_own_bases(value, design)


@program
def _value(options: FitOptions, theta: Theta, design: Design, weights: Array) -> Scalar:
    whole = options.objective(design, weights)
    value = total_log_likelihood(theta, design, weights) + whole.weighing.total * whole.beside_likelihood(theta)
    return jnp.where(whole.weighing.certified(jnp.zeros(())) == 0, value, jnp.nan)
