"""Measure speed, memory and accuracy on whatever device JAX finds. Linux only; keep the machine idle."""

import argparse
from statistics import median

from benchmarks.designs import PAPER, THIN
from benchmarks.pages import SHARED, markdown, publish
from benchmarks.speed import release
from benchmarks.speed.by_hand import by_hand
from benchmarks.speed.certified import certified
from benchmarks.speed.features import features
from benchmarks.speed.jobs import REAL
from benchmarks.speed.models import developing, refits
from benchmarks.speed.planning import planning
from benchmarks.speed.processes import Worker
from benchmarks.speed.screens import screen
from benchmarks.speed.steps_off import steps_off
from benchmarks.speed.terms import large_terms, terms
from benchmarks.speed.traced import simulation, traced
from benchmarks.speed.waiting import biobank, waiting

DESIGN = "τ 0.6, 30% censored"
REPEATS = 3


def _accuracy(worker: Worker, name: str, n: int, resamples: int) -> dict[str, str]:
    found = worker("accuracy", name, n, resamples)
    return {
        "Within 1e-3": f"{found['within']:.1%}",
        "99th percentile of error": f"{found['p99']:.0e}",
        "Error of SE": f"{found['se']:.2%}",
        "Unconverged (reference)": f"{found['unconverged']} ({found['no_reference']})",
    }


def accuracy() -> str:
    """Default replicates against exact ones."""
    cases = [(name, 300, 1000) for name in PAPER] + [("current status", 300, 500)]
    cases += [(name, n, count) for n, count in ((10_000, 200), (100_000, 32)) for name in (DESIGN, "sparse visits")]
    cases += [(name, 0, 500) for name in REAL if (SHARED / "data").is_dir()]
    with Worker() as worker:
        rows = [
            {"Data": name, "n": f"{n:,}" if n else "all", "Replicates": count} | _accuracy(worker, name, n, count)
            for name, n, count in cases
        ]
    return markdown(rows) + "\n\nThe public data are left out, as ../shared is not here." * (not SHARED.is_dir())


def options() -> str:
    """What each way of working costs beside the plain one, on one core."""
    pairs = {
        "`bootstrap` with the AUC as a plain function, against `evaluate`": (
            [("own_seconds", name, 300, 2000) for name in PAPER],
            [("seconds", name, 300, {"n_resamples": 2000}) for name in PAPER],
        ),
        "`guided=True` against the default, the paper's designs": tuple(
            [("seconds", name, 300, {"guided": guided}) for name in PAPER] for guided in (True, False)
        ),
        "The same, the thin designs": tuple(
            [("seconds", name, 300, {"guided": guided}) for name in THIN] for guided in (True, False)
        ),
        "The illness-death model against a competing event, 1,000 resamples": tuple(
            [("onset_seconds", corrected, 1000)] for corrected in (True, False)
        ),
        "`validate` against `evaluate`, 1,000 resamples": ([("risk_seconds", True)], [("risk_seconds", False)]),
        '`method="influence"` against 1,000 resamples': tuple(
            [("seconds", DESIGN, 300, {"method": method})] for method in ("influence", "logit")
        ),
        "`evaluate` against a SciPy bootstrap of the same estimator, for each replicate": (
            [("replicate_seconds", name, 300, 2000) for name in PAPER],
            [("baseline_seconds", name, 300, 10) for name in PAPER],
        ),
        "200,000 subjects in 25 distinct rows against as many distinct ones, 100 resamples": (
            [("merged_seconds", 200_000, 100)],
            [("seconds", DESIGN, 200_000, {"n_resamples": 100})],
        ),
    }
    rows = []
    with Worker(1) as worker:
        for what, sides in pairs.items():
            repeats = 1 if what.startswith("200,000") else REPEATS
            turns = [[sum(worker(*job) for job in side) for side in sides] for _ in range(1 + repeats)][1:]
            rows.append({"What": what, "Time taken": f"{median(one / other for one, other in turns):.3g}×"})
    return markdown(rows)


def resampling() -> str:
    """Each way of drawing replicates beside the default, on one core."""
    ways = {"strata": "`strata=`", "bayesian": '`resampling="bayesian"`', "own": "A function that draws exponentials"}
    with Worker(1) as worker:
        turns = [
            {kind: sum(worker("resampling_seconds", name, kind) for name in PAPER) for kind in ("default", *ways)}
            for _ in range(1 + REPEATS)
        ][1:]
    return markdown(
        {"Resampling": words, "Time taken": f"{median(turn[kind] / turn['default'] for turn in turns):.2f}×"}
        for kind, words in ways.items()
    )


def onset() -> str:
    """The illness-death model in a large cohort, on all cores, compiled already."""
    rows = []
    with Worker() as worker:
        for resamples in (0, 100):
            sides = [[worker("onset_seconds", side, resamples, 100_000) for _ in range(2)][1] for side in (True, False)]
            times = {"Seconds": f"{sides[0]:.3g}", "Against a competing event": f"{sides[0] / sides[1]:.2f}×"}
            rows.append({"Illness-death model": f"100,000 subjects, {resamples} resamples"} | times)
    return markdown(rows)


def memory() -> str:
    """Peak memory against the number of resamples."""
    with Worker() as worker:
        peaks = {
            count: (worker("seconds", DESIGN, 300, {"n_resamples": count}), worker("peak_gib"))[1]
            for count in (1000, 100_000)
        }
    return markdown(
        {"Resamples": f"{count:,}", "Peak GiB": f"{peak:.3f}", "Ratio": f"{peak / peaks[1000]:.2f}×"}
        for count, peak in peaks.items()
    )


def knots() -> str:
    """What capping the knots costs."""
    with Worker() as worker:
        found = {name: worker("capped_knots", name, 20_000, 4) for name in (DESIGN, "Weibull", "sparse visits")}
    return markdown(
        {"Design, n = 20,000": name, "17 knots (capped)": f"{capped:.4f}", "27 knots": f"{free:.4f}"}
        for name, (capped, free) in found.items()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    blocks = (
        release.small,
        release.large,
        release.default,
        release.no_slower,
        traced,
        simulation,
        planning,
        developing,
        refits,
        waiting,
        biobank,
        features,
        release.startup,
        release.first_call,
        resampling,
        options,
        terms,
        large_terms,
        certified,
        screen,
        steps_off,
        accuracy,
        memory,
        knots,
        onset,
        by_hand,
    )
    blocks = {block.__name__: block for block in blocks}
    parser.add_argument("blocks", nargs="*", help=f"{', '.join(blocks)} (all)")
    parser.add_argument("--write", action="store_true", help="update the tables in docs")
    flags = parser.parse_args()
    if set(flags.blocks) - set(blocks):
        parser.error(f"the blocks are {', '.join(blocks)}")
    for name in flags.blocks or blocks:
        publish(name, blocks[name](), flags.write)


if __name__ == "__main__":
    main()
