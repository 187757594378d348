"""Each corner of the table of limits, in a process of its own under the cap on memory that the manual states."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import icroc_jax as icroc
from benchmarks.pages import markdown
from benchmarks.validation import onset
from icroc_jax import limits

FEW = 4  # resamples, which fill a batch of the largest designs; memory does not grow with more


def _evaluate(n: int, horizons: int = 1, markers: int = 1, causes: int = 1, **settings: Any) -> icroc.Result:
    left, right, marker, _ = icroc.simulate(n)
    columns = {f"m{k}": marker + k * np.sin(np.arange(n)) / markers for k in range(markers)}
    if causes > 1:
        settings["cause"] = np.isfinite(right) * (1 + np.arange(n) % causes)
    return icroc.evaluate(left, right, columns, np.linspace(12, 28, horizons), **{"n_resamples": FEW} | settings)


def _validate(n: int, thresholds: int, **settings: Any) -> None:
    left, right, marker, _ = icroc.simulate(n)
    icroc.validate(left, right, (marker + 1) / 12, 28, np.linspace(0, 0.9, thresholds), n_resamples=FEW, **settings)


def _illness_death(n: int, horizons: int, **settings: Any) -> None:
    *data, last_time, died = onset.draw(onset.DESIGNS[onset.MARKOV[0]], n, np.random.default_rng(0))
    icroc.evaluate(*data, np.linspace(14, 28, horizons), n_resamples=FEW, last_time=last_time, died=died, **settings)


def _written(result: icroc.Result, how: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        getattr(result, how)(f"{folder}/out")


def _file(rows: int, columns: int) -> None:
    block = "".join(",".join(str(100 + (7 * row + k) % 900) for k in range(columns)) + "\n" for row in range(1000))
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(",".join(f"c{k}" for k in range(columns)) + "\n" + block * (rows // 1000))
        file.flush()
        np.asarray(icroc.read_table(file.name)["c0"])


CORNERS: dict[str, Callable[[], Any]] = {
    "A file of 5,000,000 rows and 10 columns": lambda: _file(5_000_000, 10),
    "2,000,000 subjects, 25 horizons, cut-offs": lambda: _evaluate(2_000_000, 25, cutoffs=True),
    "2,000,000 subjects, 25 horizons, influence": lambda: _evaluate(2_000_000, 25, method="influence"),
    "250,000 subjects, 200 horizons, influence": lambda: _evaluate(250_000, 200, method="influence"),
    "50,000 subjects, 1,000 markers": lambda: _evaluate(50_000, markers=1000, n_resamples=0, n_knots=2),
    "1,240,000 subjects, 10 causes": lambda: _evaluate(1_240_000, causes=10),
    "2,000,000 subjects, 100 knots": lambda: _evaluate(2_000_000, n_knots=100, n_resamples=0),
    "10,000 subjects, 46 knots, 10 causes": lambda: _evaluate(10_000, causes=10, n_knots=46, n_resamples=0),
    "1,550,000 subjects, guided": lambda: _evaluate(1_550_000, guided=True),
    "63 knots, influence": lambda: _evaluate(2_000, n_knots=63, method="influence"),
    "63 knots, a penalty": lambda: _evaluate(300, n_knots=63, penalty=icroc.penalties.ridge, tolerance=1e-2),
    "1,000,000 resamples, 50 horizons": lambda: _evaluate(100, 50, n_resamples=1_000_000),
    "100,000 subjects, a batch of 65,536": lambda: _evaluate(100_000, batch_size=65_536),
    "Risks: 2,000,000 subjects, 200 thresholds": lambda: _validate(2_000_000, 200),
    "Risks: 180,000 subjects, 200 thresholds, influence": lambda: _validate(180_000, 200, method="influence"),
    "Illness-death: 2,000,000 subjects": lambda: _illness_death(2_000_000, 1),
    "Illness-death: 12,500 subjects, 200 horizons": lambda: _illness_death(12_500, 200),
    "A report of 2,000,000 subjects, 4 horizons": lambda: _written(_evaluate(2_000_000, 4), "report"),
    "Saving 15,000,000 points of ROC curves": lambda: _written(_evaluate(75_000, 200, n_resamples=0), "save"),
}


def _run(name: str) -> None:
    cap = limits.MEMORY_GIB * 2**30
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    warnings.simplefilter("ignore", icroc.AnalysisWarning)
    CORNERS[name]()
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run the corners whose names hold one of these (all)")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.here:
        return _run(flags.here)
    rows = []
    for name in (name for name in CORNERS if any(word in name for word in flags.words or [""])):
        started = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-m", "benchmarks.limits", "--here", name], capture_output=True, text=True
        )
        peak = f"{float(done.stdout):.1f}" if done.returncode == 0 else f"failed: {done.stderr.strip()[-200:]}"
        rows.append({"Corner": name, "Peak GiB": peak})
        print(f"{name}: {peak} in {time.perf_counter() - started:.0f} s", file=sys.stderr, flush=True)
    print(markdown(rows))
    sys.exit(any("failed" in row["Peak GiB"] for row in rows))


if __name__ == "__main__":
    main()
