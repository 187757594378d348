"""The shared cases, as a new user would type them; and the clean data sets, on which no doubt may be raised."""

import csv
import shlex

import pytest

from tests.conftest import SHARED

INDEX = SHARED / "cases" / "index.csv"
CASES = list(csv.DictReader(INDEX.read_text().splitlines())) if INDEX.exists() else []
QUICK = ("--resamples", "0", "--json")
# What settled flags may still be told: these are facts about the data, not doubts about its reading.
FACTS = ("is missing for", "present at baseline", "rank below every measured value")


def cases(rows):
    return pytest.mark.parametrize("case", rows, ids=[f"{row['file']}: {row['trouble']}" for row in rows])


@cases(CASES)
def test_a_first_try_is_right_or_leads_to_the_remedy(case, command, monkeypatch):
    monkeypatch.chdir(INDEX.parent)
    outcome = command("auc", case["file"], *shlex.split(case["first_try"]), *QUICK)
    if case["words"] and not (
        outcome.status == 0 and abs(outcome.json["results"][0]["auc"] - float(case["auc"])) < 5e-4
    ):
        assert any(word in outcome.err for word in case["words"].split("|")), outcome.err
        assert "--lower-is-worse" not in outcome.err
    else:
        assert outcome.json["results"][0]["auc"] == pytest.approx(float(case["auc"]), abs=5e-4)


@cases([case for case in CASES if case["settled"]])
def test_the_settled_flags_give_the_true_auc_and_no_doubt(case, command, monkeypatch):
    monkeypatch.chdir(INDEX.parent)
    found = command("auc", case["file"], *shlex.split(case["settled"]), *QUICK).json
    assert found["results"][0]["auc"] == pytest.approx(float(case["auc"]), abs=5e-4)
    assert [warning for warning in found["warnings"] if not any(fact in warning for fact in FACTS)] == []


MISREADS = SHARED / "misreads" / "index.csv"
TROUBLES = list(csv.DictReader(MISREADS.read_text().splitlines())) if MISREADS.exists() else []


def troubles(rows):
    return pytest.mark.parametrize("case", rows, ids=[row["trouble"] for row in rows])


def estimates(outcome):
    rows = outcome.json["results"]
    return [row.get("auc", row.get("estimate")) for row in rows] + [row["n"] for row in rows]


@troubles(TROUBLES)
def test_a_misread_is_right_at_first_or_leads_to_the_remedy(case, command, monkeypatch):
    monkeypatch.chdir(MISREADS.parent)
    first = command(*shlex.split(case["first_try"]), *QUICK)
    if case["words"]:
        assert any(word in first.err for word in case["words"].split("|")), first.err
    else:
        assert estimates(first) == pytest.approx(estimates(command(*shlex.split(case["clean"]), *QUICK)), abs=5e-4)


@troubles([case for case in TROUBLES if case["settled"]])
def test_a_settled_misread_is_right_and_raises_no_doubt(case, command, monkeypatch):
    monkeypatch.chdir(MISREADS.parent)
    settled, clean = (command(*shlex.split(case[key]), *QUICK) for key in ("settled", "clean"))
    assert estimates(settled) == pytest.approx(estimates(clean), abs=5e-4)
    checked = command("check", *shlex.split(case["settled"])[1:], "--json").json
    assert [warning for warning in checked["warnings"] if not any(fact in warning for fact in FACTS)] == []
