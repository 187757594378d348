"""How many markers a second a screen takes, against release 0.3.0's `evaluate`, and how that grows."""

import contextlib
import io
import resource
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import icroc_jax as icroc
from benchmarks import panels
from benchmarks.pages import markdown
from benchmarks.speed.processes import Worker

N, MARKERS, TIME = 300, 20_000, 28.0
RELEASE_MARKERS, FEW_MARKERS = 200, 500
LARGER_N, LARGER_MARKERS = 3000, 2000
WARM_UP = 3_600_000  # values in a panel: enough of each kind of marker to compile the code of a large one


def screen_seconds(n: int, markers: int, by_evaluate: bool = False, covariates: int = 0) -> float:
    study, panel = icroc.simulate(n), panels.mixed(n, markers, np.random.default_rng(0))
    further = pd.DataFrame(np.random.default_rng(1).normal(size=(n, covariates))) if covariates else None
    started = time.perf_counter()
    if by_evaluate:
        icroc.evaluate(study.left, study.right, pd.DataFrame(panel), TIME, method="influence")
    else:
        icroc.screen(study.left, study.right, panel, TIME, covariates=further)
    return time.perf_counter() - started


def command_seconds(folder: str) -> tuple[float, float, float]:
    """The command, with the cache in this folder: its seconds, those before its first fit, and its peak GiB."""
    from icroc_jax.cli import commands, main

    icroc.enable_cache(folder)
    started, marks = time.perf_counter(), []
    with (
        mock.patch.object(commands.ProgressBar, "__call__", lambda *_: marks.append(time.perf_counter())),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        files = [f"{folder}/trial.csv", "--panel", f"{folder}/panel.csv"]
        assert main.main(["screen", *files, "--subject", "id", "--times", str(TIME)]) == 0
    return time.perf_counter() - started, marks[0] - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def screen() -> str:
    """On all cores. But for the command, each is compiled already."""

    def row(work: str, markers: int, seconds: float, peak: float, which: str = "") -> dict[str, str]:
        return {
            "Work": work,
            "Seconds": f"{seconds:.3g}",
            "Markers a second": f"{markers / seconds:,.0f}",
            "Peak GiB": f"{peak:.2f}",
            "That is": which,
        }

    with Worker(release=True) as old:
        released = RELEASE_MARKERS / [old("screen_seconds", N, RELEASE_MARKERS, True) for _ in range(2)][1]
    with Worker() as new:
        new("screen_seconds", N, WARM_UP // N // 10 * 10)
        usual, peak = new("screen_seconds", N, MARKERS), new("peak_gib")
        rows = [
            row(
                f"{MARKERS:,} markers, n = {N}",
                MARKERS,
                usual,
                peak,
            )
            | {"Against 0.3.0": f"{MARKERS / usual / released:.0f}× its `evaluate`"}
        ]
        seconds, added = new("screen_seconds", N, 10 * MARKERS), 9 * MARKERS * N * 8 / 2**30
        rows.append(
            row(
                "Ten times the markers",
                10 * MARKERS,
                seconds,
                new("peak_gib"),
                f"{seconds / usual:.1f}× the time; the panel adds {added:.2f} GiB",
            )
        )
    with tempfile.TemporaryDirectory() as folder:
        study, ids = icroc.simulate(N), [f"P{number}" for number in range(N)]
        pd.DataFrame({"id": ids, "left": study.left, "right": study.right}).to_csv(
            Path(folder, "trial.csv"), index=False
        )
        panel = panels.mixed(N, MARKERS, np.random.default_rng(0))
        pd.DataFrame(panel.T, columns=ids).to_csv(Path(folder, "panel.csv"), float_format="%.6g")
        for cache in ("cold", "warm"):
            with Worker() as fresh:
                seconds, reading, peak = fresh("command_seconds", folder)
            rows.append(
                row(
                    f"The first, from CSV by the command, {cache} cache",
                    MARKERS,
                    seconds,
                    peak,
                    f"{reading:.1f} s of it reading",
                )
            )
    with Worker() as new:
        new("screen_seconds", LARGER_N, WARM_UP // LARGER_N // 10 * 10)
        seconds = new("screen_seconds", LARGER_N, LARGER_MARKERS)
        rows.append(row(f"{LARGER_MARKERS:,} markers, n = {LARGER_N:,}", LARGER_MARKERS, seconds, new("peak_gib")))
    with Worker() as new:
        seconds = [new("screen_seconds", N, FEW_MARKERS, False, 2) for _ in range(2)][1]
        rows.append(row(f"{FEW_MARKERS} markers, n = {N}, two covariates", FEW_MARKERS, seconds, new("peak_gib")))
    return markdown(rows)
