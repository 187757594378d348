"""The paper's outcome: one event, seen to lie between two visits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from icroc_jax.kernels.rows import is_large, row_values
from icroc_jax.models.outcome_model import Fitter, Horizons, Observed, OutcomeModel, Request, Wording
from icroc_jax.sieve.design import Design, Sieve
from icroc_jax.sieve.likelihood import NEGLIGIBLE
from icroc_jax.sieve.params import Theta, blocks_of
from icroc_jax.sieve.splines import integrals


class Plain(OutcomeModel):
    inner: Any = None

    def design(self, subjects: Observed, sieve: Sieve, fit: Any = None) -> Design:
        return replace(sieve.design(subjects.left, subjects.right, subjects.marker, subjects.counts), model=self)

    def extra_rows(self) -> None:
        return None

    def room(self, subjects: int, bases: int, horizons: int) -> int:
        return 0

    def horizons(self, design: Design, times: Any, xp: Any) -> Horizons:
        passed = design.right[None] <= times[:, None, None]
        pending = ~passed & (design.left[None] < times[:, None, None])
        return Horizons(times, integrals(times, design.time_knots, design.order, xp), passed, pending)

    def as_of(self, design: Design, horizons: Horizons, times: Any, xp: Any) -> Horizons:
        """A tile's slots share their time, so this reading takes no more room than the ordinary one."""
        return horizons._replace(basis=integrals(times[..., 0], design.time_knots, design.order, xp))

    def status(self, theta: Theta, design: Design, horizons: Horizons, controls: str) -> tuple[Array, Array]:
        case = probability_by(horizons, 1, theta, design)
        return case, 1 - case

    def clock(self, design: Design, xp: Any) -> None:
        return None

    def known(self, design: Design, horizons: Horizons, controls: str) -> tuple[Any, Any, Any]:
        return (
            horizons.passed & (design.cause == 1),
            ~horizons.passed & ~horizons.pending,
            np.zeros_like(horizons.passed),
        )

    def settling_causes(self) -> slice:
        return slice(None)

    def visits(self, design: Design, xp: Any) -> tuple[Any, Any]:
        return design.left, xp.where(design.right > design.left, design.right, 0)

    def clear_until(self, left: np.ndarray, cause: np.ndarray, columns: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        return [left]

    def histories(self, design: Design) -> tuple[Array, Array, Array, Array]:
        left = design.left.ravel()
        return jnp.ones_like(left)[None], left, design.right.ravel(), design.cause.ravel()

    def imputed(self, design: Design, weights: np.ndarray, fit: Fitter) -> Design:
        return design

    def first_stage(self, design: Design, weights: Array) -> None:
        return None

    def words(self, request: Request) -> Wording:
        return Wording(
            cases="Cases have had the event by the given time; controls have not.",
            thin="the shape of the splines",
            thin_remedy="Or let a small smooth model fill the gap, with guided=True (--guided).",
        )


def probability_by(horizons: Horizons, cause: int, theta: Theta, design: Design) -> Float[Array, "horizons tiles rows"]:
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


def share_of(rows: Float[Array, "horizons tiles rows bases"], gamma: Array, theta: Theta, design: Design) -> Array:
    """The share of each slot's likelihood that lies in these parts of its row, which are of one block of γ."""
    local = jnp.einsum("swk,kj->swj", design.window, gamma, precision="highest")
    by_basis = jnp.einsum("hsrj,swj->hsrw", rows, local, precision="highest")
    return jnp.sum(by_basis * design.marker_factor[None], axis=-1) * inverse_likelihood(theta, design)[None]


def inverse_likelihood(theta: Theta, design: Design) -> Float[Array, "tiles rows"]:
    """Of the scaled rows. It is 0 for one that has no likelihood, as it had no weight in the fit."""
    likelihood = row_values(design, theta)
    fitted = likelihood > NEGLIGIBLE
    return jnp.where(fitted, 1 / jnp.where(fitted, likelihood, 1), 0)


def _at_each_marker(coefficients: Float[Array, "horizons *tiles marker_bases"], design: Design) -> Array:
    """`Σ_k coefficient_k b_ik`, as (horizons, tiles, rows)."""
    by_tile = coefficients.ndim == 3
    if not (by_tile or is_large(design)):
        basis = jnp.einsum("srw,swk->ksr", design.marker_factor, design.window, precision="highest")
        return jnp.tensordot(coefficients, basis, 1, precision="highest")
    local = jnp.einsum("hsk,swk->hsw" if by_tile else "hk,swk->hsw", coefficients, design.window, precision="highest")
    return jnp.einsum("hsw,srw->hsr", local, design.marker_factor, precision="highest")
