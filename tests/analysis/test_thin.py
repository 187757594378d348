"""The thin flag, and the assumptions that can be checked."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import icroc_jax as icroc
from benchmarks.designs import SCENARIOS
from icroc_jax.data.levels import thirds
from icroc_jax.inference.support import kth_largest
from icroc_jax.report import formatting


def drawn(design, n=300, seed=0):
    return SCENARIOS[design].draw(n, np.random.default_rng(seed))[:3]


def test_every_table_and_plot_inherits_the_flag():
    left, right, marker = drawn("fixed visits", 100)
    markers = {"a": marker, "b": marker + np.random.default_rng(1).normal(size=100)}
    result = icroc.evaluate(left, right, markers, [4, 6], n_resamples=100, over_time=True, cutoffs=True)
    document = json.loads(result.to_json())
    for table in ("results", "comparisons", "cutoffs", "partial", "roc_band"):
        assert {(row["time"], row["thin"]) for row in document[table]} == {(4, False), (6, True)}
    assert [document["over_time"][point]["thin"] for point in (0, 20)] == [False, True] and document["integrated"][0][
        "thin"
    ]
    (warning,) = (text for text in result.warnings if text.startswith("Marker 'a' is thin"))
    assert "at time 6" in warning and "visits support: 4, 8." in warning and "--guided" in warning
    assert str(result).count("Thin\n") == 5
    for kind in ("roc", "auc"):
        legend = result.plot(kind, Figure().add_subplot(), marker="a").get_legend()
        assert sum("thin" in text.get_text() for text in legend.get_texts()) == 1


@pytest.mark.slow
def test_the_guide_is_nearer_between_visits_and_keeps_the_flag():
    errors = []
    for seed in range(20):
        results = [
            icroc.evaluate(*drawn("fixed visits", seed=seed), 7, n_resamples=0, guided=guided)
            for guided in (False, True)
        ]
        assert all(result.to_frame().thin[0] for result in results) and "an assumption" in results[1].warnings[-1]
        errors.append([result.auc[0] - SCENARIOS["fixed visits"].truth(7.0) for result in results])
    plain, guided = np.sqrt(np.mean(np.square(errors), axis=0))
    assert guided < 0.8 * plain


def test_exact_times_leave_nothing_between_visits():
    for seed in range(10):
        *_, marker, time = icroc.simulate(100, rng=seed)
        assert not icroc.evaluate(time, time, marker, [12, 28], n_resamples=0).to_frame().thin.any()


def test_a_horizon_past_the_follow_up_of_high_risk_subjects():
    with pytest.warns(icroc.AnalysisWarning, match="no longer followed at time 10"):
        result = icroc.evaluate(*drawn("short follow-up"), [4, 10], n_resamples=0)
    assert result.to_frame().thin.tolist() == [False, True]


@pytest.mark.parametrize("design", ["fixed visits", "jittered visits"])
def test_default_horizons_lie_at_scheduled_visits(design):
    table = icroc.evaluate(*drawn(design), n_resamples=0).to_frame()
    assert not table.thin.any()
    np.testing.assert_allclose(table.time, [4, 8], atol=0.25 * (design == "jittered visits"))


@given(st.lists(st.integers(0, 9), min_size=3, max_size=40), st.data())
def test_the_third_largest_in_a_range(values, data):
    start = data.draw(st.integers(0, len(values) - 3))
    stop = data.draw(st.integers(start + 3, len(values)))
    found = kth_largest(np.array(values, float), np.array([start, 0]), np.array([stop, len(values)]))
    assert found.tolist() == [sorted(values[start:stop])[-3], sorted(values)[-3]]


@given(st.lists(st.integers(1, 100), min_size=2, max_size=6))
def test_no_third_is_tiny(sizes):
    groups = np.array(thirds(np.repeat(np.arange(len(sizes)), sizes)))
    assert (groups.sum(axis=0) == 1).all() and groups.mean(axis=1).min() >= 0.1 - 1e-12


@pytest.mark.parametrize(
    ("file", "marker", "times", "thin"),
    [
        ("fibrosis_synthetic", "Score", [5], True),
        ("hds", "M", [1, 2, 3], False),
        ("areds", "SevScaleBL", [2, 5, 8], False),
        ("cav", "dage", [3, 5, 8], False),
        ("pbc_ascites", "bili", [730, 1826], False),
    ],
)
def test_real_data(shared, tmp_path, file, marker, times, thin):
    data = pd.read_csv(shared / "data" / f"{file}.csv")
    result = icroc.evaluate(data.left, data.right, data[marker], times, marker == "Score", n_resamples=0)
    assert (result.to_frame().thin == thin).all() and not any("falls as" in text for text in result.warnings)
    if file in ("fibrosis_synthetic", "hds"):
        knots = result.to_frame("knots")
        twice = icroc.evaluate(
            data.left, data.right, data[marker], times, marker == "Score", n_resamples=0, n_knots=2 * knots.knots[0]
        )
        np.testing.assert_allclose(knots.auc_with_more, twice.auc, atol=2e-3)
        assert (knots.matters == thin).all()
        result.report(tmp_path / "page.html")
        assert ("<li>An AUC depends on the number of knots" in (tmp_path / "page.html").read_text("utf-8")) == any(
            knots.matters
        )


def test_a_tumour_that_brings_the_visit_forward_is_noticed(shared):
    rats = pd.read_csv(shared / "data/rat_tumor.csv")
    at_death = icroc.evaluate(
        rats.left.mask(rats.right < np.inf, rats.right), rats.right, rats.weight, 105, n_resamples=0, as_read="times"
    )
    with pytest.warns(icroc.AnalysisWarning, match=f"gets later.*would be {at_death.auc[0]:.3f}.*within its margin"):
        icroc.evaluate(rats.left, rats.right, rats.weight, 105, n_resamples=0)
    with pytest.raises(icroc.InputError, match="gets later.*--exact.*--as-read 'visits'"):
        icroc.evaluate(rats.left, rats.right, rats.dose_level, 105, n_resamples=0)
    confirmed = icroc.evaluate(rats.left, rats.right, rats.dose_level, 105, n_resamples=0, as_read="visits")
    assert "took the visits as read" in confirmed.warnings[0]


def test_an_event_that_brings_the_one_visit_forward_is_noticed():
    random = np.random.default_rng(0)
    marker = random.normal(size=300)
    ill = random.random(300) < 0.2 + 0.3 * (marker > 0)
    visit = random.uniform(1, np.where(ill, 30, 50))
    with pytest.warns(icroc.AnalysisWarning, match="falls as the visit gets later"):
        icroc.evaluate(np.where(ill, 0, visit), np.where(ill, visit, np.inf), marker, 20, n_resamples=0)
    assert not any("falls as" in text for text in icroc.evaluate(*drawn("current status"), 20, n_resamples=0).warnings)


def test_few_clusters_are_counted_for_each_marker(study):
    markers = {"whole": study.marker, "gappy": np.where(np.arange(100) < 40, study.marker, np.nan)}
    result = icroc.evaluate(study.left, study.right, markers, 20, n_resamples=0, cluster=np.arange(100) // 2)
    few = [text for text in result.warnings if "clusters" in text]
    assert few[0].startswith("Marker 'gappy' has only 20 clusters") and not any("'whole'" in text for text in few)


def test_the_roc_band_has_no_spike():
    for seed in range(3):
        band = icroc.evaluate(*drawn("τ 0.6, 30% censored", 100, seed), [12, 28], cutoffs=True).to_frame("roc_band")
        assert (band.groupby("time").ci_low.diff().dropna() >= 0).all()
        assert band[band.true_positive_rate > 0.99].ci_low.min() > 0.7
        assert (
            (band.ci_low <= band.true_positive_rate + 1e-9) & (band.true_positive_rate <= band.ci_high + 1e-9)
        ).all()


def test_what_rounds_to_zero_has_no_sign():
    row = {"difference": -1e-5, "ci_low": -0.0004, "ci_high": 0.02}
    assert formatting.estimate("difference", style="+.3f")(row) == "0.000 (0.000 to +0.020)"
