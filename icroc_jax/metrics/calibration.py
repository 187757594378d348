"""Regressions of the case probability on predicted risks, with the complementary log-log link."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from icroc_jax.sieve.newton import Quadratic, dot, maximise, outer_rows, with_ridge

KNOT_QUANTILES = (0.05, 0.35, 0.65, 0.95)  # Harrell's, for a restricted cubic spline
COLD_STEPS, WARM_STEPS = 30, 4  # from perfect calibration, and from the sample's fit
_PRECISION = 1e-6  # for weights that sum to 1: a ridge that only keeps a degenerate fit finite
_RANGE = (-30.0, 4.0)  # of the predictor, beyond which a risk is 0 or 1 to rounding


def link(risk: np.ndarray) -> np.ndarray:
    return np.log(-np.log1p(-risk))


def inverse_link(predictor: Array) -> Array:
    return -jnp.expm1(-jnp.exp(jnp.clip(predictor, *_RANGE)))


def spline_terms(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """1, x, and the cubic terms that are linear beyond the outer knots. Knots that coincide give a column of 0."""
    knots = np.unique(knots)
    columns = np.zeros((len(KNOT_QUANTILES), len(x)))
    columns[0], columns[1] = 1, x

    def beyond(knot: float) -> np.ndarray:
        return (np.maximum(x - knot, 0) ** 3 - np.maximum(x - knots[-1], 0) ** 3) / (knots[-1] - knot)

    for place, knot in enumerate(knots[:-2], start=2):
        columns[place] = (beyond(knot) - beyond(knots[-2])) / (knots[-1] - knots[0])
    return columns.T


def regress(
    terms: Float[Array, "n k"], case: Float[Array, " n"], share: Float[Array, " n"], start: Any, steps: int
) -> Array:
    """The coefficients that maximise `Σ w [p log μ + (1 - p) log(1 - μ)]`, which is concave in them."""

    def expand(coefficients: Array) -> Quadratic:
        hazard = jnp.exp(jnp.clip(dot(terms, coefficients), *_RANGE))
        risk = -jnp.expm1(-hazard)
        ratio = hazard / risk
        pull = ratio - hazard  # the slope of log μ
        value = jnp.sum(share * (case * jnp.log(risk) - (1 - case) * hazard))
        bend = share * (case * pull * (ratio - 1) + (1 - case) * hazard)
        information = dot(bend, outer_rows(terms, terms)).reshape(len(start), -1)
        found = Quadratic(value, dot(share * (case * ratio - hazard), terms), information)
        return with_ridge(found, coefficients, jnp.full_like(coefficients, _PRECISION))

    return maximise(expand, start, steps)[0]
