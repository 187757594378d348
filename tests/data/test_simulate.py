import numpy as np
import pandas as pd
import pytest
from scipy import stats

import icroc_jax as icroc
from tests import oracles


@pytest.mark.parametrize(("tau", "rate"), [(0.2, 0.3), (0.6, 0.5), (0.0, 0.8)])
def test_the_generator_has_the_papers_design(tau, rate):
    left, right, marker, time = icroc.simulate(50_000, tau, rate)
    assert stats.kendalltau(time, marker).statistic == pytest.approx(-tau, abs=0.01)
    assert stats.kstest(time, stats.expon(scale=30 / np.log(2)).cdf).pvalue > 1e-3
    assert stats.kstest((10 - marker) / 10, stats.beta(2.35, 1.87).cdf).pvalue > 1e-3
    assert np.isinf(right).mean() == pytest.approx(rate, abs=0.008)
    assert ((left < time) & (time <= right)).all() and (abs((right - left)[np.isfinite(right)] - 6) <= 2).all()
    assert icroc.true_auc(12, tau) == pytest.approx(
        oracles.mann_whitney(marker[time <= 12], marker[time > 12]), abs=0.01
    )


def test_true_aucs_equal_the_reference(shared):
    for row in pd.read_csv(shared / "reference" / "paper_table1.csv").itertuples():
        assert icroc.true_auc(row.time, row.kendall_tau) == pytest.approx(row.exact_auc, abs=2e-6)
