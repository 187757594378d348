"""The parameters, and the single array that the solver works on."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from icroc_jax.errors import InputError, kind_of
from icroc_jax.kernels.arrays import AnyArray, Numbers, namespace
from icroc_jax.processes import refuse_if_forked
from icroc_jax.sieve.design import Design, require_design

# Θ as the code stores it, transposed: row k is (γ_1k, ..., γ_Jk, ω_k). A subject uses a few adjacent rows.
Theta = Float[Array, "marker_bases columns"]


class Params(NamedTuple):
    """The spline coefficients: all at least 0, with a sum of at most 1.

    `F(t, m) = Σ_jk gamma_jk I_j(t) I_k(m)`, and `omega_k` is the mass beyond the last time. With
    competing events `gamma` has a leading axis of causes, the event of interest first.
    """

    gamma: Float[Array, "*causes time_bases marker_bases"]
    omega: Float[Array, " marker_bases"]


def gamma_shape(design: Design) -> tuple[int, ...]:
    """The shape of γ on this design."""
    shape = design.time_bases, design.marker_bases
    return shape if design.causes == 1 else (design.causes, *shape)


def pack(params: Params) -> Theta:
    """Parameters as the solver holds them."""
    require_params(params)
    gamma, omega = jnp.asarray(params.gamma), jnp.asarray(params.omega)
    return jnp.concatenate([gamma.reshape(-1, omega.size).T, omega[:, None]], axis=1)


def unpack(theta: Theta, shape: tuple[int, ...]) -> Params:
    """The inverse of `pack`, given the shape of γ."""
    return Params(theta[:, :-1].T.reshape(shape), theta[:, -1])


def require_params(params: object) -> None:
    if not (hasattr(params, "gamma") and hasattr(params, "omega")):
        remedy = " Pass its .params." if hasattr(params, "params") else ""
        raise InputError(f"params must be Params(gamma, omega), not {kind_of(params)}.{remedy}")


def checked_theta(params: Params, design: Design) -> Theta:
    """`pack`, for parameters from the caller."""
    refuse_if_forked()
    require_design(design)
    require_params(params)
    shapes = jnp.shape(params.gamma), jnp.shape(params.omega)
    expected = gamma_shape(design), (design.marker_bases,)
    if shapes != expected:
        raise InputError(
            f"params has gamma and omega of shapes {shapes}, but this design needs {expected}."
            " Use the design that the parameters were fitted on."
        )
    return pack(params).astype(design.time_factor.dtype)


def uniform(design: Design) -> Theta:
    """Equal mass on every coefficient that is not padding."""
    xp = namespace(design.time_knots)

    def real(knots: Numbers) -> AnyArray:
        return xp.concatenate([xp.ones(design.order - 1, bool), knots[:-1] < knots[-1]])

    in_time = xp.concatenate([*[real(design.time_knots)] * design.causes, xp.ones(1, bool)])
    mask = (real(design.marker_knots)[:, None] & in_time[None]).astype(design.time_factor.dtype)
    return mask / mask.sum()


def blocks_of(theta: Theta, design: Design) -> Float[Array, "marker_bases causes time_bases"]:
    """γ, by marker basis and cause."""
    return theta[:, :-1].reshape(-1, design.causes, design.time_bases)
