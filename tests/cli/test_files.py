"""What we write holds no patient's row or identifier, and replaces nothing that is not ours."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

FLAGS = ["--marker", "crp", "--times", 24, "--resamples", 0]
RECORDS = [f"MRN{number}" for number in range(70100, 70200)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, study):
    """A study with dates, whose laboratory lacks three of the patients."""
    monkeypatch.chdir(tmp_path)
    start = pd.Timestamp("1987-01-01") + pd.to_timedelta(np.arange(100), "D")
    days = {
        name: np.round(7 * np.where(np.isinf(times), np.nan, times)) for name, times in zip("lr", study, strict=False)
    }
    dates = {"left": start + pd.to_timedelta(days["l"], "D"), "right": start + pd.to_timedelta(days["r"], "D")}
    pd.DataFrame({"id": RECORDS, "start": start} | dates).to_csv("dated.csv", index=False)
    pd.DataFrame({"id": RECORDS, "crp": study.marker})[3:].to_csv("lab.csv", index=False)
    pd.DataFrame({"left": study.left, "right": study.right, "crp": study.marker, "arm": np.arange(100) % 2}).to_csv(
        "plain.csv"
    )


@pytest.mark.parametrize(
    "analysis", [["auc", "--join", "lab.csv", *FLAGS], ["screen", "--panel", "lab.csv", "--times", 24]]
)
@pytest.mark.parametrize("asked", [False, True])
def test_rows_and_identifiers_go_to_the_terminal_alone(command, analysis, asked):
    flags = [analysis[0], "dated.csv", *analysis[1:], "--origin", "start", "--unit", "weeks", *["--show-rows"] * asked]
    printed = command(*flags, "--report", "page.html", "--save", "out")
    assert "MRN70100" in printed.err and "1987-" in printed.out
    for text in (command(*flags, "--json").out, Path("page.html").read_text(), Path("out/summary.txt").read_text()):
        assert ("MRN" in text, "1987-" in text) == (asked, asked) and "3 subjects" in " ".join(text.split())
    assert not any("MRN" in path.read_text() for path in Path("out").glob("*.csv"))


def test_simulate_keeps_a_users_file(command):
    mine = Path("plain.csv").read_bytes()
    outcome = command("simulate", "--output", "plain.csv")
    assert (outcome.status, Path("plain.csv").read_bytes()) == (2, mine) and "--overwrite" in outcome.err
    assert command("simulate", "--output", "plain.csv", "--overwrite").status == 0
    assert Path("plain.csv").read_text() == command("simulate").out


def test_a_report_replaces_only_a_report(command):
    Path("page.html").write_text("<!DOCTYPE html>My own page")
    outcome = command("auc", "plain.csv", *FLAGS, "--report", "page.html")
    assert outcome.status == 2 and "--overwrite" in outcome.err and "My own" in Path("page.html").read_text()
    assert command("auc", "plain.csv", *FLAGS, "--report", "page.html", "--overwrite").status == 0
    assert command("auc", "plain.csv", *FLAGS, "--report", "page.html").status == 0
    Path("page.html").write_bytes(Path("page.html").read_bytes().replace(b"</h1>", b"</h1>My note"))
    assert command("auc", "plain.csv", *FLAGS, "--report", "page.html").status == 2


def test_a_save_replaces_the_whole_of_an_earlier_one(command):
    assert command("auc", "plain.csv", *FLAGS, "--by", "arm", "--save", "out").status == 0
    assert Path("out/groups.csv").exists()
    for target in ("out", "fresh"):
        assert command("auc", "plain.csv", *FLAGS, "--save", target).status == 0
    assert {path.name for path in Path("out").iterdir()} == {path.name for path in Path("fresh").iterdir()}


@pytest.mark.parametrize("name", ["auc.csv", "notes.txt"])
def test_a_save_keeps_files_that_are_not_ours_or_were_edited(command, name):
    command("auc", "plain.csv", *FLAGS, "--save", "out")
    Path("out", name).write_text("mine")
    outcome = command("auc", "plain.csv", *FLAGS, "--save", "out")
    assert outcome.status == 2 and name in outcome.err and Path("out", name).read_text() == "mine"
    assert command("auc", "plain.csv", *FLAGS, "--save", "out", "--overwrite").status == 0
    assert (Path("out", name).read_text() == "mine") == (name == "notes.txt")
