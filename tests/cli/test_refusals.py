"""Inputs with two readings whose answers differ: each is refused, and the flags that it names give the truth."""

import shlex

import numpy as np
import pandas as pd
import pytest

import icroc_jax as icroc
from benchmarks.designs import censor, empirical_auc
from benchmarks.validation import onset
from tests import oracles

N = 3000


@pytest.fixture
def run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def analyse(columns, flags, name="auc"):
        pd.DataFrame(columns).to_csv("study.csv", index=False)
        return command(name, "study.csv", *shlex.split(flags), *["--resamples", 0] * (name == "auc"), "--json")

    return analyse


def refused(outcome, *words):
    assert (outcome.status, outcome.out) == (2, "") and all(word in outcome.err for word in words), outcome.err


def auc(outcome):
    return outcome.json["results"][0]["auc"]


def test_a_time_and_an_event_must_say_how_they_were_dated(run):
    """Scans are 30 to 150 days apart, so their dates keep no schedule that would give them away."""
    random = np.random.default_rng(0)
    marker = random.normal(size=N)
    time = random.exponential(250 * np.exp(-1.2 * marker))
    scans = random.uniform(30, 150, (N, 8)).cumsum(axis=1).round()
    left, right = censor(time, scans)
    trial = {"id": np.arange(N), "day": np.where(np.isinf(right), left, right), "event": right < np.inf, "m": marker}
    pd.DataFrame({"id": np.repeat(np.arange(N), 8), "day": scans.ravel()}).to_csv("scans.csv", index=False)
    flags, truth = (
        "--layout time-event --time day --marker m --times 120",
        empirical_auc(marker[time <= 120], marker[time > 120]),
    )
    refused(run(trial, flags), "--exact", "--assessments", "--visit-every")
    assert auc(run(trial, f"{flags} --assessments scans.csv")) == pytest.approx(truth, abs=0.015)
    assert auc(run(trial, f"{flags} --exact")) < truth - 0.04
    with pytest.raises(icroc.InputError, match="exact=.*"):
        icroc.from_time_event(trial["day"], trial["event"])


def test_deaths_that_hide_onsets(run):
    name = "illness triples deaths, visits 14 apart"
    cohort = onset.draw(onset.DESIGNS[name], N, np.random.default_rng(0))._asdict()
    cause = np.where(np.isfinite(cohort["right"]), 1, 2 * cohort["died"])
    cohort |= {"cause": cause, "competing_time": np.where(cause == 2, cohort["last_time"], np.nan)}
    flags, truth = "--marker marker --times 28", onset.truth(name, 28.0, "all")
    refused(run(cohort, f"{flags} --cause cause"), "--last-time", "--died", "--competing-reading")
    assert auc(run(cohort, f"{flags} --last-time last_time --died died")) == pytest.approx(truth, abs=0.025)
    assert auc(run(cohort, f"{flags} --cause cause --competing-reading interval --save out")) < truth - 0.04
    incidence = pd.read_csv("out/incidence.csv").groupby("cause").incidence.count()
    assert incidence[1] > 0 == incidence[2]


@pytest.fixture(scope="module")
def known(study):
    left, right = oracles.known_status(study.event_time)
    return pd.DataFrame({"id": np.arange(100), "left": left, "right": right, "m": study.marker})


def test_a_flag_of_censoring_as_the_event(run, study):
    time, case = np.minimum(study.event_time, np.linspace(21, 40, 100)), study.event_time <= 20
    trial, flags = (
        {"time": time, "CNSR": 1 * (time < study.event_time), "m": study.marker},
        "--layout time-event --exact --marker m --times 20",
    )
    refused(run(trial, f"{flags} --event CNSR --times 30"), "--censored", "--event-is 1")
    expected = oracles.mann_whitney(study.marker[case], study.marker[~case])
    assert auc(run(trial, f"{flags} --censored CNSR")) == pytest.approx(expected)


def test_identifiers_that_repeat(run, known):
    twice = pd.concat([known.assign(eye="left"), known.assign(eye="right")])
    refused(run(twice, "--marker m --times 20"), "--cluster id", "--where eye=", "--as-read")
    flags = "--marker m --times 20 --method influence"
    once, clustered, confirmed = (
        run(rows, f"{flags} {more}").json
        for rows, more in ((known, ""), (twice, "--cluster id"), (twice, "--as-read rows"))
    )
    errors = [found["results"][0]["standard_error"] for found in (once, clustered, confirmed)]
    np.testing.assert_allclose(np.divide(errors, errors[0]), [1, 1, 0.5**0.5], rtol=0.02)
    assert "Taken as read" in confirmed["data"]["reading"][-1] and confirmed["warnings"] == []


def test_an_age_as_the_origin_of_people_who_entered_later(run):
    """The hazard is constant, so the risk in ten years from any age is known."""
    random = np.random.default_rng(0)
    entry, wait, marker = random.uniform(60, 75, N), random.exponential(26, N), random.normal(size=N)
    left, right = censor(wait, np.tile(np.arange(2.0, 22, 2), (N, 1)))
    ages = {"entry": entry, "left": entry + left, "right": entry + right, "m": marker}
    refused(run(ages, "--marker m --times 10 --origin 60"), "--origin entry", "--landmarks")
    found = run(ages, "--marker m --times 10 --origin entry --over-time").json
    assert found["at_risk"][0]["risk"] == pytest.approx(1 - np.exp(-10 / 26), abs=0.02)
    some_at_60 = np.where(np.arange(N) % 3, entry, 60)
    ages |= {"entry": some_at_60, "left": some_at_60 + left, "right": some_at_60 + right}
    refused(run(ages, "--marker m --times 10 --origin 60"), "--origin entry")
    from_60 = {"left": 60 + left, "right": 60 + right, "m": marker}
    assert run(from_60, "--marker m --times 10 --origin 60 --over-time").json["at_risk"][0]["risk"] == pytest.approx(
        found["at_risk"][0]["risk"], abs=1e-4
    )


@pytest.mark.parametrize("deaths_have_a_right_end", [False, True])
def test_a_column_of_causes_that_was_not_named(run, known, deaths_have_a_right_end):
    cause = np.isfinite(known.right) * (1 + (known.id % 3 == 0))
    rows = known.assign(cause=cause, right=known.right.where((cause != 2) | deaths_have_a_right_end))
    refused(run(rows, "--marker m --times 20"), "'cause'", "--cause cause", "--as-read")
    case = (known.right <= 20) & (cause == 1)
    named = run(known.assign(cause=cause), "--marker m --times 20 --cause cause")
    assert auc(named) == pytest.approx(oracles.mann_whitney(known.m[case], known.m[~case]))
    assert run(known.assign(cause=np.isfinite(known.right) * 1), "--marker m --times 20").json["warnings"] == []


@pytest.mark.slow
def test_a_monotone_fit_of_a_marker_that_runs_the_other_way(run, study):
    rows, flags = {"left": study.left, "right": study.right, "m": -study.marker}, "--marker m --times 20"
    free = auc(run(rows, flags))
    refused(run(rows, f"{flags} --monotone"), f"{free:.3f}", "--lower-is-worse")
    assert auc(run(rows, f"{flags} --monotone --lower-is-worse m")) == pytest.approx(1 - free, abs=0.02)


def test_a_panel_is_read_with_the_tables_decimal_mark(run, known):
    panel = known[["id"]].assign(gene=(known.m / 7).round(2))
    flags, case = "--panel panel.csv --times 20 --decimal ,", known.right <= 20
    outcomes = known.drop(columns="m").replace(np.inf, np.nan).astype("Int64")
    panel.to_csv("panel.csv", sep=";", decimal=",", index=False)
    (found,) = run(outcomes, flags, "screen").json["results"]
    assert found["auc"] == pytest.approx(oracles.mann_whitney(panel.gene[case], panel.gene[~case]), abs=1e-5)
    panel.to_csv("panel.csv", sep=";", index=False)
    refused(run(outcomes, flags, "screen"), "panel.csv", "decimal comma")


def test_check_lists_the_doubts_and_refuses_none(run, known):
    found = run(pd.concat([known, known]), "--marker m", "check").json
    assert len(found["doubts"]) == 1 and "'id' repeats" in found["doubts"][0]


def test_many_events_at_time_0_may_have_been_there_at_baseline(run, known):
    ill = known.assign(left=0, right=0, id=known.id + 100, m=known.m[::-1].values)
    assert "at time 0" in run(pd.concat([known, ill[:2]]), "--marker m --times 20").json["warnings"][0]
    refused(run(pd.concat([known, ill[:20]]), "--marker m --times 20"), "at time 0", "leave", "--as-read 'events'")


@pytest.mark.parametrize("shape", [1, 4])
def test_one_start_date_is_not_doubted_for_a_rare_or_a_late_event(run, shape):
    random = np.random.default_rng(0)
    time = random.weibull(shape, 1000) * (20000 if shape == 1 else 1200)
    days = censor(time, 180 * np.arange(1, 9) + random.integers(-14, 15, (1000, 8)))
    left, right = (pd.Timestamp("2015-03-01") + pd.to_timedelta(np.where(d < np.inf, d, np.nan), "D") for d in days)
    rows = {"left": left, "right": right, "m": random.normal(size=1000)}
    assert run(rows, "--marker m --origin 2015-03-01 --unit days", "check").json["doubts"] == []
