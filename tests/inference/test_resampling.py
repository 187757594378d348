"""Strata, the Bayesian bootstrap and weights of the user's own, against plain loops in NumPy."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import icroc_jax as icroc
from icroc_jax.inference.engine import draws
from tests import oracles

ROWS = np.arange(100)
PAIRS = ROWS // 2


@pytest.fixture(scope="module")
def known(study):
    """With every status known, the AUC is Mann and Whitney's. The strata explain much of its variance."""
    case = study.event_time <= 20
    order = np.lexsort((study.marker, case))  # so that pairs are alike
    case, marker = case[order], study.marker[order]
    left, right = oracles.known_status(study.event_time[order])
    return left, right, marker, case, np.where(marker[2 * PAIRS] > np.median(marker), "high", "low")


@pytest.fixture(scope="module")
def design(known):
    return icroc.make_design(*known[:3])


def area_and_weights(params, design, weights):
    return icroc.auc(params, design, 20.0, weights), weights


def weighted_auc(weights, marker, case):
    wins = (marker[case, None] > marker[~case]).astype(float)
    return weights[case] @ wins @ weights[~case] / weights[case].sum() / weights[~case].sum()


def looped(random, kind, unit, stratum):
    weights = np.zeros(unit.max() + 1)
    for members in (np.unique(unit[stratum == label]) for label in np.unique(stratum)):
        if kind == "bayesian":
            weights[members] = len(members) * random.dirichlet(np.ones(len(members)))
        else:
            np.add.at(weights, random.choice(members, len(members)), 1)
    return weights[unit]


@pytest.mark.parametrize("kind, stratified", [("multinomial", True), ("bayesian", False), ("bayesian", True)])
@pytest.mark.parametrize("clustered", [pytest.param(False, marks=pytest.mark.slow), True])
def test_standard_errors_are_those_of_a_loop(known, design, kind, stratified, clustered):
    *_, marker, case, arm = known
    unit, stratum = PAIRS if clustered else ROWS, arm if stratified else np.zeros(100)
    given = {"resampling": kind, "strata": arm if stratified else None, "cluster": unit if clustered else None}
    found = icroc.bootstrap(area_and_weights, design, 2000, **given)
    random = np.random.default_rng(0)
    loop = np.array([looped(random, kind, unit, stratum) for _ in range(2000)])
    assert found.converged.all()
    assert found.standard_error[0] == pytest.approx(np.std([weighted_auc(w, marker, case) for w in loop]), rel=0.07)
    areas, weights = found.bootstrap_distribution
    assert stats.ks_2samp(weights[0].round(4), loop[:, 0].round(4)).pvalue > 1e-3
    np.testing.assert_allclose(areas[:5], [weighted_auc(w, marker, case) for w in weights.T[:5]], atol=1e-5)
    for label in np.unique(stratum):
        np.testing.assert_allclose(weights[stratum == label].sum(axis=0), (stratum == label).sum(), rtol=1e-5)
    assert np.array_equal(weights[::2], weights[1::2]) == clustered


def test_evaluate_and_the_command_draw_the_same_whatever_the_order_and_the_labels(known, design, command, tmp_path):
    left, right, marker, _, arm = known
    expected = icroc.bootstrap(area_and_weights, design, 200, strata=arm, method="bca")
    table = pd.DataFrame({"left": left, "right": right, "m": marker, "arm": np.where(arm == "low", "a", "z")})
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "trial.csv", index=False)
    flags = tmp_path / "trial.csv", "--marker", "m", "--times", 20, "--strata", "arm"
    found = command("auc", *flags, "--resamples", 200, "--method", "bca", "--json").json
    assert found["results"][0]["ci_low"] == pytest.approx(expected.ci_low[0], abs=1e-4)
    assert found["data"]["strata"] == 2 and found["settings"]["stratified"]
    assert "resamples of subjects within strata" in " ".join(command("auc", *flags).out.split())
    assert "in 2 strata" in command("check", *flags).out


def test_several_columns_of_strata_are_crossed(known, design, command, tmp_path):
    table = pd.DataFrame({"left": known[0], "right": known[1], "m": known[2], "arm": known[4], "site": ROWS % 3})
    table.to_csv(tmp_path / "trial.csv", index=False)
    expected = icroc.bootstrap(area_and_weights, design, 100, strata=table.arm + table.site.astype(str))
    both = table[["arm", "site"]]
    flags = "--marker", "m", "--times", 20, "--resamples", 100, "--strata", "arm", "--strata", "site", "--json"
    errors = [
        icroc.bootstrap(area_and_weights, design, 100, strata=both).standard_error[0],
        icroc.evaluate(table.left, table.right, table.m, 20, n_resamples=100, strata=both).standard_error[0],
        command("auc", tmp_path / "trial.csv", *flags).json["results"][0]["standard_error"],
    ]
    np.testing.assert_allclose(errors, expected.standard_error[0], rtol=1e-4)


def test_tied_rows_in_different_strata_are_drawn_the_same_in_any_order(known):
    left, right, marker, *_ = known
    columns = left, right, marker.round(), np.random.default_rng(0).integers(3, size=100)
    found = [
        icroc.evaluate(*(column[rows] for column in columns[:3]), 20, strata=columns[3][rows], n_resamples=50)
        for rows in (ROWS, ROWS[::-1])
    ]
    np.testing.assert_allclose(*(result.bootstrap_distribution for result in found), atol=1e-6)


def test_influence_values_are_centred_within_strata(known, design):
    *_, marker, case, arm = known
    slopes = np.array([weighted_auc(1 + 1e-6 * (row == ROWS), marker, case) for row in ROWS])
    slopes = pd.Series((slopes - weighted_auc(np.ones(100), marker, case)) / 1e-6)
    expected = np.sqrt(((slopes - slopes.groupby(arm).transform("mean")) ** 2).sum() * 100 / 99)
    found = icroc.evaluate(*known[:3], 20, method="influence", strata=arm)
    assert found.standard_error[0] == pytest.approx(expected, rel=1e-3)


def test_the_jackknife_keeps_each_stratums_total():
    scheme = jax.device_put(draws.make_scheme(draws.key_data(0), np.ones(5, bool), stratum=np.array([0, 1, 0, 0, 2])))
    np.testing.assert_allclose(draws.counts(scheme, jnp.int32(-1))[:5], [0, 1, 1.5, 1.5, 1])
    np.testing.assert_allclose(draws.counts(scheme, jnp.int32(-2))[:5], 1)


def poisson(key, n):
    return jax.random.poisson(key, 1.0, (n,))


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.slow
def test_own_weights_go_to_the_rows_and_clusters_in_the_callers_order(known, design, clustered):
    *_, marker, case, _ = known
    unit = np.r_[PAIRS[:-2], 49, 0] if clustered else ROWS
    sampling, labels = np.where(ROWS == 3, 0, 1.0 + ROWS % 3), (99 - unit).astype(str) if clustered else None
    with warnings.catch_warnings(action="error"):
        found = icroc.bootstrap(area_and_weights, design, 100, 7, sampling, labels, resampling=poisson)
    for number in (0, 99):
        weights = sampling * np.asarray(poisson(jax.random.fold_in(jax.random.key(7), number), unit.max() + 1))[unit]
        np.testing.assert_allclose(found.bootstrap_distribution[1][:, number], weights, rtol=1e-6)
        assert found.bootstrap_distribution[0][number] == pytest.approx(weighted_auc(weights, marker, case), abs=1e-5)


def rarely(value):
    return lambda key, n: jnp.where(jax.random.uniform(key, (n,)) < 1e-4, value, 1.0)


@pytest.mark.parametrize(
    "given, message",
    [
        ({"resampling": rarely(-1.0)}, r"at least 0, but gave -1 at index \d+ of replicate \d+"),
        ({"resampling": rarely(jnp.nan)}, "gave nan"),
        ({"resampling": rarely(jnp.inf)}, "gave inf"),
        ({"resampling": lambda key, n: jnp.ones(100), "cluster": PAIRS}, r"each of the 50 clusters.*\(100,\)"),
        ({"resampling": lambda key, n: None}, "gave NoneType"),
        ({"resampling": lambda key, n: np.random.default_rng(0).exponential(size=n)}, "the same weights"),
        ({"resampling": lambda key: key}, r"JAX function of \(key, n\)"),
        ({"resampling": poisson, "strata": ROWS % 2}, "Stratify in it"),
        ({"resampling": "Bayes"}, "must be one of"),
        ({"resampling": "bayesian", "method": "influence"}, "draws no resamples"),
        ({"strata": ROWS}, "100 values for 100 subjects"),
        ({"strata": ROWS % 2, "cluster": PAIRS}, "splits 50 clusters"),
        ({"strata": np.where(ROWS == 5, np.nan, 1)}, "strata is missing"),
        ({"strata": ROWS[1:]}, "one label for each of the 100 rows"),
    ],
)
def test_what_cannot_be_drawn_is_refused(design, given, message):
    with pytest.raises(icroc.InputError, match=message):
        icroc.bootstrap(area_and_weights, design, **given)


def test_draws_that_are_too_narrow_say_so(known, design):
    with pytest.warns(icroc.AnalysisWarning, match="variance of 0.33.*0.58 times as wide"):
        icroc.bootstrap(area_and_weights, design, 200, resampling=lambda key, n: jax.random.uniform(key, (n,)))
