"""Intervals where resampling sees too little: a cluster that holds much of the study, and strata of two."""

import numpy as np
import pytest

import icroc_jax as icroc
from benchmarks.designs import SCENARIOS
from benchmarks.validation import clusters
from tests import oracles

DESIGN, TIME = "one of 125, and 175 of 1", clusters.TIME


@pytest.mark.parametrize("method", ["influence", pytest.param("logit", marks=pytest.mark.slow)])
def test_one_large_cluster_is_covered(method):
    """Of 300 studies, a true coverage of 0.95 leaves under 0.92 in one run of a hundred."""
    random, truth, covered = np.random.default_rng(0), SCENARIOS["Weibull"].truth(TIME), []
    for _ in range(300):
        *data, cluster = clusters.draw(DESIGN, random)
        found = icroc.evaluate(*data, TIME, cluster=cluster, method=method, n_resamples=100)
        covered.append(found.ci_low[0] <= truth <= found.ci_high[0])
    assert np.mean(covered) >= 0.92


@pytest.mark.slow
def test_a_screen_allows_for_it_too():
    """Leaving the cluster out moves the AUC, and the standard error is at least half of that change."""
    for seed in range(10):
        left, right, marker, cluster = clusters.draw(DESIGN, np.random.default_rng(seed))
        (row,) = icroc.screen(left, right, {"marker": marker}, TIME, cluster=cluster).to_frame().itertuples()
        whole = icroc.evaluate(left, right, marker, TIME, cluster=cluster, method="influence")
        np.testing.assert_allclose([row.ci_low, row.ci_high], [*whole.ci_low, *whole.ci_high], atol=0.02)
        others = icroc.evaluate(left, right, marker, TIME, weights=cluster > 0, n_resamples=0)
        assert row.standard_error > abs(others.auc[0] - row.auc) / 2


@pytest.mark.parametrize("method", ["influence", "logit"])
def test_strata_of_two_that_explain_nothing_leave_the_standard_error(study, method):
    """Resampling within pairs halves the variance. DeLong's is that of no strata."""
    case, bounds = study.event_time <= 20, oracles.known_status(study.event_time)
    random = np.random.default_rng(0)
    variances = [
        icroc.evaluate(*bounds, study.marker, 20, strata=random.permutation(100) // 2, method=method, n_resamples=200)
        .to_frame()
        .standard_error[0]
        ** 2
        for _ in range(10)
    ]
    assert np.mean(variances) == pytest.approx(float(np.squeeze(oracles.delong(case, study.marker[None]))), rel=0.15)
