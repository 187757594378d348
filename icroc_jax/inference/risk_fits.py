"""The fits of a risk model. A fold or a replicate is a lane with weights of its own, in which all is done anew."""

from dataclasses import field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int

from icroc_jax.inference.engine.draws import Scheme, counts
from icroc_jax.inference.engine.running import each_lane
from icroc_jax.kernels.arrays import AnyArray
from icroc_jax.kernels.products import dot
from icroc_jax.kernels.programs import Part
from icroc_jax.models.newton import ELIMINATED, Kinks, Quadratic, at_kinks, climb, solve, with_ridge
from icroc_jax.models.risk import Outcomes, expanded

# Precisions, for a term that is standardised.
NEGLIGIBLE = 1e-8  # keeps the information invertible
LIGHT = 0.1  # keeps a separated coefficient finite, and moves another by a few parts in a thousand
UNIT = 1.0  # for a term that is kept while others are selected
LEVEL_SCALE = 0.5  # of a level's indicator, however rare it is
MOST_GAP = 1e-7  # the largest slope that a certified fit has left, for each subject
# The strengths to choose from. The strongest leave some spread, or the folds' intercepts alone would rank the subjects.
_RIDGES = np.geomspace(1e-4, 10, 21)  # for each event
_LASSOS = np.geomspace(2e-3, 0.9, 21)  # of the strength at which no term is left
_ARRAYS = 6  # that a lane holds, with a value for each subject and coefficient
_SAMPLE = -(10**6)  # the number of a replicate that leaves nobody out


class Fitted(NamedTuple):
    """For each lane, on a last axis."""

    of_time: AnyArray  # g at the first knot, and its slopes
    coefficients: AnyArray  # for each unit of a term
    centres: AnyArray  # the terms' means, which also stand in for missing values
    unshrunk: AnyArray  # all the coefficients under the light ridge, for standardised terms
    scales: AnyArray
    strength: AnyArray
    gap: AnyArray  # infinite if the steps ran out
    residuals: AnyArray  # each subject's score for the intercept, times its weight


class Learning(Part):
    """What the lanes share. Each has some of the columns, in places that are alike in `tuned` and `charge`."""

    seen: Outcomes
    columns: Float[AnyArray, "n columns"]  # NaN where missing
    is_level: Bool[AnyArray, " columns"]
    unit: Int[AnyArray, " n"]  # the subject's cluster
    tuned: Bool[AnyArray, " places"]  # whether the strength that is chosen applies
    charge: Float[AnyArray, " places"]  # the optimism of a term, in degrees of freedom
    logit: bool = field(metadata={"static": True})
    penalty: str | None = field(metadata={"static": True})

    def in_folds(self, chosen: np.ndarray, weights: np.ndarray) -> Fitted:
        """A lane for each row of weights, with the columns in that row of `chosen`. There -1 is an empty place."""
        return self._in_lanes(Partial(Learning._fold, self), np.concatenate([chosen, weights], axis=1))

    def refitted(
        self, chosen: np.ndarray, weights: np.ndarray, start: np.ndarray, scheme: Scheme, resamples: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The bootstrap's coefficients under the light ridge; and the sample's variances, with no penalty at all."""
        refit = Partial(Learning._replicate, self, chosen, weights, start, scheme)
        coefficients, variances = self._in_lanes(refit, np.append(_SAMPLE, np.arange(resamples)).astype(np.int32))
        return coefficients[:, 1:], variances[:, 0]

    def _in_lanes(self, function: Partial, entries: np.ndarray) -> AnyArray:
        size = len(self.seen.start) + len(self.tuned)
        return each_lane(function, entries, _ARRAYS * 8 * size * (len(self.unit) + size), size > ELIMINATED)

    def _standardised(self, chosen: Array, weights: Array) -> tuple[Array, Array, Array]:
        """A missing value is filled with the mean of those that have weight."""
        values = jnp.where(chosen >= 0, self.columns[:, chosen], 0)
        present = ~jnp.isnan(values)
        total = jnp.maximum(dot(weights, present.astype(float)), 1e-300)
        centres = dot(weights, jnp.where(present, values, 0)) / total
        centred = jnp.where(present, values - centres, 0)
        spread = jnp.sqrt(dot(weights, centred**2) / total)
        varies = spread > 1e-12 * jnp.abs(centres)
        scales = jnp.where(varies, jnp.where(self.is_level[chosen], LEVEL_SCALE, spread), jnp.inf)
        return centred / scales, centres, scales

    def _padded(self, of_terms: AnyArray, otherwise: float = 0) -> Array:
        """For all the coefficients."""
        of_terms = jnp.broadcast_to(jnp.asarray(of_terms, float), self.tuned.shape)
        return jnp.pad(of_terms, (len(self.seen.start), 0), constant_values=otherwise)

    def _kinks(self, lasso: AnyArray = 0.0) -> Kinks:
        place = np.arange(len(self.seen.start) + len(self.tuned))
        return Kinks(self._padded(lasso), (place > 0) & (place < len(self.seen.start)))

    def _objective(self, terms: Array, weights: Array, ridge: AnyArray, point: Array) -> Quadratic:
        return with_ridge(expanded(self.seen, terms, weights, self.logit, point)[0], point, self._precisions(ridge))

    def _precisions(self, ridge: AnyArray) -> Array:
        return self._padded(ridge) + NEGLIGIBLE

    def _replicate(
        self, chosen: Array, weights: Array, start: Array, scheme: Scheme, number: Array
    ) -> tuple[Array, Array]:
        weights = weights * counts(scheme, number)[self.unit]
        terms, _, scales = self._standardised(chosen, weights)
        objective = partial(self._objective, terms, weights, jnp.where(number == _SAMPLE, 0, LIGHT))
        point, _, converged = climb(objective, start, self._kinks())
        information, size = at_kinks(objective(point), point, self._kinks())[0].information, len(self.seen.start)
        variances = jnp.diagonal(solve(information, jnp.eye(len(point))))
        return jnp.where(converged, point[size:] / scales, jnp.nan), variances[size:]

    def _fold(self, entry: Array) -> Fitted:
        chosen, weights, size = entry[: len(self.tuned)].astype(int), entry[len(self.tuned) :], len(self.seen.start)
        terms, centres, scales = self._standardised(chosen, weights)
        start = jnp.pad(self.seen.start, (0, len(chosen)))
        unshrunk, _, settled = climb(partial(self._objective, terms, weights, LIGHT), start, self._kinks())
        strength = jnp.zeros(()) if self.penalty is None else self._best_strength(terms, weights, unshrunk)
        ridge, kinks = self._penalised(strength)
        point, _, converged = climb(partial(self._objective, terms, weights, ridge), unshrunk, kinks)

        found, scores = expanded(self.seen, terms, weights, self.logit, point)
        left, _ = at_kinks(with_ridge(found, point, self._precisions(ridge)), point, kinks)
        gap = jnp.where(settled & converged, jnp.max(jnp.abs(left.gradient)) / jnp.sum(weights), jnp.inf)
        return Fitted(point[:size], point[size:] / scales, centres, unshrunk, scales, strength, gap, scores[:, 0])

    def _penalised(self, strength: Array) -> tuple[AnyArray, Kinks]:
        if self.penalty == "lasso":
            return jnp.where(self.tuned, 0, UNIT), self._kinks(strength * self.tuned)
        return 0.0 if self.penalty is None else jnp.where(self.tuned, strength, UNIT), self._kinks()

    def _best_strength(self, terms: Array, weights: Array, unshrunk: Array) -> Array:
        """By the log-likelihood less its optimism, `tr(H⁻¹ V)`, which is what leaving out one cluster at a time gives.

        H is the penalised information, and V the variance of the clusters' scores (Stone, 1977). The log-likelihood is
        taken as quadratic about the unshrunk fit, so that trying a strength needs no pass over the data.
        """
        near, scores = expanded(self.seen, terms, weights, self.logit, unshrunk)
        by_unit = jax.ops.segment_sum(scores, self.unit, len(self.unit))
        variance, charge = dot(by_unit.T, by_unit), self._padded(self.charge, 1)

        def likelihood(point: Array) -> Quadratic:
            pull = dot(near.information, point - unshrunk)
            value = near.value + dot(near.gradient - pull / 2, point - unshrunk)
            return Quadratic(value, near.gradient - pull, near.information)

        def tried(start: Array, strength: Array) -> tuple[Array, Array]:
            ridge, kinks = self._penalised(strength)

            def objective(point: Array) -> Quadratic:
                return with_ridge(likelihood(point), point, self._precisions(ridge))

            point, _, converged = climb(objective, start, kinks)
            found, free = at_kinks(objective(point), point, kinks)
            optimism = jnp.diagonal(solve(found.information, variance * free[:, None]))
            return point, jnp.where(converged, likelihood(point).value - dot(charge, optimism), -jnp.inf)

        strengths = jnp.sum(weights, where=self.seen.had_event) * _RIDGES
        if self.penalty == "lasso":
            strengths = self._strongest_lasso(likelihood(0 * unshrunk)) * _LASSOS
        return strengths[jnp.argmax(lax.scan(tried, unshrunk, strengths)[1])]

    def _strongest_lasso(self, at_zero: Quadratic) -> Array:
        """The largest slope of a tuned term at 0, once the others are fitted."""
        others = self._padded(self.tuned) == 0
        information = jnp.where(others[:, None] & others[None], at_zero.information, 0)
        information += jnp.diag(jnp.where(others, self._precisions(UNIT), 1))
        slopes = at_zero.gradient - dot(at_zero.information, solve(information, at_zero.gradient * others))
        return jnp.max(jnp.abs(slopes) * ~others)
