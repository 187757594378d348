"""`develop`: its refits beside icenReg's bootstrap, and whole calls in a fresh process."""

import resource
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import icroc_jax as icroc
from benchmarks import peer
from benchmarks.pages import markdown
from benchmarks.speed.processes import Worker
from benchmarks.validation import models

REFITS = 2000
_ICENREG = """
suppressMessages(library(icenReg))
d <- read.csv(commandArgs(TRUE)[1])
fit <- function(rows) ic_par(cbind(left, right) ~ ., d[rows, ], model = "ph", dist = "weibull")$reg_pars
cat(fit(seq_len(nrow(d))), system.time(replicate(100, fit(sample(nrow(d), replace = TRUE))))[["elapsed"]] / 100)
"""


def _data(n: int, predictors: int) -> tuple[np.ndarray, ...]:
    return models.study(models.Design(predictors), n, np.random.default_rng(1))[0]


def develop_seconds(n: int, predictors: int, select: int | None) -> list[float]:
    """With its compilation; then the repeats that it took, and the process's peak in GiB."""
    warnings.simplefilter("ignore", icroc.AnalysisWarning)
    data, started = _data(n, predictors), time.perf_counter()
    repeats = icroc.develop(*data, models.TIME, select=select, progress=False).settings["repeats"]
    return [time.perf_counter() - started, repeats, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20]


def refit_seconds(n: int) -> list[float]:
    """The Weibull model's coefficients, and the time of one of the bootstrap's refits."""
    from icroc_jax.inference.risk_fits import Learning

    refitted, spent = Learning.refitted, []

    def timed(*arguments: object) -> object:
        refitted(*arguments)
        started = time.perf_counter()
        found = refitted(*arguments)
        spent.append(time.perf_counter() - started)
        return found

    Learning.refitted = timed
    made = icroc.develop(*_data(n, 10), models.TIME, penalty=None, n_knots=0, repeats=1, n_resamples=REFITS)
    return [*made.model.equations[0].coefficients.tolist(), spent[0] / REFITS]


def _by_icenreg(n: int) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "study.csv"), Path(folder, "peer.R")
        header = ",".join(["left", "right", *(f"x{place}" for place in range(10))])
        np.savetxt(data, np.column_stack(_data(n, 10)), delimiter=",", header=header, comments="")
        script.write_text(_ICENREG)
        return np.array(
            subprocess.run(["Rscript", script, data], capture_output=True, check=True).stdout.split(), float
        )


def refits() -> str:
    """On one core each."""
    if not peer.installed("icenReg"):
        return "icenReg is not installed in R."
    rows = []
    for n in (300, 3000):
        with Worker(1) as worker:
            ours, theirs = np.array(worker("refit_seconds", n)), _by_icenreg(n)
        rows.append(
            {"Subjects": f"{n:,}", "A refit": f"{1000 * ours[-1]:.2f} ms", "icenReg's": f"{1000 * theirs[-1]:.1f} ms"}
            | {
                "Ratio": f"{theirs[-1] / ours[-1]:.0f}×",
                "Coefficients differ by": f"{abs(ours - theirs)[:-1].max():.0e}",
            }
        )
    return markdown(rows)


def developing() -> str:
    """On all cores."""
    rows = []
    for n, predictors, select in ((300, 10, None), (300, 20_000, 10), (100_000, 10, None)):
        with Worker() as worker:
            seconds, repeats, peak = worker("develop_seconds", n, predictors, select)
        of = f"{predictors:,}" if select is None else f"the best {select} of {predictors:,}"
        rows.append(
            {
                "Subjects": f"{n:,}",
                "Predictors": of,
                "Repeats": repeats,
                "Seconds": f"{seconds:.0f}",
                "Peak GiB": f"{peak:.1f}",
            }
        )
    return markdown(rows)
