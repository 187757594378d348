"""For the owner of a GPU: run large jobs and each kind of analysis there and on the CPU, and compare the two."""

import argparse
import functools
import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import icroc_jax as icroc
from benchmarks import panels
from benchmarks.gpu.analyses import ANALYSES, SMALL, TIMES
from benchmarks.pages import markdown
from benchmarks.speed import busy

RESAMPLES = 10_000  # for each kind of analysis
# As against CVXPY: the sample is fitted far more closely than a replicate.
ESTIMATE_TOLERANCE, BOUND_TOLERANCE = 1e-4, 1e-3

Work = Callable[[], Any]


class Job(NamedTuple):
    subjects: int
    resamples: int = 0
    markers: int = 0  # of a screen
    kind: str | None = None  # of the small analyses, in place of the default
    studies: int = 0  # of a simulation
    first: bool = False  # in a fresh process, with its compilation

    def work(self) -> Work:
        """With its data drawn already."""
        if self.kind:
            return functools.partial(ANALYSES[self.kind], n_resamples=self.resamples)
        if self.studies:
            arguments = lambda key: icroc.simulate(self.subjects, rng=key), TIMES, icroc.true_auc, self.studies
            return functools.partial(icroc.simulation_study, *arguments, n_resamples=self.resamples, progress=False)
        left, right, marker, _ = icroc.simulate(self.subjects)
        if self.markers:
            panel = panels.mixed(self.subjects, self.markers, np.random.default_rng(0))
            return functools.partial(icroc.screen, left, right, panel, TIMES[1])
        return functools.partial(icroc.evaluate, left, right, marker, TIMES, n_resamples=self.resamples)

    def __str__(self) -> str:
        size = f"{self.markers:,} markers" if self.markers else f"{self.resamples:,} resamples"
        size += f", in each of {self.studies:,} studies" if self.studies else ""
        return f"{'The first call: ' if self.first else ''}n = {self.subjects:,}, {size}"


LARGE_JOBS = {
    "million": Job(1_000_000, 1000),
    "cohort": Job(100_000, 1000),
    "panel": Job(SMALL, markers=100_000),
    "biobank": Job(50_000, markers=500),
    "resamples": Job(SMALL, 1_000_000),
    "studies": Job(SMALL, 1000, studies=1000),
    "nuclear": Job(SMALL, 2000, kind="nuclear"),
    "first": Job(SMALL, 1000, first=True),
    "first-screen": Job(50_000, markers=20, first=True),
}
JOBS = LARGE_JOBS | {
    name: Job(SMALL, RESAMPLES, kind=name)
    for name in ANALYSES
    if name not in (*LARGE_JOBS, "screen") and not name.startswith("large")
}


class Measured(NamedTuple):
    table: pd.DataFrame
    seconds: float
    busy: float | None  # the share of a further call in which the device ran something
    device: str


def measured(job: Job, platform: str) -> Measured:
    warnings.simplefilter("ignore", icroc.AnalysisWarning)
    device, work = jax.devices(platform)[-1], job.work()
    with jax.default_device(device):
        if not job.first:
            work()
        started = time.perf_counter()
        result = work()
        seconds = time.perf_counter() - started
        timed = busy.on_a_gpu(work) if platform != "cpu" and not job.first else None
    table = pd.DataFrame(jax.tree.map(np.ravel, result.estimates._asdict())) if job.studies else result.to_frame()
    return Measured(table, seconds, timed and timed.busy / timed.seconds, device.device_kind)


def afresh(job: Job, platform: str) -> Measured:
    """In a process of its own, which has compiled nothing and has the card to itself."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, job, platform).result()


def differences(ours: pd.DataFrame, theirs: pd.DataFrame) -> tuple[float, float]:
    """The largest in an estimate and in a bound. A number on one side alone makes it NaN."""
    columns = ["auc" if "auc" in ours else "estimate", "ci_low", "ci_high"]
    a, b = (frame[columns].to_numpy(float) for frame in (ours, theirs))
    apart = np.where(np.isnan(a) & np.isnan(b), 0, abs(a - b))
    return apart[:, 0].max(), apart[:, 1:].max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"{', '.join(JOBS)} (all)")
    parser.add_argument("--platform", default="gpu", help="what to compare with the CPU (%(default)s)")
    flags = parser.parse_args()
    if set(flags.jobs) - set(JOBS):
        parser.error(f"the jobs are {', '.join(JOBS)}")
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    rows, failed, cores = [], [], len(os.sched_getaffinity(0))
    for name in flags.jobs or JOBS:
        print(f"Running {name}", file=sys.stderr, flush=True)
        job = JOBS[name]
        try:
            ours = afresh(job, flags.platform)
        except RuntimeError as error:
            sys.exit(f"{name} failed on the {flags.platform}: {error}")
        on_cpu = afresh(job, "cpu")
        estimate, bound = differences(ours.table, on_cpu.table)
        if not (estimate <= ESTIMATE_TOLERANCE and bound <= BOUND_TOLERANCE):
            failed.append(name)
        rows.append(
            {
                "Job": name,
                "Work": str(job),
                "Seconds": f"{ours.seconds:.3g}",
                "Markers a second": f"{job.markers / ours.seconds:,.0f}" if job.markers and not job.first else "",
                "Busy": "" if ours.busy is None else f"{ours.busy:.0%}",
                f"On {cores} cores": f"{on_cpu.seconds:.3g}",
                "Estimates differ by": f"{estimate:.0e}",
                "Bounds by": f"{bound:.0e}",
            }
        )
    print(f"{ours.device}, JAX {jax.__version__}\n\n{markdown(rows)}")
    if failed:
        sys.exit(f"These differ from the CPU's results: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
