"""The table of docs/pairs.md. A few analyses, each with many options, hold every pair that works.

Every status at the horizon is known, so whatever the options, the AUC is Mann and Whitney's.
"""

import itertools
import re
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import icroc_jax as icroc

N, HORIZON, LANDMARKS, VISITS = 100, 3, [0, 1], np.arange(9)
CUTOFFS, TERMS = "Cut-offs and the curve over time", "Penalties and constraints"
BAYES, DATED, COMPETING = "Bayesian bootstrap", "Dates of detection", "Competing events"
OPTIONS = {
    "Covariates": lambda rows: {"covariates": {"site": rows.site}},
    "Subgroups": lambda rows: {"by": rows.arm},
    "Strata": lambda rows: {"strata": rows.arm},
    "Weights": lambda rows: {"weights": rows.weight},
    "Clusters": lambda rows: {"cluster": rows.family},
    "Counts": lambda rows: {"count": rows.copies},
    BAYES: lambda rows: {"resampling": "bayesian"},
    TERMS: lambda rows: {"penalty": TOTAL_VARIATION, "constraints": [SOME_SURVIVE]},
    "The guide": lambda rows: {"guided": True},
    CUTOFFS: lambda rows: {"cutoffs": True, "over_time": True},
    "Influence intervals": lambda rows: {"method": "influence"},
    "BCa intervals": lambda rows: {"method": "bca"},
    "The plugin estimator": lambda rows: {"estimator": "plugin"},
}
TOTAL_VARIATION = icroc.penalties.l1(lambda params: params.gamma[..., 1:] - params.gamma[..., :-1], 0.1)
SOME_SURVIVE = icroc.constraints.linear(lambda params: params.omega.sum(), low=0.01)

TOGETHER = {"Subgroups", "Strata", TERMS}
SAMPLED = {"Several markers", "Weights", "Clusters", COMPETING}
ANALYSES = {
    "landmarks": TOGETHER | SAMPLED | {"Landmarks", "Covariates", BAYES, CUTOFFS, "BCa intervals"},
    "dates": TOGETHER | SAMPLED | {DATED, "Covariates", BAYES, "Counts", "The guide", "BCa intervals"},
    "onset": TOGETHER | {"Landmarks", BAYES, "Hidden onset", "The plugin estimator", "The guide"},
    "risks": TOGETHER | {"Landmarks", "Covariates", "Risk models", "Influence intervals"},
    "dated risks": {DATED, BAYES, "Risk models"},
    "dated onset": {DATED, "Hidden onset", CUTOFFS, "Several markers", "Clusters", "Weights"},
    "dated plugin": {DATED, "The plugin estimator", "Influence intervals"},
    "screen": SAMPLED | {"Screen", DATED, "Covariates", "Influence intervals"},
}


def pairs(answer):
    lines = [line for line in (Path(__file__).parents[2] / "docs/pairs.md").read_text().splitlines() if "|" in line]
    header, _, *rows = ([re.sub(r"\(.*\)|[][*]", "", cell).strip() for cell in line.split("|")[1:-1]] for line in lines)
    cells = ((row[0], column, cell) for row in rows for column, cell in zip(header[1:], row[1:], strict=True))
    return sorted({tuple(sorted(pair)) for *pair, cell in cells if cell == answer})


def cohort(n):
    """Seen yearly for eight years. An event is found at the next visit, and deaths come late."""
    random, number = np.random.default_rng(0), np.arange(n)
    score = random.normal(size=n)
    found = np.ceil(random.exponential(6 * np.exp(-score)))
    columns = {"a": 1 / (1 + np.exp(-score)), "b": random.random(n), "site": random.integers(2, size=n)}
    columns |= {"arm": number // 2 % 2, "family": number // 2, "weight": 1 + number % 3, "copies": 1 + number % 2}
    columns |= {"last": random.uniform(8.5, 12, n), "died": random.random(n) < 0.7}
    return pd.DataFrame(columns).assign(found=found, kind=np.where(found <= 8, 1 + (number % 5 == 0), 0))


def read(features):
    """The intervals, and each one's row of the cohort."""
    people = cohort(N)
    if "Landmarks" not in features:
        data = icroc.from_time_event(people.found.clip(upper=8), people.kind > 0, visit_every=1)
        outcome = {"cause": people.kind} if COMPETING in features else {}
        deaths = {"last_time": people["last"], "died": people.died} if "Hidden onset" in features else {}
        return data, people.assign(start=0), outcome | deaths
    visits = people.reset_index().merge(pd.DataFrame({"year": VISITS}), how="cross").query("year <= found")
    state = visits.kind * (visits.year == visits.found)
    outcome = {"cause": state} if COMPETING in features else {"event": state > 0}
    deaths = {"last_time": visits["last"], "died": visits.died} if "Hidden onset" in features else {}
    data = icroc.from_visits(visits["index"], visits.year, landmarks=LANDMARKS, window=0.1, **outcome, **deaths)
    rows = people.loc[data.subject].reset_index(drop=True).assign(start=data.landmark)
    return data, rows, {name: getattr(data, name) for name in ("cause", "competing_time", "last_time", "died")}


def given(features):
    data, rows, arguments = read(features)
    for feature in features & set(OPTIONS):
        arguments |= OPTIONS[feature](rows)
    return data, rows, arguments


def analysed(features):
    data, rows, arguments = given(features)
    markers = rows[["a", "b"] if "Several markers" in features else ["a"]]
    if "Screen" in features:
        return icroc.screen(data.left, data.right, markers, HORIZON, **arguments), rows
    analysis = icroc.validate if "Risk models" in features else icroc.evaluate
    return analysis(data.left, data.right, markers, HORIZON, n_resamples=100, **arguments), rows


def mann_whitney(rows, features):
    case = ((rows.found - rows.start <= HORIZON) & ((rows.kind == 1) | (COMPETING not in features))).to_numpy()
    weights = (rows.weight ** ("Weights" in features) * rows.copies ** ("Counts" in features)).to_numpy()
    wins = np.heaviside(np.subtract.outer(*(rows.a.to_numpy()[side] for side in (case, ~case))), 0.5)
    return np.average(wins, weights=np.outer(weights[case], weights[~case]))


def test_every_pair_that_works_is_in_an_analysis():
    tried = {pair for features in ANALYSES.values() for pair in itertools.combinations(sorted(features), 2)}
    assert len(pairs("yes")) > 100 and set(pairs("yes")) - tried == set()


@pytest.mark.slow
@pytest.mark.parametrize("name", ANALYSES)
def test_it_gives_mann_and_whitneys_auc(name, tmp_path):
    features = ANALYSES[name]
    result, rows = analysed(features)
    tolerance = 0.06 if "The plugin estimator" in features else 1e-4  # which smooths
    found = [(result.to_frame().iloc[0], rows)]
    if "Subgroups" in features:
        found += [(result.to_frame("groups").iloc[0], rows.query("arm == 0 and start == 0"))]
    for row, subjects in found:
        auc = row.get("auc", row.get("estimate"))
        assert auc == pytest.approx(mann_whitney(subjects, features), abs=tolerance)
        assert row.ci_low < auc < row.ci_high
    assert [warning for warning in result.warnings if "converge" in warning] == []
    if CUTOFFS in features:
        result.report(tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text("utf-8")
        assert ("whatever the time since onset" in page) == ("Hidden onset" in features)
        assert ("Follow-up by covariate" in page) == ("Covariates" in features)


@pytest.mark.parametrize("pair", pairs("no"), ids=" with ".join)
def test_any_other_is_refused(pair, command, tmp_path):
    if set(pair) == {DATED, "Landmarks"}:  # they are arguments of different functions, which only the command can mix
        cohort(N).to_csv(tmp_path / "data.csv")
        flags = "--marker", "a", "--layout", "visits", "--landmarks", 1, "--visit-every", 1
        assert "--visit-every needs --layout time-event" in command("check", tmp_path / "data.csv", *flags).err
        return
    with pytest.raises(icroc.InputError, match="cannot (be used|use)|nothing to set|estimator 'plugin'"):
        analysed(set(pair))


@pytest.mark.slow
def test_a_model_takes_them_all_together():
    features = {"Weights", "Clusters", "Counts", COMPETING, DATED}
    data, rows, arguments = given(features)
    made = icroc.develop(data.left, data.right, rows[["a", "b"]], HORIZON, repeats=1, n_resamples=100, **arguments)
    row = made.to_frame().query("measure == 'auc'").iloc[0]
    risks = rows.assign(a=np.ravel(made.model.predict(rows, HORIZON)))
    assert row.apparent == pytest.approx(mann_whitney(risks, features), abs=1e-4)
    assert row.ci_low < row.estimate < row.ci_high


@pytest.mark.parametrize("feature", ["Landmarks", "Subgroups", "Covariates", "Strata", "Hidden onset", "The guide"])
def test_a_model_refuses_the_rest(feature):
    data, rows, arguments = given({feature})
    with pytest.raises(icroc.InputError, match="(?i)landmark|cannot use"):
        icroc.develop(data.left, data.right, rows[["a", "b"]], HORIZON, repeats=1, n_resamples=0, **arguments)


@pytest.mark.slow
def test_a_plan_takes_a_sampled_pilot():
    features = {"Weights", "Counts", DATED}
    pilot, rows = analysed(features)
    planned = icroc.plan(200, time=HORIZON, visit_every=1, follow_up=4, pilot=pilot, n_studies=50)
    assert planned.to_frame().auc[0] == pytest.approx(mann_whitney(rows, features), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("feature", [COMPETING, "Hidden onset", "Covariates", "Landmarks"])
def test_a_plan_refuses_any_other(feature):
    with pytest.raises(icroc.InputError, match="A plan has no"):
        icroc.plan(200, time=HORIZON, visit_every=1, follow_up=4, pilot=analysed({feature})[0], n_studies=50)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["logit", "bca", "influence"])
def test_a_simulation_takes_them_all_together(method):
    features = {"Weights", "Clusters", "Strata", COMPETING, TERMS}
    data, rows, arguments = given(features)
    drawn = {name: np.asarray(arguments.pop(name)) for name in ("weights", "cluster", "strata", "cause")}
    drawn |= {"left": np.asarray(data.left), "right": np.asarray(data.right), "marker": rows.a.to_numpy()}
    truth = mann_whitney(rows, features)

    def draw(key):  # the marker's ranks, and so the AUC, are the same in each
        return drawn | {"marker": drawn["marker"] + jax.random.uniform(key)}

    found = icroc.simulation_study(
        draw, HORIZON, truth, 2, causes=2, method=method, n_resamples=100, **arguments
    ).to_frame()
    assert (found.bias[0], found.coverage[0]) == pytest.approx((0, 1), abs=1e-3)


@pytest.mark.slow
def test_a_permutation_test_takes_strata_and_competing_events():
    features = {"Strata", COMPETING, DATED}
    data, rows, arguments = given(features)
    found = icroc.permutation_test(data.left, data.right, rows.a, HORIZON, 99, **arguments)
    assert np.ravel(found.auc)[0] == pytest.approx(mann_whitney(rows, features), abs=1e-4)


@pytest.mark.parametrize("feature", ["Weights", "Clusters"])
def test_a_permutation_test_refuses_the_rest(feature):
    data, rows, arguments = given({feature})
    with pytest.raises(icroc.InputError, match="cannot use"):
        icroc.permutation_test(data.left, data.right, rows.a, HORIZON, 99, **arguments)
