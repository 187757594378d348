"""Today's code beside release 0.3.0, which is taken from the git history. The two take turns."""

import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import peer
from benchmarks.designs import PAPER
from benchmarks.pages import SHARED, markdown
from benchmarks.speed.jobs import FIRST_CALLS
from benchmarks.speed.processes import Worker, timed

TURNS = 3
PAIRED_TURNS = 15  # on a shared machine, one call can take half as long again as the next
ALL_DESIGNS = (*PAPER, "sparse visits")
# For the largest cohorts: the paper's easiest and hardest, and sparse visits.
FEW_DESIGNS = ("τ 0.6, 30% censored", "τ 0.2, 50% censored", "sparse visits")


def _in_turn(workers: Any, designs: Any, n: int, resamples: int, turns: int) -> np.ndarray:
    """Seconds as (workers, designs), compiled already. Each is the first worker's median, times a median ratio to it.

    The workers take one study back to back, and each in turn goes first, so that a slow minute slows them alike.
    """
    found = np.empty((1 + turns, len(workers), len(designs)))
    for turn, design in np.ndindex(1 + turns, len(designs)):
        for worker in np.roll(np.arange(len(workers)), turn):
            found[turn, worker, design] = workers[worker]("seconds", designs[design], n, {"n_resamples": resamples})
    return np.median(found[1:, 0], axis=0) * np.median(found[1:] / found[1:, :1], axis=0)


def _row(work: str, ours: np.ndarray, theirs: np.ndarray, peak: float | None = None) -> dict[str, str]:
    ratios = theirs / ours
    return {
        "Work": work,
        "Seconds": f"{ours.mean():.3g}",
        "0.3.0": f"{theirs.mean():.3g}",
        "Faster by": f"{theirs.sum() / ours.sum():.2f}×"
        + f" ({ratios.min():.3g} to {ratios.max():.3g})" * (len(ours) > 1),
        "Peak GiB": "" if peak is None else f"{peak:.2f}",
    }


def small() -> str:
    """Replicates a second at n = 300 on one core, against the release and intcensROC; and two cores against one."""
    with Worker(1) as one, Worker(1, release=True) as old, Worker(2) as two:
        each = _in_turn((one, old, two), list(PAPER), 300, 5000, PAIRED_TURNS) / 5000
        authors = np.array([one("peer_seconds", name, 300, 10) if peer.installed() else np.nan for name in PAPER])
        device = one("device")
    times = np.column_stack([*each, authors])
    rows = [
        {"Study": name, "Replicates a second": f"{1 / ours:,.0f}", "Against 0.3.0": f"{theirs / ours:.2f}×"}
        | ({"Against intcensROC": f"{in_r / ours:,.0f}×"} if peer.installed() else {})
        | {"Two cores against one": f"{ours / on_two:.2f}×"}
        for name, (ours, theirs, on_two, in_r) in zip(
            [*PAPER, "**All four**"], [*times, times.mean(axis=0)], strict=True
        )
    ]
    return f"{markdown(rows)}\n\nMeasured with {device}." + f" {peer.ABSENT}" * (not peer.installed())


def large() -> str:
    """From 10,000 subjects to a million, on all cores, compiled already. Each size has a process of its own."""
    rows = []
    for n, resamples, designs in ((10_000, 200, ALL_DESIGNS), (100_000, 100, FEW_DESIGNS)):
        with Worker() as new, Worker(release=True) as old:
            if n == 100_000:
                rows.append(_row(f"{n:,} subjects, the estimate alone", *_in_turn((new, old), designs, n, 0, TURNS)))
            ours, theirs = _in_turn((new, old), designs, n, resamples, TURNS)
            rows.append(_row(f"{n:,} subjects, {resamples} resamples", ours, theirs, new("peak_gib")))
    with Worker() as new:
        new("compile_for", FEW_DESIGNS[1], 1_000_000)
        million = np.array([new("seconds", name, 1_000_000, {"n_resamples": 100}) for name in FEW_DESIGNS[1:]])
        peak = new("peak_gib")
    rows.append(
        {"Work": "1,000,000 subjects, 100 resamples", "Seconds": f"{million.mean():.3g}", "Peak GiB": f"{peak:.2f}"}
    )
    return f"{markdown(rows)}\n\nA million subjects take {million.sum() / ours[1:].sum():.1f} times as long as 100,000."


def default() -> str:
    """The default path on all cores, compiled already, for a small study and for a large one."""
    rows = []
    with Worker() as new, Worker(release=True) as old:
        small, large = (300, list(PAPER)), (30_000, FEW_DESIGNS)
        for (n, designs), resamples, turns in (
            (small, 1000, 4 * PAIRED_TURNS),
            (small, 10_000, PAIRED_TURNS),
            (large, 100, 2 * TURNS),
        ):
            times = _in_turn((new, old), designs, n, resamples, turns)
            rows.append(_row(f"{n:,} subjects, {resamples:,} resamples", *times))
    return markdown({key: value for key, value in row.items() if value} for row in rows)


def no_slower() -> str:
    """The main paths against the release's, on all cores. But for the first call, they are compiled already."""

    def row(work: str, job: Callable[[Worker], float], turns: int) -> dict[str, str]:
        found = np.array(
            [[job(worker) for worker in (new, old)[:: (-1) ** turn]][:: (-1) ** turn] for turn in range(1 + turns)]
        )[1:]
        ratios = found[:, 0] / found[:, 1]
        against = f"{np.median(ratios):.2f}× ({np.quantile(ratios, 0.25):.2f} to {np.quantile(ratios, 0.75):.2f})"
        return {
            "Work": work,
            "Seconds": f"{np.median(found[:, 0]):.3g}",
            "Its time against 0.3.0's (quartiles)": against,
        }

    def over(designs: Any, job: str, *arguments: Any) -> Callable[[Worker], float]:
        return lambda worker: np.mean([worker(job, design, *arguments) for design in designs])

    def first(worker: Worker) -> float:
        with Worker(release=worker is old) as fresh:
            return fresh("first_calls", None)[0][0]

    with Worker() as new, Worker(release=True) as old:
        works = [
            ("300 subjects, 1,000 resamples", over(PAPER, "seconds", 300, {}), 3 * PAIRED_TURNS),
            ("30,000 subjects, 100 resamples", over(FEW_DESIGNS, "seconds", 30_000, {"n_resamples": 100}), 2 * TURNS),
            ("A screen of 4,000 markers, n = 300", lambda worker: worker("screen_seconds", 300, 4000), 2 * TURNS),
            ("A smooth penalty, 1,000 resamples", over(PAPER, "penalised_seconds", False), PAIRED_TURNS),
            ("A penalty with a kink, 1,000 resamples", over(PAPER, "penalised_seconds", True), 2 * TURNS),
            ("The first `evaluate`, with a cold cache", first, 3 * TURNS),
        ]
        return markdown([row(*work) for work in works])


def startup() -> str:
    """The whole command on a public data set."""
    if not (SHARED / "data").is_dir():
        return "Left out, as ../shared is not here."
    command = ["-m", "icroc_jax", "auc", SHARED / "data" / "hds.csv", "--marker", "M", "--times", 1, 2, 3]

    def cold_and_warm(release: bool) -> list[float]:
        with tempfile.TemporaryDirectory() as folder:
            return [timed(command, release=release, XDG_CACHE_HOME=folder) for _ in range(2)]

    ours, theirs = np.median([[cold_and_warm(release) for release in (False, True)] for _ in range(TURNS)], axis=0)
    rows = [_row(f"The command, {cache} cache", ours[[k]], theirs[[k]]) for k, cache in enumerate(("cold", "warm"))]
    return markdown({key: value for key, value in row.items() if value} for row in rows)


def first_call() -> str:
    """`evaluate` in fresh processes, after the imports, and the calls that follow it."""

    def fresh(cache: str | None = None, release: bool = False) -> list[list[float]]:
        with Worker(release=release) as worker:
            return worker("first_calls", cache)

    with tempfile.TemporaryDirectory() as folder:
        fresh(folder)
        turns = [[fresh(), fresh(folder), fresh(release=True)] for _ in range(TURNS)]
    cold, warm, old = np.median(turns, axis=0)
    first, *later = FIRST_CALLS
    sides = [
        (first, cold[0], old[0]),
        ("The same, with `enable_cache()` and a warm cache", (warm[0, 0], np.nan), old[0]),
    ]
    return markdown(
        {
            "Work": work,
            "Seconds": f"{ours:.3g}",
            "Against 0.3.0": f"{ours / theirs:.2f}×",
            "Programs compiled": "" if np.isnan(compiled) else f"{compiled:.0f}",
        }
        for work, (ours, compiled), (theirs, _) in [*sides, *zip(later, cold[1:], old[1:], strict=True)]
    )
