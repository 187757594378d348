"""The public data sets, against an independent solver's figures."""

import cvxpy as cp
import jax
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import icroc_jax as icroc
from tests import oracles

# Each eye is a subject, and deaths are censored.
AS_THE_REFERENCE_READS = {"areds": ["--as-read=rows"], "pbc_ascites": ["--as-read=cause"], "cav": ["--as-read=cause"]}


@pytest.mark.parametrize("file", ["hds", "areds", "rat_tumor", "pbc_ascites", "ktfs"])
def test_every_reference_row(shared, command, file):
    reference = pd.read_csv(shared / "reference" / "real_data.csv").query(f"file == '{file}.csv'")
    path = shared / "data" / f"{file}.csv"
    data = pd.read_csv(path)
    assert len(reference)
    for (marker, lower, scale), rows in reference.groupby(["marker", "lower_is_worse", "marker_scale"]):
        design = icroc.make_design(data.left, data.right, data[marker] * (-1 if lower else 1), scale)
        assert (design.time_bases, design.marker_bases) == (rows.time_bases.iloc[0], rows.marker_bases.iloc[0])
        for estimator in ("plugin", "conditional"):
            flags = [
                "--estimator",
                estimator,
                "--marker-scale",
                scale,
                "--resamples",
                0,
                *["--lower-is-worse", marker] * lower,
                *AS_THE_REFERENCE_READS.get(file, ()),
            ]
            found = [
                pd.DataFrame(
                    command("auc", path, "--marker", marker, "--times", *rows.time, "--json", *flags).json["results"]
                )
            ]
            for double in (False, True):
                with jax.enable_x64(double):
                    found.append(
                        icroc.evaluate(
                            data.left, data.right, data[marker], rows.time, lower, estimator, scale, 0
                        ).to_frame()
                    )
            for table in found:
                np.testing.assert_allclose(table.auc, rows[f"{estimator}_auc"], atol=2e-4, rtol=0)
                np.testing.assert_allclose(table.log_likelihood, rows.log_likelihood, atol=2e-3, rtol=0)
                assert table.converged.all()


@pytest.mark.parametrize(
    ("file", "marker", "sign", "time"),
    [
        ("cav", "dage", 1, 5),
        ("paquid_dementia", "MMSE", -1, 10),
        ("hivdk", "pyr", 1, 4),
        ("fibrosis_synthetic", "Score", -1, 5),
    ],
)
def test_the_files_without_a_reference_against_cvxpy(shared, command, file, marker, sign, time):
    path = shared / "data" / f"{file}.csv"
    flags = ["--marker", marker, "--times", time, *["--lower-is-worse"] * (sign < 0)]
    flags += AS_THE_REFERENCE_READS.get(file, ())
    (found,) = command("auc", path, "--resamples", 0, "--json", *flags).json["results"]
    left, right, score = pd.read_csv(path).dropna(subset=marker)[["left", "right", marker]].to_numpy().T * [
        [1],
        [1],
        [sign],
    ]
    with jax.enable_x64(True):
        design = icroc.make_design(left, right, score)
    rows = oracles.matrix(design, left, right, score)
    theta = cp.Variable(rows.shape[1], nonneg=True)
    best = cp.Problem(cp.Maximize(cp.sum(cp.log(rows @ theta))), [cp.sum(theta) == 1]).solve(solver="CLARABEL")
    early = oracles.matrix(design, left, np.clip(time, left + 1e-9, right), score)
    p = np.clip(early @ theta.value / (rows @ theta.value), 0, 1)
    area = roc_auc_score(np.repeat([1, 0], len(p)), np.tile(score, 2), sample_weight=np.r_[p, 1 - p])
    assert found["converged"] and found["log_likelihood"] == pytest.approx(best, abs=2e-3)
    assert found["auc"] == pytest.approx(area, abs=2e-4)


def test_the_visit_table_gives_the_interval_file(shared):
    visits, clean = (pd.read_csv(shared / "data" / f"pbc_{name}.csv") for name in ("visits_long", "ascites"))
    visits = visits.sample(frac=1, random_state=0)
    competing = {"competing": visits.status, "competing_time": visits.futime}
    found = icroc.from_visits(visits.id, visits.day, visits.ascites, visits[["bili", "albumin"]], **competing)
    columns = {
        "id": found.subject,
        "left": found.left,
        "right": found.right,
        "cause": found.cause,
        "competing_time": found.competing_time,
    }
    for name, values in (columns | found.markers).items():
        np.testing.assert_array_equal(values, clean[name])
    assert found.source.left_out == {"event present at baseline": 24}
    assert found.source.counts["visits without an assessment"] == 60
