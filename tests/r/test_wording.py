"""A remedy that reaches an R user is one that can be typed in R."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import icroc_jax as icroc
from icroc_jax.r import bridge

RANDOM = np.random.default_rng(0)
TIME, MARKER = RANDOM.exponential(9, 200), pd.DataFrame({"x": RANDOM.normal(size=200)})
BOUNDS = {"left": pd.Series(TIME, name="L"), "right": pd.Series(np.where(TIME > 12, np.nan, TIME + 1), name="R")}
SEEN = {"time": pd.Series(3 * np.ceil(TIME / 3)), "event": pd.Series(1.0 * (TIME < 12), name="cens")}
CASES = {
    "visit_every = GAP": ("from_time_event", SEEN, {"times": 1}),
    "exact = TRUE": ("from_time_event", SEEN, {"times": 1}),
    "status == 0; if 1 is, confirm that with event_is = 1.": ("from_time_event", SEEN, {}),
    "make the status a factor": ("from_time_event", SEEN | {"event": pd.Series(np.arange(200.0) % 3)}, {}),
    "unit and time_unit": ("from_intervals", BOUNDS, {}),
    "set it to NA.": ("from_intervals", BOUNDS | {"right": BOUNDS["right"].fillna(-9.5)}, {}),
    "as in origin = entry": ("from_intervals", {key: pd.to_datetime(t, unit="D") for key, t in BOUNDS.items()}, {}),
    "must be TRUE or": ("from_intervals", BOUNDS, {"lower_is_worse": "y"}),
    "list(crp = c(5, 10))": ("from_intervals", BOUNDS, {"marker": MARKER.assign(y=TIME), "cutoffs": 1}),
    "with subset(), or in the file; for visits, use the icroc command": (
        "from_intervals",
        {key: pd.concat([column] * 2, ignore_index=True) for key, column in BOUNDS.items()},
        {"marker": pd.concat([MARKER] * 2, ignore_index=True)},
    ),
}


@pytest.mark.parametrize("remedy", CASES)
def test_no_flag_or_python_name_is_left(remedy):
    layout, outcome, arguments = CASES[remedy]
    found = bridge.run("evaluate", layout, outcome, {"marker": MARKER, "times": 1e6} | arguments, {})
    said = " ".join([*found["warnings"], found["error"]])
    assert remedy in said and not re.search(r"--|from_|read_table|\bTrue", said), said


def test_an_error_carries_its_rows_and_the_users_text_stays():
    marker = MARKER.astype(object)
    marker.iloc[[2, 7], 0] = np.inf
    found = bridge.run("evaluate", "from_intervals", BOUNDS, {"marker": marker.add_prefix("--exact ")}, {})
    assert "'--exact x' is infinite in rows 3, 8" in found["error"]
    assert list(found["rows"]) == [3, 8]


def unworded(path):
    """The texts in a file, but for its docstrings and those that are only for Python and the command."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    left_out = {node.value for node in nodes if isinstance(node, ast.Expr)}
    choices = [node for node in nodes if getattr(getattr(node, "func", None), "id", "") in ("worded", "for_visits")]
    left_out |= {part for node in choices for usual in node.args for part in ast.walk(usual)}
    return [str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in left_out]


def test_no_message_in_the_library_spells_out_a_flag():
    paths = [path for path in Path(icroc.__file__).parent.rglob("*.py") if path.parent.name not in ("cli", "r")]
    texts = [text for path in paths if path.name != "remedies.py" for text in unworded(path)]
    assert len(texts) > 1000
    assert [text for text in texts if re.search("(^|[ (])--[a-z]", text)] == []


def test_a_report_made_from_r_has_rs_remedies(study, tmp_path):
    outcome, report = {"left": pd.Series(study.left), "right": pd.Series(study.right)}, tmp_path / "report.pdf"
    arguments = {"marker": -study.marker, "times": [12, 28], "n_resamples": 0}
    found = bridge.run("evaluate", "from_intervals", outcome, arguments, {"report": str(report), "call": "a call"})
    assert "The report is an HTML page" in found["warnings"][-1]
    assert "say so with lower_is_worse." in report.read_text("utf-8")
