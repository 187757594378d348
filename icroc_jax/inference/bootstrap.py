"""`bootstrap`: any statistic of a fit, through the engine of `evaluate`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import Array, PyTree

from icroc_jax import defaults, limits
from icroc_jax.errors import InputError, as_integer, require_function
from icroc_jax.inference.confidence import FROM_QUANTILES, general_interval, proportion_interval, quantile
from icroc_jax.inference.edges import evidence_of
from icroc_jax.inference.engine.draws import Seed, key_of
from icroc_jax.inference.engine.running import Effort
from icroc_jax.inference.engine.sample_fit import Statistic, Values, all_converged, not_converged, read
from icroc_jax.inference.first_stage import first_stage_statistic
from icroc_jax.inference.resampling import FEWEST_CLUSTERS, check_interval_options, spreads
from icroc_jax.inference.sampling import (
    OwnDraw,
    RowLabels,
    RowSampling,
    Sampled,
    lost_resamples,
    on_arrays,
    sampled,
    sampling_of,
    warn_of,
)
from icroc_jax.kernels.arrays import AnyArray, Numbers, namespace, required, special
from icroc_jax.kernels.programs import cast, precision
from icroc_jax.kernels.snapshots import required_arguments, snapshot
from icroc_jax.models import choose_model
from icroc_jax.models.outcome_model import Request
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, gamma_shape
from icroc_jax.solver.terms import Constraints, FitOptions, Penalties, Projection, fit_options


class Bootstrap(NamedTuple):
    """What `bootstrap` returns. The first five have the structure of the statistic's result, with NumPy leaves
    outside `jit`.

    Attributes:
        estimate: the statistic of the sample.
        standard_error: from the replicates, or from the influence values.
        ci_low, ci_high: the interval's bounds.
        bootstrap_distribution: the replicates, on a last axis; NaN for one that did not converge. With
            `method="influence"` that axis is empty, and so is `converged`.
        converged: for each resample, whether its fit met the certificate.
    """

    estimate: PyTree
    standard_error: PyTree
    ci_low: PyTree
    ci_high: PyTree
    bootstrap_distribution: PyTree
    converged: AnyArray


def bootstrap(
    statistic: Statistic,
    design: Design,
    n_resamples: int = defaults.RESAMPLES,
    rng: Seed = defaults.SEED,
    weights: ArrayLike | None = None,
    cluster: RowLabels | None = None,
    method: str = "percentile",
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
    penalty: Penalties = None,
    projection: Projection | None = None,
    guided: bool = False,
    *,
    constraints: Constraints = None,
    resampling: str | OwnDraw = defaults.RESAMPLING,
    strata: RowLabels | None = None,
) -> Bootstrap:
    """A statistic of the fit, and its interval from refitting resampled subjects.

    This is the engine of `evaluate`, and with the same data and seed it draws the same replicates.
    A fit that does not converge, or a statistic that is NaN, draws a warning and is left out of the interval.
    It works under `jit`, `vmap` and a mesh. There it gives no warnings, and what would be an error is NaN, with
    `converged` false throughout.

    Args:
        statistic: any JAX function `statistic(params, design, weights)` that gives an array or a pytree of
            them. `weights` has a replicate's weight for each of the design's rows: pass it on, as to `auc`.
            It runs under `vmap`, in your precision, and is compiled again only if it has changed. With a fourth
            argument, it is given a JAX key of its own in the sample and in each replicate.
        method: `"percentile"`, `"bca"`, `"logit"` for a statistic between 0 and 1, or `"influence"`,
            which differentiates a smooth statistic in place of resampling it.
        resampling: `"multinomial"`, `"bayesian"`, or a JAX function `(key, n) -> weights`. That gives a weight of at
            least 0 to each of the design's n rows, or to each of the n clusters in the order in which they first
            appear, and it multiplies `weights`. Replicate r has the key `jax.random.fold_in(jax.random.key(rng), r)`.
        n_resamples, rng, weights, cluster, strata, confidence_level, guided: as in `evaluate`.
        penalty, constraints, projection: as in `fit`.
        design: from `make_design`, or a result's `design()`.

    Returns:
        A `Bootstrap`: the estimate, its standard error and interval, and the replicates.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(300, kendall_tau=0.6)
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> def risk_difference(params, design, weights):
    ...     low, high = icroc.predict_risk(params, design, [3.0, 6.0], 28.0)
    ...     return high - low
    >>> found = icroc.bootstrap(risk_difference, design)
    >>> bool(0 < found.ci_low < found.estimate < found.ci_high), found.bootstrap_distribution.shape
    (True, (1000,))
    """
    require_function("statistic", statistic, "params, design, weights", "params, design, weights, key")
    sampling, n_resamples = sampling_of(design, weights, cluster, strata, rng), as_integer(n_resamples)
    options = fit_options(penalty, projection, None, choose_model(Request(guided=bool(guided))), constraints)
    check_interval_options(n_resamples, method, confidence_level, resampling)
    dtype = jax.dtypes.canonicalize_dtype(float)  # the statistic is only ever traced in the caller's precision
    keyed = required_arguments(statistic) == 4

    def analysed(design: Design, arrays: RowSampling, statistic: Statistic, options: FitOptions) -> Bootstrap:
        # A function of the user's is told how many clusters there are, which only concrete ones can say.
        arrays = arrays._replace(cluster=sampling.cluster) if callable(resampling) else arrays
        xp, (traced, shapes) = namespace(design.left), _traced(statistic, design, keyed, dtype)
        width = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(shapes))
        if width == 0:
            raise InputError("statistic must return an array, or a pytree of arrays, but gave no value.")
        draws = design.size if method == "influence" else n_resamples
        limits.require("results × resamples", width * draws, limits.VALUES, "Let the statistic give fewer values.")

        sample = sampled(design, arrays, options, method, n_resamples, resampling)
        own = Partial(_in_callers_terms, traced, design.row, design.slot_of_each_row(), sample.scale, arrays.key)
        values = cast(read(own, sample.fit, dtype), np.float64)
        value, sound = values["value"], sample.sound
        if method == "logit":
            error = "method 'logit' is for a statistic between 0 and 1. Use 'percentile' or 'bca'."
            sound &= required(~((value < 0) | (value > 1)), error)
        effort = Effort(width=width, reading_dtype=dtype)
        varying = spreads(own, sample.fit, values, sample.resampling._replace(keyed=keyed), effort)
        sound &= required(varying.settled & all_converged(values), not_converged("the sample"))

        def with_weights(weights: Numbers) -> AnyArray:
            return read(own, sample.fit._replace(task=replace(sample.fit.task, weights=weights)), dtype)["value"]

        spread, units = varying.of["value"], sample.resampling.scheme.units
        level, freedom = (
            _for_few_clusters(sample, method, confidence_level)
            if cluster is not None
            else (confidence_level, units - 1)
        )
        if method == "logit":
            evidence = evidence_of(with_weights, value, sample.fit.task, units)._replace(freedom=freedom)
            low, high, error = proportion_interval(value, spread, method, level, evidence)
        else:
            low, high, error = general_interval(value, spread, method, level, freedom)
        replicates = xp.zeros((width, 0)) if spread.replicates is None else spread.replicates
        found = Bootstrap(value, error, low, high, replicates, varying.converged & sound)
        if xp is np:
            warn_of([*sample.doubts, *_warnings(found, None if cluster is None else int(units))])
        shaped = [_shaped(xp.where(sound, part, xp.nan), shapes) for part in found[:-1]]
        return Bootstrap._make([*shaped, found.converged])

    return options.on_own_bases(lambda own: on_arrays(analysed, (own, sampling), (statistic, options)), design)


def _traced(statistic: Statistic, design: Design, keyed: bool, dtype: np.dtype) -> tuple[Partial, PyTree]:
    """The statistic as it is now, with a key's two words for a fourth argument; and the shapes that it gives."""

    def of_words(statistic: Statistic, params: Params, design: Design, weights: Array, words: Array) -> PyTree:
        if keyed:
            return statistic(params, design, weights, jax.random.wrap_key_data(words, impl="threefry2x32"))
        return statistic(params, design, weights)

    params = Params(np.zeros(gamma_shape(design), dtype), np.zeros(design.marker_bases, dtype))  # type: ignore[arg-type]
    with precision(dtype):
        arguments = params, cast(design, dtype), np.ones(design.size, dtype), np.zeros(2, np.uint32)
        return snapshot(
            Partial(of_words, statistic if isinstance(statistic, Partial) else Partial(statistic)), *arguments
        )


def _in_callers_terms(
    statistic: Partial,
    row: Array,
    slot: Array,
    scale: Array,
    words: Array,
    params: Params,
    design: Design,
    weights: Array,
    replicate: Array | int = -1,
) -> Values:
    """The statistic with the caller's order of rows and scale of weights, as one vector. With it, any first stage."""
    own_key = jax.random.fold_in(
        key_of(words, jnp.maximum(jnp.int32(replicate), -1)), 1
    )  # the jackknife has the sample's
    by_row = scale * jnp.take(weights, slot, mode="fill", fill_value=0)
    found = statistic(params, replace(design, row=row, size=len(slot)), by_row, jax.random.key_data(own_key))
    value = jnp.concatenate([jnp.ravel(leaf).astype(weights.dtype) for leaf in jax.tree.leaves(found)])
    return {"value": value} | first_stage_statistic(params, design, weights)


def _shaped(values: Numbers, shapes: PyTree) -> PyTree:
    """A first axis of values, in the structure of the statistic's result."""
    leaves, structure = jax.tree.flatten(shapes)
    parts = namespace(values).split(values, np.cumsum([math.prod(leaf.shape) for leaf in leaves])[:-1])
    shaped = [part.reshape(leaf.shape + values.shape[1:]) for part, leaf in zip(parts, leaves, strict=True)]
    return jax.tree.unflatten(structure, shaped)


def _for_few_clusters(sample: Sampled, method: str, level: float) -> tuple[AnyArray, AnyArray]:
    """The level, and the degrees of freedom. Hesterberg's expanded percentiles lie as far out as Student's quantile."""
    task, units = sample.fit.task, sample.resampling.scheme.units
    xp = namespace(task.weights)
    effective = task.weights.sum() ** 2 / xp.sum(task.by_unit(xp.ones((1, task.weights.size))) ** 2)
    freedom = xp.where(effective < FEWEST_CLUSTERS, xp.maximum(effective - 1, 1), units - 1)
    if method not in FROM_QUANTILES:
        return level, freedom
    expanded = 2 * special(freedom).ndtr(quantile(level, freedom)) - 1
    return xp.where(effective < FEWEST_CLUSTERS, expanded, level), freedom


def _warnings(found: Bootstrap, clusters: int | None) -> Iterator[str]:
    if np.isnan(found.estimate).any():
        yield "The statistic is NaN for the sample itself, as an AUC is without cases or outside follow-up."
    yield from lost_resamples(found.converged, found.bootstrap_distribution, "statistic")
    if np.any((found.ci_low == found.ci_high) & (found.ci_low == 1)):
        yield "The statistic is 1 throughout, so its interval has no width. For a share, use method 'logit'."
    if clusters is not None and clusters < FEWEST_CLUSTERS:
        yield f"There are only {clusters} clusters. The intervals allow for that, and so are wide."
