"""No doubt about the reading may be raised on data that were read rightly."""

import warnings

import numpy as np
import pytest

import icroc_jax as icroc
from benchmarks.designs import censor
from icroc_jax.analysis.sample import Given, prepare
from icroc_jax.cli.arguments import parser
from icroc_jax.cli.inputs import load
from icroc_jax.data.checks.schedule import heaped_events
from icroc_jax.data.checks.times import time_doubts
from icroc_jax.data.doubts import Doubt
from icroc_jax.data.markers import read_marker
from icroc_jax.data.source import Source

CLEAN = {
    "areds": "SevScaleBL ENROLLAGE rs2284665 --unit years --cluster id",
    "cav": "dage age --unit years --cause cause",
    "cav_illness_death": "dage age --last-time last_time --died died",
    "colorectal_visits": "tumor_size who_ps --layout visits --time year --event new_lesion --last-time last_time"
    " --died died",
    "fibrosis_synthetic": "Score --unit years",
    "gbsg_validation": "risk risk_pgr hormon",
    "geloven_validation": "risk age --cause cause",
    "hds": "M --unit hours",
    "hivdk": "pyr",
    "ktfs": "score",
    "paq1000": "age certif gender --last-time last_time --died died",
    "paquid_dementia": "MMSE IST BVRT",
    "pbc_ascites": "bili albumin protime chol --unit days --cause cause",
    "pbc_visits_long": "bili albumin --layout visits --time day --event ascites --competing-time futime"
    " --competing status",
    "paquid_visits": "MMSE IST BVRT CESD --layout visits --time age --event dementia --origin entry",
    "rat_tumor": "weight dose_level --unit weeks",
}


def doubts_about(path, flags):
    data = load(parser().parse_args(["auc", str(path), "--marker", *flags.split()]))
    absent = dict.fromkeys(["weights", "cluster", "no_event"])
    sample, notes = prepare(Given.of(**absent | data, competing_reading="interval"))
    return [note for note in (*sample.source.warnings, *notes) if isinstance(note, Doubt)]


@pytest.mark.parametrize("name", CLEAN)
def test_the_public_data_sets_raise_no_doubt(name, shared):
    assert doubts_about(shared / "data" / f"{name}.csv", CLEAN[name]) == []


def test_two_eyes_do(shared):
    (doubt,) = doubts_about(shared / "data" / "areds.csv", "SevScaleBL")
    assert "1,258 rows hold 629 subjects" in doubt and "--cluster id" in doubt


MARKERS = {
    "skewed": lambda rng, n: rng.lognormal(1, 1.5, n).round(1),
    "whole and skewed": lambda rng, n: rng.lognormal(3, 1, n).round(),
    "mostly zero": lambda rng, n: rng.poisson(6, n) * (rng.random(n) < 0.3),
    "grades to 9": lambda rng, n: rng.integers(1, 10, n),
    "signed": lambda rng, n: rng.integers(-1, 4, n),
    "standardised": lambda rng, n: rng.normal(size=n).round(1),
    "saturation": lambda rng, n: 100 - rng.poisson(2, n),
    "doses": lambda rng, n: rng.choice([0, 1, 10, 100, 1000], n),
    "changes": lambda rng, n: rng.normal(3, 2, n).round(),
    "changes in fives": lambda rng, n: 5 * rng.normal(2, 3, n).round(),
    "ages, capped": lambda rng, n: np.minimum(rng.normal(75, 10, n).round(), 90),
    "titres": lambda rng, n: 10 * 2 ** rng.integers(0, 9, n),
}


@pytest.mark.parametrize("kind", MARKERS)
def test_ordinary_markers_are_not_taken_for_codes(kind):
    rng = np.random.default_rng(0)
    alarms = [read_marker(MARKERS[kind](rng, n), "m").notes for n in (30, 100, 300, 3000) for _ in range(50)]
    assert np.mean([bool(notes) for notes in alarms]) <= 0.01, set(alarms)


def schedule(rng, n, visits, shape):
    time = rng.weibull(shape, n) * visits[-1]
    edges = np.array([0, *visits, np.inf])
    place = np.searchsorted(edges, time)
    return edges[place - 1], edges[place]


def followed(rng, n, shape, whole=False):
    time, end = rng.weibull(shape, n) * 1500, rng.uniform(1200, 1800, n)
    last = np.minimum(time, end)
    last = np.ceil(last) if whole else last
    return last, np.where(time <= end, last, np.inf)


DESIGNS = {
    "the paper's": lambda rng, n: icroc.simulate(n, rng=rng)[:2],
    "two visits": lambda rng, n: schedule(rng, n, [4, 8], 2),
    "late events": lambda rng, n: schedule(rng, n, [90, 180, 270, 360], 5),
    "years 1, 5 and 10": lambda rng, n: schedule(rng, n, [1, 5, 10], 1),
    "months 1, 6 and 12": lambda rng, n: schedule(rng, n, [1, 6, 12, 24], 0.7),
    "a rising hazard": lambda rng, n: followed(rng, n, 2.5),
    "whole days": lambda rng, n: followed(rng, n, 0.6, whole=True),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_ordinary_designs_are_not_taken_for_ages_or_codes(design):
    rng, alarms = np.random.default_rng(0), []
    for n in np.repeat([50, 300, 3000], 50):
        with warnings.catch_warnings(action="ignore"):
            data = icroc.from_intervals(*DESIGNS[design](rng, int(n)))
        alarms.append((*data.source.warnings, *time_doubts(data.left, data.right, Source())))
    assert np.mean([bool(notes) for notes in alarms]) <= 0.02, {notes[0][:90] for notes in alarms if notes}


@pytest.mark.parametrize(("youngest", "oldest"), [(18, 85), (40, 70), (65, 95)])
def test_ages_are_noticed(youngest, oldest):
    """The hardest case is a small cohort of all adult ages, whose youngest may look like a late first visit."""
    rng, noticed = np.random.default_rng(0), []
    for n in np.repeat([100, 1000], 50):
        entry, (left, right) = rng.uniform(youngest, oldest, n), icroc.simulate(int(n), rng=rng)[:2]
        doubts = time_doubts(entry + left / 12, entry + right / 12, Source())
        noticed.append(any("Delayed entry" in doubt for doubt in doubts))
    assert np.mean(noticed[:50]) >= 0.9 and all(noticed[50:])


def doubts_of(left, right, marker, **more):
    sample, notes = prepare(Given.of(left, right, marker, **more))
    return [note for note in (*sample.source.warnings, *notes) if isinstance(note, Doubt)]


def rate_of_doubts(draw, sizes=(60, 300, 2000), studies=30):
    rng = np.random.default_rng(0)
    found = [draw(rng, n) for n in sizes for _ in range(studies)]
    return np.mean([bool(doubts) for doubts in found]), {doubts[0][:110] for doubts in found if doubts}


@pytest.mark.parametrize("digits", [0, 1, 8])
@pytest.mark.parametrize("visits", ["yearly", "in days", "exact"])
def test_a_strong_marker_with_ties_is_not_taken_for_repeated_rows(visits, digits):
    def draw(rng, n):
        marker = rng.normal(size=n)
        time = np.ceil(1000 * rng.exponential(size=n) * np.exp(-2.5 * marker))
        end = 1825 if visits != "in days" else np.ceil(rng.uniform(300, 1800, n))
        right = 365 * np.ceil(time / 365) if visits == "yearly" else time
        left = np.where(right > end, end, right - 365 * (visits == "yearly"))
        return doubts_of(left, np.where(right > end, np.inf, right), (3 * marker).round(digits))

    rate, seen = rate_of_doubts(draw)
    assert rate <= 0.02, seen


@pytest.mark.parametrize("shape", [0.4, 1, 3, 8])
@pytest.mark.parametrize("unit", [1, 30])
def test_true_dates_do_not_heap_even_in_whole_months(shape, unit):
    def draw(rng, n):
        left, right = (np.ceil(bound / unit) for bound in followed(rng, n, shape))
        return list(heaped_events(right[np.isfinite(right)], np.array([1000 / unit])))

    rate, seen = rate_of_doubts(draw)
    assert rate <= 0.02, seen


def illness_and_death(rng, n, factor, end):
    marker = rng.normal(size=n)
    onset, death = rng.exponential(15 * np.exp(-0.8 * marker)), rng.weibull(1.3, n) * 15 * np.exp(-0.3 * marker)
    death = np.where(onset < death, onset + (death - onset) / factor, death)
    visits = rng.gamma(6, 2.5 / 6, (n, 20)).cumsum(axis=1)
    ends = {
        "a closing date": rng.uniform(8, 12, n),
        "dropout": np.minimum(rng.exponential(20, n), 14),
        "the last visit": np.where(visits < rng.uniform(6, 14, (n, 1)), visits, 0.1).max(axis=1),
        "a registry": np.full(n, 30.0),
    }[end]
    last = np.minimum(death, ends)
    seen = visits <= np.minimum(last, 14)[:, None]
    left = np.where(seen & (visits < onset[:, None]), visits, 0).max(axis=1)
    return left, np.where(seen & (visits >= onset[:, None]), visits, np.inf).min(axis=1), marker, last, death <= ends


@pytest.mark.parametrize("end", ["a closing date", "dropout", "the last visit", "a registry"])
@pytest.mark.parametrize("factor", [1, 4])
def test_true_deaths_contradict_nothing(factor, end):
    def draw(rng, n):
        *data, last, died = illness_and_death(rng, n, factor, end)
        return doubts_of(*data, last_time=last, died=died)

    rate, seen = rate_of_doubts(draw)
    assert rate <= 0.02, seen


WRONG_DEATHS = {
    "an age": lambda rng, ill, last, died: (last + rng.uniform(60, 80, len(last)), died),
    "a year": lambda rng, ill, last, died: (last + 2005, died),
    "months": lambda rng, ill, last, died: (12 * last, died),
    "one cut-off": lambda rng, ill, last, died: (np.full(len(last), 12.0), died),
    "one cut-off date": lambda rng, ill, last, died: (np.where(died, rng.uniform(np.maximum(last, 8), 12), last), died),
    "the diagnosis": lambda rng, ill, last, died: (last, ill),
    "either event": lambda rng, ill, last, died: (last, ill | died),
    "the living": lambda rng, ill, last, died: (last, ~died),
    "neither event": lambda rng, ill, last, died: (last, ~(ill | died)),
}


@pytest.mark.parametrize("mistake", WRONG_DEATHS)
def test_columns_that_contradict_the_intervals_are_noticed(mistake):
    def draw(rng, n):
        left, right, marker, last, died = illness_and_death(rng, n, 3, "a closing date")
        last, died = WRONG_DEATHS[mistake](rng, np.isfinite(right), last, died)
        return doubts_of(left, right, marker, last_time=last, died=died)

    assert rate_of_doubts(draw, sizes=(200, 1000))[0] >= 0.95


@pytest.mark.parametrize("design", ["two visits", "missed visits", "the paper's"])
def test_an_empty_left_bound_before_a_first_visit_is_no_dated_event(design):
    def draw(rng, n):
        time = rng.exponential(30, n)
        visits = rng.uniform(1, 50, (n, 1)) + np.array([0, 4.0])
        if design == "missed visits":
            visits = np.where(rng.random((n, 12)) < 0.3, np.nan, 5.0 * np.arange(1, 13) + rng.uniform(-1, 1, (n, 12)))
        left, right = icroc.simulate(n, rng=rng)[:2] if design == "the paper's" else censor(time, visits)
        return doubts_of(np.where(left == 0, np.nan, left), right, rng.normal(size=n))

    rate, seen = rate_of_doubts(draw)
    assert rate <= 0.02, seen
