"""A marker as an order of the subjects, in tiles of one shape for the whole panel, with the knots of `evaluate`."""

import functools
from dataclasses import field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from icroc_jax.kernels.programs import Part
from icroc_jax.kernels.tiles import cut_into, round_up
from icroc_jax.models.clocks import Covariates, on_clocks
from icroc_jax.models.competing import Competing
from icroc_jax.models.plain import Plain
from icroc_jax.sieve.design import ORDER, Design, Sieve, Slots, assemble
from icroc_jax.sieve.knots import knots_asked
from icroc_jax.sieve.splines import local_densities

MOST_KEPT = 64  # patterns of ties, and of missing values. Most markers share the plainest


class Cohort(Part):
    """The subjects, whom every marker shares."""

    left: Any
    right: Any
    cause: Any
    weights: Any
    covariates: tuple[Covariates, Any] | None  # as `Covariates.of` gives them
    causes: int = field(metadata={"static": True})


class Ranking(NamedTuple):
    """A spare slot repeats the one before it."""

    subject: Any  # in each slot, as (tiles, rows)
    real: Any
    position: Any  # on the rank scale
    time_knots: Any
    time_levels: Any  # of the quantiles that those are, with 0 and 1 for the boundaries
    marker_knots: Any

    def design(self, cohort: Cohort) -> Design:
        """Inside a program. Its rows are its slots."""
        span, local = local_densities(self.position, self.marker_knots, ORDER, jnp)
        window = jnp.eye(len(self.marker_knots) - 2 + ORDER, dtype=local.dtype)[span[:, :1] + jnp.arange(ORDER)[None]]
        row = jnp.arange(self.subject.size).reshape(self.subject.shape)
        slots = Slots(
            cohort.left[self.subject], cohort.right[self.subject], self.position, self.real.astype(local.dtype), row
        )
        design = replace(assemble(slots, local, window, self.time_knots, self.marker_knots, ORDER, jnp), model=Plain())
        if cohort.causes > 1:
            design = Competing(Plain(), cohort.causes).in_blocks(design, cohort.cause[self.subject], jnp)
        if cohort.covariates is None:
            return design
        covariates, blocks = cohort.covariates
        covariates = jax.tree.map(lambda terms: terms[self.subject], covariates)
        return on_clocks(design, covariates, blocks, ndtri(self.position), self.weights(cohort), self.time_levels)

    def weights(self, cohort: Cohort) -> Any:
        return jnp.where(self.real, cohort.weights[self.subject], 0)


class Ranker:
    """It makes the `Ranking` of a marker that has a value, or NaN, for each subject."""

    def __init__(self, cohort: Cohort, knots: int | None) -> None:
        self._cohort, self._sieve = cohort, Sieve("rank", ORDER, knots, knots)
        self.spans = knots_asked(knots, len(cohort.left)) + 1
        self.rows = round_up(len(cohort.left) // self.spans + 2)  # a span may have one more than its share
        self._in_time = functools.lru_cache(MOST_KEPT)(self._time_knots)
        self._in_marker = functools.lru_cache(MOST_KEPT)(self._tiles)

    def __call__(self, marker: np.ndarray, regular: bool) -> Ranking:
        """If `regular`, which a marker without ties may be, there is a tile for each span. Otherwise there are two."""
        seen = ~np.isnan(marker)
        order = np.argsort(marker, kind="stable")[: np.count_nonzero(seen)]
        rises = marker[order[1:]] > marker[order[:-1]]
        slots, real, position, marker_knots = self._in_marker(rises.tobytes(), regular)
        return Ranking(order[slots].astype(np.int32), real, position, *self._in_time(seen.tobytes()), marker_knots)

    def is_regular(self, subjects: np.ndarray, distinct: np.ndarray) -> np.ndarray:
        """For markers with so many values, and so many distinct ones: whether each span fills part of one tile."""
        knots = np.array([knots_asked(self._sieve.marker_knots, size) for size in range(subjects.max() + 1)])
        spans = knots[subjects] + 1
        return (distinct == subjects) & (subjects > 2 * spans) & (subjects < spans * (self.rows - 1))

    def _time_knots(self, seen: bytes) -> tuple[np.ndarray, np.ndarray]:
        rows = np.frombuffer(seen, bool)
        left, right = self._cohort.left[rows], self._cohort.right[rows]
        levels = np.linspace(0, 1, knots_asked(self._sieve.time_knots, len(left)) + 2)
        return self._padded(self._sieve.in_time(left, right, np.ones(len(left), int))), self._padded(levels)

    def _tiles(self, rises: bytes, regular: bool) -> tuple[np.ndarray, ...]:
        levels = np.cumulative_sum(np.frombuffer(rises, bool), include_initial=True)
        position, knots = self._sieve.in_marker(levels, np.ones(len(levels), int))
        sizes = np.bincount(np.searchsorted(knots[1:-1], position, side="right"))
        slots, real = cut_into(sizes, self.spans * (1 if regular else 2), self.rows)
        return slots, real, position[slots], self._padded(knots)

    def _padded(self, knots: np.ndarray) -> np.ndarray:
        return np.append(knots, np.full(self.spans + 1 - len(knots), knots[-1]))
