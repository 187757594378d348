"""Whom a planned study enrols: markers and event times with a given risk and AUC. Time is in units of the horizon."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from icroc_jax.errors import InputError
from icroc_jax.kernels.arrays import AnyArray, Numbers, namespace, special
from icroc_jax.kernels.programs import Part

UNIFORMS = 3  # that a subject is drawn from
STEEPEST = 50.0  # log hazard ratio for one standard deviation, at which the status is all but a step in the marker
_SCORES = np.linspace(-8, 8, 1601)
_NORMAL_SHARES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


class Population(Part):
    def drawn(self, uniforms: Numbers) -> tuple[AnyArray, AnyArray]:
        """The event times and the markers, from a row of uniform numbers for each subject."""
        raise NotImplementedError


class Weibull(Population):
    """The cumulative hazard is `t^shape exp(level + slope Z)` for a normal Z. The marker is Z, turned toward noise."""

    shape: AnyArray
    level: AnyArray
    slope: AnyArray
    angle: AnyArray  # whose cosine is the marker's correlation with Z

    def drawn(self, uniforms: Numbers) -> tuple[AnyArray, AnyArray]:
        xp = namespace(uniforms)
        score, noise = special(uniforms).ndtri(uniforms[:, :2]).T
        time = xp.exp((xp.log(-xp.log(uniforms[:, 2])) - self.level - self.slope * score) / self.shape)
        return time, xp.cos(self.angle) * score + xp.sin(self.angle) * noise


class Tabled(Population):
    """Equally likely markers in rising order, each with its cumulative hazard at some times. None comes later."""

    markers: AnyArray
    times: AnyArray
    hazards: AnyArray  # (markers, times)

    def drawn(self, uniforms: Numbers) -> tuple[AnyArray, AnyArray]:
        xp = namespace(uniforms)
        place = xp.minimum((uniforms[:, 0] * len(self.markers)).astype(int), len(self.markers) - 1)
        exposure = -xp.log(uniforms[:, 2])
        passed = xp.sum(self.hazards[place] < exposure[:, None], axis=1)
        step = xp.minimum(passed, len(self.times) - 1)
        before, after = self.hazards[place, step - 1], self.hazards[place, step]
        share = (exposure - before) / xp.where(after > before, after - before, 1)
        time = self.times[step - 1] + share * (self.times[step] - self.times[step - 1])
        return xp.where(passed < len(self.times), time, xp.inf), self.markers[place]

    def with_auc(self, auc: float) -> "Tabled":
        """Each hazard is multiplied by a power of its marker's normal score, so that the risk stays as it was."""
        ranks, at_horizon = (rankdata(self.markers) - 0.5) / len(self.markers), self.hazards[:, self.times == 1][:, 0]
        scores, shares = ndtri(ranks), np.full(len(ranks), 1 / len(ranks))
        wins = (np.sign(ranks[:, None] - ranks[None]) + 1) / 2

        def log_hazards(slope: float) -> np.ndarray:
            return _with_risk(np.log(at_horizon) + slope * scores, shares, self.risk)

        def auc_at(slope: float) -> float:
            case = _risks(log_hazards(slope))
            return float(case @ wins @ (1 - case) / case.sum() / (1 - case).sum())

        slope = _solved(auc_at, np.clip(auc, auc_at(-STEEPEST), auc_at(STEEPEST)), -STEEPEST, STEEPEST)
        return replace(self, hazards=self.hazards * (np.exp(log_hazards(slope)) / at_horizon)[:, None])

    @property
    def risk(self) -> float:
        return float(-np.expm1(-self.hazards[:, self.times == 1]).mean())


def weibull(auc: float, risk: float, shape: float, other_auc: float | None, correlation: float) -> list[Weibull]:
    """One for each marker. With two, they are as far apart as their correlation asks, on either side of Z or on one."""

    def slope_at(angle: float) -> float:
        return _solved(lambda slope: _auc(risk, slope, angle), auc, 0, STEEPEST)

    if auc >= (most := _auc(risk, STEEPEST, 0)):
        raise InputError(
            f"With a risk of {risk:g}, no normal marker here has an AUC above {np.floor(1e4 * most) / 1e4}."
        )
    angles = [0.0]
    if other_auc is not None:
        apart, widest = np.arccos(correlation), _solved(lambda angle: _auc(risk, STEEPEST, angle), auc, 0, np.pi / 2)

        def other_at(angle: float) -> float:
            return _auc(risk, slope_at(angle), angle + apart)

        limit = widest * (1 - 1e-6)
        highest, lowest = other_at(-limit), other_at(limit)
        if not lowest <= other_auc <= highest:
            raise InputError(
                f"Two markers with a correlation of {correlation:g} cannot have AUCs of {auc:g} and {other_auc:g} at a"
                f" risk of {risk:g}: the other's must lie between {max(lowest, 0.5):.3f} and {highest:.3f}."
            )
        first = _solved(other_at, other_auc, -limit, limit)
        angles = [first, first + apart]
    slope = slope_at(angles[0])
    level = _with_risk(slope * _SCORES, _NORMAL_SHARES, risk)[len(_SCORES) // 2]
    return [Weibull(*np.array([shape, level, slope, angle])) for angle in angles]


def _auc(risk: float, slope: float, angle: float) -> float:
    """Over the difference in Z between a case and a control, to which the markers add normal noise."""
    risks = _risks(_with_risk(slope * _SCORES, _NORMAL_SHARES, risk))
    apart = np.convolve(_NORMAL_SHARES * risks, (_NORMAL_SHARES * (1 - risks))[::-1])
    differences = (np.arange(len(apart)) - len(apart) // 2) * (_SCORES[1] - _SCORES[0])
    noise = max(2**0.5 * abs(np.sin(angle)), 1e-9)
    return float(apart @ ndtr(np.cos(angle) * differences / noise) / apart.sum())


def _risks(log_hazards: np.ndarray) -> np.ndarray:
    return -np.expm1(-np.exp(np.minimum(log_hazards, 30)))


def _with_risk(log_hazards: np.ndarray, shares: np.ndarray, risk: float) -> np.ndarray:
    """Moved by the constant that gives this mean risk."""
    reach = np.abs(log_hazards).max() + 50
    return log_hazards + _solved(lambda level: shares @ _risks(log_hazards + level), risk, -reach, reach)


def _solved(function: Callable[[float], float], target: float, low: float, high: float) -> float:
    """An end counts if it is right but for rounding."""
    for end in (low, high):
        if abs(function(end) - target) < 1e-12:
            return end
    return float(brentq(lambda x: function(x) - target, low, high, xtol=1e-9))
