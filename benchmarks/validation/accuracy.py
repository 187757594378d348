"""One marker, one cause: the paper's estimator, our defaults, and what users would do instead."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import icroc_jax as icroc
from benchmarks import peer
from benchmarks.designs import SCENARIOS, Keyed, Random, Study, empirical_auc
from benchmarks.validation.runner import Cell, Record
from icroc_jax.inference.engine.draws import key_data
from icroc_jax.inference.studies import keys_of

PAPER_SETTINGS: dict[str, Any] = {"estimator": "plugin", "marker_scale": "raw", "method": "bca"}
DEPENDENT = "falls as the visit gets later"


def draw_of(cell: Cell) -> Callable[[jax.Array], Study]:
    return lambda key: SCENARIOS[cell.design].draw(cell.n, Keyed(key))


def simulated(arm: str, cell: Cell, draw: Any = None, times: Any = None, **options: Any) -> Iterator[Record]:
    """One call of `simulation_study`, by default on the cell's scenario. The tables know the truth."""
    draw, times = draw or draw_of(cell), times or SCENARIOS[cell.design].times
    options = {"n_resamples": cell.resamples, "progress": False} | options
    found = icroc.simulation_study(draw, times, 0.5, cell.studies, cell.rng, **options).estimates
    for study, place in np.ndindex(found.auc.shape):
        record = {name: values[study, place].item() for name, values in found._asdict().items()}
        yield record | {"arm": arm, "time": times[place], "failed": int(not record["converged"])}


def studies_of(cell: Cell) -> list[Study]:
    """The data of the studies that `simulated` analyses."""
    keys = jax.vmap(lambda number: keys_of(key_data(cell.rng), number)[0])(np.arange(cell.studies))
    columns = (np.asarray(column, float) for column in jax.jit(jax.vmap(draw_of(cell)))(keys))
    return [Study(*study) for study in zip(*columns, strict=True)]


def records(arm: str, times: Any, *data: Any, **settings: Any) -> Iterator[Record]:
    """One call of `evaluate`. A refusal is a record too, so that the tables count it."""
    try:
        result = icroc.evaluate(*data, times, **settings)
    except icroc.InputError as error:
        refused = {"arm": arm, "auc": np.nan, "failed": 1, "dependent": DEPENDENT in str(error)}
        yield from (refused | {"time": time} for time in times)
        return
    for row in result.to_frame().to_dict("records"):
        record = {key: row[key] for key in ("time", "auc", "ci_low", "ci_high")}
        record |= {"arm": arm, "failed": int(not row["converged"]) + row["resamples_unconverged"]}
        yield record | {"dependent": any(DEPENDENT in text for text in result.warnings)}


def paper(cell: Cell) -> Iterator[Record]:
    """The `--paper` settings."""
    return simulated("paper", cell, **PAPER_SETTINGS)


def defaults(cell: Cell) -> Iterator[Record]:
    return simulated("ours", cell)


def both_sieves(cell: Cell) -> Iterator[Record]:
    """The default and the guided sieve, on the same studies and the same resamples."""
    yield from simulated("default", cell)
    yield from simulated("guided", cell, guided=True)


def estimates(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    """Our defaults without intervals, for the warnings that only `evaluate` gives."""
    for random in generators:
        yield from records("ours", SCENARIOS[design].times, *SCENARIOS[design].draw(n, random)[:3], n_resamples=0)


def alternatives(cell: Cell) -> Iterator[Record]:
    """The influence method, other numbers of knots, and three estimators that are not ours."""
    yield from simulated("influence", cell, method="influence")
    for arm, knots in (("n^(1/4) knots", round(cell.n ** (1 / 4))), ("twice the knots", 2 * round(cell.n ** (1 / 3)))):
        yield from simulated(arm, cell, time_knots=knots, marker_knots=knots)
    for study, time in itertools.product(studies_of(cell), SCENARIOS[cell.design].times):
        found = {
            "drop undetermined": empirical_auc(study.marker[study.right <= time], study.marker[study.left >= time]),
            "midpoint + IPCW": midpoint_ipcw(study, time),
            "oracle": empirical_auc(study.marker[study.event_time <= time], study.marker[study.event_time > time]),
        }
        yield from ({"arm": arm, "time": time, "auc": auc, "failed": int(np.isnan(auc))} for arm, auc in found.items())


def authors(cell: Cell) -> Iterator[Record]:
    """intcensROC."""
    studies = [study[:3] for study in studies_of(cell)]
    for time in SCENARIOS[cell.design].times:
        for auc, seconds in zip(*peer.run(studies, time), strict=True):
            yield {"arm": "intcensROC", "time": time, "auc": auc, "failed": int(np.isnan(auc)), "fit_seconds": seconds}


def midpoint_ipcw(study: Study, time: float) -> float:
    """scikit-survival's estimator, with each event put at the middle of its interval."""
    from sksurv.metrics import cumulative_dynamic_auc
    from sksurv.util import Surv

    event = np.isfinite(study.right)
    when = np.where(event, (study.left + study.right) / 2, study.left)
    try:
        # Events after the horizon are controls either way; as censored, they need no weight of their own.
        train, test = Surv.from_arrays(event, when), Surv.from_arrays(event & (when <= time), when)
        with np.errstate(invalid="ignore"):
            return float(cumulative_dynamic_auc(train, test, study.marker, [time])[0][0])
    except ValueError:
        return np.nan
