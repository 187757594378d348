"""Times that are not plain numbers from 0."""

import datetime as dt
import zoneinfo
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import icroc_jax as icroc

exactly = partial(icroc.from_time_event, exact=True)
ZONED = pd.Series(pd.to_datetime(["2021-03-01", "2021-05-01"]).tz_localize("Europe/Berlin"))


@pytest.mark.parametrize("resolution", ["ns", "us", "s", "D"])
@pytest.mark.parametrize("first", [[], [None], [np.float64("nan")]])
def test_a_list_of_numpy_dates(resolution, first):
    start, seen = (np.datetime64(day, resolution) for day in ("2020-01-01", "2020-01-21"))
    right = [*first, seen]
    assert icroc.from_dates([None] * len(right), right, [start] * len(right), "days").right[-1] == 20
    with pytest.raises(icroc.InputError, match="not a number"):
        exactly([seen - start], [1])


@pytest.mark.parametrize(
    "moments",
    [
        ZONED,
        list(ZONED),
        pl.Series(ZONED),
        ["2021-03-01T00:00+01:00", "2021-05-01T00:00+02:00"],
        [dt.datetime(2021, month, 1, 9, tzinfo=zoneinfo.ZoneInfo("America/New_York")) for month in (3, 5)],
    ],
)
def test_summer_time_takes_nothing_from_calendar_days(moments):
    start, seen = moments[:1], moments[1:]
    if isinstance(seen, pd.Series):
        seen = seen.reset_index(drop=True)
    assert icroc.from_dates([None], seen, start, "days").right == 61
    assert icroc.from_dates([None], seen, start, "hours").right == 61 * 24 - 1
    assert icroc.from_visits([1, 1], moments, [0, 1], unit="days").right == 61


def test_moments_in_different_zones_are_compared_as_moments():
    assert icroc.from_dates([None], ["2021-03-02T00:00-06:00"], ["2021-03-01T00:00Z"], "days").right == 1.25


def test_only_a_marker_counts_by_its_levels():
    months = pd.Categorical(["Month 6", "Month 24"], ["Month 6", "Month 12", "Month 24"], ordered=True)
    enum = pl.Series(list(months), dtype=pl.Enum(list(months.categories)))
    for column in (months, pd.Series(months), enum):
        with pytest.raises(icroc.InputError, match="ordered categories.*'Month 6'.*Only a marker"):
            exactly(column, [1, 0])
    for levels in (["6", "12", "24"], [24, 12, 6]):
        numeric = pd.Categorical([levels[0], levels[2]], levels, ordered=True)
        assert_array_equal(exactly(numeric, [1, 0]).left, [float(levels[0]), float(levels[2])])
    with pytest.raises(icroc.InputError, match="weights holds ordered categories"):
        icroc.evaluate([1, 2], [3, 4], [1, 2], weights=months)


@pytest.mark.parametrize("cell", ["2022-05", "May 2022", "UN-MAY-2022", "2022-05-UK", "05/2022", "--MAY2022"])
@pytest.mark.parametrize("others", [["2022-06-01"], []])
def test_a_date_without_its_day_is_named_as_such(cell, others):
    with pytest.raises(icroc.InputError, match="partial date"):
        icroc.from_dates([None] * (1 + len(others)), [cell, *others], "2020-01-01", "days")


@given(st.integers(1, 60), st.integers(1800, 9900))
def test_a_visit_on_a_horizon_stays_on_it_in_any_unit_and_from_any_origin(years, age_in_hundredths):
    assert exactly([12 * years], [1], time_unit="months", unit="years").left == years
    assert exactly([years], [1], time_unit="years", unit="months").left == 12 * years
    entry, exit = age_in_hundredths / 100, (age_in_hundredths + 100 * years) / 100
    assert exactly([exit], [1], origin=[entry], unit="years").left == years


def test_time_unit_and_a_plain_origin_work_in_every_layout():
    timing = {"origin": 1, "time_unit": "days", "unit": "weeks"}
    found = [
        icroc.from_intervals([8, 0], [15, 8], **timing),
        icroc.from_status_codes([8, 8], [15, 15], [2, 1], "intcensroc", **timing),
        icroc.from_visits([1, 1, 1, 2, 2], [1, 8, 15, 1, 8], [0, 0, 1, 0, 1], **timing),
        icroc.from_wide({"a": [0, 1], "b": [1, None]}, [8, [15, None]], **timing),
    ]
    for data in found:
        assert_allclose([data.left, data.right], [[1, 0], [2, 1]])
        assert data.source.unit == "weeks"
    assert icroc.from_current_status([15], [1], **timing).right == 2
    with pytest.raises(icroc.InputError, match="need no time_unit"):
        icroc.from_intervals([None], ["2020-02-01"], origin="2020-01-01", unit="weeks", time_unit="days")


def test_wide_visits_mix_dates_and_planned_times():
    data = icroc.from_wide(
        {"a": [0, 0], "b": [1, 0]}, [4, ["2020-03-11", "2020-03-18"]], origin="2020-01-01", unit="weeks"
    )
    assert_allclose([data.left, data.right], [[4, 11], [10, np.inf]])
    with pytest.raises(icroc.InputError, match="assessment in 'b' has no time in row 1"):
        icroc.from_wide({"a": [0, 0], "b": [1, 0]}, [4, [8, None]])
