"""Penalties with a kink, and linear constraints, against CVXPY and finite differences."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import icroc_jax as icroc
from icroc_jax import constraints, penalties
from tests import oracles

KNOTS = {"time_knots": 3, "marker_knots": 3}
TIMES = np.array([12.0, 28.0])


def steps(params):
    return jnp.diff(params.gamma, axis=-1)


def falls(strength):
    return penalties.proximal(
        steps, lambda x: strength * jnp.maximum(-x, 0).sum(), lambda x, step: x - jnp.clip(x, -strength * step, 0)
    )


def pinned(design, value):
    return constraints.linear(lambda params: icroc.time_cdf(params, design, 28.0), value, value)


@pytest.fixture
def design(x64, study):
    return icroc.make_design(*study[:3], **KNOTS)


def terms(name, design):
    """Our arguments; and CVXPY's penalty and constraints, for Θ as γ over ω."""
    by_28 = oracles.bases(design.time_knots)[1](28.0)
    if name == "monotone":
        free = icroc.fit(design).params
        mass = np.asarray(free.gamma.sum(axis=0) + free.omega)
        return {"constraints": [constraints.monotone_risk]}, lambda theta: (
            0,
            [cp.sum(theta, axis=0) == mass, cp.diff(cp.cumsum(theta[:-1], 0) / np.tile(mass, (6, 1)), axis=1) >= 0],
        )
    return {
        "total variation, pinned": (
            {"penalty": penalties.l1(steps, 20.0), "constraints": [pinned(design, 0.4)]},
            lambda theta: (20 * cp.sum(cp.abs(cp.diff(theta[:-1], axis=1))), [cp.sum(by_28 @ theta[:-1]) == 0.4]),
        ),
        "a mixture": (
            {
                "penalty": [
                    penalties.group_norm(steps, 10.0),
                    penalties.nuclear_norm(lambda params: params.gamma[1:], 30.0),
                    falls(5.0),
                    lambda params: 50 * penalties.ridge(params),
                ],
                "constraints": [constraints.linear(lambda params: params.omega, high=0.03), constraints.simplex],
            },
            lambda theta: (
                10 * cp.sum(cp.norm(cp.diff(theta[:-1], axis=1), axis=1))
                + 30 * cp.normNuc(theta[1:-1])
                + 5 * cp.sum(cp.neg(cp.diff(theta[:-1], axis=1)))
                + 50 * cp.sum_squares(theta),
                [theta[-1] <= 0.03],
            ),
        ),
    }[name]


def convex_fit(rows, weights, twin):
    theta = cp.Variable((7, 6), nonneg=True)
    penalty, rules = twin(theta)
    objective = weights[weights > 0] @ cp.log(rows[weights > 0] @ cp.vec(theta, order="C")) - penalty
    best = cp.Problem(cp.Maximize(objective), [cp.sum(theta) <= 1, *rules]).solve(solver="CLARABEL")
    params = icroc.Params(theta.value[:-1], theta.value[-1])

    def shortfall(other):
        theta.value = np.vstack(other)
        return best - objective.value

    return params, shortfall


@pytest.mark.parametrize("name", ["total variation, pinned", "a mixture", "monotone"])
def test_the_sample_and_its_replicates_equal_cvxpys(design, study, name):
    (ours, twin), rows = terms(name, design), oracles.matrix(design, *study[:3])
    found = icroc.bootstrap(lambda params, _, weights: (params, weights), design, 64, **ours)
    assert found.converged.all()
    replicates = [jax.tree.map(lambda leaf, k=k: leaf[..., k], found.bootstrap_distribution) for k in range(4)]
    for (params, weights), (units, error) in zip(
        [found.estimate, *replicates], [(1e-4, 1e-4)] + [(100 * 5e-5, 1e-3)] * 4, strict=True
    ):
        best, shortfall = convex_fit(rows, weights, twin)
        assert abs(shortfall(params)) < units
        assert icroc.auc(params, design, TIMES, weights) == pytest.approx(
            np.asarray(icroc.auc(best, design, TIMES, weights)), abs=error
        )


@pytest.mark.slow
def test_derivatives_equal_finite_differences(design):
    direction = np.random.default_rng(0).normal(size=100)

    def auc(x):
        kinks = [penalties.l1(steps, 10 * x[0]), penalties.nuclear_norm(lambda params: params.gamma, 30 * x[1])]
        found = icroc.fit(design, 1 + (x[2] - 1) * direction, kinks, constraints=[pinned(design, 0.4 * x[3])])
        return jnp.where(found.converged, icroc.auc(found.params, design, 20.0, estimator="plugin"), jnp.nan)

    both, step = jax.jit(jax.value_and_grad(auc)), 1e-4
    differences = [(both(1 + step * unit)[0] - both(1 - step * unit)[0]) / (2 * step) for unit in np.eye(4)]
    assert np.abs(differences).min() > 1e-3
    assert both(np.ones(4))[1] == pytest.approx(np.array(differences), rel=5e-3)


def test_a_sweep_compiles_once(study, caplog):
    def analyse(strength, most):
        penalty = [penalties.l1(steps, strength), lambda params: strength * penalties.ridge(params)]
        cured = [constraints.linear(lambda params: params.omega.sum(), high=most)]
        return icroc.evaluate(*study[:3], TIMES, penalty=penalty, constraints=cured, n_resamples=64, **KNOTS)

    first = analyse(3.0, np.array(0.1))
    with jax.log_compiles():
        second = analyse(300.0, 0.05)
    assert "Compiling" not in caplog.text and abs(first.auc - second.auc).max() > 1e-3
    assert second.fit().params.omega.sum() == pytest.approx(0.05, abs=1e-6)
    assert (second.settings["penalised"], second.settings["constrained"], second.settings["time_knots"]) == (1, 1, 3)


def test_constraints_that_cannot_hold_are_named(design):
    def fitted(value):
        return icroc.fit(design, constraints=[pinned(design, value)], max_steps=2000)

    with pytest.raises(icroc.InputError, match="cannot all hold"):
        fitted(1.2)
    with pytest.raises(icroc.InputError, match="no likelihood"):
        fitted(0.0)
    early = icroc.fit(design, constraints=[pinned(design, 0.2)], max_steps=10)
    assert not early.converged and early.optimality_gap >= abs(icroc.time_cdf(early.params, design, 28.0) - 0.2) > 1e-4


@pytest.mark.slow
def test_a_projection_that_is_not_the_nearest_point_is_found_out(design):
    def alternating(params):
        def turn(_, params):
            return constraints.simplex(params._replace(omega=params.omega + (0.02 - params.omega.sum()) / 6))

        return jax.lax.fori_loop(0, 50, turn, params)

    with pytest.raises(icroc.InputError, match="nearest point"):
        icroc.fit(design, projection=alternating)
    wrong = penalties.proximal(steps, lambda x: 20 * abs(x).sum(), lambda x, step: x - jnp.clip(x, -step, step))
    with pytest.raises(icroc.InputError, match="prox does not belong"):
        icroc.fit(design, penalty=wrong)


def omega(params):
    return params.omega


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"penalty": penalties.l1(lambda params: abs(params.omega), 1.0)}, "linear in the parameters"),
        (lambda: {"penalty": penalties.l1(lambda params: params.omega - 1, 1.0)}, "not 0 at 0"),
        (lambda: {"penalty": penalties.l1(omega, -1.0)}, "at least 0"),
        (lambda: {"penalty": penalties.l1(omega, [1.0, 2.0])}, "one number"),
        (lambda: {"penalty": penalties.l1(omega, 1.0) + penalties.l1(omega, 2.0)}, "by listing them"),
        (lambda: {"penalty": penalties.nuclear_norm(omega, 1.0)}, "over 2 axes"),
        (lambda: {"penalty": penalties.proximal(omega, abs, lambda x, step: x)}, "must give a scalar"),
        (lambda: {"constraints": [constraints.linear(omega, 0.5, 0.1)]}, "low must not be above high"),
        (lambda: {"constraints": [constraints.linear(omega, np.zeros(5))]}, r"shape \(5,\), but .* \(6,\)"),
        (lambda: {"constraints": [omega]}, "projection="),
        (lambda: {"penalty": constraints.linear(omega, 0.0)}, "constraints="),
        (lambda: {"penalty": penalties.l1(omega, 1.0), "optimizer": optax.sgd(0.1)}, "no multipliers"),
    ],
)
def test_bad_terms_are_refused(design, arguments, message):
    with pytest.raises(icroc.InputError, match=message):
        icroc.fit(design, **arguments())


def test_evaluate_takes_the_sieve_of_make_design(study):
    own = {"order": 2, "time_knots": [10.0, 25.0], "marker_knots": [0.2, 0.5]}
    result = icroc.evaluate(study.left, study.right, -study.marker, TIMES, True, n_resamples=0, **own)
    design = icroc.make_design(*study[:3], **own | {"marker_knots": [0.5, 0.8]})
    assert result.auc == pytest.approx(np.asarray(icroc.auc(icroc.fit(design).params, design, TIMES)), abs=1e-4)
    assert {name: result.settings[name] for name in own} == own


def test_the_command_constrains_each_marker(command, study, tmp_path):
    path = tmp_path / "study.csv"
    np.savetxt(path, np.c_[study[:3]], delimiter=",", header="left,right,marker", comments="")
    found = command(
        "auc", path, "--marker", "marker", "--times", 28, "--monotone", "--knots", 3, "--resamples", 0, "--json"
    )
    with jax.enable_x64(True):
        design = icroc.make_design(*study[:3], **KNOTS)
        best, _ = convex_fit(oracles.matrix(design, *study[:3]), np.ones(100), terms("monotone", design)[1])
        assert found.json["results"][0]["auc"] == pytest.approx(float(icroc.auc(best, design, 28.0)), abs=1e-5)


def test_a_strong_smooth_penalty_does_not_stall_a_kink(design):
    penalty = [lambda params: 30_000 * penalties.time_roughness(params), penalties.l1(steps, 1000.0)]
    assert icroc.fit(design, penalty=penalty, max_steps=6000).converged


@pytest.mark.slow
def test_a_monotone_risk_is_made_for_the_weights_or_doubted(design, study):
    def fitted(weights):
        return icroc.fit(design, weights, projection=constraints.monotone_risk)

    weights = np.where(study.marker > np.median(study.marker), 4.0, 1.0)
    inside = jax.jit(fitted)(weights)
    assert inside.converged and inside.log_likelihood == pytest.approx(float(fitted(weights).log_likelihood), abs=1e-4)
    with pytest.warns(icroc.AnalysisWarning, match="other weights"):
        unweighted = icroc.fit(design, weights, constraints=[constraints.monotone_risk(design)])
    assert unweighted.log_likelihood < inside.log_likelihood - 10
    with pytest.warns(icroc.AnalysisWarning):
        made = [constraints.monotone_risk(design)]
        result = icroc.evaluate(*study[:3], 28, weights=weights, constraints=made, n_resamples=0, **KNOTS)
    assert "other weights" in result.warnings[0] and "never falls" in result.to_text()


def test_a_known_incidence_holds_on_each_markers_own_knots(design, study):
    markers = {"all": study.marker, "some": np.where(study.event_time > 100, np.nan, study.marker)}
    known = constraints.linear(lambda params, design: icroc.time_cdf(params, design, 28.0), 0.5, 0.5)
    with pytest.warns(icroc.AnalysisWarning):
        result = icroc.evaluate(*study[:2], markers, 28, constraints=[known], n_resamples=0, **KNOTS)
        with pytest.raises(icroc.InputError, match="time splines are not this fit's"):
            icroc.evaluate(*study[:2], markers, 28, constraints=[pinned(design, 0.5)], n_resamples=0, **KNOTS)
    for name in markers:
        assert icroc.time_cdf(result.fit(name).params, result.design(name), 28.0) == pytest.approx(0.5, abs=1e-6)


def test_the_slope_at_a_strength_of_0_is_that_from_above():
    def pull(strength):
        return (strength * penalties.l1(steps)).into_ball(jnp.array([-2.0, 3.0]), strength)

    np.testing.assert_array_equal(jax.jacfwd(pull)(0.0), [-1, 1])
