"""One marker, one cause: the paper's estimator, our defaults, and what users would do instead."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import icroc_jax as icroc
from benchmarks import peer
from benchmarks.designs import SCENARIOS, Random, Study, empirical_auc
from benchmarks.validation.runner import Record
from icroc_jax.analysis.questions.auc import FEWEST_KNOWN

PAPER_SETTINGS: dict[str, Any] = {"estimator": "plugin", "marker_scale": "raw", "method": "bca"}
DEPENDENT = "falls as the visit gets later"
RATES = np.linspace(0, 1, 51)


def records(arm: str, times: Any, *data: Any, curves: bool = False, **settings: Any) -> Iterator[Record]:
    """One call of `evaluate`. A refusal is a record too, so that the tables count it."""
    try:
        result = icroc.evaluate(*data, times, **settings)
    except icroc.InputError as error:
        refused = {"arm": arm, "auc": np.nan, "failed": 1, "dependent": DEPENDENT in str(error)}
        yield from (refused | {"time": time} for time in times)
        return
    points = result.to_frame("roc") if curves else None
    for row in result.to_frame().to_dict("records"):
        record = {
            key: row[key]
            for key in ("time", "auc", "ci_low", "ci_high", "standard_error", "resamples_without_auc", "thin")
        }
        record |= {"arm": arm, "failed": int(not row["converged"]) + row["resamples_unconverged"]}
        record["warned"] = row["thin"] or min(row["known_cases"], row["known_controls"]) < FEWEST_KNOWN
        record["dependent"] = any(DEPENDENT in text for text in result.warnings)
        if points is not None and row["time"] == times[0]:
            curve = points[points.time == times[0]]
            record["curve"] = np.interp(RATES, curve.false_positive_rate, curve.true_positive_rate).round(4).tolist()
        yield record


def paper(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    """The `--paper` settings."""
    for random in generators:
        study, times = SCENARIOS[design].draw(n, random), SCENARIOS[design].times
        seed = int(random.integers(2**32))
        yield from records(
            "paper", times, *study[:3], curves="50%" in design, n_resamples=resamples, rng=seed, **PAPER_SETTINGS
        )


def defaults(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    """Our defaults."""
    for random in generators:
        study, times = SCENARIOS[design].draw(n, random), SCENARIOS[design].times
        yield from records("ours", times, *study[:3], n_resamples=resamples, rng=int(random.integers(2**32)))


def both_sieves(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    """The default and the guided sieve, on the same studies and the same resamples."""
    for random in generators:
        study, times = SCENARIOS[design].draw(n, random), SCENARIOS[design].times
        seed = int(random.integers(2**32))
        for arm in ("default", "guided"):
            yield from records(arm, times, *study[:3], n_resamples=resamples, rng=seed, guided=arm == "guided")


def estimates(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    """Our defaults without intervals, for their warnings."""
    for random in generators:
        yield from records("ours", SCENARIOS[design].times, *SCENARIOS[design].draw(n, random)[:3], n_resamples=0)


def alternatives(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    """The influence method, other numbers of knots, and three estimators that are not ours."""
    for random in generators:
        study, times = SCENARIOS[design].draw(n, random), SCENARIOS[design].times
        yield from records("influence", times, *study[:3], method="influence")
        for arm, knots in (("n^(1/4) knots", round(n ** (1 / 4))), ("twice the knots", 2 * round(n ** (1 / 3)))):
            yield from records(arm, times, *study[:3], n_resamples=0, n_knots=knots)
        for time in times:
            found = {
                "drop undetermined": empirical_auc(study.marker[study.right <= time], study.marker[study.left >= time]),
                "midpoint + IPCW": midpoint_ipcw(study, time),
                "oracle": empirical_auc(study.marker[study.event_time <= time], study.marker[study.event_time > time]),
            }
            yield from (
                {"arm": arm, "time": time, "auc": auc, "failed": int(np.isnan(auc))} for arm, auc in found.items()
            )


def authors(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    """intcensROC."""
    studies = [SCENARIOS[design].draw(n, random)[:3] for random in generators]
    for time in SCENARIOS[design].times:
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
