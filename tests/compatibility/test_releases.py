"""Programs written against a release keep working. A release's record is never edited."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.compatibility import record

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*.json"))
# What the solver's stopping rule leaves open: of an estimate, and of what comes from replicates.
ESTIMATE_TOLERANCE = 1e-5
REPLICATE_TOLERANCE = 1e-3
FROM_REPLICATES = ("_low", "_high", "standard_error", "p_value", "p_adjusted", "optimism")
SPIKED = {("cutoffs", name): name for name in ("sensitivity", "specificity", "ppv", "npv")}
SPIKED |= {("roc_band", "ci"): "true_positive_rate"}
ASKED_FOR = ("competing_reading", "--competing-reading")  # see the changelog: there is no default where it matters


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text()) | {"release": request.param.stem}


@pytest.fixture(scope="module")
def today():
    return json.loads(json.dumps(record.record()))


def drawn_in(table, key, old, row):
    measure, _, side = key.rpartition("_")
    if (table, measure) not in SPIKED or side not in ("low", "high"):
        return False
    estimate = row[SPIKED[table, measure]]
    return min(old, estimate) < row[key] < max(old, estimate)


# By the release that made it: each correction's words in the changelog, and the cells that it may change.
CORRECTIONS = {
    "0.2.0": ("A bound on a point of the ROC curve", drawn_in),
    "0.3.0": (
        "The bounds of the calibration curve",
        lambda table, key, *_: table == "calibration" and key[:3] == "ci_",
    ),
}


def is_corrected(release, *cell):
    return any(changes(*cell) for made_in, (_, changes) in CORRECTIONS.items() if made_in > release)


@pytest.mark.parametrize("release", CORRECTIONS)
def test_each_exemption_has_its_entry_in_the_changelog(release):
    changelog = (Path(__file__).parents[2] / "CHANGELOG.md").read_text("utf-8")
    assert CORRECTIONS[release][0] in changelog.split(f"\n## {release}\n")[1].split("\n## ")[0]


def test_names(released, today):
    assert set(released["names"]) - set(today["names"]) == set()


def test_every_call_still_binds(released, today):
    for function, old in released["signatures"].items():
        new = today["signatures"][function]
        by_name = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
        for position, (name, kind, default) in enumerate(old):
            new_position, new_kind, new_default = by_name.pop(name)
            if kind not in ("KEYWORD_ONLY", "VAR_KEYWORD"):
                assert (new_position, new_kind) == (position, kind), (function, name)
            assert default is None or new_default == default or name in ASKED_FOR, (function, name)
        assert [name for name, (*_, default) in by_name.items() if default is None] == [], function


def test_attributes(released, today):
    for name, old in released["attributes"].items():
        new = today["attributes"][name]
        first = slice(4 if name == "cross_validate" else None)  # the changelog has its further fields
        assert new.get("unpacked", [])[first] == old.get("unpacked", []), name
        assert set(old.get("named", ())) <= set(new.get("named", ())), name


def test_flags(released, today):
    for flag, old in released["flags"].items():
        new = today["flags"][flag]
        assert new["nargs"] == old["nargs"] and (new["default"] == old["default"] or flag.endswith(ASKED_FOR)), flag
        assert new["required"] <= old["required"], flag
        assert not new["choices"] or (old["choices"] and set(old["choices"]) <= set(new["choices"])), flag
    commands = {flag.split()[0] for flag in released["flags"]}
    added = {flag: new for flag, new in today["flags"].items() if flag not in released["flags"]}
    assert [flag for flag, new in added.items() if new["required"] and flag.split()[0] in commands] == []


def test_json_keys(released, today):
    for name, keys in released["json_keys"].items():
        kept = set(today["json_keys"][name])
        assert [key for key in keys if key not in kept and key != ".warnings[]"] == [], name


@pytest.mark.parametrize("table", record.TABLES)
def test_tables(released, today, table):
    if table not in released["tables"]["default"]:
        return  # the table is younger than the release
    compared = 0
    for analysis, tables in released["tables"].items():
        old, new = tables.get(table), today["tables"][analysis][table]
        if old is None:
            continue
        assert new["length"] == old["length"], analysis
        for old_row, new_row in zip(old["rows"], new["rows"], strict=True):
            for key, value in old_row.items():
                tolerance = REPLICATE_TOLERANCE if key.endswith(FROM_REPLICATES) else ESTIMATE_TOLERANCE
                is_float = isinstance(value, float)
                expected = pytest.approx(value, abs=tolerance, rel=tolerance, nan_ok=True) if is_float else value
                corrected = is_corrected(released["release"], table, key, value, new_row)
                assert new_row[key] == expected or corrected, (analysis, key)
                compared += 1
    assert compared


def test_a_seed_gives_the_same_replicates(released, today):
    for analysis, old in released["replicates"].items():
        np.testing.assert_allclose(today["replicates"][analysis], old, atol=REPLICATE_TOLERANCE, err_msg=analysis)


def test_pure_functions(released, today):
    for name, old in released["pure"].items():
        np.testing.assert_allclose(today["pure"][name], old, atol=ESTIMATE_TOLERANCE, err_msg=name)
