"""Panels and visits as laboratories and repositories export them: the shared examples, and the same troubles anew."""

import csv
import gzip
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import icroc_jax as icroc
from icroc_jax import limits
from icroc_jax.data.panels.reading import PanelRequest, read_panel
from tests.conftest import SHARED

INDEX = SHARED / "exports" / "index.csv"
EXPORTS = list(csv.DictReader(INDEX.read_text().splitlines())) if INDEX.exists() else []
# What each refusal says to do: the words to leave out, and those to add.
SETTLED = {
    "start_stop": ("", "--start tstart"),
    "two_decimal_marks": ("--decimal ,", ""),
    "code_beside_large_values": ("", "--panel-missing=999"),
    "zero_intensities": ("", "--panel-missing=0"),
    "zero_named_missing": ("--missing 0", "--panel-missing 0"),
    "normals_by_barcode": ("", "--samples=-01"),
    "olink_long": ("", "--panel-long SampleID OlinkID NPX"),
}


def numbers(outcome):
    found = outcome.json
    return [(row["auc"], row["n"]) for row in found["results"] + found.get("groups", [])]


@pytest.mark.parametrize("export", EXPORTS, ids=[row["trouble"] for row in EXPORTS])
def test_a_shared_export_is_right_or_its_refusal_leads_there(export, command, monkeypatch):
    monkeypatch.chdir(INDEX.parent)
    found = command(*shlex.split(export["first_try"]), "--json")
    if export["trouble"] in SETTLED:
        left_out, added = SETTLED[export["trouble"]]
        assert found.status != 0 and export["words"] in found.err, found.err
        assert added in found.err
        found = command(*shlex.split(f"{export['first_try'].replace(left_out, '')} {added}"), "--json")
    np.testing.assert_allclose(numbers(found), numbers(command(*shlex.split(export["clean"]), "--json")), atol=2e-3)


seeds = st.integers(0, 2**31)
SIZE = 60


def patients(seed, style="K{:04d}"):
    """Their identifiers, and a panel with a row for each gene."""
    random = np.random.default_rng(seed)
    ids = [style.format(number) for number in random.permutation(900)[:SIZE] + 1]
    return ids, pd.DataFrame(random.normal(8, 1, (8, SIZE)).round(3), [f"G{i}" for i in range(8)], ids), random


def read(markers, ids, **request):
    """As (markers, the subjects in `ids`), with the doubts as an error."""
    panel = read_panel(markers, len(ids), PanelRequest(ids, **request))
    if doubts := [note for note in panel.notes if getattr(note, "topic", None)]:
        raise icroc.InputError(doubts[0])
    return pd.DataFrame(panel.values[:, panel.place.astype(int)], panel.names, ids)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def save(text, encoding="utf-8"):
        path = tmp_path_factory.mktemp("panel") / "panel.txt"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@given(
    seeds,
    st.sampled_from(",;\t| "),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Plate 7, export of 2026-01-01\n\n", "# made by a script\n# version 2\n"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.booleans(),
)
def test_a_panel_as_people_save_it(saved, seed, delimiter, decimal, encoding, title, ending, turned):
    ids, panel, _ = patients(seed)
    panel = panel.rename(index={"G0": "TNF-µ"}).mask(panel.to_numpy() > 10)
    frame = panel.T.rename_axis("patient") if turned else panel.rename_axis("gene")
    text = title + frame.to_csv(sep=delimiter, decimal=decimal, na_rep="NA", lineterminator=ending)
    pd.testing.assert_frame_equal(read(saved(text, encoding), ids), panel)


@given(seeds, st.sampled_from(".,"), st.sampled_from(";\t"), st.booleans())
def test_a_thousands_mark_is_never_read_as_a_decimal_one(saved, seed, mark, delimiter, highest_first):
    ids, panel, _ = patients(seed)
    counts = (150 * np.exp(panel - 6.5)).round()
    counts.iloc[0] += 1000 * highest_first
    text = counts.map(lambda count: f"{count:,.0f}".replace(",", mark)).to_csv(sep=delimiter, index_label="gene")
    with pytest.raises(icroc.InputError, match="decimals or thousands.*--decimal"):
        read(saved(text), ids)
    file = PanelRequest().file._replace(decimal="," if mark == "." else ".")
    pd.testing.assert_frame_equal(read(saved(text), ids, file=file), counts)


def test_three_decimals_throughout_are_no_thousands(saved):
    ids, panel, _ = patients(0)
    text = panel.assign(**{ids[0]: 125.0}).to_csv(float_format="%.3f", index_label="gene")
    assert (read(saved(text), ids)[ids[0]] == 125).all()


def test_a_tables_column_of_thousands_is_as_doubtful(saved):
    with pytest.raises(icroc.InputError, match="decimals or thousands"):
        np.asarray(icroc.read_table(saved("day;count\n3;1.130\n5;939\n"))["count"])


@given(seeds, st.sampled_from([999, 9999, 99, 888, 999.9, -9, -99, -999, -1]), st.sampled_from([1, 400]))
def test_a_code_in_one_gene_is_named(seed, code, other_scale):
    ids, panel, random = patients(seed)
    panel.iloc[5] *= other_scale
    lost = np.zeros(panel.shape, bool)
    lost[random.integers(5), random.choice(SIZE, 9, replace=False)] = True
    with pytest.raises(icroc.InputError, match=f"--panel-missing={code:g} "):
        read(panel.mask(lost, code), ids)
    pd.testing.assert_frame_equal(read(panel.mask(lost, code), ids, missing=code), panel.mask(lost))


@given(
    seeds, st.sampled_from([lambda x: np.exp(x + 7), lambda x: np.exp(x + 3), lambda x: x + 14]), st.floats(0.1, 0.5)
)
def test_zeros_among_intensities_are_named(seed, scale, share):
    ids, panel, random = patients(seed)
    with pytest.raises(icroc.InputError, match="--panel-missing=0 "):
        read(scale(panel).mask(random.random(panel.shape) < share, 0), ids)


@settings(max_examples=3)
@given(seeds)
@pytest.mark.parametrize(
    "assay",
    [
        lambda counts: counts,
        lambda counts: np.log2(counts + 1).round(2),
        lambda counts: (counts / counts.sum(axis=0) * 1e6).round(1),
        lambda counts: (
            (counts - counts.mean(axis=1, keepdims=True)) / (counts.std(axis=1, keepdims=True) + 0.1)
        ).round(1),
        lambda counts: counts % 5 - 2,
        lambda counts: counts % 3,
    ],
)
def test_thousands_of_honest_genes_raise_no_doubt(assay, seed):
    random = np.random.default_rng(seed)
    counts = random.negative_binomial(2, 2 / (2 + random.lognormal(3, 3, (20_000, 1))), (20_000, 100))
    assert read_panel(assay(counts).T, 100, PanelRequest()).notes == ()


@given(
    seeds,
    st.sampled_from(["K{:04d}", "AB-07-{:03d}", "{}"]),
    st.sampled_from(["{}-01", "X{}", "s_{}_T", "{}.CEL", "plasma {}"]),
    st.sampled_from([1, 0.5]),
    st.booleans(),
)
def test_samples_find_their_patients(seed, style, sample, share, outcomes_have_it):
    ids, panel, random = patients(seed, style)
    sample = sample.replace("X{}", "X{}" if style == "{}" else "X.{}")
    labels = [sample.format(name) if random.random() < share else name for name in ids]
    ours, theirs = (labels, ids) if outcomes_have_it else (ids, labels)
    shuffled = panel.set_axis(theirs, axis=1).sample(frac=1, axis=1, random_state=random)
    np.testing.assert_array_equal(read(shuffled, ours), panel)
    assert "the identifiers differ by the" in read_panel(shuffled, SIZE, PanelRequest(ours)).step


def test_a_control_is_no_sample_of_the_patient_with_its_number():
    ids, panel, _ = patients(0, "{}")
    controls = panel.iloc[:, :12].add_prefix("QC")
    found = read_panel(pd.concat([panel.iloc[:, 3:], controls], axis=1), SIZE, PanelRequest(ids))
    assert found.account["matched"] == SIZE - 3


def test_columns_that_are_only_counted_are_doubted():
    _, panel, _ = patients(0)
    with pytest.raises(icroc.InputError, match="only count them"):
        read(panel.set_axis([f"V{i + 1}" for i in range(SIZE)], axis=1), [str(i + 1) for i in range(SIZE)])


@given(seeds, st.sampled_from([("-01", "-11"), ("_T", "_N"), (".tumour", ".blood")]), st.integers(4, 20))
def test_a_second_sample_is_never_a_second_patient(seed, endings, pairs):
    ids, panel, _ = patients(seed)
    both = pd.concat([panel.add_suffix(endings[0]), -panel.iloc[:, :pairs].add_suffix(endings[1])], axis=1)
    with pytest.raises(icroc.InputError, match=f"--samples[= ]{re.escape(endings[0])} "):
        read(both, ids)
    pd.testing.assert_frame_equal(read(both, ids, samples=endings[0]), panel)
    left, right = (np.r_[bound, bound[:pairs]] for bound in icroc.simulate(SIZE, rng=seed)[:2])
    with pytest.raises(icroc.InputError, match=f"--samples[= ]{re.escape(endings[0])} "):
        icroc.screen(left, right, both, 12, subject=list(both))


def test_identifiers_that_differ_only_in_zeros_or_a_last_digit_are_other_patients():
    ids, panel, _ = patients(0)
    strangers = panel.iloc[:, :2].set_axis(["T-A00B-01", "T-A0C1-01"], axis=1)
    both = pd.concat([panel.add_suffix("-01"), strangers], axis=1)
    found = read_panel(both, SIZE + 2, PanelRequest([*ids, "T-A0B1", "T-A0C"]))
    assert np.isnan(found.place[SIZE:]).all()


@pytest.mark.parametrize(
    ("tumour", "normal", "ending"), [("{}-01A-11R", "{}-11A-11R", "-01"), ("{}T", "{}N", "T"), ("T_{}", "N_{}", "T_")]
)
def test_the_ending_that_is_suggested_is_the_tumours(tumour, normal, ending):
    ids, panel, _ = patients(0)
    both = pd.concat([-panel.rename(columns=normal.format), panel.rename(columns=tumour.format)], axis=1)
    with pytest.raises(icroc.InputError, match=f"--samples[= ]{ending} "):
        read(both, ids)
    pd.testing.assert_frame_equal(read(both, ids, samples=ending), panel)


@pytest.mark.parametrize("code", [9, -1, -9])
def test_a_code_among_genotypes_is_named(code):
    ids, panel, random = patients(0)
    with pytest.raises(icroc.InputError, match=f"--panel-missing={code} "):
        read((panel.round() % 3).mask(random.random(panel.shape) < 0.05, code), ids)


def test_a_screen_after_visits_pairs_the_subjects_in_any_order():
    ids, panel, _ = patients(0)
    visits, _ = visits_of(0, 6)
    data = icroc.from_visits(np.array(ids)[visits.id], visits.time, visits.event)
    found, wanted = (icroc.screen(data.left, data.right, panel, 18, subject=each) for each in (ids, data.subject))
    np.testing.assert_array_equal(found.auc, wanted.auc)


def test_a_normal_tissue_does_not_stand_in_for_a_tumour():
    ids, panel, _ = patients(0)
    with pytest.raises(icroc.InputError, match="both tumours and normal"):
        read(panel.set_axis([f"{name}-{'01A' if at else '11A'}" for at, name in enumerate(ids)], axis=1), ids)


def tabbed(frame, **options):
    return frame.to_csv(sep="\t", **options)


def as_gct(panel):
    about = pd.DataFrame([["a"] * SIZE, range(SIZE)], ["site", "months"], panel.columns)
    return f"#1.3\n8\t{SIZE}\t1\t2\n" + tabbed(
        pd.concat([about, panel]).assign(locus=3)[["locus", *panel]], index_label="id"
    )


def as_geo(panel):
    above = '!Series_summary\t"A 5" needle"\n' * 300 + "!Sample_title" + "\ttumour" * SIZE
    table = tabbed(panel, index_label="ID_REF", quoting=2)
    return f"{above}\n!series_matrix_table_begin\n{table}!series_matrix_table_end\n"


def as_raw(panel):
    pedigree = pd.DataFrame(
        {"FID": 1, "IID": panel.columns, "PAT": 0, "MAT": 0, "SEX": 2, "PHENOTYPE": -9}, panel.columns
    )
    return pd.concat([pedigree, panel.T], axis=1).to_csv(sep=" ", index=False)


def as_traw(panel):
    about = pd.DataFrame({"CHR": 1, "SNP": panel.index, "(C)M": 0, "POS": 999, "COUNTED": "A", "ALT": "C"}, panel.index)
    return tabbed(pd.concat([about, panel.add_prefix("0_")], axis=1), index=False)


def as_cbioportal(panel):
    return tabbed(
        panel.add_suffix("-01").assign(Entrez_Gene_Id=999).iloc[:, [-1, *range(SIZE)]], index_label="Hugo_Symbol"
    )


@settings(max_examples=5)
@given(seed=seeds)
@pytest.mark.parametrize("export", [as_gct, as_geo, as_raw, as_traw, as_cbioportal])
def test_each_format_by_its_rules(saved, export, seed):
    ids, panel, _ = patients(seed)
    pd.testing.assert_frame_equal(read(saved(export(panel)), ids), panel)


@pytest.mark.parametrize("export", [as_gct, as_geo])
def test_a_format_that_states_its_end_is_not_read_cut_short(saved, export):
    ids, panel, _ = patients(0)
    with pytest.raises(icroc.InputError, match="cut short"):
        read(saved("".join(export(panel).splitlines(True)[:-2])), ids)


def test_the_names_may_come_last_and_a_fence_is_no_row(saved):
    ids, panel, _ = patients(0)
    pd.testing.assert_frame_equal(
        read(saved(f"```\n{tabbed(panel.assign(gene=panel.index), index=False)}```"), ids), panel
    )


def test_a_marker_without_a_name_gets_one(saved):
    ids, panel, _ = patients(0)
    panel = panel.rename(index={"G2": ""})
    assert read(saved(as_cbioportal(panel)), ids).index[2] == "Entrez_Gene_Id 999"
    assert read(saved(tabbed(panel)), ids).index[2] == "row 3"
    assert read(saved(tabbed(panel.T, index_label="id")), ids).index[2] == "column 4"


@pytest.mark.parametrize("write", ["to_excel", "to_parquet", "to_stata"])
def test_a_panel_in_a_tables_format(write, tmp_path):
    ids, panel, _ = patients(0)
    getattr(panel.T.rename_axis("patient"), write)(tmp_path / "panel.xlsx")
    pd.testing.assert_frame_equal(read(tmp_path / "panel.xlsx", ids), panel)


@given(seeds, st.sampled_from(".,"))
def test_a_row_for_each_subject_and_marker(saved, seed, decimal):
    ids, panel, random = patients(seed)
    rows = panel.stack().rename_axis(["protein", "sample"]).reset_index(name="level")
    rows = pd.concat([rows, rows[:3].assign(sample="control"), rows[:3].assign(sample="control")])
    path, long = saved(rows.to_csv(sep=";", decimal=decimal, index=False)), ("sample", "protein", "level")
    with pytest.raises(icroc.InputError, match="--panel-long SUBJECT MARKER VALUE"):
        read(path, ids)
    pd.testing.assert_frame_equal(read(path, ids, long=long), panel)
    with pytest.raises(icroc.InputError, match=f"several rows of 'G0' for '{ids[0]}'"):
        read(pd.concat([rows, rows[:1]]), ids, long=long)


def test_an_endless_line_is_refused_at_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LINE_CHARACTERS", 1000)
    (tmp_path / "panel.gz").write_bytes(gzip.compress(b"1," * 10**6))
    with pytest.raises(icroc.InputError, match="longer than the limit of 1,000 characters"):
        read(tmp_path / "panel.gz", ["a"])


def visits_of(seed, gap):
    """Up to each subject's first with the event."""
    random = np.random.default_rng(seed)
    last, ill = random.integers(1, 7, SIZE), random.random(SIZE) < 0.6
    rows = [(who, gap * k, int(ill[who] and k == last[who])) for who in range(SIZE) for k in range(last[who] + 1)]
    return pd.DataFrame(rows, columns=["id", "time", "event"]).assign(
        crp=lambda rows: random.normal(size=len(rows))
    ), random


def intervals(visits, gap, **options):
    found = icroc.from_visits(
        visits["id"], visits["time"], visits["event"], visits["crp"], landmarks=[0, 2 * gap], **options
    )
    return np.array([found.left, found.right, *found.markers.values()])


@given(seeds, st.sampled_from([1, 6, 84]), st.sampled_from(["tstart", "from", "age0"]))
def test_start_stop_rows_hold_the_marker_of_their_start(saved, seed, gap, name):
    visits, _ = visits_of(seed, gap)
    before = visits.groupby("id").shift()
    table = icroc.read_table(saved(visits.assign(crp=before.crp, **{name: before.time}).dropna().to_csv(index=False)))
    with pytest.warns(icroc.AnalysisWarning, match=f"--start {name}"):
        intervals(table, gap)
    found, clean = intervals(table, gap, start=table[name]), intervals(visits, gap)
    followed = (clean[0] > 0) | np.isfinite(clean[1])  # a last visit starts no row, and so has no marker
    np.testing.assert_array_equal(found[:2], clean[:2])
    np.testing.assert_array_equal(found[2], np.where(followed, clean[2], np.nan))


@given(seeds, st.sampled_from([1, 6, 84]), st.floats(0.01, 0.3), st.floats(0.2, 1))
def test_blood_that_is_drawn_ahead_serves_its_visit(seed, gap, ahead, share):
    visits, random = visits_of(seed, gap)
    apart = random.random(len(visits)) < share
    drawn = visits[apart].assign(time=lambda rows: rows.time - ahead * gap, event=np.nan)
    split = pd.concat([visits.assign(crp=visits.crp.mask(apart)), drawn], ignore_index=True)
    np.testing.assert_array_equal(intervals(split, gap), intervals(visits, gap))
    at_baseline = icroc.from_visits(split.id, split.time, split.event, split.crp, origin=0).markers["crp"]
    np.testing.assert_array_equal(at_baseline, visits.crp[visits.time == 0])


@given(seeds, st.sampled_from([42, 84, 180]), st.integers(1, 5), st.floats(0.4, 1))
def test_a_scan_over_two_dates_is_one_visit(seed, gap, days, share):
    visits, random = visits_of(seed, gap)
    ends, scans = visits.groupby("id").last().reset_index(), visits[visits.time > 0]
    first_parts = scans[random.random(len(scans)) < share].assign(time=lambda rows: rows.time - days, event=0)
    both = pd.concat([scans, first_parts], ignore_index=True)
    found = icroc.from_time_event(ends.time, ends.event, subject=ends.id, assessments=both[["id", "time"]])
    np.testing.assert_array_equal(found.left, ends.time - gap * ends.event)
    if share > 0.7:
        with pytest.warns(icroc.AnalysisWarning, match="parts of one assessment"):
            icroc.from_visits(both.id, both.time, both.event, origin=0)


@given(seeds)
def test_visits_at_random_are_each_a_visit(seed):
    random = np.random.default_rng(seed)
    days, onset = np.cumsum(random.exponential(1, (300, 40)), axis=1), random.exponential(4, (300, 1))
    seen = np.where(days > onset, days, np.inf).min(axis=1).clip(max=days[:, -1])
    scans = {"id": np.repeat(np.arange(300), 40), "time": days.ravel()}
    found = icroc.from_time_event(seen, np.ones(300), subject=np.arange(300), assessments=scans)
    np.testing.assert_array_equal(found.left, np.where(days < seen[:, None], days, 0).max(axis=1))


@pytest.fixture
def cohort(study, tmp_path):
    ids = [f"P{number}" for number in range(100)]
    rows = pd.DataFrame({"id": ids, "left": study.left, "right": study.right, "crp": study.marker})

    def saved_with(**columns):
        rows.assign(**columns).to_csv(tmp_path / "cohort.csv", index=False)
        return "check", tmp_path / "cohort.csv", "--json", "--marker"

    return saved_with


@pytest.mark.parametrize("name", ["age>=65", "dose=10", "arm == A"])
def test_a_sign_in_a_columns_name(cohort, command, name):
    check = cohort(**{name: np.arange(100) % 4, "dose": np.arange(100), "grade": [">=3", "<3"] * 50})
    assert command(*check, "crp", "--where", f"{name}=1").json["data"]["subjects_used"] == 25
    assert command(*check, "crp", "--where", "grade=>=3").json["data"]["subjects_used"] == 50
    assert command(*check, "crp", "--where", f"{name}!=1", "--where", "dose!=0").json["data"]["subjects_used"] == 74
    found = command(*check, "crp", "--by", name, "--missing", f"{name}=3").json
    assert any("missing for 25 subjects" in warning for warning in found["warnings"])


@pytest.mark.parametrize("label", ["Not done", "unknown", "n.d.", "Not Reported"])
def test_a_label_for_no_value_is_no_group(cohort, command, label):
    check = cohort(receptor=["positive", "negative", label, "positive"] * 25)
    assert f"--missing 'receptor={label}'" in command(*check, "crp", "--by", "receptor").json["doubts"][0]


def test_a_join_on_another_name_and_longer_identifiers(cohort, command, tmp_path):
    pd.DataFrame({"tube": [f"P{number}-S1" for number in range(99, 9, -1)], "il6": range(90)}).to_csv(
        tmp_path / "lab.csv"
    )
    flags = *cohort(), "il6", "--join", tmp_path / "lab.csv"
    assert "--join-on" in command(*flags).err
    found = command(*flags, "--join-on", "tube", "--show-rows").json["data"]
    assert found["subjects_used"] == 90 and "the suffix '-S1'" in found["reading"][0]
    assert all(row["markers"]["il6"] == 99 - row["row"] for row in found["examples"])


def test_a_zero_for_every_column_does_not_blank_the_clear_visits(saved):
    table = icroc.read_table(saved(visits_of(0, 6)[0].assign(time=lambda rows: rows.time + 1).to_csv()), missing=0)
    with pytest.raises(icroc.InputError, match="--missing COLUMN=0"):
        icroc.from_visits(table["id"], table["time"], table["event"])
