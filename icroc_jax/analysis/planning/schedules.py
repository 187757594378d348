"""When the patients of a planned study are seen, and so between which visits each event is found."""

from typing import NamedTuple

import numpy as np

from icroc_jax.kernels.arrays import AnyArray, Numbers, namespace

UNIFORMS = 6  # that a subject's visits are drawn from
_JUST_PAST = 0.01  # of a gap: a visit so soon after the end of follow-up, as 5 × 365.25 is after 1826, takes place
_ROUNDING = 1e-9  # by which 0.3 / 0.1 may miss 3


class Seen(NamedTuple):
    left: AnyArray
    right: AnyArray
    visits: AnyArray  # how many each is expected to have attended, up to the one that found the event


class Schedule(NamedTuple):
    """Time is counted in gaps, so the k-th visit is planned at k. Nothing here sets a shape."""

    horizon: AnyArray
    last_visit: AnyArray
    dropout_rate: AnyArray
    missed: AnyArray
    jitter: AnyArray

    @classmethod
    def of(cls, time: float, gap: float, follow_up: float, dropout: float, missed: float, jitter: float) -> "Schedule":
        def in_gaps(span: float) -> float:
            return round(span / gap) if abs(span / gap - round(span / gap)) < _ROUNDING else span / gap

        end = in_gaps(follow_up)
        return cls(*np.array([in_gaps(time), np.floor(end + _JUST_PAST), -np.log1p(-dropout) / end, missed, jitter]))

    def seen(self, onset: Numbers, uniforms: Numbers) -> Seen:
        """For event times in units of the horizon. Only the visits on either side of each are drawn."""
        xp, time = namespace(uniforms), onset * self.horizon
        own_shift, left_shift, right_shift = (2 * uniforms[:, :3].T - 1) * self.jitter
        missed_before, missed_after = xp.floor(xp.log(uniforms[:, 3:5].T) / xp.log(xp.maximum(self.missed, 1e-30)))
        leaves = -xp.log(uniforms[:, 5]) / xp.maximum(self.dropout_rate, 1e-30)
        last = xp.minimum(xp.floor(leaves), self.last_visit)

        nearest = xp.minimum(xp.round(time), last + 1)
        last_planned_before = xp.where(nearest + own_shift < time, nearest, nearest - 1).clip(0)
        before = xp.minimum(last_planned_before, last) - missed_before
        after = last_planned_before + 1 + missed_after
        left = xp.where(before < 1, 0, before + xp.where(before == nearest, own_shift, left_shift))
        right = xp.where(after > last, xp.inf, after + xp.where(after == nearest, own_shift, right_shift))
        return Seen(left, right, xp.where(before < 1, 0, 1 + (before - 1) * (1 - self.missed)) + (after <= last))
