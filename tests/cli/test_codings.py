"""One simulated trial in codings of our own: each is refused at first, and settled by its flag."""

import json
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import icroc_jax as icroc

HORIZON = 24


@pytest.fixture(scope="module")
def trial(study):
    frame = pd.DataFrame({"patient_no": [f"P{i:03}" for i in range(100)], "il6": study.marker.round(2)})
    frame = frame.assign(left=study.left.round(1), right=study.right.round(1), seen=np.isfinite(study.right))
    return frame.assign(last=frame.right.where(frame.seen, frame.left))


def auc_of(left, right, marker):
    return icroc.evaluate(left, right, marker, HORIZON, n_resamples=0, as_read="times").auc[0]


@pytest.fixture(scope="module")
def truth(trial):
    return auc_of(trial.left, trial.right, trial.il6)


@pytest.fixture(scope="module")
def exact_truth(trial):
    return auc_of(trial["last"], trial.right, trial.il6)


@pytest.fixture
def run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def analyse(data, flags=""):
        if not isinstance(data, str):
            data.to_csv("trial.csv", index=False)
            data = "trial.csv"
        usual = ["--resamples", 0, "--json", *(["--times", HORIZON] if "--times" not in flags else [])]
        return command("auc", data, "--marker", "il6", *usual, *shlex.split(flags))

    return analyse


def settled(outcome, expected, *facts):
    assert outcome.json["results"][0]["auc"] == pytest.approx(expected, abs=1e-6)
    assert len(outcome.json["warnings"]) == len(facts), outcome.err
    assert all(fact in warning for fact, warning in zip(facts, outcome.json["warnings"], strict=True))
    return outcome.json["data"]


def refused(outcome, *words):
    assert outcome.status == 2 and all(word in outcome.err for word in words), outcome.err


def long_form(trial, start=0):
    rows = [trial.assign(week=0.0, state=0), trial[trial.left > 0].assign(week=trial.left, state=0, il6=np.nan)]
    rows.append(trial[trial.seen].assign(week=trial.right, state=1, il6=np.nan))
    visits = pd.concat(rows).dropna(subset="patient_no")[["patient_no", "week", "state", "il6"]]
    return visits.assign(week=visits.week + start).reset_index(drop=True)


VISITS = "--layout visits --subject patient_no --time week --event state"
TIME_EVENT = "--layout time-event --time last --exact"


@pytest.mark.parametrize("name", ["os_cens", "Censored", "PFSCNSR", "isCensor", "alive"])
def test_a_censoring_name_is_doubted_and_never_flipped(name, trial, run, exact_truth):
    data = trial.assign(**{name: 1 - trial.seen})
    first = run(data, f"{TIME_EVENT} --event {name}")
    refused(first, name, "--censored", "--event-is 1")
    refused(run(data, f"{TIME_EVENT} --cause {name}"), "--censored")
    events = settled(run(data, f"{TIME_EVENT} --censored {name}"), exact_truth)["events"]
    assert (events["events"], events["censored"]) == (trial.seen.sum(), (~trial.seen).sum())
    settled(run(trial.assign(**{name: trial.seen * 1}), f"{TIME_EVENT} --event {name} --event-is 1"), exact_truth)


@pytest.mark.parametrize(
    ("name", "label", "value_labels", "doubt"),
    [
        ("flag", "Censor", {}, True),
        ("flag", "Outcome (1 = censored)", {}, True),
        ("flag", "", {0: "Died", 1: "Alive"}, True),
        ("cens", "Status (0=censored, 1=event)", {}, False),
        ("cens", "", {0: "Censored", 1: "Relapse"}, False),
        ("uncensored", "", {}, False),
        ("census_death", "Death before censoring date", {}, False),
    ],
)
def test_labels_speak_for_or_against_a_name(name, label, value_labels, doubt, trial, run):
    frame = trial[["last", "il6"]].assign(**{name: trial.seen * 1.0})
    pyreadstat.write_sav(frame, "t.sav", column_labels={name: label}, variable_value_labels={name: value_labels})
    outcome = run("t.sav", f"{TIME_EVENT} --event {name}")
    assert ("--censored" in outcome.err, outcome.status) == (doubt, 2 * doubt)


def test_named_values_and_how_each_was_read(trial, run, exact_truth):
    words = np.where(trial.seen, np.where(trial.index % 2, "Relapse", "died"), "Lost")
    data = trial.assign(end=words)
    refused(run(data, f"{TIME_EVENT} --event end"), "--event-is", "'Relapse'")
    found = settled(run(data, f"{TIME_EVENT} --event end --event-is relapse --event-is DIED"), exact_truth)
    read = {entry["value"]: (entry["read_as"], entry["rows"]) for entry in found["events"]["values"]}
    assert read == {word: ("no event" if word == "Lost" else "event", (words == word).sum()) for word in set(words)}
    refused(run(data, f"{TIME_EVENT} --event end --event-is Relaps"), "never holds 'Relaps'")
    refused(run(data, f"{TIME_EVENT} --event end --event-is Relapse --event-is dead"), "never holds 'dead'")
    refused(run(data, f"{TIME_EVENT} --event end --no-event Lost"), "--event-is")
    data = trial.assign(end=np.where(trial.seen, "ill", np.where(trial.index % 2, "moved", "well")))
    settled(run(data, f"{TIME_EVENT} --event end --no-event moved --no-event well"), exact_truth)
    settled(
        run(data, f"{TIME_EVENT} --cause end --no-event moved --no-event well --cause-of-interest ill"), exact_truth
    )


def test_a_status_of_1_and_2_and_its_file_labels(trial, run, exact_truth):
    data = trial.assign(vital=trial.seen + 1)
    refused(run(data, f"{TIME_EVENT} --event vital"), "--event-is 2")
    first = run(data, f"{TIME_EVENT} --cause vital")
    refused(first, "no 0", "--no-event 1 --cause-of-interest 2")
    assert "--lower-is-worse" not in first.err
    data[["last", "il6", "vital"]].to_stata("t.dta", value_labels={"vital": {1: "Well", 2: "Dead"}})
    settled(run("t.dta", f"{TIME_EVENT} --event vital --event-is dead"), exact_truth)
    settled(run("t.dta", f"{TIME_EVENT} --cause vital --no-event well --cause-of-interest dead"), exact_truth)


def test_a_value_that_is_no_assessment(trial, run, truth):
    visits = long_form(trial).replace({"state": {0: "stable", 1: "worse"}})
    visits = pd.concat([visits, trial.assign(week=70, state="Not done", il6=np.nan)[visits.columns]])
    refused(run(visits, f"{VISITS} --event-is worse"), "'Not done'", "--missing")
    settled(run(visits, f"{VISITS} --event-is worse --missing 'state=not done'"), truth)


def test_a_status_beside_intervals(trial, run, truth):
    ends = trial.assign(
        right=trial["last"], left=trial.left.where(trial.seen, trial.left / 2), relapse_status=trial.seen
    )
    refused(run(ends), "Nobody is censored", "--event relapse_status")
    settled(run(ends, "--event relapse_status"), truth)
    settled(run(trial.assign(c=2 * ~trial.seen), "--censored c"), truth)
    refused(run(trial.assign(c=2 * trial.seen), "--censored c"), "holds no time", "--event-is")


def test_repeated_subjects(trial, run, truth):
    stacked = pd.concat([trial.assign(Endpoint="relapse", arm=trial.index % 3), trial.assign(Endpoint="death", arm=0)])
    refused(run(stacked), "'patient_no' repeats", "--where Endpoint=VALUE", "--cluster patient_no")
    assert run(stacked, "--cluster patient_no").json["warnings"] == []
    data = settled(run(stacked, "--where endpoint=Relapse --where arm=0 --where ARM=1.0 --where arm=2"), truth)
    assert (data["rows_read"], data["rows_not_selected"], data["subjects_used"]) == (200, 100, 100)
    refused(run(stacked, "--where endpoint=pfs"), "No row has 'pfs'", "'death', 'relapse'")
    refused(run(stacked, "--where endpoint=death --where arm=1"), "no row where")
    renamed = stacked.rename(columns={"patient_no": "who"})
    refused(run(renamed, "--subject who"), "'who' repeats")
    settled(run(trial.assign(site_id=trial.index % 10, STUDYID=1, id=trial.index % 9)), truth)


def test_start_stop_rows(trial, run, truth):
    visits = long_form(trial).sort_values(["patient_no", "week"])
    visits = visits.assign(il6=visits.il6.ffill(), t0=visits.groupby("patient_no").week.shift()).dropna()
    refused(run(visits, "--left t0 --right week --cluster patient_no"), "--layout visits")
    settled(run(visits, VISITS), truth)


@pytest.mark.parametrize("code", [999, 8888, 99999, 5000, -1, 0])
def test_a_code_for_an_open_end(code, trial, run, truth):
    coded = trial.assign(right=trial.right.where(trial.seen, code))
    refused(run(coded), f"--missing 'right={code}")
    settled(run(coded, f"--missing right={code}"), truth)


def test_a_far_date_for_an_open_end(trial, run):
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(trial.index, unit="D")
    days = (trial[["left", "right"]].replace(np.inf, np.nan) * 7).round()
    dated = trial.assign(start=start, **{name: start + pd.to_timedelta(days[name], unit="D") for name in days})
    dated["right"] = dated.right.dt.strftime("%Y-%m-%d").fillna("2099-12-31")
    refused(run(dated, "--origin start --unit weeks"), "--missing 'right=2099-12-31'")
    expected = auc_of(days.left / 7, days.right / 7, trial.il6)
    settled(run(dated, "--origin start --unit weeks --missing 2099-12-31"), expected)


@pytest.mark.parametrize("codes", [[99], [-9], [-1], [999.9], [777, 888], [998, 999], [555]])
def test_codes_for_a_missing_marker(codes, trial, run):
    marker = trial.il6.mask(trial.index < 6, np.resize(codes, 100))
    for code in codes:
        refused(run(trial.assign(il6=marker)), f"--missing 'il6={code}")
    expected = auc_of(trial.left[6:], trial.right[6:], trial.il6[6:])
    flags = " ".join(f"--missing {code}" for code in codes)
    data = settled(run(trial.assign(il6=marker), flags), expected, "is missing for 6 subjects")
    assert "in 'il6' (6 cells)" in data["reading"][0]


def test_a_labelled_code_is_doubted_but_the_ends_of_a_scale_are_not(trial, run):
    frame = trial[["left", "right"]].replace(np.inf, np.nan).assign(il6=trial.il6.round().astype(int))
    frame.to_stata("t.dta", value_labels={"il6": {int(frame.il6.min()): "none", int(frame.il6.max()): "worst"}})
    assert run("t.dta").json["warnings"] == []
    frame.assign(il6=frame.il6.mask(frame.index == 0, 11)).to_stata("t.dta", value_labels={"il6": {11: "Refused"}})
    refused(run("t.dta"), "'Refused'", "il6=11")


def test_a_subject_is_never_taken_for_a_missing_code(trial, run, truth):
    visits = long_form(trial.assign(patient_no=trial.index + 900))
    settled(run(visits, f"{VISITS} --missing 999"), truth)


def test_ages_and_study_days(trial, run, truth):
    entry = 12.0 * np.random.default_rng(0).integers(50, 80, 100)
    aged = trial.assign(age_at_entry=entry, left=trial.left + entry, right=trial.right + entry)
    refused(run(aged, "--times 800"), "Delayed entry is not modelled", "--origin age_at_entry")
    refused(run(aged), "Delayed entry is not modelled")
    assert "Delayed" not in run(aged, "--times 800 --origin 0").err
    settled(run(aged, "--origin age_at_entry --unit months"), truth)
    prevalent = pd.DataFrame({"patient_no": list("abc"), "week": 1.0, "state": 1, "il6": 1.0})
    in_days = trial.assign(left=7 * trial.left, right=7 * trial.right)
    from_one = pd.concat([long_form(in_days, start=1), prevalent])
    refused(run(from_one, VISITS), "--origin 1", "3 subjects with the event then")
    settled(run(from_one, f"{VISITS} --origin 1 --times 168"), truth, "3 subjects with the event present at baseline")


def test_a_unit_that_the_times_cannot_be_in(trial, run, truth):
    days = trial.assign(left=trial.left * 7, right=trial.right * 7)
    refused(run(days, "--unit Years --times 168"), "longer than anyone lives", "--time-unit")
    assert settled(run(days, "--time-unit days --unit weeks"), truth)["time_unit"] == "weeks"


def test_a_join_takes_columns_by_subject(trial, run, truth, tmp_path):
    outcomes = trial.drop(columns="il6").assign(patient_no=[f"{i:03}" for i in range(100)])
    baseline = trial[["il6"]].assign(patient_no=range(100), itt="Y").sample(frac=1, random_state=0)
    baseline.to_excel("baseline.xlsx", index=False)
    refused(run(outcomes), "no column 'il6'", "--join")
    settled(run(outcomes, "--join baseline.xlsx --subject patient_no --where itt=Y"), truth)
    refused(run(outcomes, "--join baseline.xlsx --report baseline.xlsx"), "never overwritten")
    baseline[baseline.patient_no >= 6].to_csv("fewer.csv")
    expected = auc_of(trial.left[6:], trial.right[6:], trial.il6[6:])
    settled(run(outcomes, "--join fewer.csv"), expected, "no row for 6 subjects", "missing for 6")
    pd.concat([baseline, baseline[:1]]).to_csv("twice.csv")
    refused(run(outcomes, "--join twice.csv"), "one row for each subject", "lines 2, 102")
    baseline.assign(patient_no=baseline.patient_no + 500).to_csv("others.csv")
    refused(run(outcomes, "--join others.csv"), "No subject is in both")
    settled(run(outcomes.assign(il6=trial.il6), "--join baseline.xlsx"), truth)
    refused(run(outcomes.assign(il6=trial.il6 + 1), "--join baseline.xlsx"), "in both files, and differs")
    baseline.assign(il6=baseline.il6.astype(object).mask(baseline.patient_no == 7, "high")).to_csv("text.csv")
    refused(run(outcomes, "--join text.csv"), "of 'text.csv'", f"line {list(baseline.patient_no).index(7) + 2}.")


def test_an_enrolment_row_gives_the_marker_only_where_no_visit_does(trial, run, truth):
    visits = long_form(trial)
    forms = trial[["patient_no", "il6"]]
    settled(run(pd.concat([forms, visits.assign(il6=np.nan)]), VISITS), truth)
    settled(run(pd.concat([visits, forms.assign(il6=-forms.il6)]), VISITS), truth)


def test_wide_patterns_with_counts_equal_their_subjects(study, command, tmp_path):
    weeks = [0, 12, 24, 36]
    status = {f"w{week}": np.where(study.event_time - 2 <= week, "pos", "neg") for week in weeks}
    wide = pd.DataFrame(status).assign(grade=study.marker.round() // 2)
    wide.loc[::7, "w24"] = "-"
    wide.to_csv(tmp_path / "all.csv", index=False)
    patterns = wide.value_counts().reset_index(name="freq")
    pd.concat([patterns, patterns[:1].assign(freq=0, grade=7)]).to_csv(tmp_path / "patterns.csv", index=False)
    flags = ["--layout", "wide", "--visits", *(f"w{week}={week}" for week in weeks), "--event-is", "pos", "--missing=-"]
    flags += ["--marker", "grade", "--times", HORIZON, "--resamples", 100, "--json"]
    everyone = command("auc", tmp_path / "all.csv", *flags).json
    counted = command("auc", tmp_path / "patterns.csv", *flags, "--count", "freq").json
    assert counted["results"] == everyone["results"] and counted["warnings"] == everyone["warnings"]
    assert counted["data"]["left_out"] == {"event present at baseline": (study.event_time <= 2).sum()}
    time = study.event_time - 2
    left = np.clip(np.ceil(time / 12) * 12 - 12, 0, 36)
    right = np.where(time > 36, np.inf, left + 12)
    skipped = wide.w24 == "-"
    left, right = np.where(skipped & (left == 24), 12, left), np.where(skipped & (right == 24), 36, right)
    assert everyone["results"][0]["auc"] == pytest.approx(auc_of(left[time > 0], right[time > 0], wide.grade[time > 0]))
    patterns.assign(freq=0.5).to_csv(tmp_path / "patterns.csv", index=False)
    refused(command("auc", tmp_path / "patterns.csv", *flags, "--count", "freq"), "whole number", "--weights")


def test_limits_of_detection(trial, run):
    text = trial.il6.astype(str).mask(trial.il6 < 2, "< 2").mask(trial.il6 < 1, "<1").mask(trial.il6 > 7, "≥7.0")
    expected = auc_of(trial.left, trial.right, trial.il6.mask(trial.il6 < 2, 0).mask(trial.il6 > 7, 8))
    limited = trial.assign(il6=text)
    settled(run(limited), expected, "below every measured value", "above every measured value")
    settled(run(long_form(limited), VISITS), expected, "below every measured value", "above every measured value")
    refused(run(limited, "--marker-scale raw"), "'< 2'", "--marker-scale rank")
    refused(run(long_form(limited), f"{VISITS} --marker-scale raw"), "'< 2'", "--marker-scale rank")
    refused(run(limited, "--cutoffs 1.5"), "beyond the limit of detection")
    refused(run(limited.assign(il6=text.mask(trial.index == 4, "0.7"))), "'< 2'", "line 6", "cannot be ranked")
    with pytest.raises(icroc.InputError, match="linear combination needs values"):
        icroc.combine(trial.left, trial.right, {"a": text, "b": trial.il6}, HORIZON)


def test_cutoffs_of_an_ordered_marker_are_its_labels(trial):
    grade = pd.cut(trial.il6, [-1, 3, 6, 11], labels=["mild", "=moderate", "severe"])
    result = icroc.evaluate(trial.left, trial.right, {"grade": grade}, HORIZON, n_resamples=0, cutoffs="Severe")
    given = result.to_frame("cutoffs").iloc[-1]
    assert (given.cutoff, given.cutoff_label) == (2, "severe") and ">= 'severe'" in repr(result)
    assert set(result.to_frame("fit_check").group) == set(grade)
    assert json.loads(result.to_json())["cutoffs"][0]["cutoff_label"] in set(grade)
    with pytest.raises(icroc.InputError, match="'worst', but the labels"):
        icroc.evaluate(trial.left, trial.right, grade, HORIZON, cutoffs="worst")


def test_every_output_says_who_had_the_event(trial, command, tmp_path):
    trial.assign(CNSR=1 - trial.seen).to_csv(tmp_path / "t.csv", index=False)
    flags, out = f"{TIME_EVENT} --censored CNSR --marker il6 --times 24 --resamples 0", tmp_path / "out"
    outcome = command("auc", tmp_path / "t.csv", *flags.split(), "--report", tmp_path / "r.html", "--save", out)
    line = f"{trial.seen.sum()} subjects had the event (those with '0' in 'CNSR'); {(~trial.seen).sum()} were censored."
    assert line in outcome.out and line in (out / "summary.txt").read_text()
    assert line.replace("'", "&#39;") in (tmp_path / "r.html").read_text()
