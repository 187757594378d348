"""A derivative through a fit is right or NaN: at kinks in single precision, and through a projection of the user's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import icroc_jax as icroc
from icroc_jax import constraints, penalties


def across(params):
    return jnp.diff(params.gamma, axis=-1)


@jax.jit
def area(strength, design):
    fitted = icroc.fit(design, penalty=penalties.l1(across, strength), **fine())
    return icroc.auc(fitted.params, design, 12.0, estimator="plugin")


def fine():
    return {"tolerance": 1e-11} if jax.config.jax_enable_x64 else {}


def test_the_slope_in_the_strength_of_l1_in_single_precision():
    slope, found, expected = jax.jit(jax.grad(area)), [], []
    for seed in range(28, 40):
        data = icroc.simulate(200, rng=seed)[:3]
        found.append(float(slope(0.9, icroc.make_design(*data))))
        with jax.enable_x64(True):
            design = icroc.make_design(*data)
            expected.append(float(area(0.9001, design) - area(0.8999, design)) / 2e-4)
    assert found[34 - 28] == pytest.approx(0.0002, abs=5e-5)
    known = ~np.isnan(found)
    assert known.sum() >= 11
    np.testing.assert_allclose(np.array(found)[known], np.array(expected)[known], rtol=0.02, atol=1e-5)


def by_bisection(params):
    """The projection on the simplex, whose shift has no derivative as JAX sees it."""

    def halve(_, bounds):
        middle = sum(bounds) / 2
        above = sum(jnp.maximum(part - middle, 0).sum() for part in params) > 1
        return jnp.where(above, middle, bounds[0]), jnp.where(above, bounds[1], middle)

    ten = jnp.asarray(10, params.omega.dtype)
    shift = jax.lax.fori_loop(0, 70, halve, (0 * ten, ten))[1]
    return icroc.Params(*(jnp.maximum(part - shift, 0) for part in params))


def test_a_projection_by_bisection_has_the_derivative_of_ours(x64, study):
    design, direction = icroc.make_design(*study[:3]), np.random.default_rng(0).normal(size=100)

    def slope(projection):
        def mass(x):
            return icroc.time_cdf(icroc.fit(design, 1 + x * direction, projection=projection).params, design, 20.0)

        return float(jax.jit(jax.grad(mass))(0.0))

    assert slope(by_bisection) == pytest.approx(slope(None), rel=2e-3)


def test_and_so_its_influence_standard_error(study):
    ours, theirs = (
        icroc.evaluate(*study[:3], 20, method="influence", projection=projection).to_frame().standard_error[0]
        for projection in (constraints.simplex, by_bisection)
    )
    assert theirs == pytest.approx(ours, rel=2e-3)


@pytest.mark.parametrize("kind", [penalties.l1, penalties.group_norm])
def test_at_a_strength_of_zero_it_is_the_slope_from_the_right(x64, study, kind):
    design = icroc.make_design(*study[:3])
    both = jax.jit(
        jax.value_and_grad(lambda s: icroc.auc(icroc.fit(design, penalty=kind(across, s)).params, design, 28.0))
    )
    (at_zero, slope), (nearby, _) = both(0.0), both(1e-3)
    assert slope == pytest.approx(float(nearby - at_zero) / 1e-3, rel=0.01)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_a_fit_that_is_far_from_its_optimum_has_no_derivative(study, mode):
    design = icroc.make_design(*study[:3])

    def mass(strength):
        return icroc.fit(design, penalty=penalties.l1(across, strength), max_steps=0).params.omega.sum()

    assert np.isnan(jax.jit(mode(mass))(5.0))
