import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import icroc_jax as icroc
from icroc_jax.inference.confidence import Evidence, Spread, difference_test, holm, proportion_interval
from tests import oracles


@pytest.mark.parametrize("method", ["bca", "percentile"])
def test_equals_scipys_bootstrap(study, method):
    """With every status known the AUC is Mann-Whitney's, so SciPy can run its own jackknife."""
    case = study.event_time <= 20
    result = icroc.evaluate(*oracles.known_status(study.event_time), study.marker, [20, 10], method=method)

    def statistic(rows):
        return oracles.mann_whitney(study.marker[rows][case[rows]], study.marker[rows][~case[rows]])

    drawn = type("Drawn", (), {"bootstrap_distribution": result.bootstrap_distribution[0]})
    expected = stats.bootstrap((np.arange(100),), statistic, n_resamples=0, bootstrap_result=drawn, method=method)
    np.testing.assert_allclose([result.ci_low[0], result.ci_high[0]], expected.confidence_interval, atol=1e-5)
    assert result.standard_error[0] == pytest.approx(expected.standard_error)


def test_logit_with_welchs_degrees_of_freedom(study):
    case, marker = study.event_time <= 20, study.marker
    row = icroc.evaluate(*oracles.known_status(study.event_time), marker, [20, 10]).to_frame().iloc[0]
    wins, sizes = marker[case, None] > marker[~case], np.array([case.sum(), (~case).sum()])
    parts = np.array([wins.mean(axis=1).var(), wins.mean(axis=0).var()]) / sizes
    freedom = parts.sum() ** 2 / (parts**2 / (sizes - 1)).sum()
    reach = stats.t.ppf(0.975, freedom) * (1 + 1 / freedom) ** 0.5 * row.standard_error / row.auc / (1 - row.auc)
    assert row.degrees_of_freedom == pytest.approx(freedom)
    assert row.ci_low == pytest.approx(stats.logistic.cdf(stats.logistic.ppf(row.auc) - reach))


VALUES = st.sampled_from([0.0, 1.0, 0.5, 0.9, 1e-9, 1 - 1e-9])


@given(
    VALUES, st.lists(VALUES | st.just(np.nan), min_size=2, max_size=6), st.sampled_from(["logit", "percentile", "bca"])
)
def test_no_interval_is_nan_at_an_edge(estimate, replicates, method):
    spread = Spread(np.array([replicates]), np.array([replicates]))
    low, high, _ = proportion_interval(np.array([estimate]), spread, method, 0.95, Evidence(5.0, 6.0, 0.01))
    assert 0 <= low[0] <= high[0] <= 1
    interval, p_value = difference_test(np.array([estimate]), spread, method, 0.95, np.array([5.0]))
    assert -1 <= interval.low[0] <= interval.high[0] <= 1 and 0 <= p_value[0] <= 1


def test_perfect_separation_gets_the_exact_bound(study):
    case = study.event_time <= 20
    result = icroc.evaluate(*oracles.known_status(study.event_time), -study.event_time, [20, 10])
    exact = stats.binomtest(case.sum(), case.sum()).proportion_ci().low
    np.testing.assert_allclose([result.auc[0], result.ci_low[0], result.ci_high[0]], [1, exact, 1])


@pytest.mark.parametrize("method", ["logit", "percentile", "bca"])
def test_the_p_value_inverts_the_interval(method):
    random, estimate, freedom = np.random.default_rng(0), np.array([0.04]), np.array([30.0])
    spread = Spread(random.gamma(9, 0.01, (1, 100_000)) - 0.05, random.gamma(2, 0.01, (1, 50)))
    _, p_value = difference_test(estimate, spread, method, 0.95, freedom)
    assert difference_test(estimate, spread, method, 1 - p_value[0], freedom)[0].low[0] == pytest.approx(0, abs=1e-4)


def test_holm():
    np.testing.assert_allclose(holm(np.array([0.01, 0.04, 0.03, 0.005])), [0.03, 0.06, 0.06, 0.02])


def test_influence_is_the_jackknifes_limit(study):
    case = study.event_time <= 20
    result = icroc.evaluate(*oracles.known_status(study.event_time), study.marker, [20, 10], method="influence")
    assert result.standard_error[0] == pytest.approx(oracles.delong(case, [study.marker]) ** 0.5, rel=0.02)
    quick, slow = (icroc.evaluate(*study[:3], [12, 28], method=method) for method in ("influence", "logit"))
    np.testing.assert_allclose(quick.standard_error, slow.standard_error, rtol=0.12)
    assert quick.bootstrap_distribution.shape == (2, 0)
