"""The least number of patients that gives a width or a power.

Sizes are simulated only on a fixed ladder, and the answer is read between two of its rungs. With common random numbers
it then rises with the demand, however near two demands are.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from icroc_jax import limits
from icroc_jax.analysis.monte_carlo import Measure
from icroc_jax.analysis.planning.trials import LEVEL, Outcome, Scenario

LADDER = np.round(limits.PLANNED_SUBJECTS / 2 ** (np.arange(21)[::-1] / 2)).astype(int)  # from 20, by steps of √2
FOR_A_FIGURE = 250  # studies at most, at a size that the answer does not rest on
HOPELESS = 1.3  # times the limit: a first guess is never so far above the answer
LONGEST_JUMP = 4  # rungs
_CRITICAL = ndtri((1 + LEVEL) / 2)
_SURE = 2e-4  # a simulated power is kept this far from 0 and 1


class Demand(NamedTuple):
    """On a measure of the outcome: `"ci_width"` or `"power"`."""

    measure: str
    value: float

    def precision(self, value: float) -> float:
        """The measure, on a scale on which it is nearly in proportion to √n."""
        if self.measure == "ci_width":
            return 1 / value if value > 0 else 0.0
        return max(float(_CRITICAL + ndtri(np.clip(value, _SURE, 1 - _SURE))), 0)

    def measure_at(self, precision: float) -> float:
        return 1 / precision if self.measure == "ci_width" else float(ndtr(precision - _CRITICAL))

    def share_met(self, outcome: Outcome) -> float:
        return self.precision(getattr(outcome, self.measure).value) / self.precision(self.value)


class Size(NamedTuple):
    n: Measure  # NaN if no size up to the limit will do
    outcome: Outcome  # at that size, or else at the largest that was tried
    tried: dict[int, Outcome]


_UNKNOWN = Measure(np.nan, np.nan)
NO_SIZE = Size(_UNKNOWN, Outcome(*[_UNKNOWN] * len(Outcome._fields)), {})


def first_guess(scenario: Scenario, risk: float, correlation: float, demands: list[Demand]) -> float:
    """If every status were known (after Hanley and McNeil, 1982). It only says where to begin."""

    def variance(auc: float) -> float:
        return (auc / (2 - auc) / 2 + auc**2 / (1 + auc) - auc**2) / (risk * (1 - risk))

    own = tested = variance(scenario.auc)
    if len(scenario.markers) > 1:
        tested += variance(scenario.against) - 2 * correlation * (own * variance(scenario.against)) ** 0.5
    by_root_n = {
        "ci_width": 1 / (2 * _CRITICAL * own**0.5),
        "power": abs(scenario.auc - scenario.against) / tested**0.5,
    }
    return max((each.precision(each.value) / max(by_root_n[each.measure], 1e-9)) ** 2 for each in demands)


def rung_above(n: float) -> int:
    return min(int(np.searchsorted(LADDER, n)), len(LADDER) - 1)


def least_size(outcome_at: Callable[..., Outcome], demands: list[Demand], guess: float) -> Size:
    tried: dict[int, Outcome] = {}
    met: dict[int, float] = {}  # the share of the hardest demand, by rung
    if guess > HOPELESS * limits.PLANNED_SUBJECTS:
        return NO_SIZE
    rung = rung_above(guess)
    while True:
        tried[int(LADDER[rung])] = outcome = outcome_at(int(LADDER[rung]))
        met[rung] = min(each.share_met(outcome) for each in demands)
        high = min((each for each in met if met[each] >= 1), default=len(LADDER))
        low = max((each for each in met if each < high), default=-1)
        if high == len(LADDER) and (low + 1 == high or _out_of_reach(met)):
            return Size(_UNKNOWN, tried[max(tried)], tried)
        if high == low + 1:
            break
        likely = rung_above(LADDER[rung] / max(met[rung], 1e-3) ** 2)
        rung = int(np.clip(min(likely, rung + LONGEST_JUMP), low + 1, high - 1))
    if high == 0:
        return Size(Measure(int(LADDER[0]), 0.0), tried[int(LADDER[0])], tried)
    if len(tried) < 3 and low > 0:  # so that a figure shows a curve
        tried[int(LADDER[low - 1])] = outcome_at(int(LADDER[low - 1]), FOR_A_FIGURE)
    return Size(*_between(LADDER[[low, high]], tried, demands), tried)


def _out_of_reach(met: dict[int, float]) -> bool:
    """Well beyond the limit even if the error falls as 1 / √n, or toward the floor that the last two rungs show."""
    *others, last = sorted(met)
    if met[last] * (limits.PLANNED_SUBJECTS / LADDER[last]) ** 0.5 < 0.7:
        return True
    if not others or met[others[-1]] == 0:
        return False
    errors, by_root = 1 / np.array([met[others[-1]], met[last]]), LADDER[[others[-1], last]] ** -0.5
    slope = max(float(np.diff(errors)[0] / np.diff(by_root)[0]), 0)
    return bool(errors[1] + slope * (limits.PLANNED_SUBJECTS**-0.5 - by_root[1]) > 1.1)


def _between(sizes: np.ndarray, tried: dict[int, Outcome], demands: list[Demand]) -> tuple[Measure, Outcome]:
    ends, roots = [tried[int(size)] for size in sizes], np.sqrt(sizes)

    def crossing(demand: Demand) -> float:
        return float(np.interp(1, [demand.share_met(end) for end in ends], roots))

    hardest = max((each for each in demands if each.share_met(ends[0]) < 1), key=crossing)
    n = int(np.ceil(crossing(hardest) ** 2 - 1e-9))

    def at_n(values: Sequence[float]) -> float:
        return float(np.interp(n**0.5, roots, values))

    found = {
        name: Measure(*map(at_n, zip(*pair, strict=True))) for name, *pair in zip(Outcome._fields, *ends, strict=True)
    }  # type: ignore[arg-type]
    for name in ("ci_width", "power"):
        scale, values = Demand(name, np.nan), [getattr(end, name).value for end in ends]
        if name == "ci_width" or min(values) > 1 - LEVEL:
            found[name] = found[name]._replace(value=scale.measure_at(at_n([scale.precision(each) for each in values])))
    value, error = found[hardest.measure]
    in_precision = abs(hardest.precision(value + error) - hardest.precision(value - error)) / 2
    slope = np.diff([hardest.precision(getattr(end, hardest.measure).value) for end in ends])[0] / np.diff(roots)[0]
    return Measure(n, float(2 * n**0.5 * in_precision / slope)), Outcome(**found)
