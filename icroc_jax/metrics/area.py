"""The area under the ROC curve."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from icroc_jax import defaults
from icroc_jax.errors import InputError, kind_of
from icroc_jax.kernels.products import columns_at
from icroc_jax.kernels.programs import program
from icroc_jax.metrics.status import Masses, Readout, at_each_horizon, checked_horizons, horizons_of, masses, masses_of
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, Theta, checked_theta

LEAST_SUBJECTS = 1e-3  # less is what the solver's tolerance leaves behind, not evidence


def auc(
    params: Params,
    design: Design,
    times: ArrayLike,
    weights: ArrayLike | None = None,
    estimator: str = defaults.ESTIMATOR,
    *,
    controls: str = defaults.CONTROLS,
) -> Float[Array, "*times"]:
    """The cumulative/dynamic AUC, `P(M_case > M_control) + P(M_case = M_control) / 2`, at each time.

    Cases have had the event by t. Visits must be independent of the event time, given the marker.

    - `conditional`: the empirical AUC with case weights `w_i p_i` and control weights `w_i (1 - p_i)`,
      where `p_i` is `case_probability`. Pass the weights that the fit had.
    - `plugin` (Wu and others): `caseᵀ W control / (Σ case · Σ control)` from the fitted distribution,
      with `case_k = Σ_j γ_jk I_j(t)`, `control_k` the rest of marker basis k, and `W_kl = ∫ M_k I_l`.

    With competing events, `controls="all"` takes everyone who is not a case, and `"event_free"` only
    those without any event by t. The AUC is NaN where the fit has no cases or no controls.

    **Do not read a posterior's draws with this**, but with `posterior_auc`. `conditional` takes the subjects as
    given, so over draws of the parameters it shows about a fifth of its uncertainty.

    Args:
        params, design: a fit's parameters, and the design that it was fitted on.
        times: one horizon or several, within the range of the visits.
        weights: those that the fit had, one for each row; by default 1.
        estimator: `"conditional"` or `"plugin"`.
        controls: with competing events, `"all"` or `"event_free"`.

    Returns:
        The AUCs, in the shape of `times`.

    >>> import icroc_jax as icroc
    >>> design = icroc.make_design([0, 0, 1, 2, 2, 3], [1, 1, 2, None, 3, None], [5, 2, 6, 1, 4, 3])
    >>> print(f"{icroc.auc(icroc.fit(design).params, design, 2.0):.4f}")  # 7 of 9 pairs
    0.7778
    """
    readout = Readout(estimator, controls)
    theta, horizons = checked_theta(params, design), checked_horizons(design, times)
    values = _auc(theta, design, horizons, design.slot_weights(weights), readout)
    return values.reshape(jnp.asarray(times).shape)


def posterior_auc(
    key: Array, params: Params, design: Design, times: ArrayLike, *, controls: str = defaults.CONTROLS
) -> Float[Array, "*times"]:
    """One draw of the population's AUC, from one draw of the parameters' posterior.

    Two more things are unknown. Each subject's status is drawn from its `case_probability`, and the population behind
    the subjects is drawn as flat Dirichlet weights on them (Rubin's Bayesian bootstrap). The result is that
    population's empirical AUC. Subjects must be independent and unweighted. docs/workflows.md has the whole recipe.

    Args:
        key: a JAX key, or a seed; another for each draw.
        params, design: one draw from a posterior, and the design of its likelihood.
        times, controls: as in `auc`.

    Returns:
        The AUCs, in the shape of `times`; NaN if the draw has no case or no control.

    >>> import jax, icroc_jax as icroc
    >>> study = icroc.simulate(200)
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> params, keys = icroc.fit(design).params, jax.random.split(jax.random.key(0), 500)
    >>> draws = jax.vmap(lambda key: icroc.posterior_auc(key, params, design, 12.0))(keys)
    >>> bool(abs(draws.mean() - icroc.auc(params, design, 12.0)) < 0.01 < draws.std())
    True
    """
    readout = Readout(defaults.ESTIMATOR, controls)
    if not isinstance(key, int | np.integer | np.ndarray | jax.Array):
        raise InputError(f"key must be a JAX key or a whole number, not {kind_of(key)}.")
    if jnp.ndim(key) == 0 and jnp.issubdtype(jnp.asarray(key).dtype, jnp.integer):
        key = jax.random.key(key)
    values = _drawn_auc(key, checked_theta(params, design), design, checked_horizons(design, times), readout)
    return values.reshape(jnp.asarray(times).shape)


def case_probability(params: Params, design: Design, times: ArrayLike) -> Float[Array, " n *times"]:
    """`p_i = P(event of interest by t | subject i's interval and marker)`, in the caller's row order.

    It is exactly 1 if the event was seen by t, and exactly 0 if the subject was seen clear at t or later.
    It is no prediction, as it uses the subject's own visits: for that, see `predict_risk`.

    Args:
        params, design: a fit's parameters, and the design that it was fitted on.
        times: one horizon or several, within the range of the visits.

    Returns:
        The probabilities, as (n,) or (n, times); NaN for a row that the design leaves out.

    >>> import icroc_jax as icroc
    >>> design = icroc.make_design([0, 0, 1, 2, 2, 3], [1, 1, 2, None, 3, None], [5, 2, 6, 1, 4, 3])
    >>> print(icroc.case_probability(icroc.fit(design).params, design, 2.0))
    [1. 1. 1. 0. 0. 0.]
    """
    case = _case_probability(checked_theta(params, design), design, checked_horizons(design, times))
    return case.reshape(design.size, *jnp.asarray(times).shape)


def area(mass: Masses, design: Design, estimator: str) -> Float[Array, " horizons"]:
    """The AUC of case and control masses."""
    if estimator == "plugin":
        beaten = jnp.matmul(mass.control, design.outranking.T, precision="highest")
    else:
        beaten = outranked(mass.control, design.tie_start, design.tie_stop)
    cases, controls, defined = totals(mass, design)
    ratio = jnp.sum(mass.case * beaten, axis=1) / (cases * controls)
    return jnp.where(defined, jnp.where(ratio > 1, 1, ratio), jnp.nan)


def auc_statistic(
    horizons: Horizons, readout: Readout, params: Params, design: Design, weights: Array
) -> dict[str, Array]:
    def measure(horizons: Horizons, params: Params, design: Design, weights: Array) -> Array:
        return area(masses_of(horizons, readout, params, design, weights), design, readout.estimator)

    return {"auc": at_each_horizon(measure, horizons, params, design, weights)}


def auc_at(times: Array, readout: Readout, params: Params, design: Design, weights: Array) -> Array:
    """The same for a lane with a design of its own."""
    return auc_statistic(horizons_of(design, times), readout, params, design, weights)["auc"]


def outranked(weights: Float[Array, "horizons n"], tie_start: Array, tie_stop: Array) -> Float[Array, "horizons n"]:
    """For subjects in order of any score: the weight of those below each, with ties counting one half.

    An area is the sum of that for the controls' weights, times the cases'. It needs to know nothing else.
    """
    below = jnp.cumulative_sum(weights, axis=1, include_initial=True)
    return (columns_at(below, tie_start) + columns_at(below, tie_stop)) / 2


def totals(mass: Masses, design: Design) -> tuple[Array, Array, Array]:
    """The shares of cases and of controls (1 where undefined), and whether there are both."""
    cases, controls = jnp.sum(mass.case, axis=1), jnp.sum(mass.control, axis=1)
    defined = jnp.minimum(cases, controls) > LEAST_SUBJECTS / jnp.sum(design.count)
    return jnp.where(defined, cases, 1), jnp.where(defined, controls, 1), defined


@program
def _case_probability(theta: Theta, design: Design, horizons: Horizons) -> Array:
    return design.in_rows(design.model.status(theta, design, horizons, "all")[0], jnp.nan).T


@program
def _auc(theta: Theta, design: Design, horizons: Horizons, weights: Array, readout: Readout) -> Array:
    return area(masses(theta, design, horizons, weights, readout), design, readout.estimator)


@program
def _drawn_auc(key: Array, theta: Theta, design: Design, horizons: Horizons, readout: Readout) -> Array:
    case, control = (p.reshape(len(p), -1) for p in design.model.status(theta, design, horizons, readout.controls))
    for_status, for_weights = jax.random.split(key)
    chance = jax.random.uniform(
        for_status, (1, design.row.size), theta.dtype
    )  # one for all horizons, so a case stays one
    weights = (design.slot_weights(None) * jax.random.exponential(for_weights, design.row.shape, theta.dtype)).ravel()
    share = weights / jnp.sum(weights)
    cases, controls = (jnp.where(is_one, share[None], 0) for is_one in (chance < case, chance >= 1 - control))
    return area(Masses(cases, controls, share), design, readout.estimator)
