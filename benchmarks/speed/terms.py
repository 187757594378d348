"""What a replicate costs with each kind of penalty and constraint, in default replicates and beside CVXPY."""

import time
from collections.abc import Callable
from statistics import median
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import icroc_jax as icroc
from benchmarks.designs import PAPER, SCENARIOS
from benchmarks.pages import markdown
from benchmarks.speed.processes import Worker

N, TIMES, TURNS = 300, (12.0, 28.0), 3
RESAMPLES, DEFAULT_RESAMPLES, CVXPY_RESAMPLES = 1000, 4000, 2
U_SHAPED = "U-shaped risk"
STUDIES = (*PAPER, "sparse visits", U_SHAPED)
STRENGTH = 30.0  # of each kink
KINDS = {
    "smooth": "`1000 · time_roughness`",
    "l1": "Total variation",
    "group_norm": "A group norm",
    "nuclear_norm": "A nuclear norm",
    "pinned": "A known `P(T ≤ 28)`",
    "monotone": "`monotone_risk`",
}


def study(name: str, n: int) -> tuple[np.ndarray, ...]:
    """For the U, a third of the markers are mirrored below the lowest."""
    random = np.random.default_rng([n, *name.encode()])
    left, right, marker, event_time = SCENARIOS["Weibull" if name == U_SHAPED else name].draw(n, random)
    if name == U_SHAPED:
        marker = (marker - marker.min()) * random.choice([-1, 1, 1], n)
    return left, right, marker, event_time


def _across(params: Any) -> Any:
    return jnp.diff(params.gamma, axis=-1)


def arguments(kind: str, design: Any, incidence: float) -> dict[str, Any]:
    """Of `evaluate`."""
    penalties, constraints = icroc.penalties, icroc.constraints
    known = constraints.linear(lambda params: icroc.time_cdf(params, design, TIMES[1]), incidence, incidence)
    return {
        "default": {},
        "smooth": {"penalty": lambda params: 1000 * penalties.time_roughness(params)},
        "l1": {"penalty": penalties.l1(_across, STRENGTH)},
        "group_norm": {"penalty": penalties.group_norm(_across, STRENGTH)},
        "nuclear_norm": {"penalty": penalties.nuclear_norm(lambda params: params.gamma, STRENGTH)},
        "pinned": {"constraints": [known]},
        "monotone": {"constraints": [constraints.monotone_risk]},
    }[kind]


def term_seconds(kind: str, name: str, n: int, resamples: int) -> tuple[float, int]:
    """The whole of `evaluate`, for each replicate; and how many did not converge."""
    *data, event_time = study(name, n)
    given = arguments(kind, icroc.make_design(*data), np.mean(event_time <= TIMES[1]))
    started = time.perf_counter()
    result = icroc.evaluate(*data, TIMES, n_resamples=resamples, **given)
    return (time.perf_counter() - started) / resamples, int(result.to_frame().resamples_unconverged.max())


def cvxpy_seconds(kind: str, name: str) -> float:
    """Clarabel's own time for a replicate, without CVXPY's for stating the problem."""
    import cvxpy as cp

    left, right, marker, event_time = study(name, N)
    with jax.enable_x64(True):
        design = icroc.make_design(left, right, marker)
        gamma, omega = free = jax.device_get(icroc.fit(design).params)

        def each_likelihood(params: Any) -> Any:
            return jnp.exp(jax.grad(lambda weights: icroc.log_likelihood(params, design, weights))(jnp.ones(N)))

        in_gamma, in_omega = jax.jit(jax.jacfwd(each_likelihood))(free)
        by_time = np.asarray(icroc.i_spline(TIMES[1], design.time_knots))
    rows = np.maximum(np.concatenate([in_gamma, in_omega[:, None]], axis=1).reshape(N, -1), 0)
    theta, mass = cp.Variable((len(gamma) + 1, len(omega)), nonneg=True), gamma.sum(axis=0) + omega
    widths = np.outer(*(np.convolve(np.ones(bases - 2), np.ones(3)) / 3 for bases in gamma.shape))
    risks = cp.cumsum(theta[:-1], axis=0) / np.tile(mass, (len(gamma), 1))
    twins: dict[str, Callable[[], tuple[Any, list[Any]]]] = {
        "smooth": lambda: (1000 * cp.sum_squares(cp.diff(theta[:-1] / widths, 2, axis=0)), []),
        "l1": lambda: (STRENGTH * cp.sum(cp.abs(cp.diff(theta[:-1], axis=1))), []),
        "group_norm": lambda: (STRENGTH * cp.sum(cp.norm(cp.diff(theta[:-1], axis=1), axis=1)), []),
        "nuclear_norm": lambda: (STRENGTH * cp.normNuc(theta[:-1]), []),
        "pinned": lambda: (0, [cp.sum(by_time @ theta[:-1]) == np.mean(event_time <= TIMES[1])]),
        "monotone": lambda: (0, [cp.sum(theta, axis=0) == mass, cp.diff(risks, axis=1) >= 0]),
    }
    (penalty, rules), seconds = twins[kind](), []
    for weights in np.random.default_rng(0).multinomial(N, np.full(N, 1 / N), CVXPY_RESAMPLES):
        likelihood = weights[weights > 0] @ cp.log(rows[weights > 0] @ cp.vec(theta, order="C"))
        problem = cp.Problem(cp.Maximize(likelihood - penalty), [cp.sum(theta) <= 1, *rules])
        problem.solve(solver="CLARABEL")
        seconds.append(problem.solver_stats.solve_time)
    return float(np.mean(seconds))


def terms() -> str:
    """On one core, compiled already: the first turn of each is left out."""
    rows = []
    with Worker(1) as worker:

        def timed(kind: str, name: str, resamples: int) -> tuple[float, int]:
            turns = [worker("term_seconds", kind, name, N, resamples) for _ in range(TURNS)][1:]
            return median(seconds for seconds, _ in turns), turns[0][1]

        default = np.array([timed("default", name, DEFAULT_RESAMPLES)[0] for name in STUDIES])
        for kind, words in KINDS.items():
            ours, unconverged = np.transpose([timed(kind, name, RESAMPLES) for name in STUDIES])
            ratios, theirs = ours / default, worker("cvxpy_seconds", kind, U_SHAPED)
            spread = f"{min(ratios):.1f} to {max(ratios):.1f}"
            rows.append(
                {
                    "With": words,
                    "In default replicates": f"{ours.sum() / default.sum():.1f} ({spread})",
                    "Unconverged": f"{unconverged.sum():.0f} of {RESAMPLES * len(STUDIES):,}",
                    "ms, U-shaped": f"{1000 * ours[-1]:.2f}",
                    "CVXPY's ms": f"{1000 * theirs:.0f}",
                }
            )
    return markdown(rows)
