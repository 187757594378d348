"""Developing a model, against SciPy's maximum of the same likelihood, known truths, and plain loops."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

import icroc_jax as icroc
from benchmarks.validation import models
from icroc_jax.analysis.developing import cohort as cohorts
from icroc_jax.analysis.developing.procedure import Choices, Procedure
from icroc_jax.analysis.sample import Given
from icroc_jax.data.panels.reading import PanelRequest
from icroc_jax.models.risk import Baseline, absolute_risks

pytestmark = pytest.mark.filterwarnings("ignore::icroc_jax.AnalysisWarning")
QUICK = {"repeats": 1, "n_resamples": 0}
VERSION_1 = Path(__file__).parents[1] / "compatibility" / "model_version_1.json"


def drawn(seed=0, n=200, **design):
    return models.study(models.Design(**design), n, np.random.default_rng(seed))[0]


@pytest.fixture(scope="module")
def frame():
    left, right, x = drawn()
    columns = {"age": 60 + 10 * x[:, 0], "crp": np.exp(x[:, 1]), "albumin": x[:, 2]}
    columns["stage"] = np.array(["I", "II", "III"])[np.digitize(x[:, 3], [-0.5, 0.5])]
    columns["albumin"][:20] = np.nan
    return pd.DataFrame({"left": left, "right": right} | columns)


@pytest.fixture(scope="module")
def made(frame):
    return icroc.develop(
        frame.left, frame.right, frame.iloc[:, 2:], [12, 20], baseline="age", log="crp", n_resamples=200
    )


def log_likelihood(point, left, right, x, link, weights=1):
    """Of the Weibull, or the log-logistic. An exact time has its density."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        before, after = (np.exp(point[0] + point[1] * np.log(time) + x @ point[2:]) for time in (left, right))
        survive = (lambda odds: 1 / (1 + odds)) if link == "logit" else (lambda hazard: np.exp(-hazard))
        density = point[1] * before / left * survive(before) ** (2 if link == "logit" else 1)
        return np.sum(weights * np.log(np.where(left == right, density, survive(before) - survive(after))))


@pytest.mark.parametrize("link", ["cloglog", "logit"])
def test_without_knots_or_a_penalty_it_is_the_parametric_fit(link):
    left, right, x = drawn()
    exact = np.isfinite(right) & (np.arange(200) % 5 == 0)
    left, weights = np.where(exact, right, left), 1 + np.arange(200) % 3
    expected = optimize.minimize(
        lambda point: -log_likelihood(point, left, right, x, link, weights) / 400,
        np.r_[-5, 1.5, np.zeros(8)],
        jac="3-point",
        tol=1e-10,
    ).x
    model = icroc.develop(left, right, x, 20, penalty=None, n_knots=0, link=link, weights=weights, **QUICK).model
    _, g, coefficients = model.equations[0]
    np.testing.assert_allclose(np.r_[g.slopes, coefficients], expected[1:], atol=2e-5)
    odds = np.exp(expected[0] + expected[1] * np.log(30) + x @ expected[2:])
    np.testing.assert_allclose(
        model.predict(x, 30)[:, 0], odds / (1 + odds) if link == "logit" else -np.expm1(-odds), atol=2e-5
    )


def test_the_lasso_meets_its_conditions_and_drops_what_it_does_not_use():
    left, right, x = drawn(1)
    found = icroc.develop(left, right, x, 20, penalty="lasso", n_knots=0, **QUICK)
    slopes, g = found.to_frame("coefficients").coefficient.to_numpy(), found.model.equations[0].baseline
    point = np.r_[g.at(np.ones(1)), g.slopes, slopes * x.std(axis=0)]
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    gradient = (
        optimize.approx_fprime(point, log_likelihood, 1e-7, left, right, z, "cloglog")[2:]
        / found.settings["strengths"][0]
    )
    assert 0 < np.count_nonzero(slopes) == len(found.model.predictors) < 8
    np.testing.assert_allclose(gradient[slopes != 0], np.sign(slopes[slopes != 0]), atol=1e-3)
    assert abs(gradient[slopes == 0]).max() < 1


def test_the_intervals_are_near_those_of_the_information():
    left, right, x = drawn(2)
    found = icroc.develop(left, right, x, 20, penalty=None, n_knots=0, repeats=1, n_resamples=400)
    table, (_, g, slopes) = found.to_frame("coefficients"), found.model.equations[0]
    point, z = np.r_[g.at(np.ones(1)), g.slopes, slopes], x - x.mean(axis=0)

    def gradient(point):
        return optimize.approx_fprime(point, log_likelihood, 1e-6, left, right, z, "cloglog")

    errors = np.sqrt(np.diag(np.linalg.inv(-optimize.approx_fprime(point, gradient, 1e-4))))[2:]
    assert np.mean(table.standard_error / errors) == pytest.approx(1.05, abs=0.12)
    np.testing.assert_allclose(np.sqrt(table.ci_low * table.ci_high), np.exp(slopes))


def test_absolute_risks_are_the_integral_of_the_cause_specific_hazards():
    own, other = Baseline(np.array([10.0]), -1.0, np.array([1.5])), Baseline(np.array([10.0]), -1.5, np.array([0.7]))

    def density(t):
        first, second = np.exp(-1 + 0.4) * (t / 10) ** 1.5, np.exp(-1.5 - 0.2) * (t / 10) ** 0.7
        return np.exp(-first - second) * 1.5 * first / t

    found = absolute_risks([own, other], np.array([[0.4], [-0.2]]), np.array([3.0, 40.0]), False)[0]
    np.testing.assert_allclose(found, [integrate.quad(density, 0, end)[0] for end in (3, 40)], atol=1e-4)


@pytest.mark.slow
def test_with_competing_events_a_large_study_gives_the_true_absolute_risk():
    design = models.DESIGNS["competing events"]
    data, options = models.study(design, 2000, np.random.default_rng(0))
    x, onset, other = models.population(design, 50_000, np.random.default_rng(1))
    risk = icroc.develop(*data, 20, **options, **QUICK).model.predict(x, 40)[:, 0]
    for half in (risk < np.median(risk), risk > np.median(risk)):
        assert risk[half].mean() == pytest.approx(np.mean((onset <= np.minimum(other, 40))[half]), abs=0.035)


def test_a_fold_knows_nothing_of_the_subjects_that_it_holds_out():
    left, right, x = drawn(predictors=30, missing=0.2)

    def fold(x):
        columns = cohorts.Columns(x, None, None, None, PanelRequest(), True)
        cohort = cohorts.cohort_of(Given(left, right, {}, 20), columns, None)
        return Procedure(cohort, Choices(4, "ridge", "cloglog", 1)).models(cohort.sample.position[None] >= 50)[
            "developed"
        ]

    spoiled = x.copy()
    spoiled[:50] = 3 * np.random.default_rng(0).normal(size=(50, 30)) + 5 * np.isfinite(right[:50, None])
    one, other = fold(x), fold(spoiled)
    np.testing.assert_array_equal(one.chosen, other.chosen)
    np.testing.assert_allclose(one.fits[0].coefficients, other.fits[0].coefficients, atol=1e-9)
    np.testing.assert_allclose(one.fits[0].centres[:, 0], np.nanmean(x[50:, one.chosen[0]], axis=0))


def test_selection_among_noise_is_honest_where_the_apparent_auc_is_not():
    found = [
        icroc.develop(*drawn(seed, predictors=300, slopes=np.zeros(5)), 20, select=8, **QUICK) for seed in range(12)
    ]
    rows = pd.concat([each.to_frame().query("measure == 'auc'") for each in found])
    assert rows.estimate.mean() == pytest.approx(0.5, abs=0.05)
    assert rows.apparent.mean() > 0.7


def test_a_panel_is_matched_by_identifier_and_its_strong_markers_are_always_chosen(frame):
    left, right, x = drawn(predictors=300, slopes=np.array([1.0, -1.0, 0, 0, 0]))
    ids = [f"P{number}" for number in range(200)]
    panel = pd.DataFrame(x, ids, [f"g{number}" for number in range(300)]).iloc[:4:-1]  # five are not in it
    found = icroc.develop(
        left, right, {"noise": frame.age[::-1].to_numpy()}, 20, panel=panel, subject=ids, select=7, **QUICK
    )
    chosen = found.to_frame("selection").set_index("marker").share
    assert chosen[["g0", "g1"]].tolist() == [1, 1]
    assert chosen.sum() == pytest.approx(7)
    assert (found.data["subjects_used"], found.settings["filled"]) == (200, 35)
    assert found.to_frame("coefficients").ci_low.isna().all()


def test_nobody_is_dropped_and_the_filled_cells_are_counted(made, frame):
    assert (made.data["subjects_used"], made.settings["filled"]) == (200, 20)
    filled = frame.fillna({"albumin": frame.albumin.mean()})
    with pytest.warns(icroc.AnalysisWarning, match="filled 20 missing values"):
        np.testing.assert_allclose(made.model.predict(frame, 20), made.model.predict(filled, 20))


def test_the_apparent_measures_are_validates_of_the_models_own_risks(made, frame):
    expected = icroc.validate(frame.left, frame.right, made.model.predict(frame, [12, 20]), [12, 20], n_resamples=0)
    np.testing.assert_allclose(
        made.to_frame().query("model == 'developed'").apparent, expected.to_frame().estimate, atol=1e-5
    )


def test_the_added_value_is_the_difference_of_the_two_models(made):
    areas = made.to_frame().query("measure == 'auc' and time == 20").set_index("model").estimate
    gain = made.to_frame("added_value").query("measure == 'auc' and time == 20").iloc[0]
    assert gain.difference == pytest.approx(areas.developed - areas.baseline)
    assert gain.ci_low < gain.difference < gain.ci_high


def test_neither_the_seed_nor_the_order_of_the_rows_matters(made, frame):
    turned = frame[::-1]
    other = icroc.develop(
        turned.left, turned.right, turned.iloc[:, 2:], [12, 20], baseline="age", log="crp", n_resamples=0, rng=1
    )
    np.testing.assert_allclose(other.model.predict(frame, 20), made.model.predict(frame, 20), atol=1e-9)
    areas = [each.to_frame().query("measure == 'auc'").estimate for each in (made, other)]
    np.testing.assert_allclose(*areas, atol=0.005)


def test_an_exported_ratio_is_for_one_unit_and_claims_no_other(made):
    table = made.to_frame("coefficients")
    np.testing.assert_allclose(table.ratio, np.exp(table.coefficient))
    assert "per" not in table and f"{table.ratio[0] ** 10:#.4g}" in made.to_text()


def test_the_reports_equation_gives_the_models_risk(made, tmp_path):
    equation, baseline = made.to_frame("equation"), made.to_frame("baseline").set_index("time")
    example = dict(zip(equation.term, equation.example, strict=True))
    patient = {
        "age": [example["age"]],
        "crp": [np.exp(example["log(crp)"])],
        "albumin": [example["albumin"]],
        "stage": ["II"],
    }
    by_hand = -np.expm1(-np.exp(baseline.g[12] + np.sum(equation.coefficient * (equation.example - equation.centre))))
    assert made.model.predict(patient, 12)[0, 0] == pytest.approx(by_hand)
    made.report(tmp_path / "model.html")
    assert f"= {by_hand:.4f}" in (tmp_path / "model.html").read_text("utf-8")


def test_a_saved_model_predicts_the_same_and_replaces_no_other(made, frame, tmp_path):
    made.model.save(path := tmp_path / "model.json")
    shuffled = frame.iloc[:, ::-1].rename(columns=str.upper).assign(STAGE=frame.stage + " ")
    np.testing.assert_array_equal(icroc.load_model(path).predict(shuffled, [5, 30]), made.model.predict(frame, [5, 30]))
    stored = np.array(re.findall(r"\d+\.\d+", path.read_text()), float)
    assert not np.isclose(stored[:, None], np.r_[frame.age, frame.crp, frame.left[frame.left > 0]], rtol=1e-6).any()
    with pytest.raises(icroc.InputError, match="exists already"):
        icroc.load_model(VERSION_1).save(path)


def test_a_file_of_version_1_gives_the_risk_of_its_equation():
    score = 0.5 * (np.log(4) - 1) + 0.7 * (1 - 0.25)
    g = -2 + np.log(10) * (1 + 2) / 2  # at the second knot
    found = icroc.load_model(VERSION_1).predict({"crp": [4.0], "sex": ["M"]}, 10)
    assert found[0, 0] == pytest.approx(1 - np.exp(-np.exp(g + score)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "Upgrade"),
        ({"centres": [1]}, "damaged"),
        ({"format": "other"}, "not a saved model"),
        ({"link": "probit"}, "damaged"),
    ],
)
def test_another_file_is_refused(change, message, tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(icroc.InputError, match=message):
        icroc.load_model(tmp_path / "model.json")


def test_predict_says_what_the_model_has_not_seen(made, frame):
    new = frame.tail(3)
    with pytest.raises(icroc.InputError, match="'IV' in rows 0, 1, 2.*has not seen"):
        made.model.predict(new.assign(stage="IV"), 20)
    with pytest.raises(icroc.InputError, match="needs the column 'crp'"):
        made.model.predict(new.drop(columns="crp"), 20)
    with pytest.warns(icroc.AnalysisWarning, match="'age' is outside the range"):
        made.model.predict(new.assign(age=12 * new.age), 20)
    assert made.model.notes(new.assign(age=[60, 720, 60], crp=1, albumin=[0, 0, np.nan])) == [
        "",
        "out of range: age",
        "filled in: albumin",
    ]
    np.testing.assert_array_equal(*(made.model.predict(new.assign(stage=stage), 20) for stage in ("ii", "II")))
    with pytest.warns(icroc.AnalysisWarning, match="time 365 is outside"):
        made.model.predict(new, 365)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (lambda frame: frame.age + 2 * frame.crp, "'age', 'crp', 'more' are collinear"),
        (
            lambda frame: np.where(np.isinf(frame.right) & (frame.index % 8 == 0), "rare", "common"),
            "separation in 'more: rare'",
        ),
    ],
)
def test_collinearity_and_separation_are_named(frame, more, message):
    arguments = frame.left, frame.right, frame[["age", "crp"]].assign(more=more(frame)), 20
    with pytest.raises(icroc.InputError, match=message):
        icroc.develop(*arguments, penalty=None, **QUICK)
    with pytest.warns(icroc.AnalysisWarning, match=message):
        icroc.develop(*arguments, **QUICK)


def test_a_constant_and_few_events_are_named(frame):
    with pytest.warns(icroc.AnalysisWarning, match="'site' is constant"):
        assert (
            icroc.develop(frame.left, frame.right, frame.iloc[:, 2:5].assign(site="A"), 20, **QUICK).model.terms[-1]
            == "albumin"
        )
    with pytest.raises(icroc.InputError, match="too few events"):
        icroc.develop(frame.left, frame.right.where(frame.index < 10, np.inf), frame[["age"]], 20)
    with pytest.raises(icroc.InputError, match="gives the outcome away"):
        icroc.develop(frame.left, frame.right, {"followed": np.minimum(frame.right, frame.left + 7)}, 20)


def test_combines_coefficients_give_scores_on_the_scale_of_its_score(frame):
    markers = frame[["age", "crp"]]
    best = icroc.combine(frame.left, frame.right, markers, 20, n_resamples=0)
    applied = markers @ pd.Series(best.coefficients)
    assert applied.std(ddof=0) == pytest.approx(1)
    assert np.sqrt(np.mean((applied - best.score) ** 2)) < 0.15


def test_from_a_file_to_a_model_and_risks_by_three_commands(command, made, frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.assign(id=[f"P{number}" for number in range(200)]).to_csv("cohort.csv", index=False)
    flags = "--predictors crp albumin stage --baseline age --log crp --times 20 --repeats 1 --resamples 0 --json"
    assert (
        command("develop", "cohort.csv", *flags.split(), "--save-model", "model.json").json["settings"]["filled"] == 20
    )
    assert command("predict", "model.json", "cohort.csv", "--times", 12, 20, "--output", "risks.csv").status == 0
    risks = pd.read_csv("risks.csv", index_col="id")
    np.testing.assert_allclose(risks[["risk_12", "risk_20"]], made.model.predict(frame, [12, 20]), atol=1e-8)
    assert list(risks.note.dropna()) == ["filled in: albumin"] * 20
    checked = command(
        "validate", "cohort.csv", "--model", "model.json", "--times", 12, 20, "--resamples", 0, "--json"
    ).json
    apparent = made.to_frame().query("model == 'developed'").apparent
    np.testing.assert_allclose([row["estimate"] for row in checked["results"]], apparent, atol=1e-5)


def test_the_commands_take_a_panel(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    left, right, x = drawn(predictors=300)
    ids = [f"P{number}" for number in range(200)]
    pd.DataFrame({"id": ids, "left": left, "right": right, "age": x[:, 0]}).to_csv("cohort.csv", index=False)
    genes = pd.DataFrame(x[:, 1:], ids, [f"g{number}" for number in range(1, 300)])
    genes[::-1].T.to_csv("genes.tsv", sep="\t", index_label="gene")
    shared = "cohort.csv", "--panel", "genes.tsv", "--subject", "id", "--times", 20
    made = command(
        "develop",
        *shared,
        *["--baseline", "age", "--select", "7", "--repeats", "1", "--resamples", "0", "--save-model", "m.json"],
    )
    assert made.status == 0, made.err
    assert command("predict", "m.json", *shared, "-o", "risks.csv").status == 0
    expected = icroc.load_model("m.json").predict(genes.assign(age=x[:, 0]), 20)[:, 0]
    np.testing.assert_allclose(pd.read_csv("risks.csv").risk_20, expected, atol=1e-6)
    genes.iloc[:, -2:].to_csv("few.csv", index_label="id")
    assert "the panel lacks too" in command("predict", "m.json", "cohort.csv", "--panel", "few.csv", *shared[3:]).err
    checked = command("validate", *shared, "--model", "m.json", "--resamples", 0, "--json").json["results"][0]
    assert checked["estimate"] == pytest.approx(
        icroc.evaluate(left, right, expected, 20, n_resamples=0).auc[0], abs=1e-5
    )
