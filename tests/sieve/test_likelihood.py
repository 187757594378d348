import jax
import jax.test_util
import numpy as np
import pytest

import icroc_jax as icroc
from tests import oracles


def random_params(design):
    theta = np.random.default_rng(0).dirichlet(np.ones((design.time_bases + 1) * design.marker_bases))
    theta = theta.reshape(-1, design.marker_bases)
    return icroc.Params(theta[:-1], theta[-1])


@pytest.mark.parametrize("scale", ["rank", "raw"])
def test_equals_the_papers_three_terms(x64, study, scale):
    left, right, marker, _ = study
    design = icroc.make_design(left, right, marker, scale)
    gamma, omega = params = random_params(design)
    i, b = (
        oracles.bases(design.time_knots)[1],
        oracles.bases(design.marker_knots)[0](oracles.scaled_marker(design, marker)),
    )

    def joint(time):
        return np.einsum("ij,jk,ik->i", i(time), gamma, b)

    terms = np.where(np.isinf(right), b @ (gamma.sum(axis=0) + omega) - joint(left), joint(right) - joint(left))
    terms = np.where(left == 0, joint(right), terms)
    weights = np.random.default_rng(1).random(100)
    assert icroc.log_likelihood(params, design, weights) == pytest.approx(weights @ np.log(terms), rel=1e-12)


@pytest.mark.parametrize("order", [2, 3])
def test_exact_times_unseen_subjects_and_ties(x64, study, order):
    left, right, marker = study.left.round(), study.right.round(), study.marker.round()
    left[:5], right[:5] = 0, np.inf
    left[5:15] = right[5:15] = np.arange(1, 11)
    design = icroc.make_design(left, right, marker, order=order, time_knots=[5, 5, 20], marker_knots=2)
    np.testing.assert_array_equal(design.time_knots[:-1], [0, 5, 20])
    params = random_params(design)
    expected = np.log(oracles.matrix(design, left, right, marker) @ oracles.flat(params)).sum()
    assert icroc.log_likelihood(params, design) == pytest.approx(expected, rel=1e-12)


def test_a_hair_wide_interval_is_an_exact_time_times_its_width(x64, study):
    time = np.minimum(study.event_time, 60)
    knots = [0, 10, 30, 60], [0, 4, 10]  # make_design would take such bounds for one time, apart by round-off
    exact, hair = (icroc.design_from_knots(left, time, study.marker, *knots) for left in (time, time * (1 - 1e-14)))
    params = random_params(exact)
    difference = icroc.log_likelihood(params, hair) - icroc.log_likelihood(params, exact)
    assert difference == pytest.approx(np.log(time - time * (1 - 1e-14)).sum(), rel=1e-9)


def test_derivatives_in_both_modes_and_under_vmap(x64, study):
    design = icroc.make_design(*study[:3])
    params = jax.tree.map(lambda a: jax.numpy.asarray(a) + 0.01, random_params(design))
    function = jax.jit(lambda p: icroc.log_likelihood(p, design))
    jax.test_util.check_grads(function, (params,), order=2, eps=1e-7)
    weights, rows = np.random.default_rng(0).poisson(1, (3, 100)).astype(float), oracles.matrix(design, *study[:3])
    slopes = jax.vmap(lambda w: jax.grad(icroc.log_likelihood)(params, design, w))(weights)
    expected = (weights / (rows @ oracles.flat(params))) @ rows
    np.testing.assert_allclose(np.c_[slopes.gamma.reshape(3, -1), slopes.omega], expected, rtol=1e-10)


def test_a_row_of_weight_zero_may_have_no_likelihood(study):
    design = icroc.make_design(*study[:3])
    params = random_params(design)
    params = params._replace(gamma=0 * params.gamma)
    value, slope = jax.value_and_grad(icroc.log_likelihood)(params, design, np.isinf(study.right))
    assert np.isfinite(value) and np.isfinite(oracles.flat(slope)).all()
    assert icroc.log_likelihood(params, design) == -np.inf


def test_a_traced_design_is_the_same_design(x64, study):
    concrete = icroc.make_design(*study[:3], "raw")
    params = random_params(concrete)

    @jax.jit
    def traced(left, marker):
        design = icroc.design_from_knots(left, study.right, marker, concrete.time_knots, concrete.marker_knots)
        return icroc.log_likelihood(params, design), icroc.auc(params, design, 15.0)

    np.testing.assert_allclose(
        traced(study.left, study.marker), [icroc.log_likelihood(params, concrete), icroc.auc(params, concrete, 15.0)]
    )
    assert np.isnan(traced(study.left + 100, study.marker)[0])


def test_wrong_shapes_and_traced_knots_are_named(study):
    design = icroc.make_design(*study[:3])
    with pytest.raises(ValueError, match="one entry for each of the 100 rows"):
        icroc.log_likelihood(random_params(design), design, np.ones(99))
    with pytest.raises(ValueError, match="this design needs"):
        icroc.log_likelihood(icroc.Params(np.ones((2, 2)), np.ones(2)), design)
    with pytest.raises(ValueError, match="design_from_knots"):
        jax.jit(lambda knots: icroc.make_design(*study[:3], time_knots=knots))(np.array([10.0, 20]))


def test_the_conditional_likelihood_divides_by_the_markers_density(x64, study):
    design, weights = icroc.make_design(*study[:3]), np.arange(100) % 3
    params = icroc.fit(design).params
    joint = oracles.matrix(design, *study[:3]) @ oracles.flat(params)
    marginal = oracles.matrix(design, np.zeros(100), np.full(100, np.inf), study.marker) @ oracles.flat(params)
    for scale in (1, 0.5):
        found = icroc.log_likelihood(
            icroc.Params(*(scale * part for part in params)), design, weights, conditional=True
        )
        assert found == pytest.approx(weights @ np.log(joint / marginal), rel=1e-9)
