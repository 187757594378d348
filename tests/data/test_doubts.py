"""No doubt about the reading may be raised on data that were read rightly."""

import warnings

import numpy as np
import pytest

import icroc_jax as icroc
from icroc_jax.analysis.sample import prepare
from icroc_jax.cli.arguments import parser
from icroc_jax.cli.inputs import load
from icroc_jax.data.doubts import sample_doubts
from icroc_jax.data.markers import read_marker
from icroc_jax.data.source import Doubt, Source

CLEAN = {
    "areds": "SevScaleBL ENROLLAGE rs2284665 --unit years --cluster id",
    "cav": "dage age --unit years --cause cause",
    "cav_illness_death": "dage age",
    "fibrosis_synthetic": "Score --unit years",
    "gbsg_validation": "risk risk_pgr hormon",
    "geloven_validation": "risk age --cause cause",
    "hds": "M --unit hours",
    "hivdk": "pyr",
    "ktfs": "score",
    "paq1000": "age certif gender",
    "paquid_dementia": "MMSE IST BVRT",
    "pbc_ascites": "bili albumin protime chol --unit days --cause cause",
    "pbc_visits_long": "bili albumin --layout visits --time day --event ascites --competing-time futime"
    " --competing status",
    "rat_tumor": "weight dose_level --unit weeks",
}


def doubts_about(path, flags):
    data = load(parser().parse_args(["auc", str(path), "--marker", *flags.split()]))
    absent = dict.fromkeys(["weights", "cluster", "no_event"])
    sample, notes = prepare(**absent | data, competing_reading="interval")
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
        alarms.append((*data.source.warnings, *sample_doubts(data.left, data.right, Source(), False)))
    assert np.mean([bool(notes) for notes in alarms]) <= 0.02, {notes[0][:90] for notes in alarms if notes}


@pytest.mark.parametrize(("youngest", "oldest"), [(18, 85), (40, 70), (65, 95)])
def test_ages_are_noticed(youngest, oldest):
    """The hardest case is a small cohort of all adult ages, whose youngest may look like a late first visit."""
    rng, noticed = np.random.default_rng(0), []
    for n in np.repeat([100, 1000], 50):
        entry, (left, right) = rng.uniform(youngest, oldest, n), icroc.simulate(int(n), rng=rng)[:2]
        doubts = sample_doubts(entry + left / 12, entry + right / 12, Source(), False)
        noticed.append(any("Delayed entry" in doubt for doubt in doubts))
    assert np.mean(noticed[:50]) >= 0.9 and all(noticed[50:])
