"""How a statistic varies: by the bootstrap, with the jackknife for BCa, or by its influence values."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from icroc_jax import defaults, limits
from icroc_jax.errors import InputError, choose, require_fraction, require_whole
from icroc_jax.inference.confidence import Spread
from icroc_jax.inference.engine.draws import Draw, Scheme, jackknife_replicates, make_scheme
from icroc_jax.inference.engine.replicates import Effort, run_replicates
from icroc_jax.inference.engine.sample_fit import Estimate, Statistic, Task
from icroc_jax.inference.units import missed_part, strata_shortfall, unit_shares
from icroc_jax.kernels.programs import cast, precision, program
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.implicit import optimum

JACKKNIFE_TOLERANCE = 2e-5  # leaving out one subject moves a statistic far less than resampling does
MOST_SLOPES = 2**24  # values × rows × sums over them, that are differentiated at once
FEWEST_CLUSTERS = 30  # with fewer, the percentiles of a bootstrap of clusters lie too close together


class Resampling(NamedTuple):
    """Which replicates are drawn."""

    method: str
    resamples: int  # 0 for the influence method
    key: np.ndarray
    units: int
    draw: Draw
    stratum: np.ndarray | None  # of each unit
    large: np.ndarray  # the units that hold much of the weight

    @property
    def scheme(self) -> Scheme:
        return make_scheme(self.key, self.units, self.draw, self.stratum)

    @property
    def fits(self) -> int:
        """How many fits they take."""
        with_jackknife = self.method == "bca" and self.resamples > 0
        return self.resamples + with_jackknife * len(jackknife_replicates(self.units))


def check_interval_options(n_resamples: Any, method: Any, confidence_level: Any, resampling: Any) -> None:
    """Refuse options that give no interval."""
    choose("method", method, defaults.METHODS)
    if not callable(resampling):
        choose("resampling", resampling, defaults.RESAMPLINGS)
    if method == "influence" and resampling != defaults.RESAMPLING:
        raise InputError("method 'influence' draws no resamples, so resampling has nothing to set. Leave one out.")
    require_whole("n_resamples (--resamples)", n_resamples, 0, None)
    limits.require("resamples", n_resamples, limits.RESAMPLES, "10,000 settle an interval to three decimals.")
    if n_resamples == 1:
        raise InputError("n_resamples (--resamples) must be at least 2 for an interval, or 0 for none.")
    require_fraction("confidence_level (--confidence-level)", confidence_level, defaults.CONFIDENCE_LEVEL)


def spreads(
    statistic: Statistic, task: Task, fit: Estimate, values: Any, resampling: Resampling, effort: Effort
) -> tuple[Any, np.ndarray]:
    """A `Spread` in place of each of the statistic's `values`, and which bootstrap replicates converged."""
    found, converged = _resampled(statistic, task, fit, values, resampling, effort)
    if resampling.method != "influence" and not resampling.resamples:
        return found, converged
    if len(resampling.large):
        missed = _missed_of_large_units(statistic, task, fit, values, resampling, effort)
        found = jax.tree.map(lambda more, spread: _with_missed(spread, more), missed, found)
    if shortfall := strata_shortfall(resampling.stratum):
        found = jax.tree.map(
            lambda _, spread: _with_missed(spread, shortfall**0.5 * _deviations(spread)), values, found
        )
    return found, converged


def _with_missed(spread: Spread, more: np.ndarray) -> Spread:
    return spread._replace(missed=more if spread.missed is None else np.concatenate([spread.missed, more], axis=-1))


def _deviations(spread: Spread) -> np.ndarray:
    """Those whose squares add up to the variance."""
    if spread.replicates is None:
        return np.asarray(spread.influence)
    usable = np.maximum(np.sum(~np.isnan(spread.replicates), axis=-1, keepdims=True), 2)
    return (spread.replicates - np.nansum(spread.replicates, axis=-1, keepdims=True) / usable) / np.sqrt(usable - 1)


def _missed_of_large_units(
    statistic: Statistic, task: Task, fit: Estimate, values: Any, resampling: Resampling, effort: Effort
) -> Any:
    """From a fit without each of them."""
    scheme, members = resampling.scheme, task.members()
    scheme = scheme._replace(group=np.arange(len(scheme.group), dtype=np.int32))  # type: ignore[arg-type]
    without, _ = run_replicates(
        statistic, task, fit, scheme, -1 - resampling.large, effort._replace(advance=None, ahead=False)
    )
    share = unit_shares(members.unit, members.weight, resampling.units)[resampling.large]
    return jax.tree.map(lambda value, others: missed_part(share) * (others - value[..., None]), values, without)


def _resampled(
    statistic: Statistic, task: Task, fit: Estimate, values: Any, resampling: Resampling, effort: Effort
) -> tuple[Any, np.ndarray]:
    if resampling.method == "influence":
        found = influence(statistic, task, fit, values, resampling, effort.width, effort.reading_dtype or np.float64)
        return jax.tree.map(lambda leaf: Spread(influence=leaf), found), np.ones(0, bool)
    if not resampling.resamples:
        return jax.tree.map(lambda _: Spread(), values), np.ones(0, bool)
    scheme = resampling.scheme
    replicates, converged = run_replicates(statistic, task, fit, scheme, np.arange(resampling.resamples), effort)
    if resampling.method != "bca":
        return jax.tree.map(Spread, replicates), converged
    if task.options.optimizer is None:  # the caller's optimizer may not reach a finer gap
        effort = effort._replace(tolerance=min(effort.tolerance, JACKKNIFE_TOLERANCE))
    jackknife, _ = run_replicates(statistic, task, fit, scheme, jackknife_replicates(resampling.units), effort)
    return jax.tree.map(Spread, replicates, jackknife), converged


def influence(
    statistic: Statistic, task: Task, fit: Estimate, values: Any, resampling: Resampling, width: int, dtype: Any
) -> Any:
    """`w ∂statistic/∂w`, summed within each resampling unit and centred within its stratum, on a last axis of units.

    The statistic is differentiated in `dtype`, and the fit in double precision. `values` are its own, and it takes
    about `width` sums over the rows.
    """
    (slot, unit, weights), units, stratum = task.members(), resampling.units, resampling.stratum
    reader, fitter = task.for_reading(dtype), task.portable(np.float64)
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves(values)]
    sizes = [math.prod(shape) for shape in shapes]
    at_once = max(min(MOST_SLOPES // (task.weights.size * width), sum(sizes)), 1)
    with precision(dtype):
        found = _slopes(cast(statistic, dtype), reader, fit.theta.astype(dtype), at_once=at_once)
        in_theta, direct = jax.device_get(found)
    with precision(np.float64):
        indirect = np.asarray(_through_fit(fitter, fit.theta, fit.multipliers, in_theta.astype(float)))
    by_unit = np.stack(
        [
            np.bincount(unit, (np.ravel(a) + np.ravel(b))[slot] * weights, units)
            for a, b in zip(direct, indirect, strict=True)
        ]
    )
    by_unit -= by_unit.mean(axis=1, keepdims=True)
    if stratum is not None:
        for row in by_unit:
            row -= (np.bincount(stratum, row) / np.bincount(stratum))[stratum]
    parts = [
        part.reshape(*shape, units)
        for part, shape in zip(np.split(by_unit, np.cumsum(sizes)[:-1]), shapes, strict=True)
    ]
    return jax.tree.unflatten(jax.tree.structure(values), parts)


@program
def _slopes(statistic: Statistic, task: Task, theta: Theta, at_once: int) -> Any:
    """Each value's derivatives in the parameters, and in the weights with the parameters held."""
    values, pull_back = jax.vjp(lambda *fit: ravel_pytree(task.apply(statistic, *fit))[0], theta, task.weights)
    places = jnp.arange(-(-len(values) // at_once) * at_once)  # whole batches, or the last would be compiled apart
    found = lax.map(
        lambda place: pull_back(jax.nn.one_hot(place, len(values), dtype=values.dtype)), places, batch_size=at_once
    )
    return jax.tree.map(lambda slopes: slopes[: len(values)], found)


@program
def _through_fit(task: Task, theta: Theta, multipliers: Any, slopes: Array) -> Array:
    """Derivatives in the parameters, as derivatives in the weights that gave them."""

    def fitted(weights: Array) -> Theta:
        return optimum(replace(task, weights=weights).objective(), theta, lambda known: ((known, multipliers), ()))[0]

    _, pull_back = jax.vjp(fitted, task.weights)
    return jax.vmap(pull_back)(slopes)[0]
