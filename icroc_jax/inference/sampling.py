"""A caller's design, fitted and ready to be resampled as `evaluate` would: the start of `bootstrap` and `estimate_auc`.

Concrete data are checked, and fitted in double precision. Traced ones go through the same steps as one program, in the
caller's precision, and what would have been refused is then not `sound`.
"""

import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import Array, PyTree

from icroc_jax.errors import AnalysisWarning, InputError, locate
from icroc_jax.inference.engine.draws import DRAWS, Seed, key_data, make_scheme
from icroc_jax.inference.engine.sample_fit import Estimate, estimate, make_task
from icroc_jax.inference.own_weights import OwnWeights, checked_draws, own_weights
from icroc_jax.inference.resampling import Resampling
from icroc_jax.inference.units import Units, data_order, large_units, numbered
from icroc_jax.kernels.arrays import AnyArray, Numbers, as_floats, is_traced, known, namespace, placed, required
from icroc_jax.kernels.programs import Tree, cast, explicit_axes, on_cpu, precision, tracing, with_functions
from icroc_jax.kernels.sharding import whole
from icroc_jax.kernels.snapshots import snapshot
from icroc_jax.processes import refuse_if_forked
from icroc_jax.sieve.design import Design, require_design
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.terms import FitOptions

RowLabels = ArrayLike | Sequence[Hashable] | Mapping[str, ArrayLike | Sequence[Hashable]]
OwnDraw = Callable[[Array, int], Array]


class RowSampling(NamedTuple):
    """How the design's rows were sampled, and the key with which they are to be resampled."""

    weights: AnyArray
    cluster: AnyArray  # numbers for the labels
    strata: AnyArray
    key: AnyArray
    unit: AnyArray = None  # each row's place in the draws, if the caller sets it. Those in use must come first


class Sampled(NamedTuple):
    fit: Estimate
    resampling: Resampling
    scale: AnyArray  # what the weights were divided by
    sound: AnyArray
    doubts: list[str]


def sampling_of(
    design: Design, weights: ArrayLike | None, cluster: RowLabels | None, strata: RowLabels | None, rng: Seed
) -> RowSampling:
    require_design(design)
    if weights is not None:
        as_floats("weights", weights)
        weights = whole(jnp.asarray(weights, float)) if is_traced(weights) else np.asarray(weights, float)
        if weights.shape != (design.size,):
            raise InputError(
                f"weights must have one entry for each of the {design.size} rows, not shape {weights.shape}."
            )
        if not is_traced(weights) and (bad := ~(weights >= 0) | np.isinf(weights)).any():
            raise InputError(f"weights is missing, negative or infinite in {locate(np.asarray(bad))}.")
    return RowSampling(
        weights, label_codes(cluster, "cluster", design.size), label_codes(strata, "strata", design.size), key_data(rng)
    )


def label_codes(given: RowLabels | None, name: str, size: int) -> AnyArray:
    """A number for each label, in the order in which they first appear. Traced labels are numbers already."""
    if given is None:
        return None
    if is_traced(given):
        if not isinstance(given, jax.Array) or given.shape != (size,) or not jnp.issubdtype(given.dtype, jnp.integer):
            raise InputError(f"Traced, {name} must be one array with a whole number for each of the {size} rows.")
        return whole(given)
    labels = np.array(list(given.values()), object).T if isinstance(given, dict) else np.asarray(given, object)
    if labels.shape[:1] != (size,) or labels.ndim > (2 if name == "strata" else 1):  # strata may be crossed
        raise InputError(f"{name} must have one label for each of the {size} rows, not shape {labels.shape}.")
    rows = list(map(tuple, labels.reshape(size, -1)))
    missing = np.array([any(str(label) in ("None", "nan", "<NA>", "NaT", "") for label in row) for row in rows])
    if missing.any():
        raise InputError(f"{name} is missing in {locate(missing)}. Give every subject a label.")
    number: dict[Hashable, int] = {}
    return np.array([number.setdefault(row, len(number)) for row in rows])


def on_arrays(function: Callable[..., Tree], data: tuple[PyTree, ...], own: tuple[PyTree, ...]) -> Tree:
    """`function(*data, *own)`, on NumPy's arrays in double precision; or as a program, if the caller is in one.

    `own` holds the user's functions and terms.
    """
    refuse_if_forked()
    if not tracing():
        return function(*cast(jax.device_get(data), np.float64), *own)

    if explicit_axes():  # what a term closes over must enter the program as an argument
        own = tuple(part.captured(data[0]) if isinstance(part, FitOptions) else part for part in own)

    def analysis(data: tuple[PyTree, ...], own: tuple[PyTree, ...]) -> Tree:
        data = cast(data, float)
        with precision(float):
            traced, _ = snapshot(lambda *data: function(*data, *own), *data)
        # One study's lanes fill a core's cache, so under `vmap` a CPU takes the studies in turn.
        in_turn = on_cpu() and (jax.device_count() == 1 or jax.sharding.get_abstract_mesh().manual_axes)
        return (jax.custom_batching.sequential_vmap(_called) if in_turn else _called)(traced, *data)

    return with_functions(analysis, data, own)


def _called(function: Partial, *arguments: PyTree) -> PyTree:
    return function(*arguments)


def sampled(
    design: Design,
    sampling: RowSampling,
    options: FitOptions,
    method: str,
    resamples: int,
    way: str | OwnDraw,
    theta: Theta | None = None,
) -> Sampled:
    """`theta` is the fit, if the engine has found it already."""
    xp = namespace(design.left)
    given = xp.ones(design.size, design.count.dtype) if sampling.weights is None else sampling.weights
    weights = xp.where(design.in_rows(design.count) > 0, given, 0)
    units = _units(design, weights, sampling)
    real = xp.arange(known(units.in_all, design.size)) < units.in_all
    unit = xp.where(weights > 0, units.of_row, 0)
    sound = required(units.in_all >= 2, "Resampling needs at least two subjects, or clusters, with a weight above 0.")
    sound &= units.sound & xp.all(xp.isfinite(weights) & (weights >= 0))

    resamples, doubts = 0 if method == "influence" else resamples, list[str]()
    draw = _own_draw(way, xp.where(weights > 0, unit, len(real)), len(real), sampling) if callable(way) else DRAWS[way]
    if isinstance(draw, OwnWeights):
        sound &= checked_draws(draw, sampling.key, resamples, doubts)
    alike = sampling.weights is None and sampling.cluster is None
    large = np.empty(0, int) if alike else large_units(unit, weights, len(real))
    resampling = Resampling(method, resamples, make_scheme(sampling.key, real, draw, units.stratum), large)

    scale = options.weight_scale(weights)
    task = make_task(design, weights / scale, unit, options)
    if theta is not None:
        return Sampled(Estimate(task, theta), resampling, scale, sound, doubts)
    fit = estimate(task, differentiated=method == "influence")
    error = "The fit has no finite likelihood. Check the design's rows, the penalty and the projection."
    sound &= required(xp.isfinite(fit.log_likelihood), error) & fit.required("the sample")
    return Sampled(fit, resampling, scale, sound, [*doubts, *fit.task.doubts()])


def _units(design: Design, weights: Numbers, sampling: RowSampling) -> Units:
    """Numbered as in `evaluate`. Rows of weight 0 are not drawn."""
    xp, used = namespace(weights), weights > 0
    if sampling.unit is not None:
        return Units(sampling.unit, xp.sum(used))
    seen = design.model.in_study_time(design)
    by_slot = seen.left, seen.right, design.cause, design.tie_start.reshape(design.row.shape)  # the marker's exact rank
    columns = [~used, *map(design.in_rows, by_slot), weights]
    order = data_order(columns)
    cluster, stratum = [
        None if each is None else xp.where(used, each, each.min() - 1)[order]
        for each in (sampling.cluster, sampling.strata)
    ]
    units = numbered([column[order] for column in columns], cluster, stratum, used[order])
    return units._replace(of_row=placed(units.of_row, order, design.size))


def _own_draw(function: OwnDraw, unit: Numbers, units: int, sampling: RowSampling) -> OwnWeights:
    if sampling.strata is not None:
        raise InputError("Your resampling function decides the weights, so strata has nothing to set. Stratify in it.")
    if sampling.cluster is None:
        return own_weights(function, len(unit), placed(np.arange(len(unit)), unit, units), "rows")
    if is_traced(sampling.cluster):
        raise InputError("A resampling function is told the number of clusters, so cluster cannot be traced.")
    return own_weights(function, int(sampling.cluster.max()) + 1, placed(sampling.cluster, unit, units), "clusters")


def warn_of(doubts: Iterable[str]) -> None:
    for message in doubts:
        warnings.warn(message, AnalysisWarning, stacklevel=7)


def lost_resamples(converged: Numbers, replicates: Numbers | None, what: str) -> Iterator[str]:
    total, unconverged = len(converged), int((~converged).sum())
    if unconverged:
        yield f"{unconverged:,} of {total:,} resamples did not converge, and are left out of the intervals."
    if replicates is not None and (undefined := np.isnan(replicates).sum(axis=-1).max() - unconverged) > 0:
        yield f"The {what} is NaN in up to {undefined:,} of {total:,} resamples, which are left out of its interval."
