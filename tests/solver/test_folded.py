"""MCP and SCAD, against their definitions and a local linear approximation in CVXPY."""

import cvxpy as cp
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

import icroc_jax as icroc
from icroc_jax import penalties
from tests import oracles

STRENGTH, THRESHOLD = 15.0, 0.04
SLOPES = {  # Zhang (2010); Fan and Li (2001)
    "mcp": lambda size: STRENGTH * np.maximum(1 - size / THRESHOLD, 0),
    "scad": lambda size: STRENGTH * np.clip((THRESHOLD - size) / (THRESHOLD - THRESHOLD / 3.7), 0, 1),
}


def across(params):
    return jnp.diff(params.gamma, axis=-1)


def value(name, rows, theta):
    sizes = np.abs(np.diff(theta.reshape(7, 6)[:-1])).ravel()
    cost = sum(quad(SLOPES[name], 0, size, points=[THRESHOLD / 3.7, THRESHOLD])[0] for size in sizes)
    return np.log(rows @ theta.ravel()).sum() - cost


def by_local_linear_approximation(name, rows):
    theta, slopes = cp.Variable((7, 6), nonneg=True), cp.Parameter((6, 5), nonneg=True)
    cost = cp.sum(cp.multiply(slopes, cp.abs(cp.diff(theta[:-1], axis=1))))
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(rows @ cp.vec(theta, order="C"))) - cost), [cp.sum(theta) <= 1])
    slopes.value = np.full((6, 5), STRENGTH)
    for _ in range(30):
        problem.solve(solver="CLARABEL")
        slopes.value = SLOPES[name](np.abs(np.diff(theta.value[:-1])))
    return value(name, rows, theta.value)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", SLOPES)
@pytest.mark.parametrize("seed", range(3))
def test_the_objective_is_no_worse_than_a_local_linear_approximation(x64, name, seed):
    data = icroc.simulate(100, rng=seed)[:3]
    design = icroc.make_design(*data, time_knots=3, marker_knots=3)
    penalty, rows = getattr(penalties, name)(across, STRENGTH, THRESHOLD), oracles.matrix(design, *data)
    fitted = icroc.fit(design, penalty=penalty)
    ours = value(name, rows, oracles.flat(fitted.params))
    assert fitted.converged
    assert icroc.objective(fitted.params, design, penalty=penalty) == pytest.approx(ours, abs=1e-6)
    assert ours >= by_local_linear_approximation(name, rows) - 1e-3


def test_the_objective_counts_weights_and_a_penalty_of_the_design(x64, study):
    design, weights = icroc.make_design(*study[:3]), np.random.default_rng(0).exponential(size=100)
    params = icroc.fit(design).params
    by_28 = (oracles.bases(design.time_knots)[1](28.0) @ params.gamma).sum()
    likelihood = weights @ np.log(oracles.matrix(design, *study[:3]) @ oracles.flat(params))
    penalty = [lambda params, design: 7 * icroc.time_cdf(params, design, 28.0) ** 2, penalties.l1(across, 3.0)]
    expected = likelihood - 7 * by_28**2 - 3 * np.abs(np.diff(params.gamma)).sum()
    assert icroc.objective(params, design, weights, penalty) == pytest.approx(float(expected), abs=1e-8)


@pytest.mark.parametrize(
    ("threshold", "starts", "name"), [(0, 1, "threshold"), ([1, 2], 1, "threshold"), (1, 0, "starts")]
)
def test_impossible_settings_are_named(threshold, starts, name):
    with pytest.raises(icroc.InputError, match=name):
        penalties.mcp(across, 1.0, threshold, starts=starts)
