"""Whether the visits can support a horizon. docs/thin.md explains each measure, and docs/validation.md tests them."""

from typing import NamedTuple

import numpy as np

from icroc_jax.defaults import NEAR
from icroc_jax.kernels.arrays import AnyArray, Numbers, each, namespace, segment_sum, while_loop
from icroc_jax.kernels.programs import program
from icroc_jax.metrics.brackets import ENOUGH_VISITS, nearest, visits_of
from icroc_jax.metrics.incidence import incidence_of
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.knots import knot_count, third_of

# The fitted mass that a horizon may lie from such visits: it shrinks as sampling error does, down to a floor.
MASS_BY_ROOT_N, LEAST_MASS = 0.9, 0.035
# The same for the share of time that is lost past follow-up, about half of which can be a bias of the AUC.
STRANDED_BY_ROOT_N, STRANDED_RANGE = 1.1, (0.01, 0.1)
FEWEST_VISITS = 5  # that are `NEAR` the horizon
MOST_UNDETERMINED = 0.1  # the share of subjects below which the visits near a horizon do not matter


class Thinness(NamedTuple):
    """For each horizon, the ways in which the data can leave its answer open."""

    between_visits: AnyArray
    past_follow_up: AnyArray
    past_a_covariate: AnyArray  # one of whose groups is not seen then

    @property
    def thin(self) -> AnyArray:
        return self.between_visits | self.past_follow_up | self.past_a_covariate


class Unseen(NamedTuple):
    """Groups of the covariates that lack visits of their own."""

    at: AnyArray  # for each horizon, whether there is one
    group: AnyArray  # for each of the design's rows, from 1; 0 for the others


class Support:
    """What the visits of a design's subjects can support, given their fit."""

    def __init__(self, design: Design, weights: Numbers, theta: Numbers) -> None:
        xp, seen = namespace(design.left, weights, theta), design.model.in_study_time(design)
        self._design, self._xp, self._weights = design, xp, weights.ravel()
        self._left, self._right = seen.left.ravel(), seen.right.ravel()
        self._count = xp.where(weights > 0, design.count, 0).astype(int).ravel()
        self.visits = visits_of(design, self._count)
        before = xp.cumulative_sum(self._count, include_initial=True)
        self._size = before[-1]
        self._third = third_of(before[design.tie_stop] / self._size)
        by_third = xp.where(self._third[None] == xp.arange(3)[:, None], self._weights[None], 0)
        self._incidence = incidence_of(design, by_third.reshape(3, *weights.shape), theta)

        # Each slot's nearest neighbours by marker, with all who are tied with them.
        neighbours = xp.maximum(self._size // (knot_count(self._size) + 1), ENOUGH_VISITS)
        first = xp.clip(
            (before[design.tie_start] + before[design.tie_stop] - neighbours) // 2, 0, self._size - neighbours
        )
        ends = (xp.searchsorted(before[1:], subject, side="right") for subject in (first, first + neighbours - 1))
        self._start, self._stop = (
            xp.take(runs, end, mode="clip") for runs, end in zip((design.tie_start, design.tie_stop), ends, strict=True)
        )

        self._last = xp.where(xp.isinf(self._right), self._left, self._right)
        self._clock = design.model.clock(design)
        if self._clock is not None:
            self._clock = self._clock.of(slice(None))
            own = xp.where(self._count > 0, self._clock.at(self._last), -xp.inf)
            self._followed_until = kth_largest(own, self._start, self._stop)

    def at(self, times: Numbers, unseen: Unseen | None = None) -> Thinness:
        xp, root = self._xp, self._xp.sqrt(self._size)

        def measures(time: Numbers) -> tuple[AnyArray, AnyArray, AnyArray]:
            return self._unplaced_mass(time), self._far_from_visits(time), self._stranded(time)

        # A horizon that is repeated, as one that fills out a shape is, need not be measured again.
        distinct, place = np.unique(times, return_inverse=True) if xp is np else (xp.asarray(times), slice(None))
        unplaced, far, stranded = (measure[place] for measure in each(measures, distinct))
        between = (unplaced > xp.maximum(MASS_BY_ROOT_N / root, LEAST_MASS)) | far
        past = stranded > xp.clip(STRANDED_BY_ROOT_N / root, *STRANDED_RANGE)
        return Thinness(between, past, xp.zeros_like(past) if unseen is None else unseen.at)

    def _unplaced_mass(self, time: Numbers) -> AnyArray:
        """The fitted mass between a horizon and the visits on its nearer side, in the worst third of the marker."""
        xp, design = self._xp, self._design
        before, after = nearest(self.visits, self._third, 3, time)
        times = xp.stack([before, xp.full_like(before, time), after], axis=1)
        by_then = self._incidence.by_cause(design, times)[:, design.model.settling_causes()].sum(axis=1)
        earlier, reached, later = xp.where(xp.isinf(times), 1, by_then).T
        as_fitted = xp.minimum(reached - earlier, later - reached)
        # Where within the gap the fit puts its mass is arbitrary, so also take it as spread evenly.
        nearer_part = xp.minimum(time - before, after - time) / xp.where(after > before, after - before, 1)
        mass = xp.maximum(as_fitted, (later - earlier) * nearer_part)

        # It cannot pass the share whose event may lie on either side: none, where times are exact.
        is_open = self._is_undetermined(time) & (xp.isinf(after)[self._third] | xp.isfinite(self._right))
        still_open, whole = segment_sum(xp.stack([xp.where(is_open, self._weights, 0), self._weights]), self._third, 3)
        return xp.max(xp.minimum(mass, still_open / xp.where(whole > 0, whole, 1)))

    def _far_from_visits(self, time: Numbers) -> AnyArray:
        """The fit may put no mass where it has no visits, so this asks nothing of it."""
        xp, visits = self._xp, self.visits
        near = xp.sum(
            xp.where((visits.time >= time * (1 - NEAR)) & (visits.time <= time * (1 + NEAR)), visits.subjects, 0)
        )
        undetermined = xp.sum(xp.where(self._is_undetermined(time), self._count, 0))
        return (near < FEWEST_VISITS) & (undetermined / self._size > MOST_UNDETERMINED)

    def _stranded(self, time: Numbers) -> AnyArray:
        """The share of all time up to a horizon that is lost to censoring, where nobody alike was followed so long."""
        xp = self._xp
        followed = xp.cumulative_sum(xp.where(self._last >= time, self._count, 0), include_initial=True)
        alone = [followed[self._stop] - followed[self._start] < ENOUGH_VISITS]
        if self._clock is not None:  # on which the sieve is fitted
            alone.append(self._followed_until < self._clock.at(time))
        lost = xp.where(xp.isinf(self._right), self._weights * xp.maximum(1 - self._left / time, 0), 0)
        return xp.max(xp.sum(xp.where(xp.stack(alone), lost[None], 0), axis=1)) / xp.sum(self._weights)

    def _is_undetermined(self, time: Numbers) -> AnyArray:
        return (self._left < time) & (time < self._right)


@program
def thinness_of(design: Design, weights: Numbers, theta: Numbers, times: Numbers) -> Thinness:
    return Support(design, weights, theta).at(times)


def kth_largest(values: Numbers, start: Numbers, stop: Numbers) -> AnyArray:
    """The `ENOUGH_VISITS`-th largest in each range.

    A range is cut into runs whose lengths are the powers of 2 in its own. `top` holds the largest few in the run of
    the present length that starts at each place, and two such runs make one of the next length.
    """
    xp = namespace(values, start)

    def merged(one: Numbers, other: Numbers) -> AnyArray:
        """For lists in falling order: the k-th largest is the best of taking i from one and the rest from the other."""
        mixed = [xp.minimum(one[:k], other[:k][::-1]).max(axis=0, initial=-np.inf) for k in range(ENOUGH_VISITS)]
        return xp.maximum(xp.maximum(one, other), xp.stack(mixed))

    def doubled(state: tuple[Numbers, ...]) -> tuple[AnyArray, ...]:
        run, top, found, place = state
        uses = (stop - start) & run > 0
        found = xp.where(uses[None], merged(found, xp.take(top, place, axis=1, mode="clip")), found)
        return 2 * run, merged(top, xp.roll(top, -run, axis=1)), found, xp.where(uses, place + run, place)

    top = xp.pad(values[None], ((0, ENOUGH_VISITS - 1), (0, 0)), constant_values=-np.inf)
    first = xp.ones((), start.dtype), top, xp.full((ENOUGH_VISITS, len(start)), -np.inf, values.dtype), start
    return while_loop(lambda state: state[0] <= xp.max(stop - start), doubled, first)[2][-1]
