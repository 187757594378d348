"""`bootstrap`: any statistic of a fit, through the engine of `evaluate`."""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array
from scipy.special import ndtr

from icroc_jax import defaults, limits
from icroc_jax.errors import AnalysisWarning, InputError, as_integer, locate
from icroc_jax.inference.confidence import FROM_QUANTILES, Spread, general_interval, proportion_interval, quantile
from icroc_jax.inference.edges import evidence_of
from icroc_jax.inference.engine.draws import DRAWS, key_data
from icroc_jax.inference.engine.replicates import Effort
from icroc_jax.inference.engine.sample_fit import Statistic, estimate, make_task, read
from icroc_jax.inference.own_weights import checked_draws, own_weights
from icroc_jax.inference.resampling import FEWEST_CLUSTERS, Resampling, check_interval_options, spreads
from icroc_jax.inference.units import data_order, large_units, numbered, unit_shares
from icroc_jax.kernels.programs import cast, precision
from icroc_jax.kernels.snapshots import snapshot
from icroc_jax.kernels.tiles import slot_of_each_row
from icroc_jax.models import choose_model
from icroc_jax.models.outcome_model import Request
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, gamma_shape
from icroc_jax.solver.terms import Constraints, Penalties, Projection, fit_options


class Bootstrap(NamedTuple):
    """What `bootstrap` returns. The first five have the structure of the statistic's result, with NumPy leaves.

    Attributes:
        estimate: the statistic of the sample.
        standard_error: from the replicates, or from the influence values.
        ci_low, ci_high: the interval's bounds.
        bootstrap_distribution: the replicates, on a last axis; NaN for one that did not converge. With
            `method="influence"` that axis is empty, and so is `converged`.
        converged: for each resample, whether its fit met the certificate.
    """

    estimate: Any
    standard_error: Any
    ci_low: Any
    ci_high: Any
    bootstrap_distribution: Any
    converged: np.ndarray


def bootstrap(
    statistic: Statistic,
    design: Design,
    n_resamples: int = defaults.RESAMPLES,
    rng: Any = defaults.SEED,
    weights: Any = None,
    cluster: Any = None,
    method: str = "percentile",
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
    penalty: Penalties = None,
    projection: Projection | None = None,
    guided: bool = False,
    *,
    constraints: Constraints = None,
    resampling: str | Callable[[Array, int], Array] = defaults.RESAMPLING,
    strata: Any = None,
) -> Bootstrap:
    """A statistic of the fit, and its interval from refitting resampled subjects.

    This is the engine of `evaluate`, and with the same data and seed it draws the same replicates.
    Call it outside `jit`. A fit that does not converge, or a statistic that is NaN, draws a warning
    and is left out of the interval.

    Args:
        statistic: any JAX function `statistic(params, design, weights)` that gives an array or a pytree of
            them. `weights` has a replicate's weight for each of the design's rows: pass it on, as to `auc`.
            It runs under `vmap`, in your precision, and is compiled again only if it has changed.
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
    _check_arguments(statistic, design)
    n_resamples = as_integer(n_resamples)
    options = fit_options(penalty, projection, None, choose_model(Request(guided=bool(guided))), constraints)
    check_interval_options(n_resamples, method, confidence_level, resampling)
    dtype = jax.dtypes.canonicalize_dtype(float)  # the statistic is only ever traced in the caller's precision
    design = jax.tree.map(np.asarray, design)
    weights = _checked_weights(weights, design.size)
    slot = slot_of_each_row(design)
    weights = np.where(slot < design.row.size, weights, 0)
    cluster, strata = _codes(cluster, "cluster", design.size), _codes(strata, "strata", design.size)
    unit, stratum = _units(design, slot, weights, cluster, strata)
    units, resamples, key = int(unit.max()) + 1, 0 if method == "influence" else int(n_resamples), key_data(rng)
    doubts: list[str] = []
    if callable(resampling):
        draw = _own_draw(resampling, unit, weights > 0, cluster, strata, dtype)
        doubts += checked_draws(draw, key, resamples)
    else:
        draw = DRAWS[resampling]
    drawn = Resampling(method, resamples, key, units, draw, stratum, large_units(unit, weights))

    scale = options.weight_scale(weights)
    task = make_task(cast(design, np.float64), weights / scale, unit, options)
    traced, width = _traced(statistic, design, dtype)
    draws = units if method == "influence" else resamples
    limits.require("results × resamples", width * draws, limits.VALUES, "Let the statistic give fewer values.")
    on_slots = Partial(_in_callers_terms, traced, design, slot, np.asarray(scale))

    fitted = estimate(task)
    if not np.isfinite(fitted.log_likelihood):
        raise InputError("The fit has no finite likelihood. Check the design's rows, the penalty and the projection.")
    fitted.require_converged("the sample")
    values = cast(read(on_slots, task, fitted.theta, dtype), np.float64)
    if method == "logit" and any(np.any((leaf < 0) | (leaf > 1)) for leaf in jax.tree.leaves(values)):
        raise InputError("method 'logit' is for a statistic between 0 and 1. Use 'percentile' or 'bca'.")
    effort = Effort(width=width, reading_dtype=dtype)
    found, converged = spreads(on_slots, task, fitted, values, drawn, effort)

    def each(function: Any, *trees: Any) -> Any:
        return jax.tree.map(function, values, *trees)

    freedom, level = units - 1.0, confidence_level
    if cluster is not None and (effective := 1 / np.sum(unit_shares(unit, weights) ** 2)) < FEWEST_CLUSTERS:
        freedom = max(effective - 1, 1)
        if method in FROM_QUANTILES:  # Hesterberg's expanded percentiles, which lie as far out as Student's quantile
            level = 2 * ndtr(quantile(level, freedom)) - 1
    if method == "logit":
        leaves = evidence_of(lambda part: jax.tree.leaves(read(on_slots, part, fitted.theta, dtype)), task, units)
        known = jax.tree.unflatten(jax.tree.structure(values), [leaf._replace(freedom=freedom) for leaf in leaves])
        intervals = each(lambda v, s, k: proportion_interval(v, s, method, level, k), found, known)
    else:
        intervals = each(lambda v, s: general_interval(v, s, method, level, freedom), found)
    result = Bootstrap(
        estimate=values,
        standard_error=each(lambda _, interval: interval.standard_error, intervals),
        ci_low=each(lambda _, interval: interval.low, intervals),
        ci_high=each(lambda _, interval: interval.high, intervals),
        bootstrap_distribution=each(_replicates, found),
        converged=converged,
    )
    if jax.tree.leaves(design.model):
        message = "The design's first stage is held at the sample's, so the intervals leave out its error."
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    for message in (*doubts, *task.doubts(), *_warnings(result, None if cluster is None else units)):
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    return result


def _check_arguments(statistic: Any, design: Any) -> None:
    if not callable(statistic):
        raise InputError(f"statistic must be a function of (params, design, weights), not {type(statistic).__name__}.")
    if not isinstance(design, Design) or design.row.ndim != 2:
        raise InputError("design must be one design, from make_design, design_from_knots or a result's design().")
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(design)):
        raise InputError("bootstrap compiles and runs its own programs, so call it outside jit, vmap and grad.")


def _checked_weights(weights: Any, size: int) -> np.ndarray:
    values = np.ones(size) if weights is None else np.asarray(weights, float)
    if values.shape != (size,):
        raise InputError(f"weights must have one entry for each of the {size} rows, not shape {values.shape}.")
    bad = ~(values >= 0) | np.isinf(values)
    if bad.any():
        raise InputError(f"weights is missing, negative or infinite in {locate(bad)}.")
    return values


def _units(design: Design, slot: np.ndarray, weights: np.ndarray, cluster: Any, strata: Any) -> tuple[np.ndarray, Any]:
    """Each row's resampling unit and each unit's stratum, as in `evaluate`. Rows of weight 0 are not drawn."""
    rows = np.flatnonzero(weights > 0)
    if len(rows) < 2 or (cluster is not None and np.ptp(cluster[rows]) == 0):
        raise InputError("Resampling needs at least two subjects, or clusters, with a weight above 0.")
    by_slot = (design.left, design.right, design.cause, design.tie_start)  # the last ranks the marker exactly
    columns = [*(np.ravel(column)[slot[rows]] for column in by_slot), weights[rows]]
    order = data_order(columns)
    unit, listed = np.zeros(design.size, int), rows[order]
    unit[listed], stratum = numbered(columns, order, *(None if c is None else c[listed] for c in (cluster, strata)))
    return unit, stratum


def _codes(given: Any, name: str, size: int) -> np.ndarray | None:
    """A number for each label, in the order in which they first appear."""
    if given is None:
        return None
    labels = np.array(list(given.values()), object).T if isinstance(given, dict) else np.asarray(given, object)
    if labels.shape[:1] != (size,) or labels.ndim > 1 + (name == "strata"):  # strata may be crossed
        raise InputError(f"{name} must have one label for each of the {size} rows, not shape {labels.shape}.")
    rows = list(map(tuple, labels.reshape(size, -1)))
    missing = np.array([any(str(label) in ("None", "nan", "<NA>", "NaT", "") for label in row) for row in rows])
    if missing.any():
        raise InputError(f"{name} is missing in {locate(missing)}. Give every subject a label.")
    number: dict[Any, int] = {}
    return np.array([number.setdefault(row, len(number)) for row in rows])


def _own_draw(function: Any, unit: np.ndarray, used: np.ndarray, cluster: Any, strata: Any, dtype: Any) -> Any:
    if strata is not None:
        raise InputError("Your resampling function decides the weights, so strata has nothing to set. Stratify in it.")
    entry, what = (np.arange(len(unit)), "rows") if cluster is None else (cluster, "clusters")
    place = np.zeros(unit.max() + 1, int)
    place[unit[used]] = entry[used]
    return own_weights(function, int(entry.max()) + 1, place, dtype, what)


def _traced(statistic: Statistic, design: Design, dtype: Any) -> tuple[Partial, int]:
    """The statistic as the engine takes it, and how many values it gives."""
    params = Params(np.zeros(gamma_shape(design), dtype), np.zeros(design.marker_bases, dtype))  # type: ignore[arg-type]
    with precision(dtype):
        traced, shapes = snapshot(statistic, params, cast(design, dtype), np.ones(design.size, dtype))
    width = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(shapes))
    if width == 0:
        raise InputError("statistic must return an array, or a pytree of arrays, but gave no value.")
    return traced, width


def _in_callers_terms(
    statistic: Statistic, design: Design, slot: Array, scale: Array, params: Params, _: Design, weights: Array
) -> Any:
    """The statistic with the caller's design, order of rows and scale of weights."""
    found = statistic(params, design, scale * jnp.take(weights, slot, mode="fill", fill_value=0))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, weights.dtype), found)


def _replicates(value: np.ndarray, spread: Spread) -> np.ndarray:
    return np.empty((*value.shape, 0)) if spread.replicates is None else spread.replicates


def _warnings(result: Bootstrap, clusters: int | None) -> Iterator[str]:
    if any(np.isnan(leaf).any() for leaf in jax.tree.leaves(result.estimate)):
        yield "The statistic is NaN for the sample itself, as an AUC is without cases or outside follow-up."
    total, unconverged = len(result.converged), int((~result.converged).sum())
    if unconverged:
        yield f"{unconverged:,} of {total:,} resamples did not converge, and are left out of the intervals."
    leaves = jax.tree.leaves(result.bootstrap_distribution)
    undefined = max(np.isnan(leaf).sum(axis=-1).max(initial=0) for leaf in leaves) - unconverged
    if undefined > 0:
        yield f"The statistic is NaN in up to {undefined:,} of {total:,} resamples, which are left out of its interval."
    bounds = zip(*map(jax.tree.leaves, (result.ci_low, result.ci_high)), strict=True)
    if any(np.any((low == high) & (low == 1)) for low, high in bounds):
        yield "The statistic is 1 throughout, so its interval has no width. For a share, use method 'logit'."
    if clusters is not None and clusters < FEWEST_CLUSTERS:
        yield f"There are only {clusters} clusters. The intervals allow for that, and so are wide."
