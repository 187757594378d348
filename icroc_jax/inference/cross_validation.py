"""A penalty's strength, chosen by cross-validated likelihood."""

import warnings
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from icroc_jax import defaults
from icroc_jax.errors import AnalysisWarning, InputError, as_integer
from icroc_jax.inference.engine.draws import Seed, key_data
from icroc_jax.kernels.arrays import is_traced
from icroc_jax.kernels.programs import program
from icroc_jax.processes import refuse_if_forked
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.likelihood import log_likelihood
from icroc_jax.sieve.params import Params
from icroc_jax.solver.fitting import certified_fit, explain_failure, prepared, with_options
from icroc_jax.solver.steps import Stop
from icroc_jax.solver.terms import Constraints, FitOptions, Penalties, Projection, fit_options


class CrossValidation(NamedTuple):
    """What `cross_validate` returns.

    Attributes:
        strengths: those that were tried.
        log_likelihood: summed over the held-out rows, for each strength.
        best_strength: the best of those whose fits all converged, and NaN if none did.
        converged: for each strength and fold.
    """

    strengths: Float[Array, " strengths"]
    log_likelihood: Float[Array, " strengths"]
    best_strength: Float[Array, ""]
    converged: Bool[Array, "strengths folds"]


def cross_validate(
    design: Design,
    penalty: Penalties,
    strengths: ArrayLike,
    weights: ArrayLike | None = None,
    projection: Projection | None = None,
    *,
    constraints: Constraints = None,
    folds: int = 5,
    rng: Seed = defaults.SEED,
) -> CrossValidation:
    """The held-out log-likelihood `Σ_i w_i log f_i(Θ without i's fold)` for each `strength · penalty`.

    Folds are weight vectors, and all folds and strengths are fitted under `vmap`. Training weights
    are scaled up to the full sample's total, so a strength means the same in the final fit. Each fit
    is scaled to a sum of 1 and mixed with 1/n of the uniform, as a sparse fit can give a held-out
    subject no likelihood at all.

    Args:
        design: from `make_design`.
        penalty: as in `fit`. Each of the strengths multiplies it, and all of a list.
        strengths: those to try.
        weights, constraints, projection: as in `fit`.
        folds: how many parts the rows are split into.
        rng: a seed or a JAX key, for that split.

    Returns:
        A `CrossValidation`: each strength's held-out log-likelihood, and the best strength.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(100)
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> choice = icroc.cross_validate(design, icroc.penalties.entropy, [0.0, 10.0, 10_000.0])
    >>> print(choice.best_strength)
    10.0
    """
    refuse_if_forked()
    options = fit_options(penalty, projection, constraints=constraints)
    if not options.has("penalty"):
        raise InputError("penalty must be a function of the parameters, which each strength then multiplies.")
    folds = as_integer(folds)
    if not 2 <= folds <= design.size:
        raise InputError(f"folds must be from 2 to the number of subjects, not {folds}.")
    dtype = design.time_factor.dtype
    strengths = jnp.asarray(strengths, dtype).ravel()
    weights = jnp.ones(design.size, dtype) if weights is None else jnp.asarray(weights, dtype)
    if weights.shape != (design.size,) or strengths.size == 0:
        raise InputError(f"Give at least one strength, and a weight for each of the {design.size} rows.")
    key = jax.random.wrap_key_data(jnp.asarray(key_data(rng)), impl="threefry2x32")
    held_out = jax.random.permutation(key, design.size)[None] % folds == jnp.arange(folds)[:, None]
    if options.linear and not is_traced(strengths) and not np.all(np.asarray(strengths) >= 0):
        raise InputError("strengths must be at least 0.")
    options = options.each(partial(prepared, design, weights))
    choice, faulty = with_options(_cross_validate, options, design, strengths, weights, held_out)
    explain_failure(options, design, weights, choice.converged.all(), faulty)
    if not is_traced(choice.converged) and not choice.converged.all():
        failed = ", ".join(f"{each:g}" for each in np.asarray(choice.strengths)[~np.all(choice.converged, axis=1)])
        message = f"Some fits did not converge, so these strengths cannot be chosen: {failed}."
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    return choice


@program
def _cross_validate(
    options: FitOptions, design: Design, strengths: Array, weights: Array, held_out: Array
) -> tuple[CrossValidation, Array]:
    def score(strength: Array, held: Array) -> tuple[Array, Array, Array]:
        training = jnp.where(held, 0, weights)
        training *= jnp.sum(weights) / jnp.sum(training)
        scaled = options.each(lambda term: term.times(strength) if term.role == "penalty" else term)
        stop = Stop(defaults.TOLERANCE, defaults.TOLERANCE)
        fitted, faulty = certified_fit.__wrapped__(scaled, design, training, None, stop)  # type: ignore[attr-defined]
        gamma, omega = fitted.params
        share, total, size = 1 / design.size, gamma.sum() + omega.sum(), gamma.size + omega.size
        mixed = Params(*((1 - share) * part / total + share / size for part in fitted.params))
        return log_likelihood(mixed, design, jnp.where(held, weights, 0)), fitted.converged, faulty

    values, converged, faulty = jax.vmap(jax.vmap(score, (None, 0)), (0, None))(strengths, held_out)
    total, usable = values.sum(axis=1), converged.all(axis=1)
    best = strengths[jnp.argmax(jnp.where(usable, total, -jnp.inf))]
    return CrossValidation(strengths, total, jnp.where(usable.any(), best, jnp.nan), converged), faulty.any()
