"""Subgroups and landmarks: against an independent solver, against a filter by hand, and never looking ahead."""

import csv
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import icroc_jax as icroc
from benchmarks.validation.groups import cohort
from icroc_jax.analysis.sample import Given, prepare

TIMES = [12.0, 28.0]
ARM = np.resize(["=$a<b>$", "other"], 100)


@pytest.fixture(scope="module")
def found(study):
    return icroc.evaluate(study.left, study.right, study.marker, TIMES, by=ARM, n_resamples=200)


@pytest.mark.parametrize("file", ["areds.csv", "gbsg_validation.csv", "pbc_visits_long.csv", "paquid_visits.csv"])
def test_the_reference_values(shared, command, file):
    with open(shared / "reference/groups.csv") as lines:
        rows = [row for row in csv.DictReader(lines) if row["file"] == file]
    flags = "--marker", rows[0]["marker"], "--times", rows[0]["time"], *rows[0]["flags"].split()
    printed = command("auc", shared / "data" / file, "--resamples", 0, "--json", *flags).json
    ours = printed["groups"] + printed.get("within_groups", [])
    assert [(row.get("group", "within groups"), row["n"]) for row in ours] == [(r["group"], int(r["n"])) for r in rows]
    np.testing.assert_allclose([row["auc"] for row in ours], [float(row["auc"]) for row in rows], atol=5e-4)
    np.testing.assert_allclose(
        [r["expected_cases"] for r in ours], [float(r["expected_cases"]) for r in rows], rtol=5e-3
    )


def test_a_group_is_its_own_analysis_and_the_overall_one_stays(study, found):
    plain = icroc.evaluate(study.left, study.right, study.marker, TIMES, n_resamples=200)
    pd.testing.assert_frame_equal(found.to_frame(), plain.to_frame())
    rows = ARM == "other"
    alone = icroc.evaluate(study.left[rows], study.right[rows], study.marker[rows], TIMES, n_resamples=0).to_frame()
    ours, columns = found.to_frame("groups"), ["auc", "n", "known_cases", "undetermined", "thin"]
    np.testing.assert_allclose(ours[2:][columns].astype(float), alone[columns].astype(float), atol=1e-5)
    between = found.to_frame("group_comparisons")
    np.testing.assert_allclose(between.difference, ours.auc[2:].to_numpy() - ours.auc[:2])
    np.testing.assert_allclose(
        between.standard_error, np.hypot(*ours.standard_error.to_numpy().reshape(2, 2)), rtol=0.15
    )


@pytest.mark.parametrize("method", ["logit", pytest.param("influence", marks=pytest.mark.slow)])
def test_a_cluster_that_spans_groups_is_drawn_once_for_all(study, method):
    left, right, marker = (np.tile(column[:50], 2) for column in study[:3])
    twins = icroc.evaluate(
        left, right, marker, TIMES, by=np.arange(100) // 50, cluster=np.arange(100) % 50, n_resamples=200, method=method
    )
    assert twins.to_frame("group_comparisons").standard_error.max() < 1e-3
    columns = ["auc", "standard_error"]
    np.testing.assert_allclose(
        twins.to_frame("within_groups")[columns], twins.to_frame("groups")[columns][:2], atol=1e-3
    )


def test_with_every_status_known_the_auc_within_groups_counts_pairs(study):
    case, first = study.event_time <= 20, ARM == "other"
    marker = study.marker + 5 * first
    left, right = np.where(case, 0, 20.0), np.where(case, 20.0, np.inf)
    placed = [np.mean(marker[i] > marker[~case & (first == first[i])]) for i in np.flatnonzero(case)]
    within = icroc.evaluate(left, right, marker, 20, by=ARM, n_resamples=0).to_frame("within_groups")
    assert within.auc[0] == pytest.approx(np.mean(placed)) and within.expected_cases[0] == pytest.approx(case.sum())


def test_a_group_that_cannot_answer_says_why_and_the_others_still_do(study, tmp_path):
    late = np.flatnonzero(study.left > 12)
    by = np.full(100, "a", object)
    by[late[:45]], by[late[45:48]], by[late[48:50]] = "late", "0 stray", None
    found = icroc.evaluate(study.left, study.right, study.marker, TIMES, by=by, n_resamples=200)
    rows = found.to_frame("groups")
    assert rows.note.tolist() == [*["fewer than 10 subjects"] * 2, "", "", "no case by then", ""]
    assert (rows.auc.isna() == (rows.note != "")).all() and rows.n.tolist() == [3, 3, 50, 50, 45, 45]
    assert found.to_frame("group_comparisons").p_adjusted.notna().tolist() == [False, False, False, True]
    assert found.to_frame("within_groups").groups.tolist() == [1, 2] and found.data["without_group"] == 2
    assert "nan" not in str(found) and "NaN" not in found.to_json() and found.plot("groups", time=12)


def test_a_label_stays_text(found, tmp_path):
    pickle.loads(pickle.dumps(found)).save(tmp_path)
    assert '"\'=$a<b>$"' in (tmp_path / "groups.csv").read_text("utf-8")
    assert "=$a&lt;b&gt;$ (n = 50)" in (tmp_path / "groups.svg").read_text("utf-8")


def groups_by(study, by):
    sample, notes = prepare(Given.of(study.left, study.right, study.marker, by=by))
    return dict(zip(sample.grouping.labels, np.bincount(sample.grouping.of).tolist(), strict=True)), notes


def test_numbers_are_cut_and_labels_that_look_alike_are_noticed(study):
    age = 40.0 + np.arange(100) // 2
    assert groups_by(study, age)[0] == {"40 to 56": 34, "57 to 72": 32, "73 to 89": 34}
    assert groups_by(study, (age, [75, 65]))[0] == {"under 65": 50, "65 to under 75": 20, "75 or more": 30}
    assert list(groups_by(study, pd.Categorical(ARM, ["other", ARM[0]]))[0]) == ["other", ARM[0]]
    found, notes = groups_by(study, np.resize(["Arm A", "Arm A", "arm  a", "Arm B"], 100))
    assert found == {"Arm A": 75, "Arm B": 25} and "differ only in letter case or spaces" in notes[0]
    assert list(groups_by(study, np.resize(["III", "II", "I"], 100))[0]) == ["I", "II", "III"]
    assert groups_by(study, np.resize(["AA", "Aa", "aa", "aa"], 100)) == ({"AA": 25, "Aa": 25, "aa": 50}, [])


@pytest.mark.parametrize(
    "by, message",
    [
        (np.arange(100) + 1000, "looks like an identifier"),
        ([f"P{number}" for number in range(100)], "looks like an identifier"),
        (pd.Series(np.arange(100) // 2 * 3, name="patient_id"), "looks like an identifier"),
        (np.ones(100), "only 1 group"),
        (pd.DataFrame({"a": ARM, "b": ARM}), "one column"),
    ],
)
def test_what_makes_no_groups_is_refused(study, by, message):
    with pytest.raises(icroc.InputError, match=message):
        groups_by(study, by)


def test_who_counts_at_a_landmark_and_with_which_values():
    visits = pd.DataFrame(
        [
            *[("first in the window", t, e, m) for t, e, m in [(0, 0, 1), (9, 0, 2), (11, 0, 3), (20, 1, 4)]],
            *[("not carried forward", t, e, m) for t, e, m in [(0, 0, 5), (10, 0, None), (15, 0, 6)]],
            *[("unassessed at first", t, e, m) for t, e, m in [(0, 0, 7), (8, None, 8), (12, 0, 9)]],
            *[("found at that visit", t, e, m) for t, e, m in [(0, 0, 1), (10, 1, 1)]],
            *[("reverted", t, e, m) for t, e, m in [(0, 0, 1), (5, 1, 1), (10, 0, 1)]],
            *[("not seen", t, e, m) for t, e, m in [(0, 0, 1), (13, 1, 1)]],
        ],
        columns=["id", "time", "event", "m"],
    )
    data = icroc.from_visits(visits.id, visits.time, visits.event, visits.m, landmarks=10, window=2)
    assert data.subject.tolist() == ["first in the window", "not carried forward", "unassessed at first"]
    np.testing.assert_equal(
        [data.left, data.right, data.markers["m"]], [[2, 5, 0], [11, np.inf, np.inf], [2, np.nan, 9]]
    )
    assert "at landmark 10 ± 2, used: 3; event already: 2; competing already: 0; not seen: 1" in repr(data)


def test_the_baseline_value_is_not_filled_in_and_a_death_ends_the_landmarks():
    subject, time = ["a", "a", "a", "b", "b", "b", "c", "c"], [-9, 0, 6, 0, 3, 6, 0, 6]
    deaths = {"last_time": [9] * 6 + [6] * 2, "died": [0] * 6 + [1] * 2}
    data = icroc.from_visits(subject, time, [0] * 8, [1, 2, 3, None, 5, 6, 7, 8], landmarks=[6, 50], window=1, **deaths)
    np.testing.assert_equal(data.source.landmarks.markers["marker"], [[3, 6], [2, np.nan]])
    assert (
        "used: 2; event already: 0; competing already: 1" in repr(data)
        and "near landmark 50" in data.source.warnings[-1]
    )
    assert (
        "before the baseline visit"
        in icroc.from_visits(subject, time, [0] * 8, landmarks=0, window=9).source.warnings[-1]
    )


@pytest.fixture(scope="module")
def visits():
    time, when, marker = cohort(60, 2.0, np.random.default_rng(0))
    subject, visit = np.nonzero(~np.isnan(when))
    at = when[subject, visit]
    return pd.DataFrame({"id": subject, "time": at, "event": 1 * (at >= time[subject]), "m": marker[subject, visit]})


def at_landmarks(visits, marker):
    return icroc.from_visits(visits.id, visits.time, visits.event, {"m": marker}, landmarks=[0, 2], window=0.5)


@given(seed=st.integers(0, 10_000), landmark=st.sampled_from([0, 1]))
def test_no_later_value_changes_a_landmarks_rows_or_its_replicates(visits, seed, landmark):
    random = np.random.default_rng(seed)
    later = np.where(random.random(len(visits)) < 0.3, np.nan, random.normal(size=len(visits)))
    seen = []
    for marker in (visits.m, np.where(visits.time > 2 * landmark + 0.5, later, visits.m)):
        data = at_landmarks(visits, marker)
        sample, _ = prepare(Given.of(data.left, data.right, data.markers, versus_baseline=True))
        columns = sample.left, sample.right, sample.markers["m"], sample.first_values["m"], sample.unit
        seen.append([sample.units, *(column[sample.grouping.of == landmark] for column in columns)])
    np.testing.assert_equal(*seen)


@pytest.mark.slow
def test_no_later_value_changes_a_landmarks_interval(visits):
    found = [
        icroc.evaluate(data.left * 1, data.right * 1, data.markers["m"], 3, versus_baseline=True, n_resamples=200)
        for data in (at_landmarks(visits, m) for m in (visits.m, np.where(visits.time > 0.5, -visits.m, visits.m)))
    ]
    one, other = (result.to_frame("groups")[["auc", "ci_low", "ci_high"]] for result in found)
    np.testing.assert_allclose(one[:1], other[:1], atol=1e-4)
    assert one.auc[1] + other.auc[1] == pytest.approx(1, abs=1e-4)
    gains = found[0].to_frame("versus_baseline")
    data = at_landmarks(visits, visits.groupby("id").m.transform("first"))
    first = icroc.evaluate(data.left, data.right, data.markers, 3, n_resamples=0).to_frame("groups")
    np.testing.assert_allclose(gains.difference[1], one.auc[1] - first.auc[1], atol=1e-5)
    assert gains.note[0] == "it is the first value" and gains.p_adjusted[1] == gains.p_value[1]
    assert len(found[0].plot("landmarks").get_legend().get_texts()) == 2


@pytest.mark.slow
@pytest.mark.parametrize("option", ["covariates", "cause", "last_time", "weights", "guided", "validate"])
def test_a_group_is_its_own_analysis_with_any_option(study, option):
    random, event = np.random.default_rng(1), np.isfinite(study.right)
    last = np.where(event, study.right, study.left) + random.uniform(1, 9, 100)
    columns = {
        "covariates": {"covariates": random.normal(size=100)},
        "cause": {"cause": event * random.choice([1, 1, 2], 100)},
        "last_time": {"last_time": last, "died": random.random(100) < 0.5},
        "weights": {"weights": random.uniform(1, 3, 100)},
    }.get(option, {}) | {"left": study.left, "right": study.right}
    analyse, key = (icroc.validate, "risk") if option == "validate" else (icroc.evaluate, "marker")
    columns[key], rows = 1 / (1 + np.exp(3 - 0.65 * study.marker)), np.arange(100) >= 40
    options = {"times": 28, "guided": option == "guided"}
    found = analyse(**columns, **options, by=rows, n_resamples=100)
    alone = analyse(**{name: column[rows] for name, column in columns.items()}, **options, n_resamples=0).to_frame()
    value, ours = "estimate" if option == "validate" else "auc", found.to_frame("groups").query("group == 'True'")
    np.testing.assert_allclose(ours[value], alone[value], atol=1e-4)
    assert (ours.ci_low <= ours[value]).all() and "Within groups" in str(found)


def test_the_command_crosses_landmarks_with_groups_and_refuses_by_name(visits, tmp_path, command):
    visits.assign(arm=np.where(visits.time > 0, "later", visits.id % 2), n=1).to_csv(
        path := tmp_path / "v.csv", index=False
    )
    flags = "check", path, "--layout", "visits", "--marker", "m"
    account = command(*flags, "--landmarks", 0, 2, "--by", "arm", "--cluster", "id", "--json").json["data"]
    assert account["by"] == "arm" and account["clusters"] == 60 and account["landmarks"][0]["used"] == 60
    assert account["landmarks"][0]["window"] == pytest.approx(0.5, abs=0.03)
    for more, message in [
        (["--versus-baseline"], "needs landmarks"),
        (["--landmarks", 2, "--count", "n"], "cannot be used with count"),
        (["--landmarks", 75], "Nobody was seen"),
        (["--by", "m=low"], "as in age=65,75"),
    ]:
        assert message in command(*flags, *more).err
