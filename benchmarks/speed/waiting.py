"""How long large jobs wait for the host, against release 0.3.0. On a GPU the device is idle for that time."""

from collections.abc import Callable

import numpy as np

import icroc_jax as icroc
from benchmarks import panels
from benchmarks.pages import markdown
from benchmarks.speed.busy import on_a_cpu
from benchmarks.speed.processes import CORES, Worker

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


def waiting_seconds(n: int, markers: int) -> tuple[float, float]:
    """In all, and outside compiled programs."""
    seconds, busy = on_a_cpu(_work(n, markers))
    return seconds, seconds - busy


def _timed(n: int, markers: int, cores: int = len(CORES)) -> np.ndarray:
    """As (the whole and the part outside programs, ours and the release's). The two sides take turns."""
    with Worker(cores) as new, Worker(cores, release=True) as old:
        turns = [[worker("waiting_seconds", n, markers) for worker in (new, old)] for _ in range(1 + TURNS)]
    return np.mean(turns[1:], axis=0).T


def waiting() -> str:
    """Compiled already. On a second core, one thread's program would hide the other thread's Python."""
    million, small, large = _timed(MILLION, 0), _timed(300, 10_000, cores=1), _timed(BIOBANK, 16)
    works = {
        "A million subjects, the estimate alone": million[0],
        "Of that, outside compiled programs": million[1],
        "A screen of 10,000 markers, n = 300, on one core, outside compiled programs": small[1],
        "A screen of 16 markers, n = 50,000": large[0],
    }
    return markdown(
        {"Work": work, "Seconds": f"{ours:.3g}", "Against 0.3.0": f"{ours / theirs:.3f}× its time"}
        for work, (ours, theirs) in works.items()
    )


def biobank() -> str:
    """A whole panel of proteins, with its compilation."""
    with Worker() as fresh:
        seconds, peak = fresh("waiting_seconds", BIOBANK, PROTEINS)[0], fresh("peak_gib")
    work = f"{PROTEINS:,} markers, n = {BIOBANK:,}"
    return markdown([{"Work": work, "Seconds": f"{seconds:.0f}", "Peak GiB": f"{peak:.2f}"}])
