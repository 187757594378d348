"""Onset hidden by death: the illness-death model beside death as a competing event."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

import icroc_jax as icroc
from benchmarks.designs import Random, censor, empirical_auc
from benchmarks.pages import markdown
from benchmarks.validation import tables
from benchmarks.validation.runner import Record

TIMES = (14.0, 28.0)
CENSUS = 2_000_000


class Design(NamedTuple):
    factor: float  # by which illness multiplies the hazard of death
    spacing: float  # of the visits
    death_slope: float = 0.5  # the marker's log hazard ratio for death
    ageing: float = 1.0  # the Weibull shape of both hazards, in time since baseline
    shape: float = 1.0  # the Weibull shape of death in the time since onset; only 1 is Markov
    guided: bool = False  # whether the analysis uses the guided sieve


class Cohort(NamedTuple):
    left: np.ndarray
    right: np.ndarray
    marker: np.ndarray
    last_time: np.ndarray
    died: np.ndarray


DESIGNS = {
    "illness triples deaths, visits 14 apart": Design(3, 14),
    "the same, guided": Design(3, 14, guided=True),
    "illness triples deaths, visits 7 apart": Design(3, 7),
    "illness harmless": Design(1, 7),
    "marker unrelated to death": Design(3, 7, death_slope=0),
    "hazards rise with age": Design(3, 10, ageing=1.5),
    "death fastest just after onset": Design(3, 14, shape=0.7),
}
MARKOV = [name for name, design in DESIGNS.items() if design.shape == 1]


def _histories(design: Design, n: int, random: Random) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Markers, onsets (inf if death came first) and deaths."""
    marker = random.normal(size=n)
    mean_life = 60 * np.exp(-design.death_slope * marker)
    onset, death = random.exponential(45 * np.exp(-0.8 * marker)), random.exponential(mean_life)
    ill = onset < death
    death = np.where(ill, onset + mean_life / design.factor * random.weibull(design.shape, n), death)
    onset, death = (40 * (time / 40) ** (1 / design.ageing) for time in (np.where(ill, onset, np.inf), death))
    return marker, onset, death


def draw(design: Design, n: int, random: Random) -> Cohort:
    marker, onset, death = _histories(design, n, random)
    visits = random.gamma(6, design.spacing / 6, (n, 20)).cumsum(axis=1)
    last_time = np.minimum(death, random.uniform(20, 70, n))
    left, right = censor(onset, np.where(visits <= last_time[:, None], visits, np.nan))
    return Cohort(left, right, marker, last_time, death <= last_time)


@functools.cache
def truth(design: str, time: float, controls: str) -> float:
    marker, onset, death = _histories(DESIGNS[design], CENSUS, np.random.default_rng(0))
    case = onset <= time
    return empirical_auc(marker[case], marker[~case & ((controls == "all") | (death > time))])


def analyse(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    for random in generators:
        left, right, marker, last_time, died = draw(DESIGNS[design], n, random)
        seed = int(random.integers(2**32))
        settings = {"last_time": last_time, "died": died, "guided": DESIGNS[design].guided}
        result = icroc.evaluate(left, right, marker, TIMES, n_resamples=resamples, rng=seed, **settings)
        rows = result.to_frame().assign(uncorrected=result.to_frame("hidden_onset").auc_uncorrected)
        for row in rows.to_dict("records"):
            record = {key: row[key] for key in ("time", "auc", "ci_low", "ci_high", "uncorrected")}
            failed = int(not row["converged"]) + row["resamples_unconverged"]
            yield record | {"truth": truth(design, row["time"], "all"), "failed": failed}


def table(records: pd.DataFrame) -> str:
    rows = []
    for row, cell in tables.cells(records):
        uncorrected = cell.uncorrected - cell.truth
        row |= {
            "Competing event: bias": f"{uncorrected.mean():+.3f}",
            "Illness-death: bias": tables.mean(cell.error, "+.3f"),
        }
        row["Coverage"] = f"{cell.covered.mean():.3f}" if cell.ci_low.notna().any() else ""
        row["RMSE over the competing event's"] = f"{tables.rmse(cell) / np.sqrt(np.mean(uncorrected**2)):.2f}"
        rows.append(row | {"Failed": cell.failed.sum()})
    return markdown(rows)
