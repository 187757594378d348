"""What is read off each marker's fit: the AUC, and all that its interval, its test and its flag need."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from icroc_jax.analysis.degrees_of_freedom import Sampling, satterthwaite
from icroc_jax.analysis.screening.thin import is_stranded, is_thin
from icroc_jax.inference.panel.influence import along, through_fit
from icroc_jax.metrics.area import area, outranked
from icroc_jax.metrics.brackets import Bracket, bracket, bracketed
from icroc_jax.metrics.status import Readout, masses
from icroc_jax.models.clocks import reset
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Theta

# `evaluate` refits with the clocks moved by a standard error, and so passes over the kinks at which a coefficient
# enters or leaves. A derivative is as steady with this ridge, as a share of the Hessian's diagonal.
_DAMPING = 0.3


class Reading(NamedTuple):
    """Each has a value for each horizon."""

    auc: Any
    standard_error: Any
    cases: Any  # these four as in a `Tally`
    controls: Any
    variance: Any
    freedom: Any
    null_variance: Any  # what `variance` would be if the cases' markers were like the controls'
    carriers: Any  # the effective number of those who make the ranks vary, such as a genotype's carriers
    expected: Any  # the cases among them, or the controls if fewer, if the marker told nothing
    followed: Any  # whether the horizon lies within the visits
    thin: Any  # on clocks, only by what the analysis without them cannot see
    settled: Any  # whether any first stage has converged


class Bracketed(NamedTuple):
    """For each horizon, as of the visits before it; and then for each, as of those after."""

    auc: Any
    standard_error: Any


def _by_unit(values: Array, unit: Array) -> Array:
    return jax.ops.segment_sum(values.reshape(-1, unit.size).T, unit.ravel(), unit.size).T


def _with_errors(
    times: Array, brackets: Bracket | None, readout: Readout, theta: Theta, design: Design, weights: Array, unit: Array
) -> tuple[Array, Array, tuple[Array, Array]]:
    """At each time, or as of the end of its bracket: the AUC, its standard error, and each slot's two masses."""

    def auc_at(when: Any, theta: Theta, weights: Array, design: Design = design) -> tuple[Array, Any]:
        time, own = jax.tree.map(lambda part: part[None], when)
        horizons = design.model.horizons(design, time, jnp)
        if own is not None:
            _, horizons = bracketed(design, horizons, own, jnp)
        mass = masses(theta, design, horizons, weights, readout)
        return area(mass, design, readout.estimator)[0], (mass.case[0], mass.control[0])

    with_slopes = jax.vmap(jax.value_and_grad(auc_at, (1, 2), has_aux=True), (0, None, None))
    (auc, masses_by_slot), (in_theta, direct) = with_slopes((times, brackets), theta, weights)
    indirect, _ = through_fit(theta, design, weights, in_theta)
    if design.model.clock(design, jnp) is not None:

        def with_clocks(coefficients: Array, when: Any, move: Theta) -> Array:
            moved = reset(design, coefficients, jnp)
            return auc_at(when, theta, weights, moved)[0] + along(move, theta, moved, weights)

        setting, moves = design.model.setting, through_fit(theta, design, weights, in_theta, _DAMPING)[1]
        slopes = jax.vmap(jax.grad(with_clocks), (None, 0, 0))(setting.coefficients, (times, brackets), moves)
        indirect += jnp.einsum("hk,srk->hsr", slopes, setting.influence) / jnp.sum(weights)
    influence, drawn = _by_unit((direct + indirect) * weights[None], unit), _by_unit(weights, unit) > 0
    units = jnp.sum(drawn)
    influence -= drawn * jnp.sum(influence, axis=1, keepdims=True) / units
    return auc, jnp.sqrt(units / (units - 1) * jnp.sum(influence**2, axis=1)), masses_by_slot


def read_brackets(
    times: Array,
    readout: Readout,
    units: Array,
    unseen: Array | None,
    theta: Theta,
    design: Design,
    weights: Array,
    subject: Array,
) -> Bracketed:
    """The further readings of a marker that is thin. `units` and `unseen` have an entry for each subject."""
    before, after = bracket(design, times, None if unseen is None else unseen[subject])
    both = Bracket(jnp.concatenate([before, before]), jnp.concatenate([before, after]))
    auc, error, _ = _with_errors(jnp.tile(times, 2), both, readout, theta, design, weights, units[subject])
    return Bracketed(auc, error)


def read_marker(
    times: Array, readout: Readout, units: Array, theta: Theta, design: Design, weights: Array, subject: Array
) -> Reading:
    """`units` has each subject's resampling unit."""
    by_unit = partial(_by_unit, unit=units[subject])
    auc, error, masses_by_slot = _with_errors(times, None, readout, theta, design, weights, units[subject])
    clock, flat = design.model.clock(design, jnp), weights.ravel()
    settled = jnp.full(len(times), True if clock is None else design.model.setting.converged)
    drawn, share = jnp.sum(by_unit(weights) > 0), flat / jnp.sum(flat)

    case, control = (mass / jnp.where(share > 0, share, 1)[None] for mass in masses_by_slot)
    sampling = Sampling(flat, flat**2, lambda own: jnp.sum(by_unit(own * flat[None]) ** 2, axis=1), drawn)
    spread = share * (outranked(share[None], design.tie_start, design.tie_stop)[0] - 0.5) ** 2
    null_variance = jnp.sum(spread) * sum(own @ flat**2 / (own @ flat) ** 2 for own in (case, control))
    carriers = jnp.full(len(times), jnp.sum(spread) ** 2 / jnp.sum(by_unit(spread) ** 2))
    expected = jnp.minimum(case @ share, control @ share) * carriers
    visits = jnp.stack([design.left, design.right])
    followed = (times >= jnp.min(jnp.where(visits > 0, visits, jnp.inf))) & (times <= design.time_knots[-1])
    if clock is None:
        thin = jax.vmap(lambda time: is_thin(theta, design, weights, time))(times)
    else:
        thin = jax.vmap(lambda time: is_stranded(design, weights, design.model.left, time, clock.at(time, jnp)))(times)
    tallied = satterthwaite(design, sampling, case, control, jnp)
    return Reading(auc, error, *tallied, null_variance, carriers, expected, followed, thin, settled)
