"""Plans, against closed forms and a plain loop over every visit."""

import json

import numpy as np
import pytest

import icroc_jax as icroc
from benchmarks.designs import empirical_auc
from benchmarks.validation import plans
from icroc_jax.analysis.monte_carlo import Measure
from icroc_jax.analysis.planning import populations, sizes, trials
from icroc_jax.analysis.planning.pilot import pilot_of
from icroc_jax.analysis.planning.schedules import Schedule
from icroc_jax.inference.confidence import Spread, standard_error

STUDY = {"time": 5, "auc": 0.75, "risk": 0.3, "visit_every": 1, "follow_up": 6}
UNIFORMS = 1 - np.random.default_rng(0).random((400_000, 9))


def auc_and_risk(population):
    time, marker = population.drawn(UNIFORMS[:, :3])
    return empirical_auc(marker[time <= 1], marker[time > 1]), np.mean(time <= 1)


@pytest.mark.parametrize(("other", "correlation"), [(0.65, 0.5), (0.7, 0.9), (0.85, 0.3), (0.6, -0.2)])
def test_two_markers_have_the_aucs_the_risk_and_the_correlation_that_were_asked(other, correlation):
    pair = populations.weibull(0.75, 0.2, 1.5, other, correlation)
    np.testing.assert_allclose(list(map(auc_and_risk, pair)), [(0.75, 0.2), (other, 0.2)], atol=0.004)
    markers = [each.drawn(UNIFORMS[:, :3])[1] for each in pair]
    assert np.corrcoef(markers)[0, 1] == pytest.approx(correlation, abs=0.005)


def test_the_visits_are_those_of_a_loop_over_each():
    given = {"visit_every": 0.9, "follow_up": 8, "dropout": 0.4, "missed": 0.3, "shape": 2.0}
    (population,) = populations.weibull(0.75, 0.3, 2.0, None, 0.5)
    seen = Schedule.of(5, 0.9, 8, 0.4, 0.3, 0.1).seen(population.drawn(UNIFORMS[:, :3])[0], UNIFORMS[:, 3:])
    left, right, _ = plans.drawn(given, 400_000, *plans.case_chances(0.75, 0.3)[0], np.random.default_rng(1))

    def shares(left, right):
        return [[np.mean((left <= a) & (right <= b)) for b in (2, 4.52, 7, np.inf)] for a in (0, 1.8, 4.47, 6.5)]

    np.testing.assert_allclose(shares(0.9 * seen.left, 0.9 * seen.right), shares(left, right), atol=0.004)


def test_the_visits_are_counted_up_to_the_one_that_finds_the_event():
    onsets = np.array([0.1, 0.5, 9.0])  # at 0.5, 2.5 and never, with six yearly visits
    assert Schedule.of(5, 1, 6, 0, 0, 0).seen(onsets, UNIFORMS[:3, 3:]).visits.tolist() == [1, 3, 6]


def test_the_noise_of_few_resamples_is_taken_out():
    random = np.random.default_rng(0)
    estimates = random.normal(size=20_000)
    true = np.exp(0.1 * estimates + 0.1 * random.normal(size=20_000))
    steady = trials._steadied(estimates, Spread(true[:, None] * random.normal(size=(20_000, trials.RESAMPLES))))
    found = standard_error(estimates, steady)
    assert found.mean() == pytest.approx(true.mean(), rel=0.005)
    assert found.std() == pytest.approx(true.std(), rel=0.08)


def with_width(width):
    return lambda n, studies=None: trials.Outcome(Measure(width(n), 0.01 * width(n)), *[Measure(0.5, 0.01)] * 5)


@pytest.mark.parametrize("guess", [20, 400, 9000])
def test_the_search_finds_the_size_from_any_guess(guess):
    found = sizes.least_size(with_width(lambda n: 2 / n**0.5), [sizes.Demand("ci_width", 0.09)], guess)
    assert found.n.value == 494
    assert found.n.error == pytest.approx(0.02 * 494, rel=0.01)


def test_a_width_below_the_floor_is_given_up_early():
    found = sizes.least_size(with_width(lambda n: 0.11 + 2 / n**0.5), [sizes.Demand("ci_width", 0.1)], 400)
    assert np.isnan(found.n.value)
    assert max(found.tried) <= 2500


def test_with_every_status_known_the_width_is_delongs():
    row = icroc.plan(150, **STUDY, jitter=0, n_studies=400).to_frame().iloc[0]
    assert row.ci_width == pytest.approx(plans.delong_width(0.75, 0.3, 150), rel=0.05)
    assert row.known_cases == pytest.approx(45, abs=1)
    assert row.coverage == pytest.approx(0.95, abs=0.035)


def test_the_size_rises_with_the_demand():
    found = [icroc.plan(**STUDY, width=width, n_studies=100).to_frame().iloc[0] for width in (0.205, 0.2, 0.19)]
    assert found[0].n < found[1].n < found[2].n
    assert found[1].ci_width == pytest.approx(0.1995, abs=0.0005)


def test_a_paired_test_has_its_size_and_gains_by_correlation():
    def power(other, correlation):
        return icroc.plan(150, **STUDY, other_auc=other, correlation=correlation, n_studies=400).to_frame().power[0]

    assert 0.02 < power(0.75, 0.5) < 0.08
    assert power(0.65, 0.8) > power(0.65, 0.2) + 0.3


def test_a_thin_schedule_is_named_with_one_that_is_not():
    with pytest.warns(
        icroc.AnalysisWarning, match="every 4 until 8, the horizon is often thin.*every 3 until 8 it is not"
    ):
        row = icroc.plan(
            150, **STUDY | {"time": 6, "risk": 0.5, "visit_every": 4, "follow_up": 8}, n_studies=60
        ).to_frame()
    assert row.thin[0] > 0.9


def test_a_pilots_population_has_its_risk_and_each_auc(study):
    result = icroc.evaluate(study.left, study.right, -study.marker, 12, lower_is_worse=True, n_resamples=0)
    pilot, expected = pilot_of(result, 20), icroc.evaluate(*study[:3], 20)
    np.testing.assert_allclose(
        list(pilot.aucs.values()), np.r_[expected.auc, expected.ci_low, expected.ci_high], atol=1e-3
    )
    risk = float(icroc.time_cdf(expected.fit().params, expected.design(), 20.0))
    for auc in pilot.aucs.values():
        assert auc_and_risk(pilot.population.with_auc(auc)) == pytest.approx((auc, risk), abs=0.005)


def test_the_command_plans_from_a_pilots_file(command, tmp_path):
    command("simulate", "--n", 100, "--output", tmp_path / "pilot.csv")
    flags = [
        "--marker",
        "marker",
        "--time",
        "24",
        "--visit-every",
        "6",
        "--follow-up",
        "36",
        "--n",
        "150",
        "--studies",
        "60",
        "--json",
    ]
    found = command("plan", tmp_path / "pilot.csv", *flags, "--report", tmp_path / "plan.html").json
    assert [row["pilot"] for row in found["plan"]] == ["estimate", "lower bound", "upper bound"]
    assert found["plan"][1]["ci_width"] > found["plan"][0]["ci_width"] > found["plan"][2]["ci_width"]
    assert "in a pilot study of 100 subjects" in (tmp_path / "plan.html").read_text("utf-8")


def test_the_protocol_states_every_assumption(tmp_path):
    found = icroc.plan(150, **STUDY, dropout=0.17, missed=0.08, shape=1.4, null=0.6, n_studies=60)
    for phrase in (
        "AUC of 0.75",
        "risk of 30%",
        "17%",
        "8%",
        "shape of 1.4",
        "AUC of 0.6",
        "every 1 until 6",
        "150 patients",
    ):
        assert phrase in found.protocol
    found.save(tmp_path)
    assert {"plan.csv", "width.svg", "power.svg"} <= {path.name for path in tmp_path.iterdir()}
    assert json.loads(found.to_json())["settings"]["dropout"] == 0.17


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"n": 100, "time": 7}, "past the follow-up"),
        ({"n": 100, "visit_every": 4}, "last visit is at 4.*until 8, see them every 2.5"),
        ({"n": 100, "visit_every": 6}, "nobody is seen by the horizon"),
        ({"n": 100, "auc": 0.99999}, "no normal marker"),
        ({"n": 100, "risk": 30}, "0.3 for 30%"),
        ({"n": 100, "other_auc": 0.55, "auc": 0.9, "correlation": 0.95}, "cannot have AUCs"),
        ({"n": 100, "power": 0.8}, "Give either"),
        ({"power": 0.8, "auc": 0.5}, "tell an AUC of 0.5 from 0.5"),
        ({"power": 0.9, "auc": 0.503}, "No number of patients up to 20,000"),
        ({"power": 0.8, "null": 0.9}, "swapped"),
        ({"n": 100, "correlation": 0.9}, "second marker"),
        ({"n": "many"}, "must be one number"),
    ],
)
def test_impossible_numbers_are_named(given, message):
    with pytest.raises(icroc.InputError, match=message):
        icroc.plan(**STUDY | given)


def test_a_year_of_days_may_be_rounded():
    found = icroc.plan(
        150, **STUDY | {"time": 1826, "visit_every": [365, 365.25], "follow_up": 1826}, unit="days", n_studies=60
    )
    np.testing.assert_allclose(found.to_frame().visits_each, 4.4, atol=0.1)
    assert "at 1826 days" in found.protocol


def test_the_flags_of_a_pilot_are_refused_without_one(command):
    flags = ["--auc", "0.75", "--risk", "0.3", "--time", "4", "--visit-every", "1", "--follow-up", "5", "--n", "100"]
    assert "no pilot's file for --cluster" in command("plan", *flags, "--cluster", "site").err
    assert "cannot use --cause" in command("plan", *flags, "--cause", "cause").err
