import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sksurv.util import Surv

import icroc_jax as icroc

INF = np.inf


def bounds(intervals):
    return list(zip(intervals.left.tolist(), intervals.right.tolist(), strict=True))


def test_status_codes():
    assert bounds(icroc.from_status_codes([1, 1, None], [None, 2, 2], [1, 2, 3], "intcensROC")) == [
        (0, 1),
        (1, 2),
        (2, INF),
    ]
    assert bounds(icroc.from_status_codes([1] * 4, [9, 9, 9, 2], [0, 1, 2, 3], "surv")) == [
        (1, INF),
        (1, 1),
        (0, 1),
        (1, 2),
    ]
    with pytest.raises(ValueError, match=r"codes \[1, 2, 3\] in row 0"):
        icroc.from_status_codes([1], [2], [0], "intcensroc")
    with pytest.raises(ValueError, match="needs is missing"):
        icroc.from_status_codes([1], [None], [3], "surv")


def test_time_and_event():
    assert bounds(icroc.from_time_event(Surv.from_arrays([True, False], [2, 3]))) == [(2, 2), (3, INF)]
    assert bounds(icroc.from_current_status([2, 3], ["Yes", "FALSE"])) == [(0, 2), (3, INF)]
    for event, message in (([1, 2, 0], "holds '2' in row 1"), ([1, None, 0], "event is missing in row 1")):
        with pytest.raises(ValueError, match=message):
            icroc.from_time_event([2, 3, 4], event)


SPELLINGS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%d%b%Y", "%d-%b-%y"]
SPELLINGS += ["%B %d, %Y", "%d %B %Y", "%Y-%m-%dT%H:%M:%SZ", "%d%b%Y:%H:%M:%S", "%m/%d/%Y %I:%M %p"]


@pytest.mark.parametrize("spelling", SPELLINGS)
@given(days=st.lists(st.integers(0, 9000), min_size=1, max_size=4))
def test_dates_in_the_usual_spellings(spelling, days):
    origin = dt.datetime(1999, 3, 25)
    dates = [(origin + dt.timedelta(day)).strftime(spelling) for day in days]
    found = icroc.from_dates(dates, ["Inf"] * len(days), origin.strftime(spelling), "years")
    assert bounds(found) == [(pytest.approx(day / 365.25), INF) for day in days]


def test_date_types_and_day_numbers():
    dates = [dt.date(2020, 1, 15), None]
    stamps = pd.to_datetime(pd.Series(dates))
    for left in (dates, stamps, stamps.dt.tz_localize("UTC"), pl.Series(dates), np.array(dates, "datetime64[D]")):
        assert bounds(icroc.from_dates(left, [None, "2020-01-08"], "2020-01-01", "weeks")) == [(2, INF), (0, 1)]
    assert bounds(icroc.from_dates([43845], [43859], [43831], "weeks")) == [(2, 4)]


def test_unclear_dates_ask():
    data = ["02/01/2020"], ["03/04/2020"], ["01/01/2020"]
    assert [bounds(icroc.from_dates(*data, "days", date_order=order)) for order in ("dmy", "mdy")] == [
        [(1, 93)],
        [(31, 63)],
    ]
    for arguments, message in (
        ((*data, "days"), "day or the month comes first.*--date-order"),
        ((*data, None), "--unit"),
        ((["13/01/2020"], ["01/14/2020"], ["01/01/2020"], "days"), "not a date"),
        ((["2020-02-30"], [None], ["2020-01-01"], "days"), "2020-02-30"),
        ((["2019-01-01"], [None], ["2020-01-01"], "days"), "negative"),
    ):
        with pytest.raises(ValueError, match=message):
            icroc.from_dates(*arguments)
    with pytest.raises(ValueError, match="from_dates"):
        icroc.evaluate(pd.to_datetime(["2020-01-01"] * 20), [None] * 20, range(20), 1)


@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 6), st.sampled_from([0, 0, 1, None])), min_size=1, max_size=30)
)
def test_visits_follow_the_rule(rows):
    found = icroc.from_visits(*zip(*rows, strict=True), {"m": [10 * who + when for who, when, _ in rows]})
    expected = []
    for subject in sorted({who for who, _, _ in rows}):
        own = [(when, seen) for who, when, seen in rows if who == subject]
        right = min((when for when, seen in own if seen), default=INF)
        left = max((when for when, seen in own if seen == 0 and when < right), default=0)
        expected += [(subject, left, right, 10 * subject + min(when for when, _ in own))] * (right > 0)
    assert list(zip(found.subject, found.left, found.right, found.markers["m"], strict=True)) == expected


def test_visits_count_what_is_irregular():
    rows = [("a", 5, 1), ("a", 2, 0), ("a", 2, 0), ("a", 7, 0), ("b", 0, 1), ("c", 3, None), ("c", 4, 0), ("c", 4, 1)]
    with pytest.warns(icroc.AnalysisWarning):
        found = icroc.from_visits(*zip(*rows, strict=True))
    assert bounds(found) == [(2, 5), (0, 4)] and list(found.source.counts.values()) == [1, 2, 1, 1, 1]
    assert "event present at baseline: 1" in str(found)


def test_visits_refuse_what_they_cannot_settle():
    for arguments, message in (
        (([1, 1], [0, 0], [0, 0], [3, 4]), "different values of 'marker' at baseline"),
        (([1, None], [0, 1], [0, 0]), "subject is missing in row 1"),
        (([1, 1], [0, None], [0, 1]), "has no time in row 1"),
    ):
        with pytest.raises(ValueError, match=message):
            icroc.from_visits(*arguments)


def test_dated_visits_with_causes():
    dates = ["2020-01-01", "2020-01-08", "2020-01-15", "2021-05-01", "2021-05-08"]
    states = ["none", "none", "death", "none", "relapse"]
    found = icroc.from_visits([1, 1, 1, 2, 2], dates, unit="weeks", cause=states, cause_of_interest="relapse")
    assert bounds(found) == [(1, INF), (0, 1)] and found.cause.tolist() == ["death", "relapse"]
    np.testing.assert_array_equal(found.competing_time, [2, np.nan])


def test_an_empty_column_of_competing_events_is_doubted():
    visits = {"subject": [1, 1, 2, 2], "time": [0, 1, 0, 1], "event": [0, 1, 0, 0], "competing_time": [3, 3, 4, 4]}
    with pytest.warns(icroc.AnalysisWarning, match="competing is empty"):
        icroc.from_visits(**visits, competing=[None] * 4)
    assert icroc.from_visits(**visits, competing=[None, None, 1, 1]).source.warnings == ()
