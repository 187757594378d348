"""How long large jobs wait for the host, against release 0.3.0. On a GPU the device is idle for that time."""

import time
from collections.abc import Callable
from statistics import median

import numpy as np

import icroc_jax as icroc
from benchmarks import panels
from benchmarks.pages import markdown
from benchmarks.speed.busy import profiled
from benchmarks.speed.processes import Worker

TURNS = 2
MILLION, BIOBANK = 1_000_000, 50_000
PROTEINS = 3000


def _work(n: int, markers: int) -> Callable[[], object]:
    """A screen of so many markers or, for none, the estimate alone."""
    left, right, marker, _ = icroc.simulate(n, rng=1)
    if not markers:
        return lambda: icroc.evaluate(left, right, marker, [12, 28], n_resamples=0)
    panel = panels.continuous(n, markers, np.random.default_rng(1))
    return lambda: icroc.screen(left, right, panel, 28)


def whole_seconds(n: int, markers: int) -> float:
    work, started = _work(n, markers), time.perf_counter()
    work()
    return time.perf_counter() - started


def outside_seconds(n: int, markers: int) -> float:
    seconds, busy = profiled(_work(n, markers))
    return seconds - busy


def waiting() -> str:
    """On all cores, compiled already. The two sides take turns."""
    works = {
        "A million subjects, the estimate alone": ("whole_seconds", MILLION, 0),
        "Of that, outside compiled programs": ("outside_seconds", MILLION, 0),
        "A screen of 20,000 markers, n = 300, outside compiled programs": ("outside_seconds", 300, 20_000),
        "A screen of 16 markers, n = 50,000": ("whole_seconds", BIOBANK, 16),
    }
    rows = []
    with Worker() as new, Worker(release=True) as old:
        for work, job in works.items():
            turns = [(new(*job), old(*job)) for _ in range(1 + TURNS)][1:]
            seconds, against = median(ours for ours, _ in turns), median(ours / theirs for ours, theirs in turns)
            rows.append({"Work": work, "Seconds": f"{seconds:.3g}", "Against 0.3.0": f"{against:.3f}× its time"})
    return markdown(rows)


def biobank() -> str:
    """A whole panel of proteins, with its compilation."""
    with Worker() as fresh:
        seconds, peak = fresh("whole_seconds", BIOBANK, PROTEINS), fresh("peak_gib")
    work = f"{PROTEINS:,} markers, n = {BIOBANK:,}"
    return markdown([{"Work": work, "Seconds": f"{seconds:.0f}", "Peak GiB": f"{peak:.2f}"}])
