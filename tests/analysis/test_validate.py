"""`validate`, against scikit-learn, SciPy, textbook formulas and published values."""

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize
from scipy.special import expit
from sklearn import metrics
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

import icroc_jax as icroc
from tests import oracles

THRESHOLDS = [0.2, 0.5]


@pytest.fixture(scope="module")
def known(study):
    risks = {
        "a": expit(0.7 * study.marker - 4),
        "b": expit(study.marker + np.random.default_rng(0).normal(0, 2, 100) - 5),
    }
    bounds = oracles.known_status(study.event_time)
    return icroc.validate(*bounds, risks, 20, THRESHOLDS), bounds, risks, study.event_time <= 20


def estimates(result, model=None):
    table = result.to_frame()
    return table[table.model == (model or table.model[0])].set_index("measure").estimate


def textbook_benefit(case, risk, threshold, weights=None):
    return np.average((risk >= threshold) * (case - ~case * threshold / (1 - threshold)), weights=weights)


def test_where_the_calibration_curve_nears_1_its_bound_stays_near(study):
    """Five subjects who are all cases have an exact lower bound of 0.025^(1/5)."""
    risk = expit(2 * study.marker - 9)
    times = np.where(np.random.default_rng(0).random((5, 100)) < risk, 10, 30)
    curves = [
        icroc.validate(*oracles.known_status(time), risk, 20, THRESHOLDS).to_frame("calibration") for time in times
    ]
    top = pd.concat(curves).query("0.9999 < observed < 1")
    assert len(top) > 0
    assert top.ci_low.min() == pytest.approx(0.025 ** (1 / 5), abs=0.01)


def test_with_every_status_known_each_measure_is_the_usual_one(known):
    result, _, risks, case = known
    for name, risk in risks.items():
        x, brier = np.log(-np.log1p(-risk)), metrics.brier_score_loss(case, risk)
        slope = optimize.minimize(
            lambda b, x=x: metrics.log_loss(case, -np.expm1(-np.exp(b[0] + b[1] * x))), [0, 1], tol=1e-9
        ).x[1]
        found = estimates(result, name)
        expected = [metrics.roc_auc_score(case, risk), brier, 1 - brier / case.var(), case.mean() / risk.mean()]
        np.testing.assert_allclose(found[["auc", "brier", "ipa", "observed_over_expected"]], expected, atol=1e-6)
        assert found.calibration_slope == pytest.approx(slope, abs=1e-3)
        for row in result.to_frame("net_benefit").query("model == @name").itertuples():
            assert row.estimate == pytest.approx(textbook_benefit(case, risk, row.threshold), abs=1e-6)
            assert row.treat_all == pytest.approx(textbook_benefit(case, 1 + 0 * risk, row.threshold), abs=1e-6)
    table = result.to_frame()
    assert ((table.ci_low < table.estimate) & (table.estimate < table.ci_high)).all()


def test_differences_are_paired(known):
    result, _, risks, case = known
    rows = result.to_frame("comparisons").fillna({"threshold": 0}).set_index(["measure", "threshold"])
    by_subject = {
        ("brier", 0): (case - risks["b"]) ** 2 - (case - risks["a"]) ** 2,
        ("net_benefit", 0.5): (1.0 * (risks["b"] >= 0.5) - (risks["a"] >= 0.5)) * (2 * case - 1),
    }
    for key, values in by_subject.items():
        row = rows.loc[key]
        assert row.difference == pytest.approx(values.mean()) and row.reference == "a"
        assert row.ci_high - row.ci_low == pytest.approx(2 * 2.05 * values.std() / 10, rel=0.12)


@pytest.mark.slow
def test_the_pure_functions(x64, known, study):
    _, bounds, risks, case = known
    risk, weights = risks["a"].copy(), np.random.default_rng(0).uniform(1, 3, 100)
    design = icroc.make_design(*bounds, risk)
    params = icroc.fit(design, weights).params
    score, slope = jax.jit(jax.value_and_grad(lambda r: icroc.brier_score(params, design, r, 20.0, weights)))(risk)
    assert score == pytest.approx(metrics.brier_score_loss(case, risk, sample_weight=weights))
    np.testing.assert_allclose(slope, 2 * weights * (risk - case) / weights.sum())
    benefit = icroc.net_benefit(params, design, np.c_[risk, risk], [10, 20], THRESHOLDS, weights)
    np.testing.assert_allclose(benefit[1], [textbook_benefit(case, risk, level, weights) for level in THRESHOLDS])
    with pytest.raises(icroc.InputError, match="between 0 and 1"):
        icroc.brier_score(params, design, 100 * risk, 20.0)

    time = study.event_time
    exact = icroc.make_design(time, time, risk)
    earlier = (time[:, None] < time) & (time[:, None] <= 20)
    found = icroc.concordance(icroc.fit(exact).params, exact, 20.0)
    assert found == pytest.approx((risk[:, None] > risk)[earlier].mean(), abs=0.005)
    assert estimates(icroc.validate(time, time, risk, 20, THRESHOLDS, n_resamples=0)).concordance == pytest.approx(
        float(found)
    )


@pytest.mark.slow
def test_the_calibration_curve_follows_a_known_miscalibration():
    from benchmarks.validation import risks

    left, right, marker, _ = risks.SCENARIOS["Weibull"].draw(2000, np.random.default_rng(0))
    true = risks.models(marker)["right"]
    result = icroc.validate(left, right, true**2, risks.TIME, n_resamples=0)
    curve = result.to_frame("calibration")
    np.testing.assert_allclose(curve.observed, curve.predicted**0.5, atol=0.05)
    intervals = icroc.validate(left, right, {"right": true, "wrong": true**2}, risks.TIME, n_resamples=100).to_frame()
    lowest = intervals[intervals.measure == "ici"].ci_low.tolist()
    assert lowest[0] == 0 and 0.1 < lowest[1] < np.mean(true - true**2)
    assert estimates(result).ici == pytest.approx(np.mean(true - true**2), abs=0.02)


def test_several_horizons_share_their_replicates_and_survival_is_never_flipped(known, study):
    result, bounds, risks, _ = known
    both = icroc.validate(*bounds, {name: np.c_[risk, risk / 2] for name, risk in risks.items()}, [20, 10], THRESHOLDS)
    pd.testing.assert_frame_equal(both.to_frame().query("time == 20"), result.to_frame(), atol=0.01)
    survival = 1 - np.c_[risks["a"], risks["a"] / 2]
    with pytest.raises(icroc.InputError, match="survival probabilities"):
        icroc.validate(*bounds, survival, [20, 10], THRESHOLDS, n_resamples=0)
    flipped = icroc.validate(*bounds, survival, [20, 10], THRESHOLDS, n_resamples=0, as_read="risk")
    assert estimates(flipped).auc.iloc[0] == pytest.approx(1 - estimates(result).auc)


@pytest.mark.parametrize("kind", ["constant", "zero", "certain"])
def test_degenerate_risks_give_finite_answers_or_say_why_not(known, kind, tmp_path):
    _, bounds, risks, case = known
    risk = {"constant": np.full(100, 0.3), "zero": np.zeros(100), "certain": risks["a"].round()}[kind]
    result = icroc.validate(*bounds, risk, 20, THRESHOLDS, n_resamples=100)
    found, said = estimates(result), " ".join(result.warnings)
    undefined = {
        "constant": ["calibration_slope"],
        "zero": ["observed_over_expected", "calibration_slope"],
        "certain": [],
    }[kind]
    assert found.index[found.isna()].tolist() == undefined and found.brier == pytest.approx(np.mean((case - risk) ** 2))
    assert {"constant": "same risk", "zero": "expects no events", "certain": "exactly 0 or 1"}[kind] in said
    assert found.ici == pytest.approx(np.mean([abs(case[risk == r].mean() - r) for r in risk]), abs=1e-3)
    result.save(tmp_path)
    assert (tmp_path / "calibration.svg").exists() and (tmp_path / "net_benefit.svg").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: {"risk": 100 * r}, "percentages"),
        (lambda r: {"risk": np.log(r / (1 - r))}, "linear predictor"),
        (lambda r: {"risk": np.r_[1.5, r[1:]]}, "row 0"),
        (lambda r: {"times": [10, 20]}, "2 horizons"),
        (lambda r: {"times": None}, "is needed"),
        (lambda r: {"thresholds": [20]}, "0.2 for 20%"),
    ],
)
def test_bad_input_names_its_cause(known, change, message):
    _, bounds, risks, _ = known
    with pytest.raises(icroc.InputError, match=message):
        icroc.validate(*bounds, **{"risk": risks["a"], "times": 20} | change(risks["a"]))


@pytest.mark.slow
def test_hidden_onset_clusters_and_weights():
    from benchmarks.validation import onset

    left, right, marker, last_time, died = onset.draw(onset.DESIGNS[onset.MARKOV[0]], 300, np.random.default_rng(0))
    options = {
        "last_time": last_time,
        "died": died,
        "cluster": np.arange(300) // 2,
        "weights": 1 + np.arange(300) % 2,
        "n_resamples": 100,
    }
    result, ranked = (
        icroc.validate(left, right, expit(marker - 0.5), 28, **options),
        icroc.evaluate(left, right, marker, 28, **options),
    )
    row = result.to_frame().iloc[0]
    np.testing.assert_allclose([row.estimate, row.standard_error], [ranked.auc[0], ranked.standard_error[0]], atol=1e-4)
    assert "Onset hidden by death" in str(result) and np.isfinite(result.to_frame().ci_low).all()


def test_the_command_its_report_and_its_plots(known, command, tmp_path):
    result, (left, right), risks, _ = known
    pd.DataFrame({"left": left, "right": right, "a": risks["a"], "<b>": risks["b"]}).to_csv(
        tmp_path / "data.csv", index=False
    )
    flags = [
        "--risk",
        "a",
        "<b>",
        "--times",
        20,
        "--thresholds",
        *THRESHOLDS,
        "--report",
        tmp_path / "page.html",
        "--json",
    ]
    found = command("validate", tmp_path / "data.csv", *flags).json
    assert set(found) == {
        "at_risk",
        "results",
        "comparisons",
        "net_benefit",
        "calibration",
        "data",
        "settings",
        "warnings",
    }
    np.testing.assert_allclose([row["ci_low"] for row in found["results"]], result.to_frame().ci_low, atol=1e-6)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.count("<img") == 2 and "&lt;b&gt;" in page and "<b>" not in page
    legend = result.plot("net_benefit", Figure().add_subplot()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["a", "b", "Treat all", "Treat none"]


def test_the_scorer_takes_the_brier_score(known, study):
    _, bounds, _, case = known
    x = study.marker[:, None]
    model = CoxPHSurvivalAnalysis().fit(x, Surv.from_arrays(np.ones(100, bool), study.event_time))
    risk = [1 - curve(20) for curve in model.predict_survival_function(x)]
    assert icroc.make_scorer(20, measure="brier")(model, x, np.c_[bounds]) == pytest.approx(
        -metrics.brier_score_loss(case, risk)
    )


@pytest.mark.parametrize("file", ["gbsg_validation.csv", "geloven_validation.csv"])
@pytest.mark.slow
def test_the_prototypes_and_the_published_values(shared, command, file):
    reference = pd.read_csv(shared / "reference/risk_models.csv").query("file == @file")
    flags = [
        "--risk",
        *reference.risk.unique(),
        "--times",
        reference.time.iloc[0],
        "--thresholds",
        0.2,
        0.23,
        0.5,
        "--json",
    ]
    found = command("validate", shared / "data" / file, *flags, *["--cause", "cause"] * file.startswith("geloven")).json
    rows = {(row["model"], row["measure"]): row for row in found["results"]}
    rows |= {(row["model"], f"net_benefit at {row['threshold']}"): row for row in found["net_benefit"]}
    for expected in reference.itertuples():
        row = rows[expected.risk, expected.measure]
        assert not abs(row["estimate"] - expected.prototype) > (0.02 if "slope" in expected.measure else 0.002), (
            expected
        )
        assert np.isnan(expected.published) or row["ci_low"] <= expected.published <= row["ci_high"], expected
