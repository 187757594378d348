"""The guided sieve, against SciPy and CVXPY."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit

import icroc_jax as icroc
from icroc_jax.models import newton
from icroc_jax.models.guide import _time_quadratic, guide_of
from icroc_jax.sieve.params import unpack
from tests import oracles


@jax.jit
def guide(design):
    found, weights = guide_of(design), design.count
    return found.model(weights), found.prior(weights)[0]


observations = jax.jit(lambda design: guide_of(design).seen)


def test_the_small_model_is_scipys_maximum(x64, study):
    design = icroc.make_design(*study[:3])
    model, _ = guide(design)
    z, last = stats.norm.ppf((stats.rankdata(study.marker) - 0.5) / 100), float(design.time_knots[-1])

    def cost(beta, inverse_link):
        def cdf(time):
            u = np.where(np.isfinite(time) & (time > 0), time / last, 1)
            inside = inverse_link(beta @ [u**0, np.log(u), u, z, (z**2 - 1) / 2, z * (u - 0.3)])
            return np.select([time == 0, np.isinf(time)], [0, 1], inside)

        ridge = np.dot([1e-3, 0.5, 2, 0.1, 4, 2], (beta - [0, 1, 0, 0, 0, 0]) ** 2) / 2
        return ridge - np.log(np.maximum(cdf(study.right) - cdf(study.left), 1e-300)).sum()

    links = (lambda x: -np.expm1(-np.exp(x)), expit)
    best = [optimize.minimize(cost, [0, 1.0, 0, 0, 0, 0], (link,)) for link in links]
    np.testing.assert_allclose(model.time, [found.x for found in best], atol=1e-3)
    assert model.logit == (best[1].fun < best[0].fun)


@pytest.mark.parametrize("ridge", [0, 300])
def test_the_fit_is_cvxpys_maximum_with_the_guides_rows(x64, study, ridge):
    design = icroc.make_design(*study[:3])
    prior = 100 * oracles.flat(unpack(guide(design)[1], (8, 8)))
    assert prior.sum() == pytest.approx(0.2 * 72) and prior.min() > 0
    rows, theta = oracles.matrix(design, *study[:3]), cp.Variable(72, nonneg=True)
    objective = cp.sum(cp.log(rows @ theta)) + prior @ cp.log(theta) - ridge * cp.sum_squares(theta)
    cp.Problem(cp.Maximize(objective), [cp.sum(theta) <= 1]).solve(solver="CLARABEL")
    fitted = icroc.fit(design, penalty=(lambda p: ridge * icroc.penalties.ridge(p)) if ridge else None, guided=True)
    assert fitted.converged
    np.testing.assert_allclose(oracles.flat(fitted.params), theta.value, atol=2e-5)


@pytest.mark.slow
def test_the_guide_follows_a_known_model_with_exact_times_and_causes():
    random = np.random.default_rng(0)
    marker = random.normal(size=5000)
    rates = np.array([np.exp(0.8 * marker) / 40, np.exp(-0.3 * marker) / 60])
    time, first = random.exponential(1 / rates.sum(axis=0)), random.random(5000) < rates[0] / rates.sum(axis=0)
    cause = np.where(time > 50, 0, 2 - first)
    left, right = np.minimum(time, 50), np.where(time > 50, np.inf, time)
    design = icroc.make_design(left, right, marker, cause=cause, time_knots=7, marker_knots=7)
    alpha = unpack(guide(design)[1], (2, 10, 10))
    new = np.array([-1.0, 0, 1])
    own, total = np.exp(0.8 * new) / 40, np.exp(0.8 * new) / 40 + np.exp(-0.3 * new) / 60
    expected = own / total * -np.expm1(-np.outer([10, 30], total))
    np.testing.assert_allclose(icroc.predict_risk(alpha, design, new, [10, 30]), expected, atol=0.04)


@pytest.mark.slow
def test_the_gradient_passes_through_the_guide(x64, study):
    design, direction = icroc.make_design(*study[:3]), np.random.default_rng(0).normal(size=100)

    @jax.jit
    def area(step):
        return icroc.auc(icroc.fit(design, 1 + step * direction, guided=True).params, design, 20.0, estimator="plugin")

    assert jax.jvp(area, (0.0,), (1.0,))[1] == pytest.approx(float(area(1e-3) - area(-1e-3)) / 2e-3, rel=0.01)


@pytest.mark.slow
def test_each_replicate_is_a_guided_fit_of_its_own(study):
    random = np.random.default_rng(0)
    cause = np.isfinite(study.right) * (1 + (np.arange(100) % 4 == 0))
    left = np.where((np.arange(100) % 3 == 0) & (cause > 0), study.right, study.left)  # some exact times
    sampled = {"weights": random.uniform(1, 3, 100), "cluster": np.arange(100) // 2, "guided": True}
    design = icroc.make_design(left, study.right, study.marker, cause=cause)
    found = icroc.bootstrap(lambda p, d, w: (icroc.auc(p, d, jnp.array([12, 28]), w), w), design, 100, **sampled)
    result = icroc.evaluate(
        left, study.right, study.marker, [12, 28], n_resamples=100, cause=cause, as_read="times", **sampled
    )
    areas, weights = found.bootstrap_distribution
    assert (
        found.converged.all()
        and result.settings["guided"]
        and "guided by a small smooth model" in " ".join(str(result).split())
    )
    np.testing.assert_allclose(areas, result.bootstrap_distribution, atol=1e-3)
    for number in (0, 50, 99):
        own = weights[:, number]
        np.testing.assert_allclose(
            icroc.auc(icroc.fit(design, own, guided=True).params, design, [12, 28], own), areas[:, number], atol=1e-3
        )


def test_a_projection_is_refused(study):
    with pytest.raises(ValueError, match="cannot be combined"):
        icroc.evaluate(*study[:3], guided=True, projection=icroc.constraints.simplex)


@pytest.mark.parametrize("logit", [False, True])
def test_the_small_model_is_concave_where_its_risk_falls(x64, logit):
    design = icroc.make_design(*icroc.simulate(200)[:3])
    seen = observations(design)
    expand = jax.jit(lambda beta: _time_quadratic(seen, design.count.ravel(), logit, beta))
    beta = jnp.array([-0.5, 0.1, 0.5, 0.8, 0.1, 0.8])
    assert (seen.change @ beta < 0).any()
    gradient, hessian = jax.jacfwd(lambda beta: expand(beta)[:2])(beta)
    np.testing.assert_allclose(expand(beta).gradient, gradient, rtol=1e-6)
    np.testing.assert_allclose(expand(beta).information, -hessian, rtol=1e-6)
    assert np.linalg.eigvalsh(hessian).max() < 0


@pytest.mark.slow
def test_the_small_model_of_a_large_cohort_is_at_its_maximum_in_a_few_steps(monkeypatch):
    """Among so many, a long step finds some subject whose fitted risk falls within its interval."""
    monkeypatch.setattr(newton, "MOST_STEPS", 15)
    design = icroc.make_design(*icroc.simulate(100_000)[:3])
    found = jax.jit(lambda design: guide_of(design).model(design.count))(design)
    few = icroc.make_design(*icroc.simulate(10_000)[:3])
    near = jax.jit(lambda design: guide_of(design).model(design.count))(few)
    assert found.converged and near.converged
    np.testing.assert_allclose(found.time[:, 3:5], near.time[:, 3:5], atol=0.1)  # the marker's effect
