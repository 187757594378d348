"""Influence values: how a statistic moves with each unit's weight, directly and through the fit."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from icroc_jax.inference.engine.draws import Scheme
from icroc_jax.inference.engine.running import Effort
from icroc_jax.inference.engine.sample_fit import Estimate, Statistic, Task, Values
from icroc_jax.kernels.arrays import namespace, segment_sum
from icroc_jax.kernels.programs import computed, program
from icroc_jax.kernels.sharding import varying_like
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.implicit import slopes_in_weights

MOST_SLOPES = 2**24  # values × rows × sums over them, that are differentiated at once


def influence(statistic: Statistic, fit: Estimate, values: Values, scheme: Scheme, effort: Effort) -> Values:
    """`w ∂statistic/∂w` on a last axis of units, centred within any strata. Their squares add up to the variance.

    `values` are the statistic's own. It is differentiated in its precision, and the fit in double precision.
    """
    task, flat = fit.task, [values[key] for key in sorted(values)]
    at_once = min(MOST_SLOPES // (task.weights.size * effort.width), sum(value.size for value in flat))
    dtype = effort.reading_dtype or np.float64
    in_theta, direct = computed(_slopes, statistic, task.for_reading(), fit.theta, dtype=dtype, at_once=max(at_once, 1))
    indirect = computed(_through_fit, task.portable(), fit.theta, fit.multipliers, in_theta)

    xp, members, real = namespace(direct), task.members(), scheme.real
    by_subject = (direct + indirect).reshape(len(direct), -1)[:, members.slot] * members.weight[None]
    by_unit = segment_sum(by_subject, members.unit, len(real))
    stratum = xp.where(real, 0, 1) if scheme.strata is None else scheme.strata.first
    totals, sizes = (
        segment_sum(part, stratum, len(real))[..., stratum] for part in (by_unit, xp.ones_like(by_unit[:1]))
    )
    by_unit = (by_unit - totals / sizes) * xp.sqrt(scheme.units / (scheme.units - 1))

    parts = xp.split(by_unit, np.cumsum([value.size for value in flat])[:-1])
    return {key: part.reshape(*values[key].shape, -1) for key, part in zip(sorted(values), parts, strict=True)}


@program
def _slopes(statistic: Statistic, task: Task, theta: Theta, at_once: int) -> tuple[Array, Array]:
    """Each value's derivatives in the parameters, and in the weights with the parameters held."""
    values, pull_back = jax.vjp(lambda *fit: ravel_pytree(task.apply(statistic, *fit))[0], theta, task.weights)
    places = jnp.arange(-(-len(values) // at_once) * at_once)  # whole batches, or the last would be compiled apart
    units = varying_like(jax.nn.one_hot(places, len(values), dtype=values.dtype), values)
    return jax.tree.map(lambda slopes: slopes[: len(values)], lax.map(pull_back, units, batch_size=at_once))


@program
def _through_fit(task: Task, theta: Theta, multipliers: Array | None, slopes: Array) -> Array:
    return slopes_in_weights(
        lambda weights: replace(task, weights=weights).objective(), task.weights, theta, multipliers, slopes
    )
