"""The public data sets, against an independent solver's figures."""

import jax
import numpy as np
import pandas as pd
import pytest

import icroc_jax as icroc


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
    ("file", "flags", "low", "high"),
    [
        ("cav", "dage --times 3 5 8", 0.55, 0.75),
        ("paquid_dementia", "MMSE IST BVRT --lower-is-worse --times 5 10 15", 0.5, 0.9),
        ("hivdk", "pyr --times 2 4 6.5", 0.55, 0.8),
        ("fibrosis_synthetic", "Score --lower-is-worse Score --times 5 10 15", 0.6, 0.75),
    ],
)
def test_the_other_files_run(shared, command, file, flags, low, high):
    results = command(
        "auc", shared / "data" / f"{file}.csv", "--resamples", 0, "--json", "--marker", *flags.split()
    ).json["results"]
    assert all(row["converged"] and low < row["auc"] < high for row in results)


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
