"""The engine's lanes with designs of their own, against the same problems fitted one at a time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import icroc_jax as icroc
from icroc_jax.inference.engine.jobs import Problem
from icroc_jax.inference.engine.running import run
from icroc_jax.solver.terms import fit_options

NUMBERS = np.arange(20)


def key(number):
    return jax.random.fold_in(jax.random.key(0), number)


def permutation(study, number):
    return Problem(icroc.make_design(study.left, study.right, jax.random.permutation(key(number), study.marker)))


def fold(study, number):
    return Problem(
        icroc.make_design(study.left, study.right, jnp.where(np.arange(100) % 20 == number, np.nan, study.marker))
    )


def penalised_study(study, number):
    design = icroc.make_design(*icroc.simulate(100, rng=key(number))[:3])
    options = fit_options(lambda params: 10.0 * number * icroc.penalties.ridge(params))
    return Problem(design, options=options.frozen(design, jnp.ones(100)))


def area(params, design, weights):
    return icroc.auc(params, design, 12.0, weights)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [permutation, fold, penalised_study])
def test_a_lane_is_its_problem_fitted_alone(x64, study, kind):
    found = run(lambda number: kind(study, number), area, NUMBERS)
    assert found.converged.all()
    for number in (0, 7, 19):
        design, _, options, *_ = kind(study, number)
        alone = area(icroc.fit(design, penalty=list(options.terms)).params, design, None)
        assert found.values[number] == pytest.approx(float(alone), abs=5e-4)


@pytest.mark.slow
def test_within_a_program_the_lanes_that_are_not_wanted_are_nan(x64, study):
    def folds(wanted):
        return run(lambda number: fold(study, number), area, NUMBERS, wanted=wanted)

    wanted = NUMBERS % 3 > 0
    within, outside = jax.jit(folds)(wanted), folds(wanted)
    assert within.converged.tolist() == outside.converged.tolist() == wanted.tolist()
    np.testing.assert_allclose(within.values, outside.values, atol=5e-4)


def test_a_subject_whom_a_lane_leaves_out_has_no_weight_in_its_statistic(study):
    found = run(lambda number: fold(study, number), lambda params, design, weights: weights, NUMBERS)
    np.testing.assert_array_equal(found.values, np.arange(100)[:, None] % 20 != NUMBERS)
