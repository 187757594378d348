"""`icroc.bootstrap`, with a statistic of the caller's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import icroc_jax as icroc


@pytest.fixture(scope="module")
def design(study):
    return icroc.make_design(*study[:3])


def areas(params, design, weights):
    return icroc.auc(params, design, [12, 28], weights)


@pytest.mark.parametrize("method", ["percentile", "bca"])
@pytest.mark.parametrize("sampled", [False, True])
def test_the_auc_gives_evaluates_replicates_and_interval(study, design, method, sampled):
    settings = {"n_resamples": 100, "rng": 2**40, "method": method}
    if sampled:
        weights = np.random.default_rng(0).integers(4, size=100) * 1e3
        settings |= {"weights": weights, "cluster": [f"site {row % 37}" for row in range(100)]}
    found = icroc.bootstrap(areas, design, **settings)
    if sampled:  # evaluate would place its knots without the rows of weight 0
        kept = weights > 0
        design = icroc.make_design(*(column[kept] for column in study[:3]))
        assert np.isfinite(found.ci_low).all()
        found = icroc.bootstrap(
            areas, design, **settings | {key: np.array(settings[key])[kept] for key in ("weights", "cluster")}
        )
    expected = icroc.evaluate(*study[:3], [12, 28], **settings)
    assert found.converged.shape == (100,) and found.converged.all()
    np.testing.assert_allclose(found.bootstrap_distribution, expected.bootstrap_distribution, atol=1e-3)
    np.testing.assert_allclose(
        found[:4], [expected.auc, expected.standard_error, expected.ci_low, expected.ci_high], atol=1e-3
    )


@pytest.mark.parametrize("double", [False, True])
def test_a_pytree_of_any_size_with_weights_in_the_callers_order_and_scale(study, double):
    marker = study.marker.copy()  # JAX keeps the precision in which a closure first showed it an array

    def statistic(params, design, weights):
        mean = jnp.average(jnp.asarray(marker), weights=weights)
        assert mean.dtype == params.gamma.dtype == (np.float64 if double else np.float32)
        return {"mean": mean, "more": (1e-9 * mean, weights.sum(), params.gamma, mean > 0)}

    with jax.enable_x64(double):
        design = icroc.make_design(*study[:3])
        found = icroc.bootstrap(statistic, design, weights=np.full(100, 3.0), method="bca")
    drawn = type("Drawn", (), {"bootstrap_distribution": found.bootstrap_distribution["mean"]})
    expected = stats.bootstrap((marker,), np.mean, n_resamples=0, bootstrap_result=drawn, method="bca")
    np.testing.assert_allclose([found.ci_low["mean"], found.ci_high["mean"]], expected.confidence_interval, rtol=1e-5)
    assert found.standard_error["mean"] == pytest.approx(stats.sem(marker), rel=0.07)
    assert found.ci_low["more"][0] == pytest.approx(1e-9 * found.ci_low["mean"], rel=1e-5, abs=0)
    tiny, total, gamma, positive = found.bootstrap_distribution["more"]
    assert (total == 300).all() and (positive == 1).all() and gamma.shape == (8, 8, 1000)


def test_influence_and_logit(study, design):
    marker = study.marker.copy()

    def mean(params, design, weights):
        return jnp.average(marker, weights=weights)

    assert icroc.bootstrap(mean, design, method="influence").standard_error == pytest.approx(stats.sem(study.marker))
    found = icroc.bootstrap(areas, design, 100, method="logit")
    logits = stats.logistic.ppf([found.ci_low, found.estimate, found.ci_high])
    np.testing.assert_allclose(logits[1] - logits[0], logits[2] - logits[1])
    with pytest.raises(ValueError, match="between 0 and 1"):
        icroc.bootstrap(mean, design, method="logit")


def test_a_function_is_compiled_again_only_when_it_has_changed(design):
    horizons, events = np.array([12.0, 28.0]), []

    def run():
        return icroc.bootstrap(lambda p, d, w: icroc.auc(p, d, horizons, w), design, 100).bootstrap_distribution

    def listener(event, duration, **_):
        events.append(event)

    first = run()
    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        np.testing.assert_array_equal(run(), first)
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)
    assert "/jax/core/compile/backend_compile_duration" not in events
    horizons = horizons[::-1].copy()
    np.testing.assert_allclose(run(), first[::-1], atol=1e-6)


def test_a_penalty_reaches_every_replicate(design):
    found = icroc.bootstrap(
        lambda p, d, w: p.gamma.sum() + p.omega.sum(),
        design,
        10,
        penalty=lambda p: 400 * (p.gamma.sum() + p.omega.sum()),
    )
    np.testing.assert_allclose(found.bootstrap_distribution, 100 / 400, atol=1e-3)


def test_an_undefined_statistic_is_counted(design):
    with pytest.warns(icroc.AnalysisWarning, match="NaN in up to") as caught:
        found = icroc.bootstrap(lambda p, d, w: w[0] / w[0], design)
    assert f"{np.isnan(found.bootstrap_distribution).sum()} of 1,000" in str(caught[0].message) and found.ci_low == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"statistic": "auc"}, "must be a function"),
        ({"statistic": lambda p, d, w: None}, "gave no value"),
        ({"design": None}, "design must come from"),
        ({"weights": np.ones(5)}, "each of the 100 rows"),
        ({"weights": np.r_[np.nan, np.ones(99)]}, "row 0"),
        ({"weights": np.zeros(100)}, "at least two"),
        ({"cluster": [None, *range(99)]}, "missing in row 0"),
        ({"cluster": np.ones(100)}, "at least two"),
        ({"statistic": lambda p, d, w: jnp.zeros(10**5)}, "Too many results"),
    ],
)
def test_bad_input_names_its_cause(design, arguments, message):
    with pytest.raises(icroc.InputError, match=message):
        icroc.bootstrap(**{"statistic": areas, "design": design} | arguments)
