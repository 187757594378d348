"""Running the cells: seeded, over all cores, and resumable."""

import inspect
import json
import multiprocessing
import os
import time
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import track

Record = dict[str, Any]
BLOCK = 50


class Cell(NamedTuple):
    """If `simulation_study` can run it, `analyse(cell)` yields all its records.

    Otherwise `analyse(design, n, generators, resamples)` yields those of one block of studies.
    """

    part: str
    analyse: Callable[..., Any]
    design: str
    n: int
    studies: int
    resamples: int = 0
    seed: int = 0

    @property
    def simulated(self) -> bool:
        return len(inspect.signature(self.analyse).parameters) == 1

    @property
    def rng(self) -> int:
        """It depends on the design and the size alone, so every part sees the same studies."""
        return int(generator(self.seed, self.design, self.n, 0).integers(2**32))


def generator(seed: int, design: str, n: int, study: int) -> np.random.Generator:
    """A study's random numbers depend on its design and number alone, so every part sees the same studies."""
    return np.random.default_rng([seed, zlib.crc32(design.encode()), n, study])


def collect(cells: Sequence[Cell], seed: int, folder: Path, workers: int) -> pd.DataFrame:
    """All the records. Finished blocks are read back from `folder`, and the others run and are saved there."""
    folder.mkdir(parents=True, exist_ok=True)
    blocks = []
    for cell in cells:
        size = cell.studies if cell.simulated else BLOCK
        for first in range(0, cell.studies, size):
            stop = min(first + size, cell.studies)
            name = f"{cell.part}-{zlib.crc32(cell.design.encode()):08x}-n{cell.n}-b{cell.resamples}-s{seed}"
            blocks.append((cell, seed, range(first, stop), folder / f"{name}-{first}-{stop}.json"))
    waiting = [block for block in blocks if not block[-1].exists()]
    if waiting:
        console = Console(stderr=True)
        console.print(f"{cells[0].part}: {len(blocks) - len(waiting)} of {len(blocks)} blocks are done already.")
        for done, _ in enumerate(track(_run(waiting, workers), cells[0].part, len(waiting), console=console), start=1):
            if not console.is_terminal and done % 20 == 0:
                console.print(f"{cells[0].part}: {done} of {len(waiting)}")
    return pd.DataFrame([record for *_, path in blocks for record in json.loads(path.read_text())])


def _run(blocks: list[Any], workers: int) -> Iterator[None]:
    if workers == 1 or blocks[0][0].simulated:  # which uses all the cores itself
        yield from map(_run_block, blocks)
        return
    context = multiprocessing.get_context("spawn")
    with context.Pool(min(workers, len(blocks)), _start_worker, (context.Value("i", 0),)) as pool:
        yield from pool.imap_unordered(_run_block, blocks)


def _start_worker(counter: Any) -> None:
    """One core for each process, so that whole studies run side by side."""
    with counter.get_lock():
        number, counter.value = counter.value, counter.value + 1
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[number % len(cores)]})
    from icroc_jax import AnalysisWarning

    warnings.simplefilter("ignore", AnalysisWarning)  # results carry their warnings, and the tables count them


def _run_block(block: tuple[Cell, int, range, Path]) -> None:
    cell, seed, studies, path = block
    started = time.process_time()
    if cell.simulated:
        records = list(cell.analyse(cell._replace(seed=seed)))
        jax.clear_caches()  # a process can hold only so many programs
    else:
        generators = [generator(seed, cell.design, cell.n, study) for study in studies]
        records = list(cell.analyse(cell.design, cell.n, generators, cell.resamples))
    shared = {"design": cell.design, "n": cell.n, "seconds": (time.process_time() - started) / len(records)}
    partial = path.with_suffix(".part")
    partial.write_text(json.dumps([shared | record for record in records]))
    partial.replace(path)
