"""The account of a reading, and `icroc check`."""

import json
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import icroc_jax as icroc
from icroc_jax.data.markers import read_marker

SAMPLES = Path(__file__).parents[1] / "data" / "samples"
INF = np.inf


@pytest.fixture
def trial(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    seen = np.isfinite(study.right)
    frame = pd.DataFrame({"id": range(100), "day": np.where(seen, study.right, study.left).round(2), "cnsr": 1 - seen})
    frame = frame.assign(crp=study.marker.round(2), sex=np.where(study.marker > 4, "<b>M", "F"))
    frame.to_csv("pfs.csv", index=False)
    pd.DataFrame({"id": frame.id, "day": study.left.round(2)}).to_csv("scans.csv", index=False)
    return frame


FLAGS = ["pfs.csv", "--layout", "time-event", "--time", "day", "--censored", "cnsr", "--assessments", "scans.csv"]


def test_every_output_opens_with_the_account(trial, study, command):
    flags = [*FLAGS, "--marker", "crp", "sex", "--times", 12, 28, "--resamples", 0]
    found = command("auc", *flags, "--json", "--show-rows").json
    data, seen = found["data"], np.isfinite(study.right)
    assert next(iter(found)) == "data"
    assert data["columns"] == {"time": "day", "censored": "cnsr", "subject": "id", "assessment_time": "day"}
    assert [tuple(value.values()) for value in data["statuses"][0]["values"]] == [
        ("0", "event", seen.sum()),
        ("1", "no event", (~seen).sum()),
    ]
    assert data["times"]["most"] == trial.day.max()
    assert data["follow_up"]["median"] == trial.day[~seen].median()
    assert (data["markers"]["crp"]["least"], data["markers"]["crp"]["most"]) == (trial.crp.min(), trial.crp.max())
    for example in data["examples"]:
        assert example["line"] == example["row"] + 2
        assert example["left"] == study.left[example["row"]].round(2)
        assert float(example["cells"]["day"][0]) == trial.day[example["row"]]
    assert command("check", *flags, "--json", "--show-rows").json["data"] == data

    text = command("auc", *flags, "--report", "r.html", "--show-rows").out
    assert text.startswith("Data\n") and text.index("As read") < text.index("Time-dependent AUC")
    assert "'F' counts as high risk" in text or "'<b>M' counts as high risk" in text
    page = Path("r.html").read_text()
    assert page.index("As read") < page.index("Time-dependent AUC") and "<b>M" not in page


def test_check_fits_nothing_and_never_loads_jax(trial):
    program = "import sys; from icroc_jax.cli.main import main; print(main(sys.argv[1:]), 'jax' in sys.modules)"
    arguments = [sys.executable, "-c", program, "check", *FLAGS, "--marker", "crp", "--report", "r.html"]
    out = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    assert out.endswith("0 False\n") and "quartiles" in out and not Path("r.html").exists()


def test_check_shows_the_account_before_it_refuses_a_horizon(trial, command):
    outcome = command("check", *FLAGS, "--marker", "crp", "--times", 5000)
    assert outcome.status == 2 and "Times run from" in outcome.out and "outside follow-up" in outcome.err
    assert "outside 0 to 1" in command("check", *FLAGS, "--risk", "crp").err
    assert "never overwritten" in command("auc", *FLAGS, "--marker", "crp", "--report", "scans.csv").err


def test_untidy_assessments_are_counted():
    scans = pd.DataFrame({"id": list("aaaaabbxa"), "t": [20, 10, 10, 30, 45, 8, 60, 5, np.nan]})
    with pytest.warns(icroc.AnalysisWarning, match="1 assessment with no time"):
        data = icroc.from_time_event(
            [30, 50, 9], [1, 0, 1], subject=list("abc"), assessments=scans, assessment_time="t"
        )
    assert_array_equal([data.left, data.right], [[20, 50, 0], [30, INF, 9]])
    assert {what: number for what, number in data.source.assessments.items() if number} == {
        "rows read": 9,
        "of a subject who is not in the data": 1,
        "undated": 1,
        "out of order": 1,
        "repeated": 1,
        "after the event": 1,
        "after the end of follow-up": 1,
        "subjects with an event and no assessment": 1,
    }


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"visit_every": 0}, "above 0"),
        ({"visit_every": 7, "exact": True}, "only one of"),
        ({"assessments": {"id": [1], "time": [1]}}, "needs subject"),
        ({"assessments": {"id": [1], "day": [1]}, "subject": [1]}, "no column 'time'"),
        ({"assessments": {"id": [2], "time": [1]}, "subject": [1]}, "No subject has a row in assessments"),
        ({"assessments": {"id": [1], "time": ["2020-01-31"]}, "subject": [1]}, "both be dates"),
    ],
)
def test_assessments_that_cannot_be_used(arguments, words):
    with pytest.raises(icroc.InputError, match=words):
        icroc.from_time_event([5], [1], **arguments)


def test_bounds_are_plain_arrays_that_remember_their_reading(study):
    data = icroc.from_intervals(study.left, study.right, unit="weeks")
    assert repr(data.left) == repr(study.left) and type(data.left + 1) is np.ndarray and np.isscalar(data.left.max())
    assert data.left[::-1].source is None
    again = pickle.loads(pickle.dumps(data))
    result = icroc.evaluate(again.left, again.right, study.marker, [12, 28], n_resamples=0)
    assert json.loads(result.to_json())["data"]["time_unit"] == "weeks"


@pytest.mark.parametrize(
    ("column", "left", "right"),
    [
        ("right", [1 / 3, 2, 3, 4], [1 / 3, INF, 3, INF]),
        ("left", [1, 0, 3, 0], [1, 2, 3, 4]),
        ("interval", [0, 2, 3, 4], [1, INF, 3, 6]),
        ("counting", [1, 2, 3, 4], [1, INF, 3, INF]),
        ("states", [1, 2, 3, 4], [INF, 2, 3, 4]),
    ],
)
def test_a_surv_column(column, left, right):
    data = icroc.from_time_event(icroc.read_table(SAMPLES / "surv.rds")[column])
    assert_array_equal([data.left, data.right], [left, right])
    assert column != "states" or list(data.cause) == ["", "relapse", "death", "relapse"]


def test_a_surv_column_as_text_and_in_the_command(study, command, tmp_path):
    text = [
        f"{low}+" if high == INF else f"[{low}, {high}]" if low else f"{high}-"
        for low, high in zip(*study[:2], strict=True)
    ]
    pd.DataFrame({"y": text, "m": study.marker}).to_csv(tmp_path / "y.csv")
    flags = ["--layout", "surv", "--time", "y", "--marker", "m", "--times", 12, 28, "--resamples", 0, "--json"]
    found = [row["auc"] for row in command("auc", tmp_path / "y.csv", *flags).json["results"]]
    assert found == list(icroc.evaluate(*study[:3], [12, 28], n_resamples=0).auc)
    assert "Choose one with" in command("auc", SAMPLES / "surv.rds", "--marker", "crp", "--layout", "surv").err
    with pytest.raises(icroc.InputError, match="line 2. Delayed entry"):
        icroc.from_time_event(icroc.read_table(SAMPLES / "surv.rds")["late"])


def test_a_multi_state_surv_as_text():
    data = icroc.from_time_event(["1.5:relapse", "2:censor", "3:death"])
    assert_array_equal(data.right, [1.5, INF, 3])
    assert list(data.cause) == ["relapse", "", "death"]


def test_a_risk_that_is_named_by_another_horizon(trial, command):
    trial.assign(risk_12=trial.crp / 20, risk_28=trial.crp / 10).to_csv("pfs.csv", index=False)
    assert "has 'risk_28' too" in command("check", *FLAGS, "--risk", "risk_12", "--times", 28).err
    assert command("check", *FLAGS, "--risk", "risk_28", "--times", 28).err == ""


def test_a_missing_bound_from_r_leaks_no_warning():
    table = icroc.read_table(SAMPLES / "surv.rds")
    with warnings.catch_warnings(action="error"):
        assert_array_equal(icroc.from_intervals([0, 1, 2, 3], table["until"]).right, [1, INF, 3, 6])


@pytest.mark.parametrize(
    ("column", "low", "high"),
    [
        (["TRUE", "FALSE", "NA"], "FALSE", "TRUE"),
        (["T", "F", None], "F", "T"),
        (["M", "F", ""], "F", "M"),
        (["high", "Low", ""], "Low", "high"),
        (["High risk", "Low risk", ""], "Low risk", "High risk"),
        (["HER2+", "HER2-", ""], "HER2-", "HER2+"),
        (["detectable", "undetectable", ""], "undetectable", "detectable"),
        (["5+", "<5", ""], "<5", "5+"),
        ([">65", "<=65", ""], "<=65", ">65"),
        (["mutant", "wild-type", ""], "wild-type", "mutant"),
        (["smoker", "non-smoker", ""], "non-smoker", "smoker"),
        (pd.Series(pd.Categorical(["drug", "placebo", None], ["placebo", "drug"])), "placebo", "drug"),
    ],
)
def test_a_marker_of_two_levels(column, low, high):
    marker = read_marker(column, "m")
    assert marker.levels == (low, high)
    assert_array_equal(marker.values, [1, 0, np.nan])


def test_a_marker_of_more_words_is_refused_with_the_remedy():
    with pytest.raises(icroc.InputError, match="have no order"):
        read_marker(["a", "b", "c"], "m")
    with pytest.raises(icroc.InputError, match="--missing 'COLUMN=Unknown'"):
        read_marker(["M", "F", "Unknown"], "m")
