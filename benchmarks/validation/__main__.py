"""Run the simulation studies and print their tables. An interrupted run resumes where it stopped."""

import argparse
import functools
import os
import sys
import warnings
from pathlib import Path

import pandas as pd

import icroc_jax as icroc
from benchmarks import peer
from benchmarks.pages import publish
from benchmarks.validation import (
    clusters,
    covariates,
    figures,
    groups,
    models,
    onset,
    penalties,
    plan,
    plans,
    posterior,
    risks,
    runner,
    scans,
    screens,
    tables,
    training,
    widened,
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("blocks", nargs="*", help="which tables (all)")
    parser.add_argument("--quick", action="store_true", help="a few studies of each kind, to check that all runs")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--folder", type=Path, default=Path("benchmarks/runs"), help="empty it after changing the code")
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    flags = parser.parse_args()
    warnings.simplefilter("ignore", icroc.AnalysisWarning)
    failed = []

    @functools.cache
    def part(name: str) -> pd.DataFrame:
        records = runner.collect(plan.cells(name, flags.quick), flags.seed, flags.folder, flags.workers)
        if name in (
            "paper",
            "defaults",
            "harder",
            "thin",
            "guided",
            "tests",
            "sampling",
            "competing",
            "scans",
            "onset",
            "risks",
            "slope",
            "covariates",
            "groups",
        ):
            failed.append(records.failed.sum())
        return records

    def ours() -> pd.DataFrame:
        return pd.concat([part("defaults"), part("harder")])

    def table_one() -> str:
        figures.draw(part("paper"), flags.folder / "paper.png")
        return tables.table_one(part("paper"))

    def summary() -> str:
        guided = part("guided")
        arms = {"Table 1": part("defaults"), "Table 1, guided": guided[guided.arm == "guided"]}
        arms["Table 1, `--paper`"] = part("paper")
        for name in ("harder", "broken"):
            arms |= {str(design): records for design, records in part(name).groupby("design", sort=False)}
        return tables.summary(arms)

    rivals = ["drop undetermined", "midpoint + IPCW", "intcensROC", "oracle"]
    blocks = {
        "summary": summary,
        "generator": tables.generator,
        "paper": table_one,
        "cost": lambda: tables.cost(part("paper"), part("authors")),
        "application": tables.application,
        "defaults": lambda: tables.accuracy(part("defaults")),
        "harder": lambda: tables.accuracy(part("harder")),
        "broken": lambda: tables.accuracy(part("broken")),
        "thin": lambda: tables.sieves(part("thin")),
        "widened": lambda: widened.table(part("widened")),
        "clusters": lambda: clusters.table(part("clusters")),
        "guided": lambda: tables.sieves(part("guided")),
        "alarms": lambda: tables.alarms(part("alarms")),
        "alternatives": lambda: tables.alternatives(ours(), pd.concat([part("alternatives"), part("authors")]), rivals),
        "knots": lambda: tables.knots(ours(), part("alternatives")),
        "influence": lambda: tables.influence(ours(), part("alternatives")),
        "tests": lambda: tables.rates(part("tests")),
        "permutations": lambda: tables.rates(part("permutations")),
        "models": lambda: models.table(part("models")),
        "nested": lambda: models.nested_table(part("nested")),
        "plans": lambda: plans.looped_table(part("plans")),
        "plans_known": plans.known_table,
        "sampling": lambda: tables.accuracy(part("sampling"), ["design", "n", "arm", "time"]),
        "competing": lambda: tables.accuracy(part("competing"), ["n", "arm", "time"]),
        "scans": lambda: scans.table(part("scans")),
        "onset": lambda: onset.table(part("onset")),
        "risks": lambda: risks.table(part("risks")),
        "slope": lambda: risks.slope_table(part("slope")),
        "readings": lambda: tables.readings(part("readings")),
        "penalties": lambda: penalties.table(part("penalties")),
        "training": lambda: training.table(part("training")),
        "posterior": lambda: posterior.table(part("posterior")),
        "screen": lambda: screens.null_table(part("screen")),
        "covariates": lambda: covariates.table(part("covariates")),
        "site_risks": lambda: covariates.risks_table(part("site_risks")),
        "groups": lambda: groups.table(part("groups")),
        "discoveries": lambda: screens.discoveries_table(part("discoveries")),
    }
    if set(flags.blocks) - set(blocks) or (flags.quick and flags.write):
        parser.error(f"the tables are {', '.join(blocks)}, and --quick figures do not go into the docs")
    if not peer.installed():
        print(peer.ABSENT)
    for name in flags.blocks or blocks:
        publish(name, blocks[name](), flags.write)
    if sum(failed):
        sys.exit(f"{sum(failed)} fits failed or did not converge.")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted. The same command resumes.")
