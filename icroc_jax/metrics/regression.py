"""Regressions of the case probability on predicted risks, with the complementary log-log link."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from icroc_jax.kernels.products import dot, outer_rows
from icroc_jax.models.newton import Maximum, Quadratic, maximise, with_ridge

KNOT_QUANTILES = (0.05, 0.35, 0.65, 0.95)  # Harrell's, for a restricted cubic spline
_PRECISION = 1e-6  # for weights that sum to 1: a ridge that only keeps a degenerate fit finite
_RANGE = (-30.0, 20.0)  # of the predictor, beyond which a risk is 0 or 1 to rounding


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
    terms: Float[Array, "n k"], case: Float[Array, " n"], share: Float[Array, " n"], start: Float[Array, " k"]
) -> Maximum:
    """The coefficients that maximise `Σ w [p log μ + (1 - p) log(1 - μ)]`, which is concave in them."""

    def expand(coefficients: Array) -> Quadratic:
        predictor = dot(terms, coefficients)
        hazard = jnp.exp(jnp.clip(predictor, *_RANGE))
        risk = -jnp.expm1(-hazard)
        pull = hazard * jnp.exp(-hazard) / risk  # the slope of log μ
        # Beyond the range both logarithms go on straight, so that the value keeps to its gradient.
        log_risk = jnp.log(risk) + jnp.minimum(predictor - _RANGE[0], 0)
        log_survival = -hazard * (1 + jnp.maximum(predictor - _RANGE[1], 0))
        value = jnp.sum(share * (case * log_risk + (1 - case) * log_survival))
        bend = share * (case * pull * jnp.maximum(hazard / risk - 1, 0) + (1 - case) * hazard)
        information = dot(bend, outer_rows(terms, terms)).reshape(len(start), -1)
        found = Quadratic(value, dot(share * (case * pull - (1 - case) * hazard), terms), information)
        return with_ridge(found, coefficients, jnp.full_like(coefficients, _PRECISION))

    return maximise(expand, start)
