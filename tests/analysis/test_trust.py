"""A result that cannot change, intervals at an edge, small fits that are checked, and limits that hold."""

import html
import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import icroc_jax as icroc
from benchmarks.validation import onset
from icroc_jax.inference.engine import draws as resampling
from icroc_jax.models import newton
from tests import oracles


@pytest.mark.parametrize("pickled", [False, True])
def test_a_report_agrees_with_its_result_whatever_becomes_of_the_penalty(study, tmp_path, pickled):
    strength, scale, marker = 1.0, np.ones(()), study.marker.copy()

    def analyse(**more):
        def penalty(params):
            return strength * scale * icroc.penalties.dependence(params)

        return icroc.evaluate(study.left, study.right, marker, [12, 28], n_resamples=20, penalty=penalty, **more)

    result, expected = analyse(), analyse(over_time=True, cutoffs=True).to_frame("integrated").iloc[0]
    strength, scale[...], marker[:] = 1e4, 100, 0
    result = pickle.loads(pickle.dumps(result)) if pickled else result
    result.report(tmp_path / "page.html")
    page = html.unescape((tmp_path / "page.html").read_text())
    for row in result.to_frame().itertuples():
        assert re.search(f">{row.auc:.3f}</td><td>{row.ci_low:.3f} to {row.ci_high:.3f}<", page)
    assert f"{expected.auc:.3f} ({expected.ci_low:.3f} to {expected.ci_high:.3f})" in page


def separated(study):
    return *oracles.known_status(study.event_time), -study.event_time


@pytest.mark.parametrize("sign", [1, -1])
def test_bootstrap_bounds_a_perfect_auc_as_evaluate_does(study, sign):
    left, right, marker = separated(study)
    design = icroc.make_design(left, right, sign * marker)
    found = icroc.bootstrap(lambda p, d, w: icroc.auc(p, d, [10, 20], w), design, 100, method="logit")
    exact = 0.025 ** (1 / np.array([min(np.sum(right <= t), np.sum(right > t)) for t in (10, 20)]))
    expected = icroc.evaluate(left, right, sign * marker, [10, 20], n_resamples=100)
    np.testing.assert_allclose(found.ci_low if sign > 0 else 1 - found.ci_high, exact, atol=1e-5)
    np.testing.assert_allclose([found.ci_low, found.ci_high], [expected.ci_low, expected.ci_high], atol=1e-5)


def test_an_interval_without_width_is_never_silent(study):
    left, right, marker = separated(study)
    with pytest.warns(icroc.AnalysisWarning, match="no width"):
        icroc.bootstrap(lambda p, d, w: icroc.auc(p, d, [10, 20], w), icroc.make_design(left, right, marker), 100)
    result = icroc.evaluate(left, right, {"a": marker, "b": np.exp(marker / 50)}, [10, 20], n_resamples=100)
    assert np.all(result.to_frame("comparisons").ci_high >= 1 - result.ci_low[0])


@pytest.mark.slow
def test_each_replicate_of_the_calibration_slope_is_solved_to_the_end():
    left, right, marker, _ = icroc.simulate(60, kendall_tau=0.7, rng=3)
    risk = 1 / (1 + np.exp(4 - 0.8 * marker))
    found = (
        icroc.validate(left, right, risk, 12, n_resamples=200).to_frame().set_index("measure").loc["calibration_slope"]
    )

    order = np.lexsort((risk, right, left))
    scheme = resampling.make_scheme(resampling.key_data(0), np.ones(60, bool))
    counts = np.asarray(jax.vmap(resampling.counts, (None, 0))(scheme, np.arange(200)), float)[:, :60]
    with jax.enable_x64(True):
        design = icroc.make_design(left[order], right[order], risk[order])
        cases = np.asarray(
            jax.vmap(lambda w: icroc.case_probability(icroc.fit(design, w).params, design, 12.0))(counts)
        )
    x = np.log(-np.log1p(-risk[order]))
    z = (x - x.mean()) / x.std()

    def slope(case, weights):
        def loss(b):
            hazard = np.exp(np.clip(b[0] + b[1] * z, -200, 200))
            return -weights @ (case * np.log(-np.expm1(-hazard)) - (1 - case) * hazard) / 60 + 1e-6 * b @ b / 2

        return (
            optimize.minimize(
                loss, [-2, 2], method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-13, "maxiter": 2000}
            ).x[1]
            / x.std()
        )

    assert found.standard_error == pytest.approx(np.std(list(map(slope, cases, counts)), ddof=1), rel=0.02)
    # A few of the next 800 replicates nearly separate, and need the most steps. The loop above confirms this value.
    whole = icroc.validate(left, right, risk, 12).to_frame().set_index("measure").loc["calibration_slope"]
    assert whole.standard_error == pytest.approx(1.487, rel=0.02)


def cohort(n=100):
    return onset.draw(onset.DESIGNS[onset.MARKOV[0]], n, np.random.default_rng(0))


ANALYSES = {
    "the guide": lambda data, **more: icroc.evaluate(*data[:3], [14, 28], guided=True, **more),
    "the hazard": lambda data, **more: icroc.evaluate(*data[:3], [14, 28], last_time=data[3], died=data[4], **more),
    "calibration": lambda data, **more: icroc.validate(*data[:2], 1 / (1 + np.exp(-data[2])), 28, **more),
}


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize("trouble", ["separation", "few events", "extreme weights"])
@pytest.mark.slow
def test_small_models_converge_on_hard_data(name, trouble):
    data, weights = cohort(), np.ones(100)
    if trouble == "separation":
        data = data._replace(marker=-np.log(np.minimum(data.right, 99)) + 3 + data.marker / 1000)
    elif trouble == "few events":
        kept = np.argsort(np.where(data.last_time > data.right, data.right, np.inf))[:6]
        data = data._replace(right=np.where(np.isin(np.arange(100), kept), data.right, np.inf))
    else:
        weights = np.random.default_rng(0).lognormal(0, 3, 100)
    assert [
        text for text in ANALYSES[name](data, weights=weights, n_resamples=100).warnings if "converge" in text
    ] == []


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.slow
def test_a_small_model_that_has_not_converged_is_refused(name, monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 1)
    # Compiled code holds the number of steps, so this size and this number of knots are no other test's.
    with pytest.raises(icroc.InputError, match=r"did not converge \(in a model beside the sieve\)"):
        ANALYSES[name](cohort(23), n_resamples=10, n_knots=0)


def test_newtons_method_and_its_derivatives():
    def solution(a):
        def expand(x):
            return newton.Quadratic(jnp.sum(a * x - jnp.exp(x)), a - jnp.exp(x), jnp.diag(jnp.exp(x)))

        return newton.maximise(expand, jnp.array([-30.0])).point[0]

    assert solution(3.0) == pytest.approx(np.log(3), abs=1e-5)
    assert jax.grad(jax.grad(solution))(3.0) == pytest.approx(-1 / 9, rel=1e-4)


@pytest.mark.parametrize(
    ("n", "settings", "words"),
    [
        (200_000, {"thresholds": np.linspace(0, 0.9, 200), "method": "influence"}, "results × resamples"),
        (100, {"n_knots": 100, "cause": 10}, "coefficients"),
        (100, {"n_knots": 100, "penalty": icroc.penalties.ridge}, "coefficients for a penalty"),
        (500_000, {"n_knots": 100, "guided": True}, "subjects × spline bases"),
    ],
)
def test_validate_keeps_to_the_limits_of_evaluate(n, settings, words):
    left = np.arange(n) % 7 + 1.0
    right = np.where(np.arange(n) % 3, left + 1, np.inf)
    if "cause" in settings:
        settings = settings | {"cause": np.isfinite(right) * (1 + np.arange(n) % 10)}
    with pytest.raises(icroc.InputError, match=f"Too many {words}"):
        icroc.validate(left, right, np.linspace(0, 1, n), 4, **settings)


def test_a_curve_that_nobody_asked_for_is_marked_and_warns_of_nothing(command, tmp_path):
    command("simulate", "--output", tmp_path / "study.csv")
    flags = ["auc", tmp_path / "study.csv", "--marker", "marker", "--times", 12, 28, "--resamples", 0]
    assert command(*flags, "--report", tmp_path / "page.html").err == ""
    assert "crosses: thin times" in (tmp_path / "page.html").read_text()
    assert "is thin at 2 of its 21 points" in command(*flags, "--over-time").err


def _known_at_ten(case):
    late = 5.0 * (np.arange(len(case)) % 2)
    return np.where(case, late, 10 + late), np.where(case, 5 + late, np.inf)


@pytest.mark.parametrize("risk", [np.where(np.arange(40) >= 20, 0.6, 0.2), np.linspace(0.05, 0.9, 40)])
@pytest.mark.slow
def test_separation_with_ties_or_without_leaves_the_slope_unbounded(risk):
    found = icroc.validate(*_known_at_ten(np.arange(40) >= 25), risk, 10, n_resamples=100)
    slope = found.to_frame().set_index("measure").loc["calibration_slope"]
    assert (slope.ci_low, slope.ci_high) == (-np.inf, np.inf)
    assert any("slope has no bound" in warning for warning in found.warnings)
    assert "calibration_slope" in found.to_json()


@pytest.mark.slow
def test_a_slope_whose_interval_a_few_resamples_rule_is_named():
    case = np.arange(40) >= 25
    case[[20, 22, 27, 29]] ^= True
    found = icroc.validate(*_known_at_ten(case), np.linspace(0.05, 0.9, 40), 10, n_resamples=100)
    assert any("a few resamples separate" in warning for warning in found.warnings)


def test_extreme_weights_are_named():
    data, heavy = (*_known_at_ten(np.arange(40) % 3 == 0), np.arange(40.0), 10), np.arange(40) == 3
    assert "about 1.1 subjects" in " ".join(icroc.evaluate(*data, weights=1 + 999 * heavy, n_resamples=0).warnings)
    with pytest.raises(icroc.InputError, match="check the weights"):
        icroc.evaluate(*data, weights=1 + 1e7 * heavy, n_resamples=0)


def test_a_hazard_from_fewer_deaths_than_it_has_coefficients_has_no_bounds():
    left, right, marker, last_time, died = cohort()
    after_diagnosis = np.flatnonzero(died & (last_time > right))
    died = np.where(np.isin(np.arange(100), after_diagnosis[2:]), False, died)
    found = ANALYSES["the hazard"]((left, right, marker, last_time, died), n_resamples=100)
    hazard = found.to_frame("death_after_onset")
    assert hazard.deaths.tolist() == [2, 2, 2]
    assert (hazard.ci_low.tolist(), hazard.ci_high.tolist()) == ([0] * 3, [np.inf] * 3)
