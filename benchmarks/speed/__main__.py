"""Measure speed, memory and accuracy on whatever device JAX finds. Linux only; keep the machine idle."""

import argparse
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from matplotlib.figure import Figure

from benchmarks import peer
from benchmarks.designs import PAPER
from benchmarks.pages import DOCS, SHARED, markdown, publish
from benchmarks.speed.jobs import REAL
from benchmarks.speed.processes import CORES, Worker, timed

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


def rate() -> str:
    """Replicates a second on one core. The contenders take turns, and each has its median."""
    rows, totals = [], np.zeros(3)
    with Worker(1) as one, Worker() as checker:
        for name in PAPER:
            one("seconds", name, 300, {})
            turns = [
                (
                    one("seconds", name, 300, {"n_resamples": 5000}) / 5000,
                    one("baseline_seconds", name, 300, 10),
                    one("peer_seconds", name, 300, 4) if peer.installed() else np.nan,
                )
                for _ in range(REPEATS)
            ]
            totals += (times := np.median(turns, axis=0))
            rows.append(_rates(name, times) | _accuracy(checker, name, 300, 1000))
        text = f"{markdown([*rows, _rates('**All four**', totals / len(PAPER))])}\n\nMeasured with {one('device')}."
    return text if peer.installed() else f"{text} {peer.ABSENT}"


def _rates(name: str, times: np.ndarray) -> dict[str, str]:
    row = {"Study": name, "Ours, a second": f"{1 / times[0]:,.0f}", "Against SciPy": f"{times[1] / times[0]:,.0f}×"}
    return row | (
        {"intcensROC, a second": f"{1 / times[2]:.1f}", "Against intcensROC": f"{times[2] / times[0]:,.0f}×"}
        if peer.installed()
        else {}
    )


def real() -> str:
    """Accuracy on current status and on the public data."""
    rows = []
    with Worker() as worker:
        for name in ["current status", *(REAL if (SHARED / "data").is_dir() else ())]:
            rows.append({"Data": name} | _accuracy(worker, name, 300, 500))
    return markdown(rows) + "\n\nThe public data are left out, as ../shared is not here." * (len(rows) == 1)


def cores() -> str:
    """Two cores against one, and the influence method against the bootstrap."""
    if len(CORES) < 2:
        return "This machine has one core."
    with Worker(1) as one, Worker(2) as two:
        for worker in (one, two):
            worker("seconds", DESIGN, 300, {})
        turns = [
            [sum(w("seconds", name, 300, {"n_resamples": 5000}) for name in PAPER) for w in (one, two)]
            for _ in range(5)
        ]
        costs = [[one("seconds", DESIGN, 300, {"method": m}) for m in ("logit", "influence")] for _ in range(6)][1:]
    with tempfile.TemporaryDirectory() as folder:
        timed(["-m", "icroc_jax", "simulate", "--output", Path(folder, "study.csv")])
        command = [
            "-m",
            "icroc_jax",
            "auc",
            Path(folder, "study.csv"),
            "--marker",
            "marker",
            "--times",
            12,
            28,
            "--resamples",
        ]
        for count in (1, 2):
            timed([*command, 1000], count, XDG_CACHE_HOME=folder)
        whole = [[timed([*command, 100_000], count, XDG_CACHE_HOME=folder) for count in (1, 2)] for _ in range(2)]
    lines = {
        "Two cores against one: `evaluate`, 5,000 resamples, four studies": turns,
        "Two cores against one: the whole command, 100,000 resamples": whole,
        '`method="influence"` against 1,000 resamples, one core': costs,
    }
    return markdown(
        {
            "What, at n = 300": what,
            "Seconds": "{1:.3g} against {0:.3g}".format(*np.median(pairs, axis=0)),
            "Faster by": f"{median(a / b for a, b in pairs):.2f}×",
        }
        for what, pairs in lines.items()
    )


def statistic() -> str:
    """A statistic of the caller's against `evaluate`, on all cores."""
    with Worker() as worker:
        turns = [
            [
                sum(worker("seconds", name, 300, {"n_resamples": 5000}) for name in PAPER),
                sum(worker("own_seconds", name, 300, 5000) for name in PAPER),
            ]
            for _ in range(1 + 5)
        ][1:]  # the first turn compiles
    row = {
        "What, at n = 300": "`bootstrap` with the AUC as a plain function, against `evaluate`",
        "Seconds": "{1:.3g} against {0:.3g}".format(*np.median(turns, axis=0)),
        "Time taken": f"{median(own / ours for ours, own in turns):.2f}×",
    }
    return markdown([row])


def startup() -> str:
    """The whole command against a Python that imports JAX and makes one array."""
    if not (SHARED / "data").is_dir():
        return "Left out, as ../shared is not here."
    command = ["-m", "icroc_jax", "auc", SHARED / "data" / "hds.csv", "--marker", "M", "--times", 1, 2, 3]
    turns = []
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as folder:
            floor = timed(["-c", "import jax.numpy as jnp; jnp.zeros(3).block_until_ready()"])
            turns.append([floor, timed(command, XDG_CACHE_HOME=folder), timed(command, XDG_CACHE_HOME=folder)])
    times, names = (
        np.median(turns, axis=0),
        ("Import JAX, make one array", "The command, cold cache", "The command, warm cache"),
    )
    return markdown(
        {"What": name, "Seconds": f"{t:.2f}", "Ratio": f"{t / times[0]:.1f}×"}
        for name, t in zip(names, times, strict=True)
    )


def scale(picture: Path, largest: int) -> str:
    """Time and peak memory against the number of subjects, each size in a fresh process."""
    found = {}
    for n in (100, 1000, 10_000, 100_000, 1_000_000):
        if n <= largest:
            with Worker() as worker:
                # The largest sizes are timed once, compilation included.
                times = [
                    worker("seconds", DESIGN, n, {"n_resamples": 100})
                    for _ in range(1 if n >= 100_000 else 1 + REPEATS)
                ]
                found[n] = median(times[1:] or times), worker("peak_gib")
    figure = Figure(figsize=(5, 3.2), layout="constrained")
    ax = figure.add_subplot(xlabel="Subjects", ylabel="Seconds for 100 resamples")
    ax.loglog(list(found), [seconds for seconds, _ in found.values()], "o-", color="#0072B2", label="measured")
    ax.loglog(list(found), [found[10_000][0] * n / 10_000 for n in found], ":", color="0.4", label="proportional to n")
    ax.legend(frameon=False)
    figure.savefig(picture, dpi=110)
    return markdown(
        {
            "Subjects": f"{n:,}",
            "Seconds": f"{t:.3g}",
            "Against 10,000": f"{t / found[10_000][0]:.3g}×",
            "Peak GiB": f"{peak:.2f}",
        }
        for n, (t, peak) in found.items()
    )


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
    parser.add_argument("blocks", nargs="*", help="rate, real, cores, statistic, startup, scale, memory, knots (all)")
    parser.add_argument("--largest", type=int, default=100_000, help="the most subjects in scale, at least 10,000")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    flags = parser.parse_args()
    folder = DOCS / "images" if flags.write else Path("benchmarks/runs")
    folder.mkdir(exist_ok=True)
    blocks = {block.__name__: block for block in (rate, real, cores, statistic, startup, memory, knots)}
    blocks["scale"] = lambda: scale(folder / "cost.png", max(flags.largest, 10_000))
    if set(flags.blocks) - set(blocks):
        parser.error(f"the blocks are {', '.join(blocks)}")
    for name in flags.blocks or blocks:
        publish("performance.md", name, blocks[name](), flags.write)


if __name__ == "__main__":
    main()
