"""What a reviewer looks for in a report."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import icroc_jax as icroc
from icroc_jax.report import data_summary
from icroc_jax.report.references import WORKS

TIMES = np.array([12, 28])
LABEL = re.compile(r"\(((?:van )?[A-Z][\w-]+(?: et al\.| and [A-Z][\w ]+)?, \d{4})\)")


def text_of(path):
    return html.unescape(re.sub(r"<[^>]*>", " ", path.read_text("utf-8")))


@pytest.fixture(scope="module")
def bounds(study):
    """Followed to time 40, with exact times, so that each status at the horizons is known."""
    time = study.event_time
    return np.minimum(time, 40), np.where(time <= 40, time, np.inf)


@pytest.fixture(scope="module")
def known(study, bounds):
    markers = {"crp": study.marker, "flag": study.marker > 5, "backwards": study.marker < 5}
    return icroc.evaluate(*bounds, markers, TIMES, n_resamples=200, over_time=True, cutoffs=True)


def test_numbers_at_risk_and_the_risk_are_counts_where_every_status_is_known(study, known):
    rows, events = known.to_frame("at_risk"), (study.event_time[:, None] <= TIMES).sum(axis=0)
    assert rows[["events", "at_risk", "unknown"]].T.to_numpy().tolist() == [[*events], [*100 - events], [0, 0]]
    np.testing.assert_allclose(rows.risk, events / 100, atol=1e-6)
    wilson = [stats.binomtest(int(number), 100).proportion_ci(method="wilson") for number in events]
    np.testing.assert_allclose(rows[["ci_low", "ci_high"]], wilson, atol=0.02)
    assert known.data["median_follow_up"] == 40


def test_a_marker_with_two_values_has_its_one_cut_off(study, known):
    rows = known.to_frame("cutoffs").query("rule == 'youden' and time == 28").set_index("marker")
    case = study.event_time <= 28
    for name, positive in (("flag", study.marker > 5), ("backwards", study.marker < 5)):
        assert rows.loc[name, ["cutoff", "cutoff_low", "cutoff_high", "optimism"]].tolist() == [1, 1, 1, 0]
        assert rows.sensitivity[name] == pytest.approx(positive[case].mean(), abs=1e-6)
    lines = str(known).splitlines()
    named = [line.split()[0] for line in lines if "Its two values" in line]
    assert named == ["flag", "flag", "backwards", "backwards"] * 2  # the terminal shows this wide table in two parts
    assert {line.split()[0] for line in lines if "Spec. 90%" in line} == {"crp"}
    assert f"({rows.cutoff_low.crp:.6g} to {rows.cutoff_high.crp:.6g})" in str(known)


@pytest.mark.parametrize("scale", ["rank", "raw"])
def test_plugin_cut_offs_of_a_graded_marker_are_counts_where_every_status_is_known(study, bounds, scale):
    time, grade = study.event_time, np.searchsorted(np.quantile(study.marker, [0.3, 0.6, 0.8]), study.marker)
    options = {"estimator": "plugin", "marker_scale": scale, "n_resamples": 0}
    with pytest.warns(icroc.AnalysisWarning, match="many subjects on one value"):
        result = icroc.evaluate(*bounds, grade, [28], cutoffs=[1, 2.5, 3], **options)
    rows, case = result.to_frame("cutoffs"), time <= 28
    positive = grade >= rows.cutoff.to_numpy()[:, None]
    np.testing.assert_allclose(rows.sensitivity, positive[:, case].mean(axis=1), atol=1e-6)
    np.testing.assert_allclose(rows.specificity, 1 - positive[:, ~case].mean(axis=1), atol=1e-6)
    assert rows.cutoff[0] in (1, 2, 3)
    curve = result.to_frame("roc")
    assert np.trapezoid(curve.true_positive_rate, curve.false_positive_rate) == pytest.approx(
        result.auc.item(), abs=1e-3
    )


def test_a_risk_among_some_says_so_and_weights_are_said_to_leave_the_counts_alone(study, bounds, tmp_path):
    time, rows = study.event_time, np.arange(100)
    markers = {"a": np.where(rows < 10, np.nan, study.marker), "b": np.where(rows >= 80, np.nan, study.marker)}
    weights = 1 + rows % 2
    with pytest.warns(icroc.AnalysisWarning, match="is missing for"):
        result = icroc.evaluate(*bounds, markers, [28], n_resamples=0, weights=weights, over_time=True)
    (row,) = result.to_frame("at_risk").itertuples()
    assert row.risk_among == 90 and row.risk == pytest.approx(np.average(time[10:] <= 28, weights=weights[10:]))
    result.report(tmp_path / "page.html")
    before, _, methods = text_of(tmp_path / "page.html").partition(" Methods ")
    assert all("among the 90 of 100 who have marker 'a'" in part for part in (before, methods))
    assert "without their weights" in before and "were not weighted" in methods and "at its recorded time" in methods


def account(command, path, frame, *flags):
    frame.to_csv(path, index=False)
    return command("check", path, "--marker", "marker", *flags, "--json").json["data"]


def test_follow_up_by_a_covariate_leaves_out_competing_events(study, command, tmp_path):
    frame = pd.DataFrame({"left": study.left, "right": study.right, "marker": study.marker, "sex": ["F", "M"] * 50})
    frame["cause"] = np.isfinite(study.right) * (1 + (np.arange(100) % 3 == 0))
    rows = account(command, tmp_path / "s.csv", frame, "--cause", "cause", "--covariates", "sex")["covariates"]
    for row, (_, events) in zip(rows, frame[frame.cause == 1].groupby("sex"), strict=True):
        assert row["events"] == len(events)
        assert row["median_gap"] == pytest.approx((events.right - events.left)[events.left > 0].median())


def test_one_visit_and_an_assumed_schedule_are_called_so(study, command, tmp_path):
    visit = np.linspace(5, 40, 100)
    frame = pd.DataFrame({"time": visit, "event": 1 * (study.event_time <= visit), "marker": study.marker})
    once = account(command, tmp_path / "s.csv", frame, "--layout", "current-status")
    assert once["median_follow_up"] == pytest.approx(np.median(visit), abs=0.2)
    assert "Follow-up is the time of the one visit" in data_summary.visits(once).view.note
    assumed = account(command, tmp_path / "s.csv", frame, "--layout", "time-event", "--visit-every", 6)
    assert {"of": "Gap between visits, as assumed", "median": 6} in data_summary.visits(assumed).rows
    assert "Kaplan-Meier" in data_summary.visits(assumed).view.note


def test_legends_have_intervals_and_time_has_round_ticks(known):
    (label,) = known.plot("roc", Figure().add_subplot(), marker="crp", time=12).get_legend().get_texts()
    assert f"({known.ci_low[0, 0]:.2f} to {known.ci_high[0, 0]:.2f})" in label.get_text()
    for width in (3.5, 7):
        assert not np.any(known.plot("auc", Figure((width, 3)).add_subplot()).get_xticks() % 1)


def test_the_command_its_methods_and_their_references(study, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"left": study.left, "right": study.right, "a b": study.marker, "c": study.marker**2 % 7}).to_csv(
        "s.csv"
    )
    flags = "--times", 12, 28, "--resamples", 200, "--report", "page.html"
    assert command("auc", "s.csv", "--marker", "a b", "c", *flags).status == 0
    before, _, after = text_of(tmp_path / "page.html").partition(" Methods ")
    methods, _, references = after.partition(" References ")
    assert "icroc auc s.csv --marker 'a b' c --times 12 28 --resamples 200 --report page.html" in references
    assert all(heading in before for heading in ("Follow-up", "Quartiles", "Numbers at risk", "Risk of the event"))
    assert f"{np.median(study.marker):.4g}" in before
    cited = set(LABEL.findall(methods))
    assert {"Holm, 1979", "Turnbull, 1976", "Youden, 1950", "Efron, 1979", "Wu et al., 2018"} <= cited
    assert {label for label, work in WORKS.items() if work in references} == cited
    assert not re.search(r"=|--|conditional", methods)


def test_the_call_quotes_no_data(known):
    call = known._findings(lambda part: False).command
    assert call.startswith("icroc_jax.evaluate(left=..., right=..., marker=..., times=[12, 28], estimator=")


def test_each_work_is_cited_and_each_citation_is_a_work():
    files = [path for path in Path(icroc.__file__).parent.rglob("*.py") if path.stem != "references"]
    source = re.sub(r'"\n\s+f?"', "", "".join(path.read_text("utf-8") for path in files))
    assert set(LABEL.findall(source)) == set(WORKS)
