"""Progression that is dated at the scan which found it: read as exact, from the scans, and from their schedule."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

import icroc_jax as icroc
from benchmarks.designs import Random, empirical_auc
from benchmarks.pages import markdown
from benchmarks.validation import tables
from benchmarks.validation.runner import Record

GAP, SCANS = 84.0, 12
TIMES = (84.0, 252.0)
CENSUS = 2_000_000
ARMS = ("As exact", "`--assessments`", "`--visit-every`")


class Design(NamedTuple):
    drifts: bool = False  # each scan is booked from the last, so that the delays add up
    missed: float = 0  # the share of scans
    deaths: bool = False  # which end progression-free survival on their true date


DESIGNS = {
    "scans within a week of plan": Design(),
    "drifting scans": Design(drifts=True),
    "a tenth of scans missed": Design(missed=0.1),
    "deaths": Design(deaths=True),
    "drift, missed scans and deaths": Design(True, 0.1, True),
}


def _histories(design: Design, n: int, random: Random) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Markers, progressions and deaths. About one event in six is a death."""
    marker = random.normal(size=n)
    onset = 170 * (random.exponential(size=n) * np.exp(-0.9 * marker)) ** (1 / 1.2)
    death = random.exponential(1000 * np.exp(-0.9 * marker)) if design.deaths else np.full(n, np.inf)
    return marker, onset, death


@functools.cache
def truth(design: str, time: float) -> float:
    marker, onset, death = _histories(DESIGNS[design], CENSUS, np.random.default_rng(0))
    case = np.minimum(onset, death) <= time
    return empirical_auc(marker[case], marker[~case])


def draw(design: Design, n: int, random: Random) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A trial's table of subjects, and its table of scans. The censored are so at their last scan."""
    marker, onset, death = _histories(design, n, random)
    moves, end = random.uniform(-7, 7, (n, SCANS)), random.uniform(200, 900, n)
    scans = GAP * np.arange(1, SCANS + 1) + (moves.cumsum(axis=1) if design.drifts else moves)
    scans[(random.random(scans.shape) < design.missed) | (scans > np.minimum(end, death)[:, None])] = np.nan
    found = np.minimum(
        np.where(scans >= onset[:, None], scans, np.inf).min(axis=1), np.where(death <= end, death, np.inf)
    )
    event = np.isfinite(found)
    day = np.where(event, found, np.nan_to_num(scans).max(axis=1))
    table = pd.DataFrame({"id": np.repeat(np.arange(n), SCANS), "day": scans.ravel()})
    subjects = pd.DataFrame({"id": np.arange(n), "day": day, "event": event, "marker": marker})
    return subjects, table[table.day <= np.repeat(day, SCANS)]


def analyse(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    for random in generators:
        trial, scans = draw(DESIGNS[design], n, random)
        seed = int(random.integers(2**32))
        readings = ({"exact": True}, {"subject": trial.id, "assessments": scans}, {"visit_every": GAP})
        for arm, reading in zip(ARMS, readings, strict=True):
            data = icroc.from_time_event(trial.day, trial.event, **reading)
            result = icroc.evaluate(data.left, data.right, trial.marker, TIMES, n_resamples=resamples, rng=seed)
            for row in result.to_frame().to_dict("records"):
                record = {key: row[key] for key in ("time", "auc", "ci_low", "ci_high")}
                record["failed"] = int(not row["converged"]) + row["resamples_unconverged"]
                yield record | {"arm": arm, "truth": truth(design, row["time"])}


def table(records: pd.DataFrame) -> str:
    """Bias, with coverage in brackets."""
    rows = []
    for row, cell in tables.cells(records, ["design", "time"]):
        for arm, part in cell.groupby("arm", sort=False):
            row[str(arm)] = f"{part.error.mean():+.4f} ({part.covered.mean():.3f})"
        rows.append(row | {"Failed": cell.failed.sum()})
    return markdown(rows)
