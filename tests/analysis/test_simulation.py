"""Simulation studies and permutation tests, against loops over `evaluate` and against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import icroc_jax as icroc
from tests import oracles

TIMES = [12.0, 28.0]


def draw(key):
    return icroc.simulate(100, rng=key)[:3]


def across(params):
    return jnp.diff(params.gamma, axis=-1)


def by_evaluate(found, number, draw=draw, times=TIMES, **options):
    for_data, for_resamples = found.keys(number)
    data = draw(for_data)
    columns = dict(zip(("left", "right", "marker"), data, strict=True)) if isinstance(data, tuple) else data
    return icroc.evaluate(**jax.device_get(columns), times=times, rng=for_resamples, **options)


def assert_same(found, number, result, tolerance=3e-4):
    for name in ("auc", "ci_low", "ci_high"):
        np.testing.assert_allclose(getattr(found.estimates, name)[number], getattr(result, name), atol=tolerance)


@pytest.fixture(scope="module")
def found():
    return icroc.simulation_study(draw, TIMES, icroc.true_auc, 60, n_resamples=200)


@pytest.mark.parametrize("number", [0, 31, 59])
def test_a_study_is_what_evaluate_gives(found, number):
    assert_same(found, number, by_evaluate(found, number, n_resamples=200))


def test_the_table_follows_from_the_estimates(found):
    row, (auc, low, high) = found.to_frame().iloc[1], (part[:, 1] for part in found.estimates[:3])
    truth = icroc.true_auc(28)
    covered = (low <= truth) & (truth <= high)
    expected = {
        "bias": auc.mean() - truth,
        "bias_mcse": stats.sem(auc),
        "sd": auc.std(ddof=1),
        "rmse": np.sqrt(np.mean((auc - truth) ** 2)),
        "coverage": covered.mean(),
        "coverage_mcse": stats.sem(covered),
        "ci_width": np.mean(high - low),
        "failed": 0,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert row.sd_mcse == pytest.approx(row.sd / np.sqrt(2 * 59), rel=0.3)
    assert f"{row.coverage:.3f} ({row.coverage_mcse:.3f})" in repr(found)


def test_fewer_studies_are_the_first_of_more_and_progress_is_told(found):
    told = []
    fewer = icroc.simulation_study(draw, TIMES, 0.8, 20, n_resamples=200, progress=lambda *both: told.append(both))
    np.testing.assert_allclose(fewer.estimates.ci_low, found.estimates.ci_low[:20], atol=1e-4)
    assert told[-1] == (20, 20)


def test_a_penalty_is_what_evaluate_gives_and_a_new_strength_compiles_nothing(caplog):
    def options(strength):
        penalty = [icroc.penalties.l1(across, strength), lambda params: strength * icroc.penalties.ridge(params)]
        return {"penalty": penalty, "estimator": "plugin", "n_resamples": 0}

    icroc.simulation_study(draw, TIMES, 0.8, 6, **options(1.0))
    with jax.log_compiles():
        strong = icroc.simulation_study(draw, TIMES, 0.8, 6, **options(30.0))
    assert "Compiling" not in caplog.text
    assert_same(strong, 5, by_evaluate(strong, 5, **options(30.0)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::icroc_jax.AnalysisWarning")
def test_thin_horizons_clusters_and_merged_knots():
    def sparse(key):
        study = icroc.simulate(100, rng=key)
        left, right = jnp.minimum(study.event_time // 30, 2) * 30, (study.event_time // 30 + 1) * 30
        right = jnp.where(right > 60, jnp.inf, right)
        return {"left": left, "right": right, "marker": study.marker, "cluster": jnp.arange(100) // 2}

    found = icroc.simulation_study(sparse, [30, 45], 0.8, 4, method="influence")
    assert found.estimates.thin.tolist() == [[False, True]] * 4
    assert_same(found, 3, by_evaluate(found, 3, sparse, [30, 45], method="influence"), 2e-3)

    options = {"penalty": icroc.penalties.l1(across, 5.0), "estimator": "plugin", "n_resamples": 0}
    found = icroc.simulation_study(sparse, [30, 45], 0.8, 4, **options)
    assert_same(found, 3, by_evaluate(found, 3, sparse, [30, 45], **options), 2e-3)


def test_failures_are_counted_and_explained():
    def sometimes_short(key):
        left, right, marker = draw(key)
        scale = jnp.where(marker[0] > 5, 0.01, 1)
        return scale * left, scale * right, marker

    with pytest.warns(icroc.AnalysisWarning, match="gave no estimate.*outside follow-up"):
        found = icroc.simulation_study(sometimes_short, 12, 0.8, 12, n_resamples=0)
    assert found.to_frame().failed[0] == sum(draw(found.keys(each)[0])[2][0] > 5 for each in range(12))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"draw": lambda key: np.random.default_rng(key).random((3, 50))}, "not with NumPy"),
        ({"draw": lambda key: draw(key)[:2]}, "must give"),
        ({"draw": lambda key: (*draw(key)[:2], np.random.default_rng().random(100))}, "none with NumPy"),
        ({"truth": [0.8, 0.8, 0.8]}, "truth"),
        ({"cluster": [1]}, "let draw give"),
        ({"lambda_": 1}, "no option 'lambda_'"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(icroc.InputError, match=message):
        icroc.simulation_study(**{"draw": draw, "times": TIMES, "truth": 0.8} | arguments)


def test_with_every_status_known_the_permutation_test_is_mann_and_whitneys():
    study = icroc.simulate(100, kendall_tau=0.1, rng=2)
    case = study.event_time <= 20
    test = icroc.permutation_test(*oracles.known_status(study.event_time), study.marker, 20, 1999)
    expected = stats.mannwhitneyu(study.marker[case], study.marker[~case]).pvalue
    assert test.auc[0] == pytest.approx(oracles.mann_whitney(study.marker[case], study.marker[~case]), abs=1e-6)
    assert test.p_value[0] == pytest.approx(expected, abs=4 * np.sqrt(expected * (1 - expected) / 2000))


def test_a_strong_marker_has_the_least_p_value_and_strata_keep_their_markers(study):
    assert icroc.permutation_test(*study[:3], 20, 199).p_value[0] == 1 / 200
    within = icroc.permutation_test(*study[:3], 20, 199, strata=np.argsort(np.argsort(study.marker)) // 2)
    assert np.ptp(within.null_distribution) < 0.03
