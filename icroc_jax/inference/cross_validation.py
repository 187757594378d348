"""Penalties' strengths, chosen by cross-validated likelihood."""

import warnings
from collections.abc import Iterator
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from icroc_jax import defaults
from icroc_jax.errors import AnalysisWarning, InputError, as_integer, count, require_whole
from icroc_jax.inference.engine.draws import Seed
from icroc_jax.inference.sampling import RowLabels, RowSampling, label_codes, sampling_of
from icroc_jax.kernels.arrays import as_floats, is_traced
from icroc_jax.kernels.programs import on_cpu, program
from icroc_jax.processes import refuse_if_forked
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.likelihood import log_likelihood
from icroc_jax.sieve.params import Params
from icroc_jax.solver.fitting import certified_fit, explain_failure, prepared, with_options
from icroc_jax.solver.steps import Stop
from icroc_jax.solver.terms import Constraints, FitOptions, Penalties, Projection, fit_options

MOST_VALUES = 2**26  # fits × rows, side by side on a GPU
_NO_GAIN = 0.01  # of log-likelihood. A grid that has levelled off is wide enough


class CrossValidation(NamedTuple):
    """What `cross_validate` returns. With a strength for each penalty, a strength below is a row of them.

    Attributes:
        strengths: those that were tried.
        log_likelihood: summed over the held-out rows, for each strength.
        best_strength: the best of those whose fits all converged, and NaN if none did.
        converged: for each strength and fold.
        fold_log_likelihood: each fold's part of `log_likelihood`, as (strengths, folds).
        standard_error: of each `log_likelihood`, from how the folds' means for each unit of weight vary.
        one_se_strength: the strongest whose log-likelihood is within the best's standard error of the best's.
        at_edge: whether the best is the grid's largest, or its least but above 0, so that a better may lie beyond.
        fold: the number of each row's, from 0.
    """

    strengths: Float[Array, "strengths ..."]
    log_likelihood: Float[Array, " strengths"]
    best_strength: Float[Array, "..."]
    converged: Bool[Array, "strengths folds"]
    fold_log_likelihood: Any = None
    standard_error: Any = None
    one_se_strength: Any = None
    at_edge: Any = None
    fold: Any = None


def cross_validate(
    design: Design,
    penalty: Penalties,
    strengths: ArrayLike,
    weights: ArrayLike | None = None,
    projection: Projection | None = None,
    *,
    constraints: Constraints = None,
    folds: int | RowLabels = 5,
    cluster: RowLabels | None = None,
    rng: Seed = defaults.SEED,
) -> CrossValidation:
    """The held-out log-likelihood `Σ_i w_i log f_i(Θ without i's fold)` for each `strength · penalty`.

    Folds are weight vectors, and are fitted under `vmap`. Training weights
    are scaled up to the full sample's total, so a strength means the same in the final fit. Each fit
    is scaled to a sum of 1 and mixed with 1/n of the uniform, as a sparse fit can give a held-out
    subject no likelihood at all.

    Args:
        design: from `make_design`.
        penalty: as in `fit`: one, or a list.
        strengths: those to try. Each multiplies the penalty, or all of a list. Or a table, whose every row has a
            strength for each penalty of the list.
        weights, constraints, projection: as in `fit`.
        folds: how many parts the rows are split into, at random; or each row's own, by any labels. Those are numbered
            in sorted order.
        cluster: a label for each row. A cluster's rows are held out together.
        rng: a seed or a JAX key, for the split.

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
    sampling = sampling_of(design, weights, cluster, None, rng)
    options = fit_options(penalty, projection, constraints=constraints)
    dtype = design.time_factor.dtype
    grid = _checked_grid(as_floats("strengths", strengths, dtype), options)
    weights = jnp.ones(design.size, dtype) if weights is None else jnp.asarray(sampling.weights, dtype)
    weights = jnp.where(design.in_rows(design.count) > 0, weights, 0)
    fold, n_folds = _folds(as_integer(folds), sampling, design.size)
    held_out = fold[None] == jnp.arange(n_folds)[:, None]
    if not is_traced(held_out, weights) and np.count_nonzero(np.asarray(held_out) @ np.asarray(weights)) < 2:
        raise InputError("Cross-validation needs at least two folds that hold a subject with a weight above 0.")

    def scored(own: Design) -> CrossValidation:
        terms = options.each(partial(prepared, own, weights))
        choice, faulty = with_options(_cross_validate, terms, own, grid, weights, held_out)
        explain_failure(terms, own, weights, choice.converged.all(), faulty)
        return choice

    choice = options.on_own_bases(scored, design)._replace(fold=fold)
    for message in () if is_traced(choice) else _warnings(jax.device_get(choice)):
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    return choice


def _checked_grid(strengths: Array, options: FitOptions) -> Array:
    penalties = sum(term.role == "penalty" for term in options.terms)
    if not penalties:
        raise InputError("penalty must be a function of the parameters, which each strength then multiplies.")
    if strengths.ndim < 2 or (strengths.shape[1:] == (1,)):
        strengths = strengths.ravel()
    elif strengths.shape[1:] != (penalties,):
        raise InputError(
            f"strengths has shape {strengths.shape}, but a row must have one strength for each penalty, and penalty"
            f" holds {penalties}. Give a list of numbers, or of rows such as itertools.product makes."
        )
    if strengths.size == 0:
        raise InputError("Give at least one strength.")
    if not is_traced(strengths) and not np.all(np.isfinite(strengths) & (np.asarray(strengths) >= 0)):
        raise InputError("strengths must be finite and at least 0.")
    return strengths


def _folds(folds: Any, sampling: RowSampling, size: int) -> tuple[Int[Array, " rows"], int]:
    """Each row's fold, and how many there are."""
    cluster = sampling.cluster
    if is_traced(folds) and jnp.ndim(folds) == 0:
        raise InputError("folds sets a shape, so a number of them cannot be traced.")
    if isinstance(folds, list | tuple | range) or getattr(folds, "ndim", 0) > 0:
        return _own_folds(folds, cluster, size)
    units = size if cluster is None or is_traced(cluster) else int(cluster.max()) + 1
    if isinstance(folds, int) and folds > units:
        raise InputError(
            f"folds is {folds}, but there are only {count(units, 'subject' if cluster is None else 'cluster')}."
        )
    require_whole("folds", folds, 2, None)
    key = jax.random.wrap_key_data(jnp.asarray(sampling.key), impl="threefry2x32")
    shuffled = jax.random.permutation(key, size)
    if cluster is None:
        return shuffled % folds, folds
    # The clusters are dealt out in a random order. Each is known by its first row.
    _, first, number = jnp.unique(cluster, return_index=True, return_inverse=True, size=size)
    turn = jnp.argsort(jnp.argsort(jnp.where(jnp.arange(size) <= number.max(), shuffled[first], size)))
    return turn[number] % folds, folds


def _own_folds(folds: RowLabels, cluster: Any, size: int) -> tuple[Int[Array, " rows"], int]:
    codes = label_codes(folds, "folds", size)
    if is_traced(codes):
        raise InputError("folds sets the number of fits, so it cannot be traced. Close over it, or give a number.")
    labels = np.asarray(folds, object)[np.unique(codes, return_index=True)[1]].tolist()
    numeric = all(isinstance(label, Real) for label in labels)
    fold = np.argsort(np.argsort(labels if numeric else list(map(str, labels))))[codes]
    if cluster is not None and not is_traced(cluster) and len(set(zip(cluster, fold, strict=True))) > cluster.max() + 1:
        raise InputError("folds splits some clusters, whose rows must be held out together.")
    return jnp.asarray(fold), len(labels)


@program
def _cross_validate(
    options: FitOptions, design: Design, strengths: Array, weights: Array, held_out: Array
) -> tuple[CrossValidation, Array]:
    def score(row: Array, held: Array) -> tuple[Array, Array, Array]:
        training = jnp.where(held, 0, weights)
        training *= jnp.sum(weights) / jnp.sum(training)
        own = iter(jnp.broadcast_to(row, len(options.terms)) if row.ndim == 0 else row)
        scaled = options.each(lambda term: term.times(next(own)) if term.role == "penalty" else term)
        stop = Stop(defaults.TOLERANCE, defaults.TOLERANCE)
        fitted, faulty = certified_fit.__wrapped__(scaled, design, training, None, stop)  # type: ignore[attr-defined]
        gamma, omega = fitted.params
        share, total, size = 1 / design.size, gamma.sum() + omega.sum(), gamma.size + omega.size
        mixed = Params(*((1 - share) * part / total + share / size for part in fitted.params))
        return log_likelihood(mixed, design, jnp.where(held, weights, 0)), fitted.converged, faulty

    # On a CPU each strength has a turn, so that none waits for the steps of the slowest.
    fitting = MOST_VALUES // design.row.size
    at_once = None if on_cpu() else min(max(fitting // len(held_out), 1), len(strengths))
    values, converged, faulty = lax.map(
        lambda row: lax.map(partial(score, row), held_out, batch_size=min(max(fitting, 1), len(held_out))),
        strengths,
        batch_size=at_once,
    )
    return _chosen(strengths, values, converged, jnp.sum(jnp.where(held_out, weights[None], 0), axis=1)), faulty.any()


def _chosen(strengths: Array, values: Array, converged: Array, fold_weights: Array) -> CrossValidation:
    total, usable, grid = values.sum(axis=1), converged.all(axis=1), strengths.reshape(len(strengths), -1)
    whole, folds = jnp.sum(fold_weights), jnp.count_nonzero(fold_weights)
    means = values / jnp.where(fold_weights > 0, fold_weights, 1)[None]
    error = jnp.sqrt(whole * jnp.sum(fold_weights[None] * (means - total[:, None] / whole) ** 2, axis=1) / (folds - 1))

    scores = jnp.where(usable, total, -jnp.inf)
    best = jnp.argmax(scores)
    near = (scores >= scores[best] - error[best]) & jnp.all(grid >= grid[best][None], axis=1)
    strongest = jnp.argmax(jnp.where(near, jnp.sum(grid[:, None] > grid[None], axis=(1, 2)), -1))  # by its ranks

    least, most = grid.min(axis=0), grid.max(axis=0)
    at_an_end = (least < most) & ((grid[best] == most) | ((grid[best] == least) & (least > 0)))
    inward = jnp.max(jnp.where(grid != grid[best][None], scores[:, None], -jnp.inf), axis=0)
    at_edge = usable.any() & jnp.any(at_an_end & (scores[best] - inward > _NO_GAIN))
    best_strength, one_se = (jnp.where(usable.any(), strengths[place], jnp.nan) for place in (best, strongest))
    return CrossValidation(strengths, total, best_strength, converged, values, error, one_se, at_edge)


def _warnings(choice: CrossValidation) -> Iterator[str]:
    def shown(strength: Any) -> str:
        return f"{strength:g}" if np.ndim(strength) == 0 else f"({', '.join(map(shown, strength))})"

    if not choice.converged.all():
        failed = ", ".join(map(shown, choice.strengths[~choice.converged.all(axis=1)]))
        yield f"Some fits did not converge, so these strengths cannot be chosen: {failed}."
    if choice.at_edge:
        yield f"The best strength, {shown(choice.best_strength)}, is at the edge of the grid. Try some beyond it."
