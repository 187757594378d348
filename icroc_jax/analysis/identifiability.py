"""Whether the visits can support a horizon. docs/thin.md explains each measure, and docs/validation.md tests them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from icroc_jax.analysis.sample import Sample
from icroc_jax.data.covariates import NEAR, Unfollowed, unfollowed
from icroc_jax.data.levels import thirds
from icroc_jax.inference.engine.sample_fit import Task
from icroc_jax.kernels.tiles import slot_of_each_row
from icroc_jax.metrics.brackets import ENOUGH_VISITS
from icroc_jax.models.outcome_model import Clock, OutcomeModel
from icroc_jax.sieve.knots import knot_count, mid_ranks
from icroc_jax.sieve.splines import integrals

# The fitted mass that a horizon may lie from such visits: it shrinks as sampling error does, down to a floor.
MASS_BY_ROOT_N, LEAST_MASS = 0.9, 0.035
# The same for the share of time that is lost past follow-up, about half of which can be a bias of the AUC.
STRANDED_BY_ROOT_N, STRANDED_RANGE = 1.1, (0.01, 0.1)
FEWEST_VISITS = 5  # that are `NEAR` the horizon
MOST_UNDETERMINED = 0.1  # the share of subjects below which the visits near a horizon do not matter

_PACES = 100  # groups of subjects with similar clocks, for a curve of many times
_TINY = 1e-300  # in place of a density of 0


class Thinness(NamedTuple):
    """For each horizon, the ways in which the data can leave its answer open."""

    between_visits: np.ndarray
    past_follow_up: np.ndarray
    past_a_covariate: np.ndarray  # one of whose groups is not seen then

    @property
    def thin(self) -> np.ndarray:
        return self.between_visits | self.past_follow_up | self.past_a_covariate


class Support:
    """What the visits of one marker's subjects can support, given their fit."""

    def __init__(
        self, sample: Sample, name: str, rows: np.ndarray, model: OutcomeModel, task: Task, theta: np.ndarray
    ) -> None:
        self._left, self._right, self._weights = sample.left[rows], sample.right[rows], sample.weights[rows]
        self._causes = model.settling_causes()
        self._visited = np.isin(sample.cause[rows] - 1, np.arange(task.design.causes)[self._causes])
        self._marker = sample.markers[name][rows]
        self._covariates = {name: read._replace(values=read.values[rows]) for name, read in sample.covariates.items()}
        self._design = task.design
        self._groups = [(group, self._visits(group), Incidence(task, theta, group)) for group in thirds(self._marker)]
        self.visits = np.sort(np.concatenate([visits for _, visits, _ in self._groups]))

    def at(self, times: np.ndarray) -> Thinness:
        most_mass = max(MASS_BY_ROOT_N / np.sqrt(len(self._marker)), LEAST_MASS)
        between = (self.unplaced_mass(times) > most_mass) | self._far_from_visits(times)
        by_covariate = np.any([np.zeros(len(times), bool), *(group.at for group in self.unfollowed(times))], axis=0)
        return Thinness(between, self.stranded(times) > most_stranded(len(self._marker), np), by_covariate)

    def unfollowed(self, times: np.ndarray) -> list[Unfollowed]:
        return unfollowed(self._covariates, self._left, self._right, times) if self._covariates else []

    def unplaced_mass(self, times: np.ndarray) -> np.ndarray:
        """The fitted mass between a horizon and the visits on its nearer side, in the worst third of the marker."""
        masses = []
        for group, visits, incidence in self._groups:
            padded = np.concatenate([np.zeros(ENOUGH_VISITS), visits, np.full(ENOUGH_VISITS, np.inf)])
            before = padded[np.searchsorted(padded, times, side="right") - ENOUGH_VISITS]
            after = padded[np.searchsorted(padded, times, side="left") + ENOUGH_VISITS - 1]
            earlier, reached, later = np.split(
                incidence.of_any(np.concatenate([before, times, after]), self._causes), 3
            )
            mass = mass_to_nearer_side((before, times, after), (earlier, reached, later), np)
            masses.append(np.minimum(mass, self._open_share(group, times, np.isinf(after))))
        return np.max(masses, axis=0)

    def stranded(self, times: np.ndarray) -> np.ndarray:
        """The share of all time up to a horizon that is lost to censoring, where nobody alike was followed so long."""
        lost = [[losses.by(time) for time in times] for losses in self._losses]
        return np.max(lost, axis=0) / self._weights.sum()

    def _open_share(self, group: np.ndarray, times: np.ndarray, past_visits: np.ndarray) -> np.ndarray:
        """The share whose event may lie on either side of each time: none, where times are exact."""
        left, right, weights = self._left[group], self._right[group], self._weights[group]
        spanning = (
            (left < time) & (time < right) & (past | np.isfinite(right))
            for time, past in zip(times, past_visits, strict=True)
        )
        return np.array([weights @ rows for rows in spanning]) / weights.sum()

    def _visits(self, group: np.ndarray) -> np.ndarray:
        left, right = self._left[group], self._right[group]
        bounds = np.concatenate([left, right[(right > left) & self._visited[group]]])
        return np.sort(bounds[(bounds > 0) & np.isfinite(bounds)])

    def _far_from_visits(self, times: np.ndarray) -> np.ndarray:
        """The fit may put no mass where it has no visits, so this asks nothing of it."""
        last, first = (
            np.searchsorted(self.visits, times * (1 + NEAR), "right"),
            np.searchsorted(self.visits, times * (1 - NEAR)),
        )
        far = last - first < FEWEST_VISITS
        undetermined = [np.mean((self._left < time) & (time < self._right)) for time in times[far]]
        far[far] = np.array(undetermined) > MOST_UNDETERMINED
        return far

    @cached_property
    def _losses(self) -> list["_Losses"]:
        """In the study's time and, if the sieve is fitted on clocks, on those too."""
        order, clock = np.argsort(self._marker, kind="stable"), self._design.model.clock(self._design, np)
        subjects = [column[order] for column in (self._marker, self._left, self._right, self._weights)]
        clocks = [] if clock is None else [clock.of(slot_of_each_row(self._design)[order])]
        return [_Losses(*subjects, clock=each) for each in (None, *clocks)]


class _Losses:
    """The censored, from subjects in the marker's order, and until when enough of their neighbours were followed."""

    def __init__(self, *subjects: np.ndarray, clock: Clock | None) -> None:
        marker, left, right, weights = subjects
        size, censored = len(marker), np.isinf(right)
        neighbours = max(size // (knot_count(size) + 1), ENOUGH_VISITS)
        first = np.clip(mid_ranks(marker)[censored] * size - neighbours / 2, 0, size - neighbours).astype(int)
        # Tied subjects are all as near as each other.
        start = np.searchsorted(marker, marker[first], side="left")
        stop = np.searchsorted(marker, marker[first + neighbours - 1], side="right")
        last = np.where(censored, left, right)
        self._followed_until = _kth_largest(last if clock is None else clock.at(last, np), start, stop)
        self._left, self._weights, self._clock = left[censored], weights[censored], clock and clock.of(censored)

    def by(self, time: float) -> float:
        own = time if self._clock is None else self._clock.at(time, np)
        return np.sum(self._weights * np.maximum(1 - self._left / time, 0), where=self._followed_until < own)


def most_stranded(size: Any, xp: Any) -> Any:
    return xp.clip(STRANDED_BY_ROOT_N / xp.sqrt(size), *STRANDED_RANGE)


def mass_to_nearer_side(times: tuple[Any, ...], incidences: tuple[Any, ...], xp: Any) -> Any:
    """From the incidence at the visits before a horizon, at the horizon, and at the visits after it."""
    (before, horizon, after), (earlier, reached, later) = times, incidences
    as_fitted = xp.minimum(reached - earlier, later - reached)
    # Where within the gap the fit puts its mass is arbitrary, so also take it as spread evenly.
    nearer_part = xp.minimum(horizon - before, after - horizon) / xp.where(after > before, after - before, 1)
    return xp.maximum(as_fitted, (later - earlier) * nearer_part)


def _kth_largest(values: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The `ENOUGH_VISITS`-th largest in each range.

    A range is cut into runs whose lengths are the powers of 2 in its own. `top` holds the largest few in the run of
    the present length that starts at each place, and two such runs make one of the next length.
    """

    def merged(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """For lists in falling order: the k-th largest is the best of taking i from one and the rest from the other."""
        both = np.maximum(one, other)
        for k in range(1, ENOUGH_VISITS):
            both[k] = np.maximum(both[k], np.minimum(one[:k], other[k - 1 :: -1]).max(axis=0))
        return both

    top = np.full((ENOUGH_VISITS, len(values)), -np.inf)
    top[0] = values
    found, place, lengths = np.full((ENOUGH_VISITS, len(start)), -np.inf), start.copy(), stop - start
    for power in range(int(lengths.max(initial=0)).bit_length()):
        run = 1 << power
        uses = (lengths & run) > 0
        found[:, uses] = merged(found[:, uses], top[:, place[uses]])
        place[uses] += run
        top = merged(top[:, :-run], top[:, run:])
    return found[-1]


class Incidence:
    """For a group of subjects, the mean of `P(cause by t | marker)` under a fit."""

    def __init__(self, task: Task, theta: np.ndarray, members: np.ndarray) -> None:
        design = task.design
        factor, window = np.asarray(design.marker_factor), np.asarray(design.window)
        density = np.einsum("srw,sw->sr", factor, window @ theta.sum(axis=1))
        weights, self._clock = task.weights_among(members), design.model.clock(design, np)
        share = weights / np.maximum(density, _TINY) / weights.sum()
        if self._clock is None:
            basis = np.einsum("sw,swk->k", np.einsum("sr,srw->sw", share, factor), window)[None]
        else:
            slots = np.flatnonzero(weights)
            slots = slots[np.argsort(self._clock.log_speed.ravel()[slots], kind="stable")]
            alike = np.array_split(slots, min(_PACES, len(slots)))
            by_slot = np.einsum("sr,srw,swk->srk", share, factor, window).reshape(weights.size, -1)
            basis = np.array([by_slot[group].sum(axis=0) for group in alike])
            self._clock = self._clock.of([group[len(group) // 2] for group in alike])
        self._gamma = (basis @ theta[:, :-1]).reshape(len(basis), design.causes, -1)
        self._knots, self._order = np.asarray(design.time_knots), design.order

    def by_cause(self, times: np.ndarray) -> np.ndarray:
        """As (causes, times)."""
        own = times[:, None] if self._clock is None else self._clock.at(times[:, None], np)
        return np.einsum("pcj,tpj->ct", self._gamma, integrals(own, self._knots, self._order, np))

    def of_any(self, times: np.ndarray, causes: slice) -> np.ndarray:
        """Of any of these causes. By an infinite time it is 1."""
        return np.where(np.isinf(times), 1, self.by_cause(times)[causes].sum(axis=0))
