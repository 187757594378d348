"""`fit`: the maximum of the likelihood, with a certificate."""

import warnings
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Int, PyTree

from icroc_jax.errors import AnalysisWarning, InputError, as_integer, as_number, require_whole
from icroc_jax.kernels.arrays import Numbers, as_floats, is_traced
from icroc_jax.kernels.programs import program, with_functions
from icroc_jax.kernels.rows import is_large
from icroc_jax.models import choose_model
from icroc_jax.models.outcome_model import Request
from icroc_jax.processes import refuse_if_forked
from icroc_jax.sieve.design import Design, require_design
from icroc_jax.sieve.likelihood import log_likelihood
from icroc_jax.sieve.params import Params, Theta, checked_theta, uniform, unpack
from icroc_jax.sieve.stacking import resized
from icroc_jax.solver.conjugate import Conjugate
from icroc_jax.solver.feasibility import refuse_if_at_fault
from icroc_jax.solver.folded import best_of_starts
from icroc_jax.solver.implicit import Solution, optimum
from icroc_jax.solver.interior import Interior
from icroc_jax.solver.nesterov import Nesterov
from icroc_jax.solver.objective import Objective, Scalar, Term
from icroc_jax.solver.optimizer import FreeOptimizer, Optimizer, Transformation, needs_free_moves
from icroc_jax.solver.quadratic_model import NesterovOnModel, OnModel
from icroc_jax.solver.steps import MAX_STEPS, PATIENCE, Search, Steps, Stop, solution
from icroc_jax.solver.terms import Constraints, FitOptions, Penalties, Projected, Projection, SmoothPenalty, fit_options

MOST_BLEND = 0.1  # the share of equal coefficients in a warm start, which gives every row some likelihood
EASY_SIZE = 5000  # rows up to which float32 sums are exact enough for the tighter gap
MODEL_FOR_TERMS = 20_000  # rows, from which a model saves a penalised fit more time than it takes to compile
FEW_CONSTRAINTS = 20  # rows: a few pinned values stay below it, and a monotone risk of five knots is above
FINEST = {"float32": 2e-7, "float64": 1e-11}  # the gaps at which a fit aims when it is differentiated
# A fault counts from this multiple of the gap, and from a size that a function in float32 does not reach.
FAULT, LEAST_FAULT = 5, 1e-5


class Fit(NamedTuple):
    """What `fit` returns. Check `converged`: under `jit` a failure is a value, not an exception.

    Attributes:
        params: the maximum.
        log_likelihood: `Σ w log f`, without the penalty or the guide.
        optimality_gap: a bound on the objective still to be gained, for each unit of weight, and on any breach.
        steps: how many were taken.
        converged: whether the gap is within the tolerance.
    """

    params: Params
    log_likelihood: Scalar
    optimality_gap: Scalar
    steps: Int[Array, ""]
    converged: Bool[Array, ""]


def fit(
    design: Design,
    weights: ArrayLike | None = None,
    penalty: Penalties = None,
    projection: Projection | None = None,
    optimizer: Transformation | None = None,
    *,
    constraints: Constraints = None,
    guided: bool = False,
    init: Params | None = None,
    tolerance: float | None = None,
    max_steps: int = MAX_STEPS,
) -> Fit:
    """Maximise `Σ_i w_i log f_i - penalty(params)` over γ, ω ≥ 0 with a sum of at most 1.

    With g the gradient of that objective divided by `Σ w`, the fit stops when the optimality gap
    `max_s ⟨g, s - Θ⟩` over feasible s is within `tolerance`. If the penalty and the constraints are
    convex, the gap bounds the objective still to be gained and the breach of any constraint; otherwise
    it certifies a stationary point. Derivatives with respect to the weights, the design, a strength, a bound
    and whatever a function closes over come from the optimality conditions, not from the steps.

    Args:
        design: from `make_design` or `design_from_knots`.
        weights: one for each of the caller's rows, at least 0.
        penalty: a differentiable function from `Params` to a scalar, one with a kink from `icroc.penalties`, or a
            list of either kind, which are added.
        constraints: a list from `icroc.constraints`, which must all hold.
        projection: your own Euclidean projection onto a subset of the feasible set.
        optimizer: an optax transformation, in place of the accelerated steps. It is given the gradient
            of the loss per unit of weight, and the projection follows each update.
        guided: add `0.2 J Σ α log Θ`, for J coefficients and weights scaled to sum to n, where α is a small smooth
            model fitted to the same weighted data. It decides what the data leave open; see docs/thin.md.
        init: parameters to start from, such as an earlier fit's. They may give some rows no likelihood.
        tolerance: by default 1e-9 in float64 and 2e-6 in float32 (1e-5 if large or penalised). After
            4,000 steps, or 600 if large, on a nearly flat likelihood, 1e-6 and 5e-5 do. With an `optimizer`, 1e-4.
        max_steps: where the fit gives up, with `converged` false. Steps come in rounds of 10.

    Returns:
        A `Fit`: the parameters, their log-likelihood, and the certificate.

    Raises:
        InputError: for constraints that cannot all hold or that leave a subject no likelihood, and for a projection
            that is not the nearest point. Under `jit` those give `converged` false.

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
    require_design(design)
    options = fit_options(penalty, projection, optimizer, choose_model(Request(guided=bool(guided))), constraints)
    weights, max_steps = checked_weights(design, weights), as_integer(max_steps)
    if not is_traced(max_steps):
        require_whole("max_steps", max_steps, 0, 2**31 - 1)
    if not (tolerance is None or is_traced(tolerance) or 0 <= as_number("tolerance", tolerance) < np.inf):
        raise InputError(f"tolerance must be at least 0, such as 1e-6, not {tolerance!r}.")
    stop = Stop(tolerance, tolerance) if tolerance is not None else default_stop(design, options)
    if init is not None:
        checked_theta(init, design)

    def fitted(own: Design) -> Fit:
        terms, start = options.each(partial(prepared, own, weights)), init and checked_theta(resized(init, own), own)
        found, faulty = with_options(certified_fit, terms, own, weights, start, stop._replace(max_steps=max_steps))
        explain_failure(terms, own, weights, found.converged, faulty)
        return found if own is design else found._replace(params=resized(found.params, design))

    return options.on_own_bases(fitted, design)


def checked_weights(design: Design, weights: ArrayLike | None) -> Array | None:
    if weights is None:
        return None
    weights = as_floats("weights", weights, design.time_factor.dtype)
    usable = jnp.all(jnp.isfinite(weights) & (weights >= 0)) & jnp.any(weights > 0)
    if not is_traced(usable) and not usable:
        raise InputError("weights must be finite and at least 0, and not all 0.")
    return weights


def with_options(compiled: Any, options: FitOptions, *arguments: PyTree) -> Any:
    """`compiled(options, *arguments)`. A function that could not be traced apart is compiled in, on each call."""
    if not any(map(callable, jax.tree.leaves(options))):
        return compiled(options, *arguments)
    return with_functions(compiled.__wrapped__, options, *arguments)


def explain_failure(
    options: FitOptions, design: Design, weights: Numbers | None, converged: Numbers, faulty: Numbers
) -> None:
    """Outside `jit`, raise an error for a failure that is the fault of the user's terms, and warn of their doubts."""
    for doubt in options.doubts(design, design.slot_weights(weights)) if options.linear else ():
        warnings.warn(doubt, AnalysisWarning, stacklevel=5)
    if not options.penalised_or_constrained or is_traced(options, design, weights, converged) or converged:
        return
    refuse_if_at_fault(options, design, design.slot_weights(weights), faulty)


def prepared(design: Design, weights: Numbers | None, term: Term) -> Term:
    """A term that a program can take. A plain function is traced on each call, as what it closes over may change."""
    by_device = jax.sharding.get_abstract_mesh().manual_axes  # where a trace would count as differing between them
    if isinstance(term, SmoothPenalty | Projected) and (isinstance(term.on(design).function, Partial) or by_device):
        return term.on(design)
    return term.frozen(design, weights)


def choose_steps(options: FitOptions, design: Design, replicate: bool) -> tuple[Steps, ...]:
    """The kinds of step for these terms and this size: the quickest, and then surer ones for what it leaves."""
    if options.optimizer is not None:
        return ((FreeOptimizer if needs_free_moves(options.optimizer) else Optimizer)(options.optimizer),)
    if options.projects:
        return (Nesterov(),)
    kinds: list[Steps] = []
    if is_large(design) and not options.penalised_or_constrained:
        kinds.append(OnModel())
    if replicate:
        kinds.append(Conjugate())
    if options.rows("constraint") > FEW_CONSTRAINTS and all(term.piecewise_linear for term in options.linear):
        kinds.append(Interior())
    elif options.penalised_or_constrained and not replicate and design.row.size >= MODEL_FOR_TERMS:
        kinds.append(NesterovOnModel())
    return *kinds, Nesterov()


def default_stop(design: Design, options: FitOptions) -> Stop:
    """Gaps a little above what rounding leaves."""
    if options.optimizer is not None:
        return Stop(1e-4, 1e-4)
    if design.time_factor.dtype == np.float64:
        return Stop(1e-9, 1e-6)
    return Stop(2e-6 if not options.penalised_or_constrained and design.size <= EASY_SIZE else 1e-5, 5e-5)


def for_a_derivative(design: Design, options: FitOptions) -> Stop:
    """Which rows lie at their kinks is settled only at a finer gap than the value needs."""
    stop = default_stop(design, options)
    if options.optimizer is not None or not options.penalised_or_constrained:
        return stop
    return stop._replace(target=FINEST[design.time_factor.dtype.name])


def search(
    objective: Objective, options: FitOptions, stop: Stop, start: Theta, warm: bool = False
) -> tuple[Solution, Search]:
    """The maximum with its multipliers. `fit` and the analyses both stand on it.

    A folded penalty has starts of its own, unless the caller's is `warm`.
    """
    if warm or all(term.is_convex for term in options.linear):
        return _climbed(options, objective, stop, start)
    return best_of_starts(partial(_climbed, options), objective, stop, start)


def _climbed(options: FitOptions, objective: Objective, stop: Stop, start: Theta) -> tuple[Solution, Search]:
    first, *surer = choose_steps(options, objective.design, replicate=False)
    state = first.solve(objective, first.init(objective, start), stop)
    stop = stop._replace(target=jnp.where(state.steps >= first.patience, stop.acceptable, stop.target))
    for steps in surer:
        state = steps.solve(objective, state._replace(memory=steps.begin(objective, state.base)), stop)
    theta, gap = solution(objective, state.theta), objective.weighing.certified(state.gap)
    fault = objective.tuned(state.base).at(state.multipliers, state.rho_factor).fault(theta)
    ended = (gap <= stop.acceptable) | (state.steps >= PATIENCE)
    faulty = ended & (fault > jnp.maximum(FAULT * jnp.maximum(gap, stop.acceptable), LEAST_FAULT))
    ending = Search(jnp.where(faulty, fault, gap), state.steps.astype(gap.dtype), faulty.astype(gap.dtype))
    return (theta, state.multipliers), ending


@program
def certified_fit(
    options: FitOptions, design: Design, weights: Numbers | None, init: Theta | None, stop: Stop
) -> tuple[Fit, Any]:
    """With whether the user's code was found at fault."""
    objective = options.objective(design, design.slot_weights(weights))
    start = uniform(design) if init is None else _warm_start(objective, init, uniform(design))
    start = objective.varying(start, start, stop)

    def searched(start: Theta, exactly: Array) -> tuple[Solution, Search]:
        finest = jnp.minimum(stop.target, for_a_derivative(design, options).target)
        aim = stop._replace(target=jnp.where(exactly, finest, stop.target))
        return search(objective, options, aim, start, warm=init is not None)

    theta, (gap, steps, faulty) = optimum(objective, start, searched)
    params = unpack(theta, objective.shape)
    value = log_likelihood(params, design, weights)
    return Fit(params, value, gap, steps.astype(jnp.int32), (gap <= stop.acceptable) & jnp.isfinite(value)), faulty > 0


def _warm_start(objective: Objective, given: Theta, cold: Theta) -> Theta:
    """`given`, blended with the `cold` start by as much as its optimality gap says that it is off."""
    given = objective.varying(jnp.maximum(given, 0), cold)
    total = jnp.sum(given)
    given = jnp.where(jnp.isfinite(total) & (total > 0), objective.region.feasible(objective, given), cold)
    gap = objective.optimality_gap(given, objective.gradient(given))
    blend = jnp.where(gap < MOST_BLEND, jnp.maximum(gap, 0), MOST_BLEND)
    return lax.stop_gradient((1 - blend) * given + blend * cold)
