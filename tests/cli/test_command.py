import numpy as np
import pandas as pd
import pytest

import icroc_jax as icroc
from tests import oracles

FLAGS = ["--marker", "crp", "--times", 12, 28, "--resamples", 100, "--json"]


@pytest.fixture
def clean(study, tmp_path):
    frame = pd.DataFrame({"left": study.left.round(), "right": study.right.round(), "crp": study.marker})
    frame.to_csv(tmp_path / "clean.csv", index=False)
    return frame, tmp_path / "clean.csv"


def test_json_equals_the_library(command, clean):
    frame, path = clean
    for flags, settings in (([], {}), (["--paper"], {"estimator": "plugin", "marker_scale": "raw", "method": "bca"})):
        found = command("auc", path, *FLAGS, "--seed", 4, *flags).json
        expected = icroc.evaluate(frame.left, frame.right, frame.crp, [12, 28], n_resamples=100, rng=4, **settings)
        pd.testing.assert_frame_equal(pd.DataFrame(found["results"]), expected.to_frame())
        assert found["comparisons"] == [] and found["data"]["rows_read"] == 100 and found["settings"]["seed"] == 4
    assert command("auc", path, *FLAGS, "--resamples", 0).json["results"][0]["ci_low"] is None


def test_each_layout_gives_the_clean_files_result(command, clean, tmp_path):
    frame, path = clean
    expected, left, right = command("auc", path, *FLAGS).json["results"], frame.left, frame.right
    origin = pd.Series(pd.date_range("2020-01-13", periods=100))

    def dated(days):
        return origin + pd.to_timedelta(days.where(np.isfinite(days)), unit="D")

    kind = np.select([np.isinf(right), left == 0], [0, 1], 2)
    visits = [
        pd.DataFrame({"id": range(100), "time": dated(days), "event": seen, "crp": crp})
        for days, seen, crp in ((0 * left, "no", frame.crp), (right, "yes", 99), (left, "no", None))
    ]
    layouts = {
        "--layout intcensroc": {
            "U": np.choose(kind, [left / 2, right, left]),
            "V": np.choose(kind, [left, right + 1, right]),
            "Delta": np.choose(kind, [3, 1, 2]),
        },
        "--layout surv --status code": {
            "time": np.choose(kind, [left, right, left]),
            "time2": right.where(kind == 2),
            "code": np.choose(kind, [0, 2, 3]),
        },
        "--origin start --unit days": {"left": dated(left), "right": dated(right), "start": origin},
    }
    tables = {flags: frame[["crp"]].assign(**columns) for flags, columns in layouts.items()}
    tables["--layout visits --unit days"] = pd.concat(visits).dropna(subset="time")
    for flags, table in tables.items():
        table.to_csv(tmp_path / "other.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
        table.to_excel(tmp_path / "other.xlsx")
        for name in ("other.csv", "other.xlsx"):
            found = command("auc", tmp_path / name, *FLAGS, *flags.split()).json
            pd.testing.assert_frame_equal(pd.DataFrame(found["results"]), pd.DataFrame(expected), atol=1e-9)
            assert found["data"]["rows_read"] == len(table)


@pytest.mark.parametrize("layout", ["time-event", "current-status"])
def test_layouts_with_one_time(command, study, tmp_path, layout):
    time, event = np.arange(1.0, 101) / 2, study.event_time < 25
    pd.DataFrame({"time": time, "event": event, "crp": study.marker}).to_csv(tmp_path / "data.csv")
    left, right = np.where(event & (layout == "current-status"), 0, time), np.where(event, time, np.inf)
    found = command(
        "auc", tmp_path / "data.csv", *FLAGS, "--layout", layout, *["--exact"] * (layout == "time-event")
    ).json["results"]
    assert [row["auc"] for row in found] == icroc.evaluate(
        left, right, study.marker, [12, 28], n_resamples=0
    ).auc.tolist()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--marker nope", "no column 'nope'. The columns are 'left', 'right', 'crp'"),
        ("--marker crp --times 999", "horizon 999"),
        ("--marker crp --times soon", "invalid float"),
        ("--marker crp --time left", "--time needs --layout"),
        ("--marker crp --lower-is-worse left", "--lower-is-worse"),
        ("--marker crp --cutoffs high", "'high'"),
        ("--marker crp --report {path}", "never overwritten"),
        ("--marker crp --report {path}/no/page.html", "does not exist"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(command, clean, flags, message):
    before = clean[1].read_bytes()
    status, out, err = command("auc", clean[1], *flags.format(path=clean[1]).split())
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err and clean[1].read_bytes() == before


def test_errors_point_at_the_files_lines_and_warnings_go_to_standard_error(command, clean):
    frame, path = clean
    frame.assign(left=frame.left.mask(frame.index == 5, -1)).to_csv(path, index=False)
    assert "left is negative in line 7" in command("auc", path, *FLAGS).err
    frame.assign(crp=-frame.crp.mask(frame.index == 5)).to_csv(path, index=False)
    _, out, err = command("auc", path, *FLAGS[:-1])
    assert (
        "--lower-is-worse" in err
        and "Read 100 rows from 'clean.csv'; used 99 subjects; left out 1 (marker missing: 1)" in out
    )


def test_a_cause_stands_in_for_the_event(command, study, tmp_path):
    time, cause = np.minimum(study.event_time, 40), (study.event_time < 40) * (1 + (np.arange(100) % 3 == 0))
    pd.DataFrame({"time": time, "status": cause, "crp": study.marker}).to_csv(tmp_path / "data.csv")
    flags = ["--layout", "time-event", "--exact", "--cause", "status", "--resamples", 0]
    found, case = command("auc", tmp_path / "data.csv", *FLAGS, *flags).json["results"][0], (time <= 12) & (cause == 1)
    assert found["auc"] == pytest.approx(oracles.mann_whitney(study.marker[case], study.marker[~case]))


def test_save_never_replaces_the_input(command, clean, tmp_path):
    path = clean[1].rename(tmp_path / "auc.csv")
    before, outcome = path.read_bytes(), command("auc", path, *FLAGS, "--save", tmp_path, "--overwrite")
    assert outcome.status == 2 and '"results"' in outcome.out and path.read_bytes() == before


def test_simulate_writes_the_librarys_study(command, tmp_path):
    assert command("simulate", "--n", 50, "--seed", 3, "--output", tmp_path / "study.csv").status == 0
    np.testing.assert_array_equal(
        np.loadtxt(tmp_path / "study.csv", delimiter=",", skiprows=1).T, icroc.simulate(50, rng=3)[:3]
    )
    assert command("simulate", "--kendall-tau", 2).status == 2


@pytest.mark.slow
def test_competing_events_from_a_file_to_a_report(command, shared, tmp_path):
    common = [
        "--marker",
        "bili",
        "--times",
        730,
        1826,
        "--resamples",
        100,
        "--json",
        "--report",
        tmp_path / "page.html",
        "--competing-reading=interval",
    ]
    rows = command("auc", shared / "data/pbc_ascites.csv", "--cause", "cause", *common).json
    visits = [
        "--layout",
        "visits",
        "--time",
        "day",
        "--event",
        "ascites",
        "--competing",
        "status",
        "--competing-time",
        "futime",
    ]
    assert command("auc", shared / "data/pbc_visits_long.csv", *visits, *common).json["results"] == rows["results"]
    assert rows["data"]["events_by_cause"] == {"1": 79, "2": 85} and rows["settings"]["competing_reading"] == "interval"
    assert "Cumulative incidence" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("screen s.csv --panel p.csv --by sex --resampling=bayesian", "icroc screen cannot use --by, --resampling,"),
        ("validate s.csv --risk r --times 1 --cutoffs", "icroc validate cannot use --cutoffs,"),
        ("screen s.csv --panel p.csv --tims 3", "unrecognized arguments: --tims 3"),
    ],
)
def test_a_flag_of_auc_alone_is_refused_as_such(command, typed, said):
    refused = command(*typed.split())
    assert refused.status == 2 and said in refused.err
