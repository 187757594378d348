"""At a thin horizon every interval holds what the visits leave open. The truths are those of large populations."""

import numpy as np
import pytest

import icroc_jax as icroc
from benchmarks import designs
from benchmarks.validation import widened

N = 1500
TWO_WAVES = designs.SCENARIOS["two waves"]


@pytest.fixture(scope="module")
def waves():
    """Visits at 4 and 8, and a horizon of 7 at which the estimate is several standard errors too high."""
    return TWO_WAVES.draw(N, np.random.default_rng(0))[:3]


@pytest.fixture(scope="module")
def result(waves):
    return icroc.evaluate(*waves, [4, 7], method="influence")


def test_the_interval_holds_the_truth_and_the_aucs_at_both_visits(result, waves):
    left, right, marker = waves
    at_visits = [designs.empirical_auc(marker[right <= visit], marker[left >= visit]) for visit in (4, 8)]
    truth, (_, thin) = TWO_WAVES.truth(7.0), result.to_frame().itertuples()
    assert thin.thin and abs(thin.auc - truth) > 2 * thin.standard_error
    assert thin.ci_low < min(truth, *at_visits) and thin.ci_high > max(truth, *at_visits)
    assert thin.ci_high - thin.ci_low < np.ptp(at_visits) + 0.08
    assert any("wide" in warning for warning in result.warnings)


def test_a_horizon_at_a_visit_keeps_its_interval(result, waves):
    alone = icroc.evaluate(*waves, 4, method="influence")
    np.testing.assert_allclose([result.ci_low[0], result.ci_high[0]], [*alone.ci_low, *alone.ci_high], atol=1e-5)
    assert alone.ci_high - alone.ci_low == pytest.approx(2 * 1.96 * alone.to_frame().standard_error[0], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("assumption", [{"guided": True}, {"estimator": "plugin", "marker_scale": "raw"}])
def test_a_chosen_assumption_keeps_its_interval(assumption):
    study = TWO_WAVES.draw(300, np.random.default_rng(0))[:3]
    (row,) = icroc.evaluate(*study, 7, n_resamples=100, **assumption).to_frame().itertuples()
    assert row.thin and row.ci_high - row.ci_low == pytest.approx(2 * 1.96 * row.standard_error, rel=0.1)


def test_a_screen_is_widened_alike(result, waves):
    left, right, marker = waves
    table = icroc.screen(left, right, {"marker": marker}, [4, 7]).to_frame().sort_values("time")
    np.testing.assert_allclose([table.ci_low, table.ci_high], [result.ci_low, result.ci_high], atol=0.005)
    assert table.ci_low.iloc[1] < TWO_WAVES.truth(7.0) < table.ci_high.iloc[1]


@pytest.mark.slow
def test_every_measure_of_evaluate_and_validate_holds_its_truth():
    records = list(widened.analyse("two waves", N, [np.random.default_rng(0)], 100))
    assert len(records) == 9 and [record["measure"] for record in records if not record["covered"]] == []


@pytest.mark.slow
def test_groups_and_their_difference_hold_the_truth(waves):
    """In the second group the marker tells nothing, so the difference is the first's AUC less a half."""
    left, right, marker = waves
    second = np.arange(N) % 2 == 1
    marker = np.where(second, np.random.default_rng(1).permutation(marker), marker)
    result, truth = icroc.evaluate(left, right, marker, 7, by=second, method="influence"), TWO_WAVES.truth(7.0)
    first, other = result.to_frame("groups").itertuples()
    (compared,) = result.to_frame("group_comparisons").itertuples()
    assert first.ci_low < truth < first.ci_high and other.ci_low < 0.5 < other.ci_high
    assert compared.ci_low < 0.5 - truth < compared.ci_high
    assert compared.ci_high - compared.ci_low > first.ci_high - first.ci_low > 6 * first.standard_error


@pytest.mark.slow
def test_the_curves_hold_the_truth(waves):
    time, marker = designs.two_waves(1_000_000, np.random.default_rng(1))
    result = icroc.evaluate(*waves, 7, over_time=True, cutoffs=True, n_resamples=100)
    for point in result.to_frame("over_time")[::5].itertuples():
        truth = designs.empirical_auc(marker[time <= point.time], marker[time > point.time])
        assert point.band_low <= truth <= point.band_high
    band = result.to_frame("roc_band").query("0.1 <= false_positive_rate <= 0.6")
    cuts = np.quantile(marker[time > 7], 1 - band.false_positive_rate)
    truth = np.mean(marker[time <= 7, None] > cuts, axis=0)
    assert len(band) and np.all((band.ci_low <= truth) & (truth <= band.ci_high))


def test_a_third_of_the_markers_range_that_is_followed_for_half_the_time():
    """Most of those subjects have had the event by then, so few are stranded. In a large study they still matter."""
    random = np.random.default_rng(0)
    marker = random.normal(size=1_000_000)
    time = random.exponential(30 * np.exp(-marker))
    truth, marker = designs.empirical_auc(marker[time <= 24], marker[time > 24]), marker[:N]
    visits = np.where(marker[:, None] > 0.5, [6, 12, np.nan, np.nan, np.nan], [6, 12, 18, 24, 30])
    found = icroc.evaluate(*designs.censor(time[:N], visits), marker, 24, method="influence")
    assert found.to_frame().thin[0] and found.ci_low[0] < truth < found.ci_high[0]
