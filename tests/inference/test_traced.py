"""`make_design`, `bootstrap`, `estimate_auc` and `simulate` within a caller's program, against the same outside it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import icroc_jax as icroc
from benchmarks.designs import SCENARIOS
from icroc_jax.inference.confidence import quantile
from icroc_jax.inference.units import cluster_numbers
from tests import oracles

TIMES, RESAMPLES = [12.0, 28.0], 100
COLUMNS = ("auc", "ci_low", "ci_high", "standard_error", "thin", "converged")
RANDOM = np.random.default_rng(0)
CLUSTERS = np.where(np.arange(100) < 30, 0, np.arange(100) // 2)  # of which one is large
ROUGHNESS = icroc.penalties.l1(lambda params: params.gamma[:, 1:] - params.gamma[:, :-1], 0.5)
OPTIONS = {
    "bca, within small strata": {"method": "bca", "strata": np.arange(100) // 5},
    "influence, with weights": {"method": "influence", "weights": RANDOM.uniform(1, 3, 100)},
    "bayesian, with a large cluster": {"resampling": "bayesian", "cluster": CLUSTERS},
    "guided percentiles": {"method": "percentile", "guided": True},
    "a kink and a smooth penalty": {"penalty": [ROUGHNESS, lambda params: 30 * icroc.penalties.ridge(params)]},
    "monotone": {"constraints": [icroc.constraints.monotone_risk], "estimator": "plugin"},
}


def area(params, design, weights):
    return icroc.auc(params, design, TIMES, weights)


def assert_as_evaluate(found, left, right, marker, times, tolerance=2e-4, **options):
    table = icroc.evaluate(left, right, marker, times, n_resamples=RESAMPLES, **options).to_frame()
    for column in COLUMNS:
        np.testing.assert_allclose(
            np.float64(getattr(found, column)), table[column].astype(float), atol=tolerance, err_msg=column
        )


@pytest.fixture(scope="module")
def estimated():
    """One compiled program, for many data sets."""

    @jax.jit
    def of_data(left, right, marker, times):
        return icroc.estimate_auc(icroc.make_design(left, right, marker), times, RESAMPLES)

    return lambda *columns: of_data(*(np.float32(column) for column in columns))


def test_a_traced_design_with_ties_and_gaps_has_the_likelihood_of_the_rows_that_are_left(x64, study):
    left, right = (np.round(bound / 12) * 12 for bound in (study.left, study.right + 12))
    marker = np.where(np.arange(100) % 9 == 0, np.nan, study.marker // 4)
    seen = ~np.isnan(marker)
    traced, plain = (
        jax.jit(icroc.make_design)(left, right, marker),
        icroc.make_design(left[seen], right[seen], marker[seen]),
    )
    assert traced.marker_bases > plain.marker_bases and traced.time_bases > plain.time_bases
    fitted = icroc.fit(traced)
    gamma, omega = (
        fitted.params.gamma[: plain.time_bases, : plain.marker_bases],
        fitted.params.omega[: plain.marker_bases],
    )
    likelihoods = oracles.matrix(plain, left[seen], right[seen], marker[seen]) @ oracles.flat(
        icroc.Params(gamma, omega)
    )
    assert np.log(likelihoods).sum() == pytest.approx(float(icroc.fit(plain).log_likelihood), abs=1e-5)
    assert np.isnan(icroc.case_probability(fitted.params, traced, 24.0)).tolist() == (~seen).tolist()
    with pytest.raises(icroc.InputError, match="empty bases"):
        icroc.fit(traced, penalty=icroc.penalties.ridge)


def test_a_concrete_design_says_whom_it_leaves_out(study):
    marker = np.where(np.arange(100) < 3, np.nan, study.marker)
    with pytest.warns(icroc.AnalysisWarning, match="missing for 3 subjects"):
        design = icroc.make_design(study.left, study.right, marker)
    assert_as_evaluate(icroc.estimate_auc(design, TIMES, RESAMPLES), study.left, study.right, marker, TIMES)


def test_traced_causes_give_the_concrete_design(study):
    cause = np.isfinite(study.right) * (1 + np.arange(100) % 2)
    traced = jax.jit(lambda cause: icroc.make_design(*study[:3], cause=cause, causes=2))(cause)
    for one, other in zip(*map(jax.tree.leaves, (traced, icroc.make_design(*study[:3], cause=cause))), strict=True):
        np.testing.assert_allclose(one, other, atol=2e-4)
    with pytest.raises(icroc.InputError, match="causes="):
        jax.jit(lambda cause: icroc.make_design(*study[:3], cause=cause))(cause)


@pytest.mark.parametrize("name", ["Weibull", "sparse visits", "ordinal marker", "fixed visits", "two waves"])
def test_one_program_gives_evaluates_numbers_whatever_the_ties_gaps_and_visits(estimated, name):
    left, right, marker = np.float32(SCENARIOS[name].draw(100, np.random.default_rng(1))[:3]).astype(float)
    marker[::11], times = np.nan, np.float32(SCENARIOS[name].times)[[0, -1]].astype(float)
    found = estimated(left, right, marker, times)
    assert_as_evaluate(found, left, right, marker, times, 2e-3 if found.thin.any() else 2e-4, as_read=["visits"])


@pytest.mark.parametrize(
    "fault",
    [
        lambda left, right, marker: (np.append(99, left[1:]), np.append(1, right[1:]), marker),
        lambda left, right, marker: (left, right, 0 * marker),
        lambda left, right, marker: (left, right, np.nan * marker),
        lambda left, right, marker: (left, right + np.inf, marker),
    ],
)
def test_data_that_would_be_refused_give_nan(estimated, study, fault):
    found = estimated(*fault(*study[:3]), TIMES)
    assert np.isnan(found[:4]).all() and not found.converged.any()
    with pytest.raises(icroc.InputError):
        icroc.make_design(*fault(*study[:3]))


def test_a_horizon_that_would_be_refused_gives_nan_and_spares_the_others(estimated, study):
    found = estimated(*study[:3], [1e4, 28])
    assert found.converged.tolist() == [False, True] and np.isnan(found.ci_low).tolist() == [True, False]
    with pytest.raises(icroc.InputError, match="outside follow-up"):
        icroc.estimate_auc(icroc.make_design(*study[:3]), [1e4, 28])


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.slow
def test_each_option_gives_evaluates_numbers_outside_jit_and_under_it(study, name):
    arrays = {key: value for key, value in OPTIONS[name].items() if isinstance(value, np.ndarray)}

    def estimate(left, right, marker, key, arrays):
        design = icroc.make_design(left, right, marker)
        return icroc.estimate_auc(design, TIMES, RESAMPLES, key, **OPTIONS[name] | arrays)

    for function in (estimate, jax.jit(estimate)):
        found = function(*study[:3], jax.random.key(3), arrays)
        assert_as_evaluate(found, *study[:3], TIMES, 1e-3, rng=3, **OPTIONS[name])


@pytest.mark.slow
def test_one_program_draws_fits_and_bootstraps_many_studies_each_with_its_strength():
    def analysed(key, strength):
        drawn = icroc.simulate(100, rng=key)
        design, penalty = icroc.make_design(*drawn[:3]), lambda params: strength * icroc.penalties.ridge(params)
        return drawn, icroc.estimate_auc(design, TIMES, RESAMPLES, key, penalty=penalty)

    keys, strengths = jax.random.split(jax.random.key(0), 3), np.array([1.0, 30, 300])
    together = jax.jit(jax.vmap(analysed))(keys, strengths)
    for number, strength in enumerate(strengths):
        drawn, found = jax.tree.map(lambda leaf, number=number: np.asarray(leaf[number]), together)
        penalty = lambda params, strength=strength: strength * icroc.penalties.ridge(params)  # noqa: E731
        assert_as_evaluate(found, *drawn[:3], TIMES, 1e-3, rng=keys[number], penalty=penalty)


@pytest.mark.parametrize(
    "options",
    [
        {},
        *(
            pytest.param(options, marks=pytest.mark.slow)
            for options in (
                {"method": "bca", "cluster": np.arange(100) // 8},
                {"method": "influence"},
                {"method": "logit", "resampling": lambda key, n: jax.random.exponential(key, (n,))},
                {"constraints": [icroc.constraints.linear(lambda params: params.omega.sum(), low=0.2)]},
            )
        ),
    ],
)
def test_bootstrap_under_jit_is_bootstrap_outside(study, options):
    def statistic(params, design, weights):
        first = jnp.sum(weights * (jnp.arange(100) < 50)) / jnp.sum(weights)
        return {"auc": area(params, design, weights), "first": first}

    def resampled(design, key):
        return icroc.bootstrap(statistic, design, RESAMPLES, key, **options)

    arguments = icroc.make_design(*study[:3]), jax.random.key(5)
    outside, within = resampled(*arguments), jax.jit(resampled)(*arguments)
    assert jax.tree.structure(within) == jax.tree.structure(outside)
    for one, other in zip(jax.tree.leaves(within), jax.tree.leaves(outside), strict=True):
        np.testing.assert_allclose(np.float64(one), np.float64(other), atol=1e-3)


@pytest.mark.slow
def test_a_perfect_marker_has_its_exact_bound_under_jit_and_bad_weights_give_nan(study):
    left, right = oracles.known_status(study.event_time)
    design, cases = icroc.make_design(left, right, -study.event_time), np.sum(study.event_time <= 10)

    @jax.jit
    def resampled(weights):
        return icroc.bootstrap(lambda p, d, w: icroc.auc(p, d, 10.0, w), design, 50, weights=weights, method="logit")

    assert resampled(np.ones(100)).ci_low == pytest.approx(0.025 ** (1 / cases), abs=1e-5)
    refused = resampled(np.append(-1.0, np.ones(99)))
    assert np.isnan(refused[:4]).all() and not refused.converged.any()


def test_a_statistic_may_take_a_key_of_its_own(study):
    def noise(params, design, weights, key):
        return jnp.append(jax.random.normal(key), weights[0])

    design = icroc.make_design(*study[:3])
    found, again, other = (icroc.bootstrap(noise, design, 1000, seed) for seed in (0, 0, 1))
    drawn, weights = found.bootstrap_distribution
    assert stats.kstest(drawn, "norm").pvalue > 1e-3 and abs(np.corrcoef(drawn, weights)[0, 1]) < 0.1
    np.testing.assert_array_equal(again.bootstrap_distribution[0], drawn)
    assert found.estimate[0] not in drawn and not np.isin(other.bootstrap_distribution[0], drawn).all()


def test_a_key_draws_from_the_population_that_a_seed_does():
    keyed = jax.jit(lambda key, tau: icroc.simulate(20_000, tau, 0.4, key))(jax.random.key(0), 0.6)
    for one, other in zip(keyed, icroc.simulate(20_000, 0.6, 0.4), strict=True):
        assert stats.ks_2samp(one, other).pvalue > 1e-3
    assert ((keyed.left < keyed.event_time) & (keyed.event_time <= keyed.right)).all()
    case = np.asarray(keyed.event_time <= 12)
    wins = stats.mannwhitneyu(keyed.marker[case], keyed.marker[~case]).statistic
    assert wins / (case.sum() * (~case).sum()) == pytest.approx(icroc.true_auc(12, 0.6), abs=0.005)
    with pytest.raises(icroc.InputError, match="jax.random.key"):
        jax.jit(lambda seed: icroc.simulate(rng=seed))(0)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_students_traced_quantile_is_scipys(level):
    freedom = np.array([1, 1.7, 5, 19.9, 20, 300, 1e6])
    np.testing.assert_allclose(quantile(level, jnp.asarray(freedom)), quantile(level, freedom), rtol=1e-5)


@pytest.mark.parametrize("function", [cluster_numbers, jax.jit(cluster_numbers)])
def test_clusters_are_in_the_order_of_their_members(function):
    random = np.random.default_rng(0)
    for _ in range(20):
        kinds, cluster = np.sort(random.integers(3, size=60)), random.integers(12, size=60)
        number = np.asarray(function([kinds], cluster))
        members = [kinds[number == each].tolist() for each in range(number.max() + 1)]
        assert members == sorted(kinds[cluster == each].tolist() for each in np.unique(cluster))
