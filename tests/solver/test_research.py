"""Penalties, constraints and optimizers, against CVXPY."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import icroc_jax as icroc
from icroc_jax import constraints, penalties
from tests import oracles

WIDTHS = np.array([1, 2, 3, 3, 2, 1]) / 3


@pytest.fixture
def problem(x64, study):
    design = icroc.make_design(*study[:3], time_knots=3, marker_knots=3)
    return design, oracles.matrix(design, *study[:3])


def convex_maximum(rows, penalty=lambda theta: 0, rules=lambda theta: []):
    theta = cp.Variable((7, 6), nonneg=True)
    objective = cp.sum(cp.log(rows @ cp.vec(theta, order="C"))) - penalty(theta)
    return cp.Problem(cp.Maximize(objective), [cp.sum(theta) <= 1, *rules(theta)]).solve(solver="CLARABEL")


CONVEX = {
    "ridge": (300, cp.sum_squares),
    "entropy": (5, lambda theta: -cp.sum(cp.entr(theta + 1e-4))),
    "time_roughness": (500, lambda theta: cp.sum_squares(cp.diff(theta[:-1] / np.outer(WIDTHS, WIDTHS), 2, axis=0))),
    "marker_roughness": (500, lambda theta: cp.sum_squares(cp.diff(theta / np.tile(WIDTHS, (7, 1)), 2, axis=1))),
}


@pytest.mark.parametrize("name", CONVEX)
def test_convex_penalties(problem, name):
    (design, rows), (strength, twin) = problem, CONVEX[name]

    def penalty(params):
        return strength * getattr(penalties, name)(params)

    best = convex_maximum(rows, lambda theta: strength * twin(theta))
    fitted, early = (
        jax.jit(
            lambda: jax.vmap(lambda steps: icroc.fit(design, penalty=penalty, max_steps=steps))(jnp.array([20_000, 10]))
        )(),
        1,
    )
    values = fitted.log_likelihood - jax.vmap(penalty)(fitted.params)
    assert fitted.converged.tolist() == [True, False] and values[0] == pytest.approx(best, abs=1e-4)
    assert 0 < (best - values[early]) / 100 <= fitted.optimality_gap[early]


def test_a_strong_penalty_may_leave_the_sum_below_one(problem):
    design, rows = problem
    fitted = icroc.fit(design, penalty=lambda params: 400 * (params.gamma.sum() + params.omega.sum()))
    assert fitted.converged and oracles.flat(fitted.params).sum() == pytest.approx(100 / 400, abs=1e-6)


def test_a_penalty_that_changes_between_calls_is_not_stale(problem):
    design, strength = problem[0], [0.0]

    def penalty(params):
        return strength[0] * penalties.dependence(params)

    free = icroc.fit(design, penalty=penalty)
    strength[0] = 1e6
    shrunk = icroc.fit(design, penalty=penalty)
    assert free.converged and shrunk.converged
    assert icroc.auc(free.params, design, 20.0, estimator="plugin") > 0.7
    assert icroc.auc(shrunk.params, design, 20.0, estimator="plugin") == pytest.approx(0.5, abs=0.01)


MASK = np.add.outer(np.arange(6), np.arange(6)) % 3 != 0


def rescaling(params):
    gamma, omega = jnp.maximum(params.gamma, 0) * MASK, jnp.maximum(params.omega, 0)
    return icroc.Params(gamma / (gamma.sum() + omega.sum()), omega / (gamma.sum() + omega.sum()))


@pytest.mark.parametrize("projection", [constraints.support(MASK), rescaling])
def test_support(problem, projection):
    design, rows = problem
    fitted = icroc.fit(design, projection=projection)
    best = convex_maximum(rows, rules=lambda theta: [cp.multiply(theta[:-1], ~MASK) == 0])
    assert fitted.converged and not np.asarray(fitted.params.gamma)[~MASK].any()
    assert fitted.log_likelihood == pytest.approx(best, abs=1e-4) and best < icroc.fit(design).log_likelihood - 0.1


@pytest.mark.slow
def test_a_faulty_projection_or_penalty_is_not_certified(problem):
    design = problem[0]
    assert not icroc.fit(design, projection=lambda params: params, max_steps=500).converged
    assert not icroc.fit(design, penalty=lambda params: jnp.sqrt(-params.omega.sum())).converged
    assert not icroc.fit(design, projection=constraints.support(gamma=False), max_steps=500).converged


def test_monotone_risk(problem, study):
    design, rows = problem
    free = icroc.fit(design).params
    mass = np.asarray(free.gamma.sum(axis=0) + free.omega)
    fitted = icroc.fit(design, projection=constraints.monotone_risk(design))

    def rules(theta):
        return [
            cp.sum(theta, axis=0) == mass,
            cp.diff(cp.cumsum(theta[:-1], axis=0) / np.tile(mass, (6, 1)), axis=1) >= 0,
        ]

    assert fitted.converged and fitted.log_likelihood == pytest.approx(convex_maximum(rows, rules=rules), abs=1e-4)

    def worst_fall(params):
        b, i = (
            icroc.m_spline(np.linspace(0, 1, 200), design.marker_knots),
            icroc.i_spline(np.arange(100.0), design.time_knots),
        )
        return np.diff(i @ params.gamma @ b.T / (b @ mass), axis=1).min()

    assert worst_fall(fitted.params) > -1e-8 > -1e-3 > worst_fall(free)


@pytest.mark.parametrize(
    "optimizer", [optax.sgd(0.01, momentum=0.9), optax.adam(optax.cosine_decay_schedule(3e-3, 5000))]
)
def test_optax_optimizers_reach_the_same_optimum(problem, optimizer):
    design = problem[0]
    fitted = icroc.fit(design, optimizer=optimizer)
    assert fitted.converged and fitted.log_likelihood == pytest.approx(
        float(icroc.fit(design).log_likelihood), abs=1e-2
    )


def test_an_optimizer_that_stands_still_has_not_converged(problem):
    assert not icroc.fit(problem[0], optimizer=optax.sgd(0.0), max_steps=50).converged


def test_cross_validation_equals_a_loop_over_folds(problem):
    design, rows = problem
    choice = icroc.cross_validate(design, penalties.ridge, [30.0, 1000.0], folds=2, rng=3)
    fold, total = np.asarray(jax.random.permutation(jax.random.key(3), 100)) % 2, 0
    fit = jax.jit(lambda w: icroc.fit(design, w, lambda params: 1000 * penalties.ridge(params)))
    for held in (fold == 0, fold == 1):
        theta = oracles.flat(fit(2.0 * ~held).params)
        total += np.log(rows[held] @ (0.99 * theta / theta.sum() + 0.01 / len(theta))).sum()
    assert choice.converged.all() and choice.log_likelihood[1] == pytest.approx(total, abs=0.02)
    large = icroc.cross_validate(design, penalties.ridge, [30.0, 1000.0], folds=2, rng=2**40 + 3)
    assert large.converged.all() and (large.log_likelihood != choice.log_likelihood).all()
    assert choice.best_strength == choice.strengths[choice.log_likelihood.argmax()]


def test_lbfgs_reaches_the_optimum(problem):
    design, rows = problem
    fitted = icroc.fit(design, optimizer=optax.lbfgs())
    assert fitted.converged
    assert fitted.log_likelihood == pytest.approx(convex_maximum(rows), abs=1e-2)


def test_the_padding_of_a_stack_is_not_penalised():
    designs = [icroc.make_design(*icroc.simulate(n, rng=n)[:3]) for n in (40, 200)]
    penalty = [penalties.l1(lambda params: jnp.diff(params.gamma), 10.0), lambda params: 30 * penalties.ridge(params)]

    def area(design):
        return icroc.auc(icroc.fit(design, penalty=penalty).params, design, 12.0, estimator="plugin")

    assert designs[0].time_bases < designs[1].time_bases
    np.testing.assert_allclose(jax.vmap(area)(icroc.stack_designs(designs)), list(map(area, designs)), atol=5e-4)
