"""`screen`, against `evaluate` for each marker alone, and with panels as they come."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import icroc_jax as icroc
from benchmarks import panels
from benchmarks.designs import SCENARIOS, THIN
from icroc_jax import limits
from icroc_jax.analysis.screening.results import NOTES
from icroc_jax.inference.engine import running

TIMES = [12.0, 28.0]
IDS = [f"P{number}" for number in range(100)]
FORMULA = "=cmd|<b>$x$"


@pytest.fixture(scope="module")
def panel(study):
    random = np.random.default_rng(0)
    kinds = (*panels.KINDS.values(), panels.with_gaps)
    frame = pd.DataFrame(np.hstack([kind(100, 2, random) for kind in kinds]), IDS).add_prefix("m")
    return frame.assign(**{FORMULA: study.marker, "low": -study.marker.round()})


@pytest.fixture(scope="module")
def found(study, panel):
    return icroc.screen(study.left, study.right, panel, TIMES)


def assert_as_evaluate(found, left, right, panel, **options):
    columns = ["auc", "standard_error", "ci_low", "ci_high", "n", "thin"]
    for name, rows in found.to_frame().groupby("marker"):
        alone = icroc.evaluate(left, right, panel[name].to_numpy(), found.times, method="influence", **options)
        np.testing.assert_allclose(rows[columns].astype(float), alone.to_frame()[columns].astype(float), atol=1e-4)


def test_each_marker_has_evaluates_numbers(study, panel, found):
    assert_as_evaluate(found, study.left, study.right, panel)
    table = found.to_frame()
    assert list(table) == [
        "marker",
        "time",
        "auc",
        "ci_low",
        "ci_high",
        "standard_error",
        "n",
        "p_value",
        "q_value",
        "thin",
        "note",
    ]
    assert table.marker[::2].tolist() == list(panel) and (found.auc[-1] < 0.4).all()


@pytest.mark.slow
def test_the_code_for_many_markers_gives_the_same_numbers(study, panel, found, monkeypatch):
    monkeypatch.setattr(running, "FEW_VALUES", 0)
    names = ["m0", "m1", "m8", "m9", FORMULA]
    many = icroc.screen(study.left, study.right, panel[names], TIMES)
    np.testing.assert_allclose(many.standard_error, found.standard_error[panel.columns.get_indexer(names)], atol=1e-5)
    np.testing.assert_allclose(many.auc, found.auc[panel.columns.get_indexer(names)], atol=1e-5)


@pytest.mark.slow
def test_weights_clusters_and_competing_events(study, panel):
    random = np.random.default_rng(1)
    options = {"weights": random.uniform(1, 4, 100), "cluster": np.arange(100) // 2, "controls": "event_free"}
    options["cause"] = np.isfinite(study.right) * random.choice([1, 1, 2], 100)
    some = panel[["m0", "m1", FORMULA]]
    assert_as_evaluate(
        icroc.screen(study.left, study.right, some, TIMES, **options), study.left, study.right, some, **options
    )


@pytest.mark.parametrize("name", ["sparse visits", *list(THIN)[:3]])
def test_the_thin_flag_is_evaluates(name):
    random = np.random.default_rng(2)
    left, right, marker, _ = SCENARIOS[name].draw(100, random)
    panel = pd.DataFrame({"real": marker, "tied": marker.round(), "gaps": panels.with_gaps(100, 1, random)[:, 0]})
    found = icroc.screen(left, right, panel, SCENARIOS[name].times[:2])
    for marker, rows in found.to_frame().dropna(subset="auc").groupby("marker"):
        alone = icroc.evaluate(left, right, panel[marker], rows.time, n_resamples=0)
        assert rows.thin.tolist() == alone.to_frame().thin.tolist()


def test_with_every_status_known_the_test_is_near_mann_and_whitneys(study, panel):
    case = study.event_time <= 20
    left, right = np.where(case, 0, 20.0), np.where(case, 20.0, np.inf)
    found = icroc.screen(left, right, panel.iloc[:, :6], [20, 20])
    expected = stats.mannwhitneyu(panel.iloc[case, :6], panel.iloc[~case, :6], use_continuity=False).pvalue
    np.testing.assert_allclose(found.p_value[:, 0], expected, atol=0.01)
    # A marker that separates the cases has no variance of its own, and is hardly surer than one with a pair swapped.
    perfect = stats.rankdata(-study.event_time)
    swapped = np.where(abs(perfect - (~case).sum() - 0.5) < 1, 2 * (~case).sum() + 1 - perfect, perfect)
    sure, nearly = icroc.screen(left, right, {"a": perfect, "b": swapped}, [20, 20]).p_value[:, 0]
    assert stats.mannwhitneyu(perfect[case], perfect[~case]).pvalue < sure < 1e-8 and sure > nearly / 1000


def test_rare_genotypes_are_not_rejected_too_often_where_visits_are_sparse():
    random = np.random.default_rng(0)
    left, right, *_ = SCENARIOS["sparse visits"].draw(100, random)
    rare = random.permuted(np.tile(1.0 * (np.arange(100) < 22), (600, 1)), axis=1).T
    p_value = icroc.screen(left, right, rare, TIMES).p_value
    assert np.mean(p_value[~np.isnan(p_value)] < 0.05) < 0.075 and not np.isnan(p_value[:, 1]).any()


def test_a_marker_in_trouble_gets_a_note_and_no_say_in_the_q_values(study, panel, found):
    rows, censored = np.arange(100), np.isinf(study.right)
    early = np.maximum(study.left, np.where(censored, 0, study.right)) < 28
    troubled = {
        "constant": np.ones(100),
        "empty": np.full(100, np.nan),
        "infinite": np.where(rows == 0, -np.inf, rows),
        "text": np.resize(["AA", "AB", "BB"], 100),
        "no events": np.where(censored, rows, np.nan),
        "outside": np.where(early, rows, np.nan),
        "untested": 1.0 * (rows < 3),
    }
    with pytest.warns(icroc.AnalysisWarning):
        more = icroc.screen(study.left, study.right, panel.assign(**troubled, again=2.0), TIMES)
    late = more.to_frame().query("time == 28").set_index("marker")
    assert late.note[list(troubled)].tolist() == [NOTES[key] for key in troubled]
    assert late.auc[list(troubled)].isna().tolist() == [key != "untested" for key in troubled]
    tested = late.dropna(subset="p_value")
    np.testing.assert_allclose(tested.q_value, stats.false_discovery_control(tested.p_value))
    np.testing.assert_allclose(late.q_value[list(panel)], found.q_value[:, 1], rtol=1e-4)
    assert [warning for warning in more.warnings if "constant" in warning] == [
        "No result for 2 markers ('constant', 'again'): constant."
    ]


@pytest.mark.slow
def test_an_unconverged_fit_is_tried_again_and_then_has_no_number(study, panel, found, monkeypatch):
    monkeypatch.setattr(running, "FIRST_STEPS", 10)
    np.testing.assert_allclose(
        icroc.screen(study.left, study.right, panel[["m0"]], TIMES).auc, found.auc[:1], atol=1e-4
    )
    monkeypatch.setattr(running, "MAX_STEPS", 10)
    table = icroc.screen(study.left, study.right, panel[["m0"]], TIMES).to_frame()
    assert table.auc.isna().all() and set(table.note) == {NOTES["unconverged"]}


@pytest.fixture
def trial(study, tmp_path):
    path = tmp_path / "trial.csv"
    pd.DataFrame({"id": IDS, "left": study.left, "right": study.right}).to_csv(path, index=False)
    return path


WRITERS = {
    "rows.csv": lambda frame, path: frame.rename_axis("ID").to_csv(path),
    "columns.tsv.gz": lambda frame, path: frame.T.to_csv(path, sep="\t", na_rep="NA"),
    "from_r.txt": lambda frame, path: frame.T.to_csv(path, sep=" ", index_label=False, na_rep="NA", quoting=2),
    "commas.csv": lambda frame, path: frame.T.assign(symbol="TP53").to_csv(path, sep=";", decimal=","),
    "rows.parquet": lambda frame, path: frame.reset_index(names="id").to_parquet(path),
    "columns.parquet": lambda frame, path: frame.T.to_parquet(path),
    "trailing.csv": lambda frame, path: path.write_text(
        frame.T.rename_axis("gene").to_csv(lineterminator=",\n").replace(",\n", "\n", 1)
    ),
    "trailing_header.tsv": lambda frame, path: path.write_text(
        frame.T.to_csv(sep="\t", index_label=False).replace("\n", "\t\n", 1)
    ),
    "numbered_rows.csv": lambda frame, path: frame.reset_index(names="patient").to_csv(path),
    "numbered_genes.csv": lambda frame, path: frame.T.reset_index(names="symbol").to_csv(path),
    "titled.csv": lambda frame, path: path.write_text("sep=,\nThe study, in 2026\n\n" + frame.T.to_csv()),
    "genes.gct": lambda frame, path: path.write_text("#1.2\n12\t102\n" + frame.T.to_csv(sep="\t", index_label="Name")),
    "geo.txt.gz": lambda frame, path: path.write_bytes(
        gzip.compress(f'!Series_title\t"A"\n\n!begin\n{frame.T.to_csv(sep=chr(9))}!end\n'.encode())
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_is_matched_by_identifier(panel, found, trial, command, name):
    strangers = panel[:2].set_axis(["X1", "X2"])
    WRITERS[name](pd.concat([panel, strangers]).sample(frac=1, random_state=0), trial.with_name(name))
    printed = command(
        "screen", trial, "--panel", trial.with_name(name), "--subject", "id", "--times", *TIMES, "--json"
    ).json
    np.testing.assert_allclose(
        np.array([row["auc"] for row in printed["results"]], float), found.auc.ravel(), atol=1e-5
    )
    assert [row["marker"] for row in printed["results"][::2]] == list(panel)
    assert printed["data"]["panel"]["matched"] == 100 and printed["data"]["panel"]["only_in_panel"] >= 2


def test_absent_subjects_repeated_names_limits_and_codes(study, panel):
    measured = panel[FORMULA]
    frame = pd.concat(
        [measured.clip(2), measured.where(measured > 2, "<2"), measured.where(measured > 2, -999)], axis=1
    )[3:]
    with pytest.raises(icroc.InputError, match="holds -999.*missing="):
        icroc.screen(study.left, study.right, frame, TIMES, subject=IDS)
    found = icroc.screen(study.left, study.right, frame, TIMES, subject=IDS, as_read="panel")
    assert found.markers == (FORMULA, f"{FORMULA} (2)", f"{FORMULA} (3)")
    np.testing.assert_allclose(found.auc, found.auc[[0, 0, 0]], atol=1e-5)
    assert found.data["left_out"] == {"not in the panel": 3}
    assert all(any(words in warning for warning in found.warnings) for words in ("lacks 3", "share a name"))
    coded = icroc.screen(study.left, study.right, frame, TIMES, subject=IDS, missing=-999).to_frame()
    assert coded.n.iloc[-1] == (measured[3:] > 2).sum()
    worded = icroc.screen(
        study.left, study.right, frame.replace("<2", "n.d."), TIMES, subject=IDS, missing=["n.d.", -999]
    )
    assert worded.to_frame().n[2] == (measured[3:] > 2).sum()


def test_a_subject_who_comes_twice_and_row_numbers_are_doubted(study, panel):
    with pytest.raises(icroc.InputError, match="--cluster"):
        icroc.screen(study.left, study.right, panel, TIMES, subject=IDS[:-1] + IDS[:1])
    numbered = panel.reset_index(drop=True)
    with pytest.raises(icroc.InputError, match="only counts the rows"):
        icroc.screen(study.left, study.right, numbered, TIMES, subject=range(99, -1, -1))
    assert "paired in order" in icroc.screen(study.left, study.right, numbered, TIMES, subject=range(100)).warnings[0]


def test_a_table_of_visits_is_matched_too(study, panel, found, tmp_path, command):
    visits = pd.DataFrame({"id": IDS * 3, "time": np.r_[np.zeros(100), study.left, study.right]})
    visits = visits.assign(event=np.arange(300) // 200).query("time < inf").drop_duplicates()
    visits.to_csv(tmp_path / "visits.csv", index=False)
    panel.to_csv(tmp_path / "panel.csv")
    flags = "--layout", "visits", "--panel", tmp_path / "panel.csv", "--times", *TIMES, "--json"
    results = command("screen", tmp_path / "visits.csv", *flags).json["results"]
    np.testing.assert_allclose([row["auc"] for row in results], found.auc.ravel(), atol=1e-5)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda panel: {"markers": panel.T}, "wrong way round"),
        (
            lambda panel: {"markers": panel.rename(index={"P1": "P0"}), "subject": IDS},
            "more than one of its rows for 'P0'",
        ),
        (lambda panel: {"markers": panel.reset_index(drop=True), "subject": IDS}, "No subject is in both"),
        (lambda panel: {"markers": pd.DataFrame(np.eye(100)), "subject": np.arange(100)}, "subjects_in"),
        (
            lambda panel: {
                "markers": panel.reset_index(drop=True).assign(m0=np.arange(100)[::-1]),
                "subject": range(100),
            },
            "'m0' seems to hold the subjects' identifiers",
        ),
        (lambda panel: {"markers": "panel.csv"}, "Give subject"),
        (lambda panel: {"markers": np.broadcast_to(0.0, (100, limits.PANEL_MARKERS + 2))}, "Too many markers"),
        (
            lambda panel: {"markers": panel, "guided": True, "last_time": np.ones(100)},
            "cannot use 'guided', 'last_time'",
        ),
    ],
)
def test_what_cannot_be_screened_is_refused(study, panel, change, message):
    with pytest.raises(icroc.InputError, match=message):
        icroc.screen(study.left, study.right, times=TIMES, **change(panel))


def test_a_frame_in_another_order_is_never_paired_by_position(study, panel):
    with pytest.raises(icroc.InputError, match="different indexes"):
        icroc.screen(pd.Series(study.left, IDS), study.right, panel[::-1], TIMES)


def test_the_outputs_keep_a_name_as_text(found, tmp_path):
    copy = pickle.loads(pickle.dumps(found))
    copy.report(tmp_path / "page.html")
    copy.save(tmp_path)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.count("<img") == 3 and "=cmd|&lt;b&gt;$x$" in page and "<b>" not in page
    assert f'"\'{FORMULA}"' in (tmp_path / "screen.csv").read_text("utf-8")
    assert FORMULA in str(copy) and len(copy.plot("roc").get_legend().get_texts()) == 4
