"""`fit`: the maximum of the likelihood, with a certificate."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Int

from icroc_jax.errors import InputError
from icroc_jax.forking import refuse_if_forked
from icroc_jax.sieve import solver
from icroc_jax.sieve.design import Design, slot_weights
from icroc_jax.sieve.guide import guide_of
from icroc_jax.sieve.implicit import optimum
from icroc_jax.sieve.likelihood import log_likelihood
from icroc_jax.sieve.params import Params, Theta, checked_theta, uniform, unpack
from icroc_jax.sieve.problem import Penalty, Projection, Scalar, pose
from icroc_jax.sieve.programs import in_callers_mesh, program

MAX_STEPS = 20_000
EASY_SIZE = 5000  # rows up to which float32 sums are exact enough for the tighter gap


class Fit(NamedTuple):
    """What `fit` returns. Check `converged`: under `jit` a failure is a value, not an exception."""

    params: Params
    log_likelihood: Scalar  # Σ w log f, without the penalty or the guide
    optimality_gap: Scalar  # bounds the objective still to be gained, per unit of weight
    steps: Int[Array, ""]
    converged: Bool[Array, ""]


def fit(
    design: Design,
    weights: ArrayLike | None = None,
    penalty: Penalty | None = None,
    projection: Projection | None = None,
    optimizer: Any = None,
    *,
    guided: bool = False,
    init: Params | None = None,
    tolerance: float | None = None,
    max_steps: int = MAX_STEPS,
) -> Fit:
    """Maximise `Σ_i w_i log f_i - penalty(params)` over γ, ω ≥ 0 with a sum of at most 1.

    With g the gradient of that objective divided by `Σ w`, the fit stops when the optimality gap
    `max_s ⟨g, s - Θ⟩` over feasible s is within `tolerance`. If the penalty and the constraints are
    convex, the gap bounds the objective still to be gained; otherwise it certifies a stationary point.
    Derivatives with respect to the weights, the design and whatever the penalty or the projection
    closes over come from the optimality conditions, not from the steps.

    Args:
        design: from `make_design` or `design_from_knots`.
        weights: one for each of the caller's rows, at least 0.
        penalty: a differentiable function from `Params` to a scalar.
        projection: the Euclidean projection onto a subset of the feasible set; see `icroc.constraints`.
        optimizer: an optax transformation, in place of the accelerated steps. It is given the gradient
            of the loss per unit of weight, and the projection follows each update.
        guided: add `0.2 J Σ α log Θ`, for J coefficients and weights scaled to sum to n, where α is a small smooth
            model fitted to the same weighted data. It decides what the data leave open; see docs/thin.md.
        init: parameters to start from, such as an earlier fit's. They may give some rows no likelihood.
        tolerance: by default 1e-9 in float64 and 2e-6 in float32 (1e-5 if large or penalised). After
            4,000 steps on a nearly flat likelihood, 1e-6 and 5e-5 do. With an `optimizer`, 1e-4.
        max_steps: where the fit gives up, with `converged` false. Steps come in rounds of 10.

    >>> import jax, jax.numpy as jnp, icroc_jax as icroc
    >>> study = icroc.simulate(200)
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> bool(icroc.fit(design).converged)
    True
    >>> influence = jax.grad(lambda w: icroc.auc(icroc.fit(design, w).params, design, 12.0, w))
    >>> influence(jnp.ones(200)).shape
    (200,)
    """
    refuse_if_forked()
    check_options(penalty, projection, optimizer, guided)
    if weights is not None:
        weights = jnp.asarray(weights, design.time_factor.dtype)
        usable = jnp.all(jnp.isfinite(weights) & (weights >= 0)) & jnp.any(weights > 0)
        if not isinstance(usable, jax.core.Tracer) and not usable:
            raise InputError("weights must be finite and at least 0, and not all 0.")
    stop = solver.Stop(tolerance, tolerance, max_steps)
    if tolerance is None:
        easy = penalty is None and projection is None and design.size <= EASY_SIZE
        stop = default_stop(design.time_factor.dtype, easy, optimizer, max_steps)
    start = None if init is None else checked_theta(init, design)
    if all(function is None or isinstance(function, Partial) for function in (penalty, projection)):
        return _compiled(design, weights, start, stop, penalty, projection, optimizer=optimizer, guided=bool(guided))
    # A plain function is traced anew on each call, as the values that it closes over may have changed.
    options = {
        "penalty": in_callers_mesh(penalty),
        "projection": in_callers_mesh(projection),
        "optimizer": optimizer,
        "guided": bool(guided),
    }
    return program(lambda *arrays: _fit(*arrays, **options))(design, weights, start, stop)  # type: ignore[arg-type]


def check_options(penalty: Any, projection: Any, optimizer: Any, guided: bool = False) -> None:
    """Refuse a penalty, projection or optimizer of the wrong kind."""
    for name, function in (("penalty", penalty), ("projection", projection)):
        if function is not None and not callable(function):
            raise InputError(f"{name} must be a function of the parameters, not {type(function).__name__}.")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError("optimizer must be an optax transformation, such as optax.adam(1e-3).")
    if guided and (projection is not None or optimizer is not None):
        raise InputError(
            "guided keeps every coefficient above 0 by a projection of its own, so it cannot be combined with"
            " projection or optimizer. A penalty can."
        )


def default_stop(dtype: Any, easy: bool, optimizer: Any, max_steps: int = MAX_STEPS) -> solver.Stop:
    """Gaps a little above what rounding leaves. `easy` means neither large nor penalised."""
    if optimizer is not None:
        return solver.Stop(1e-4, 1e-4, max_steps)
    if dtype == np.float64:
        return solver.Stop(1e-9, 1e-6, max_steps)
    return solver.Stop(2e-6 if easy else 1e-5, 5e-5, max_steps)


def _fit(
    design: Design,
    weights: Array | None,
    start: Theta | None,
    stop: solver.Stop,
    penalty: Penalty | None,
    projection: Projection | None,
    optimizer: Any,
    guided: bool,
) -> Fit:
    by_slot = slot_weights(design, weights)
    prior = guide_of(design).prior(by_slot) if guided else None
    problem = pose(design, by_slot, penalty, projection, prior)
    cold = uniform(design)
    start = cold if start is None else solver.warm_start(problem, start, cold)
    theta, gap, steps = optimum(design, problem, start, stop, optimizer)
    params, gap = unpack(theta, problem.shape), problem.weighing.certified(gap)
    value = log_likelihood(params, design, weights)
    return Fit(params, value, gap, steps, (gap <= stop.acceptable) & jnp.isfinite(value))


_compiled = program(_fit)
