"""Cross-validation, against a plain loop over folds."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import icroc_jax as icroc
from icroc_jax import penalties
from tests import oracles

GRID = [30.0, 300.0, 3000.0, 30_000.0]


@pytest.fixture
def design(x64, study):
    return icroc.make_design(*study[:3], time_knots=3, marker_knots=3)


def across(params):
    return jnp.diff(params.gamma, axis=-1)


def held_out_score(rows, params, held):
    theta = oracles.flat(params)
    return np.log(rows[held] @ (0.99 * theta / theta.sum() + 0.01 / len(theta))).sum()


@pytest.mark.filterwarnings("ignore:The best strength")
def test_a_row_has_a_strength_for_each_penalty_and_each_fold_a_score(design, study):
    grid, fold = list(itertools.product([10.0, 1000.0], [1.0, 20.0])), np.arange(100) % 2
    choice = icroc.cross_validate(
        design, [penalties.ridge, penalties.l1(across)], grid, folds=np.array(["a", "b"])[fold]
    )
    rows = oracles.matrix(design, *study[:3])

    @jax.jit
    def fit(weights, ridge, l1):
        return icroc.fit(design, weights, [lambda params: ridge * penalties.ridge(params), penalties.l1(across, l1)])

    expected = np.array(
        [[held_out_score(rows, fit(2.0 * (fold != k), *pair).params, fold == k) for k in (0, 1)] for pair in grid]
    )
    np.testing.assert_allclose(choice.fold_log_likelihood, expected, atol=0.05)
    np.testing.assert_array_equal(choice.best_strength, grid[expected.sum(axis=1).argmax()])


def test_pairs_for_one_penalty_are_refused(design):
    with pytest.raises(icroc.InputError, match="one strength for each penalty"):
        icroc.cross_validate(design, penalties.ridge, [(1, 2), (3, 4)])


def test_the_rule_of_one_standard_error(design):
    choice = jax.device_get(icroc.cross_validate(design, penalties.ridge, GRID))
    errors = 5 * choice.fold_log_likelihood.std(axis=1, ddof=1) / np.sqrt(5)
    best = choice.log_likelihood.argmax()
    np.testing.assert_allclose(choice.standard_error, errors)
    assert choice.one_se_strength == max(
        np.array(GRID)[choice.log_likelihood >= choice.log_likelihood[best] - errors[best]]
    )
    assert not choice.at_edge


def test_a_best_strength_at_the_edge_is_said(design):
    with pytest.warns(icroc.AnalysisWarning, match="edge of the grid"):
        assert icroc.cross_validate(design, penalties.ridge, [0.1, 0.3, 1.0, 3.0]).at_edge


def test_a_cluster_is_held_out_whole(design):
    cluster = np.random.default_rng(0).integers(20, size=100)
    fold = np.asarray(icroc.cross_validate(design, penalties.ridge, GRID, cluster=cluster).fold)
    assert {len(set(fold[cluster == each])) for each in set(cluster)} == {1}
    assert set(fold) == set(range(5))
    with pytest.raises(icroc.InputError, match="splits some clusters"):
        icroc.cross_validate(design, penalties.ridge, GRID, cluster=cluster, folds=np.arange(100) % 5)
