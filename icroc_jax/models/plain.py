"""The paper's outcome: one event, seen to lie between two visits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from icroc_jax.kernels.arrays import Numbers, einsum, namespace, placed
from icroc_jax.kernels.rows import is_large, row_values
from icroc_jax.models.outcome_model import Fitter, Horizons, OutcomeModel, Request, Wording
from icroc_jax.remedies import setting
from icroc_jax.sieve.building import Sieve, Subjects, design_for
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.likelihood import NEGLIGIBLE
from icroc_jax.sieve.params import Theta, blocks_of
from icroc_jax.sieve.splines import integrals


class Plain(OutcomeModel):
    inner: Any = None

    def prepared(self, subjects: Subjects) -> Subjects:
        return subjects

    def design(self, subjects: Subjects, sieve: Sieve, fit: Fitter | None = None) -> Design:
        return replace(design_for(subjects, sieve), model=self)

    def extra_rows(self) -> None:
        return None

    def room(self, subjects: int, bases: int, horizons: int) -> int:
        return 0

    def horizons(self, design: Design, times: Numbers) -> Horizons:
        passed = design.right[None] <= times[:, None, None]
        pending = ~passed & (design.left[None] < times[:, None, None])
        return Horizons(times, integrals(times, design.time_knots, design.order), passed, pending)

    def as_of(self, design: Design, horizons: Horizons, times: Numbers) -> Horizons:
        """The slots of a knot span share their time, so this reading takes no more room than the ordinary one."""
        by_span = placed(times.reshape(len(times), -1), design.span.ravel(), design.marker_bases)
        return horizons._replace(basis=integrals(by_span, design.time_knots, design.order))

    def status(self, theta: Theta, design: Design, horizons: Horizons, controls: str) -> tuple[Array, Array]:
        case = probability_by(horizons, 1, theta, design)
        return case, 1 - case

    def clock(self, design: Design) -> None:
        return None

    def known(self, design: Design, horizons: Horizons, controls: str) -> tuple[Any, Any, Any]:
        return (
            horizons.passed & (design.cause == 1),
            ~horizons.passed & ~horizons.pending,
            namespace(horizons.passed).zeros_like(horizons.passed),
        )

    def settling_causes(self) -> slice:
        return slice(None)

    def visits(self, design: Design) -> tuple[Any, Any]:
        return design.left, namespace(design.right).where(design.right > design.left, design.right, 0)

    def in_study_time(self, design: Design) -> Design:
        return design

    def clear_until(self, left: np.ndarray, cause: np.ndarray, columns: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        return [left]

    def histories(self, design: Design) -> tuple[Array, Array, Array, Array]:
        left = design.left.ravel()
        return jnp.ones_like(left)[None], left, design.right.ravel(), design.cause.ravel()

    def imputed(self, design: Design, weights: Numbers, fit: Fitter) -> Design:
        return design

    def first_stage(self, design: Design, weights: Array) -> None:
        return None

    def words(self, request: Request) -> Wording:
        return Wording(
            cases="Cases have had the event by the given time; controls have not.",
            thin="the shape of the splines",
            thin_remedy=f"Or let a small smooth model fill the gap, with {setting('guided', True)}.",
        )


def probability_by(horizons: Horizons, cause: int, theta: Theta, design: Design) -> Float[Array, " horizons *slots"]:
    """`P(this cause by t | the interval and the marker)`. Within the interval it is `(F_i(t) - F_i(left)) / f_i`."""
    gamma = blocks_of(theta, design)[:, cause - 1]
    if horizons.rows is None:
        by_horizon = _at_each_marker(jnp.einsum("...j,kj->...k", horizons.basis, gamma, precision="highest"), design)
        by_left = row_values(design, gamma, design.before)
        share = (by_horizon - by_left[None]) * (inverse_likelihood(theta, design) / design.time_scale)[None]
    else:
        share = share_of(horizons.rows, gamma, theta, design) + 0 * horizons.basis[:, :1, None]  # NaN if that is
    share = jnp.clip(share, 0, 1)
    certain = horizons.passed & (design.cause == cause)[None]
    possible = horizons.pending & ((design.cause == cause) | (design.cause == 0))[None]
    return certain.astype(share.dtype) + share * possible.astype(share.dtype)


def share_of(rows: Float[Array, "horizons *slots bases"], gamma: Array, theta: Theta, design: Design) -> Array:
    """The share of each slot's likelihood that lies in these parts of its row, which are of one block of γ."""
    return design.marker_rows.against(rows, gamma) * inverse_likelihood(theta, design)[None]


def inverse_likelihood(theta: Theta, design: Design) -> Float[Array, " *slots"]:
    """Of the scaled rows. It is 0 for one that has no likelihood, as it had no weight in the fit."""
    likelihood = row_values(design, theta)
    fitted = likelihood > NEGLIGIBLE
    return jnp.where(fitted, 1 / jnp.where(fitted, likelihood, 1), 0)


def _at_each_marker(coefficients: Float[Array, "horizons *spans marker_bases"], design: Design) -> Array:
    """`Σ_k coefficient_k b_ik`, for each horizon and slot."""
    if coefficients.ndim == 3:
        return design.marker_rows.times_own(coefficients, design.span)
    if is_large(design):
        return design.marker_rows.times(coefficients)
    return einsum("hk,...k->h...", coefficients, design.marker_rows.written_out())
