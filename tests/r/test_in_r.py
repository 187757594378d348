"""A real R gives Python's numbers, with missing values of each type."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import icroc_jax as icroc

RSCRIPT = os.environ.get("ICROC_RSCRIPT", "Rscript")
TIMES = [12, 28]
GRADES = ["low", "middle", "high"]


@pytest.fixture(scope="module")
def trial(study):
    def without(first, values):
        return pd.Series(values).mask((np.arange(100) >= first) & (np.arange(100) < first + 2))

    return pd.DataFrame(
        {
            "id": [f"P{number}" for number in range(100)],
            "left": np.floor(study.left),
            "right": pd.Series(np.ceil(study.right)).replace(np.inf, np.nan).astype("Int64"),
            "crp": study.marker.round(6),
            "whole": without(0, np.round(1000 * study.marker)).astype("Int64"),
            "flag": without(2, np.where(study.marker > 4, "TRUE", "FALSE")),
            "word": without(4, np.where(study.marker > 5, "pos", "neg")),
            "grade": without(6, pd.cut(study.marker, [0, 3, 6, 10], labels=GRADES)),
            "weight": 1 + np.arange(100) % 3,
        }
    )


@pytest.fixture(scope="module")
def folder(trial, study, tmp_path_factory):
    ready = shutil.which(RSCRIPT) and not subprocess.run([RSCRIPT, "-e", "library(reticulate)"]).returncode
    if not ready:
        assert "ICROC_RSCRIPT" not in os.environ, f"{RSCRIPT} has no reticulate"
        pytest.skip("R, with reticulate and survival, is not installed")
    folder = tmp_path_factory.mktemp("r")
    trial.to_csv(folder / "trial.csv", index=False)
    pd.DataFrame(study._asdict()).to_csv(folder / "study.csv", index=False)
    manual = "".join(
        (Path(__file__).parents[2] / "docs" / page).read_text("utf-8") for page in ("r.md", "intcensroc.md")
    )
    blocks = re.findall(r"^```r\n(.*?)^```$", manual, re.DOTALL | re.MULTILINE)
    (folder / "manual.R").write_text("".join(block for block in blocks if not block.startswith(("install", "library"))))
    script, environment = Path(__file__).with_name("in_r.R"), os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run([RSCRIPT, script], cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def in_r(folder):
    return json.loads((folder / "found.json").read_text())


def agree(rows, expected, columns):
    np.testing.assert_allclose(pd.DataFrame(rows)[columns], expected[columns].astype(float), atol=1e-6)


def test_markers_of_each_type_with_missing_values(in_r, trial):
    markers = trial[["crp", "whole", "flag", "word", "word", "grade"]].set_axis(range(6), axis=1)
    expected = icroc.evaluate(trial.left, trial.right, markers, TIMES, n_resamples=200, rng=1)
    agree(in_r["markers"], expected.to_frame(), ["auc", "ci_low", "ci_high", "n"])
    agree(in_r["comparisons"], expected.to_frame("comparisons"), ["difference", "p_adjusted"])
    agree(in_r["levelled"], expected.to_frame()[-2:], ["auc", "n"])
    agree(in_r["incidence"], expected.to_frame("incidence"), list(expected.to_frame("incidence").select_dtypes(float)))
    bounds = pd.DataFrame(in_r["bounds"]).set_index("_row")
    assert list(bounds.index) == [f"crp, t = {time:g}" for time in TIMES]
    np.testing.assert_allclose(bounds[["2.5 %", "97.5 %"]], expected.to_frame()[["ci_low", "ci_high"]][:2], atol=1e-6)
    assert "Run the analysis again with confidence_level = 0.9" in in_r["said"]["level"]
    assert "another R session" in in_r["said"]["gone"] and "'nots'" in in_r["said"]["no_table"]
    assert [row["n"] for row in in_r["markers"]] == [100] * 2 + [98] * 10
    assert "Time-dependent AUC" in in_r["printed"] and any(line.startswith("Warning") for line in in_r["printed"])


def test_each_way_to_give_the_outcome_and_a_column(in_r, trial):
    def expected(left=trial.left, **more):
        return icroc.evaluate(left, trial.right, trial.crp, TIMES, n_resamples=0, as_read="times", **more).to_frame()

    for name in ("stored", "dates", "assessed", "reversed"):
        agree(in_r[name], expected(), ["auc"])
    for rows in in_r["durations"]:
        agree(rows, expected(), ["auc", "time"])
    assert in_r["scheduled"][0] == in_r["scheduled"][1]
    agree(in_r["intcensroc"], expected()[:1], ["auc"])
    for rows in in_r["exact"]:
        agree(rows, expected(trial.right.fillna(trial.left)), ["auc"])
    assert "those with '2' in 'dead'" in in_r["account"]
    cause = trial.right.notna() * (1 + (np.arange(1, 101) % 4 == 0))
    for rows in in_r["competing"]:
        agree(rows, expected(trial.right.fillna(trial.left), cause=cause), ["auc", "known_cases"])
    for rows in [*in_r["weighted"], in_r["dotted"]]:
        agree(rows, expected(weights=trial.weight), ["auc"])


def test_validate_and_screen(in_r, trial, folder):
    risks = icroc.validate(trial.left, trial.right, trial.crp / 10, 28, n_resamples=100)
    agree(in_r["risks"], risks.to_frame(), ["estimate", "ci_low", "ci_high"])
    assert [row["2.5 %"] for row in in_r["risk_bounds"]] == [row["ci_low"] for row in in_r["risks"]]
    found = icroc.screen(trial.left, trial.right, trial[["crp", "whole"]], TIMES)
    for rows in [in_r["screen"], *in_r["panels"]]:
        agree(rows, found.to_frame(), ["auc", "n", "p_value"])
    assert "icroc_validate(y ~ I(crp/10), data = trial, times = 28, n_resamples = 100)" in (
        folder / "risks.html"
    ).read_text("utf-8")
    called = (folder / "called.html").read_text("utf-8")
    assert "data = ..., times = 28, n_resamples = 100, cluster = ...)" in called and "&#34;P99" not in called
    assert (folder / "figures.pdf").read_bytes().count(b"/Type /Page ") == 6


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("warning", "Marker 'whole' is missing for 2 subjects"),
        ("row", "in row 5."),
        ("cluster", "is missing in rows 3, 4."),
        ("option", "guided holds NA"),
        ("unknown", "no argument 'gided'. Did you mean guided?"),
        ("first_level", "and it is 'death'"),
        ("stored_level", "and it is 'death'"),
        ("minus", "~ I(crp - whole)"),
        ("interaction", "~ a + b + I(a * b)"),
        ("square", "~ I(crp^2)"),
        ("sum", "covariates = ~ crp + weight"),
        ("subset", "subset(data, ...)"),
        ("no_type", 'type = "interval2"'),
        ("unusable", "cannot use 'visit_every' with this kind of Surv"),
        ("unnamed", "nothing"),
        ("misspelt", "trial$wieght is NULL"),
        ("entry", "Delayed entry is not modelled"),
        ("no_unit", 'as in unit = "days"'),
        ("half_timed", "'right' carry a unit, and 'left' do not"),
        ("counted", "its row names, which only count the rows. The panel would lack '101'"),
        ("cause", "use cause_of_interest"),
        ("path", "save must be one path"),
        ("offset", "has no offset"),
        ("dated", "Give a number, such as an age"),
        ("special", "cluster = id"),
    ],
)
def test_warnings_and_errors_are_rs_own_and_count_from_1(in_r, case, words):
    assert words in in_r["said"][case]


def test_the_manuals_model_is_pythons(folder, study):
    grade = pd.Categorical(np.resize(["low", "high", "high"], 100), ["low", "high"])
    columns = {"log(marker)": np.log(study.marker), "grade": grade}
    expected = icroc.develop(study.left, study.right, columns, 12, repeats=1, n_resamples=0).model
    saved = icroc.load_model(folder / "model.json")
    assert saved.terms == ["log(marker)", "grade: high"]
    np.testing.assert_allclose(saved.predict(columns, [12, 28]), expected.predict(columns, [12, 28]), atol=1e-6)
    coefficient, low, high = pd.read_csv(folder / "coefficients.csv", index_col=0).loc["grade: high"]
    assert low < 0 < high and low < coefficient < high  # on the log scale, for a grade that tells nothing
    in_r = pd.read_csv(folder / "predicted.csv")
    np.testing.assert_allclose(in_r, expected.predict(columns, [12, 28]), atol=1e-6)
