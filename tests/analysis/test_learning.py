import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

import icroc_jax as icroc
from benchmarks import designs


def cohort(seed, slopes):
    random = np.random.default_rng(seed)
    x = random.normal(size=(400, len(slopes)))
    time = random.exponential(30 * np.exp(-x @ slopes))
    return *designs.censor(time, designs.irregular(time, x, random)), x


@pytest.mark.slow
def test_a_known_best_combination_is_recovered():
    slopes = np.array([1.5, -0.75, 0, 0, 0, 0, 0, 0])
    left, right, x = cohort(0, slopes)
    units = 10.0 ** np.arange(-4, 4)
    best = icroc.combine(left, right, {f"x{k}": x[:, k] * units[k] for k in range(8)}, 20, n_resamples=0)
    found = np.array(list(best.coefficients.values())) * units
    assert found @ slopes / np.linalg.norm(found) / np.linalg.norm(slopes) > 0.95
    assert best.result.auc[0] == pytest.approx(
        icroc.evaluate(left, right, x @ slopes, 20, n_resamples=0).auc[0], abs=0.03
    )


@pytest.mark.slow
def test_noise_scores_a_half_although_its_apparent_auc_is_higher():
    honest, apparent = [], []
    for seed in range(4):
        left, right, x = cohort(seed, np.zeros(8))
        best = icroc.combine(left, right, {f"x{k}": x[:, k] for k in range(8)}, 20, n_resamples=0)
        honest.append(best.result.auc[0])
        apparent.append(icroc.evaluate(left, right, x @ list(best.coefficients.values()), 20, n_resamples=0).auc[0])
    assert np.mean(honest) == pytest.approx(0.5, abs=0.045) and np.mean(apparent) > np.mean(honest) + 0.06


class OneColumn(BaseEstimator):
    def __init__(self, column=0):
        self.column = column

    def fit(self, X, y):
        return self

    def predict(self, X):
        return X[:, self.column]


def test_the_scorer_in_model_selection():
    left, right, x = cohort(0, np.array([0, 1.0, 0]))
    y, scorer = np.column_stack([left, right]), icroc.make_scorer([12, 28])
    scores = cross_val_score(OneColumn(1), x, y, scoring=scorer, cv=KFold(4), error_score="raise")
    assert scores[0] == icroc.evaluate(left[:100], right[:100], x[:100, 1], [12, 28], n_resamples=0).auc.mean()
    assert GridSearchCV(OneColumn(), {"column": [0, 1, 2]}, scoring=scorer, cv=4).fit(x, y).best_params_ == {
        "column": 1
    }


def test_a_skewed_marker_is_named_and_may_have_a_name_of_ours():
    left, right, x = cohort(0, np.array([1.0, 0.1]))
    markers = {"left": np.exp(2 * x[:, 0]), "combination": x[:, 1]}
    with pytest.warns(icroc.AnalysisWarning, match="'left' is very skewed"):
        best = icroc.combine(left, right, markers, 20, n_resamples=0)
    assert best.result.markers == ("combination (learned)",)
    assert list(best.coefficients) == list(markers)


@pytest.mark.slow
def test_bilirubin_and_prothrombin_time(shared):
    pbc = pd.read_csv(shared / "data/pbc_ascites.csv")
    best = icroc.combine(pbc.left, pbc.right, np.log(pbc[["bili", "protime"]]), 1826, n_resamples=0)
    assert best.result.auc[0] > icroc.evaluate(pbc.left, pbc.right, pbc.bili, 1826, n_resamples=0).auc[0] - 0.015
