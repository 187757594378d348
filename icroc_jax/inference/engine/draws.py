"""Resampling as weights: how often each subject or cluster appears in a replicate."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, UInt32

from icroc_jax.errors import InputError
from icroc_jax.kernels.tiles import round_up

# Beyond this many units the jackknife leaves out groups, so that its cost stays linear in n.
MOST_JACKKNIFE_GROUPS = 500


class Scheme(NamedTuple):
    """Replicate r ≥ 0 is a bootstrap draw; replicate -1 - g leaves out jackknife group g."""

    key: UInt32[Array, " 2"]
    units: Int[Array, ""]
    group: Int[Array, " padded_units"]


def key_data(rng: Any) -> np.ndarray:
    """The two words of a threefry key, from a seed or a JAX key. Seed s is `jax.random.key(s)`."""
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and 0 <= rng < 2**63:
        return np.array([int(rng) >> 32, int(rng) & 0xFFFFFFFF], np.uint32)
    if isinstance(rng, jax.Array) and jnp.issubdtype(rng.dtype, jax.dtypes.prng_key) and rng.shape == ():
        words = jax.random.key_data(rng)
        return np.asarray(words if words.shape == (2,) else jax.random.bits(rng, (2,), jnp.uint32))
    if isinstance(rng, jax.Array | np.ndarray) and rng.shape == (2,) and rng.dtype == np.uint32:
        return np.array(rng)
    raise InputError(f"rng (--seed) must be a whole number from 0 to 2**63 - 1, or one JAX key, not {rng!r}.")


def make_scheme(key: np.ndarray, units: int) -> Scheme:
    """The scheme for `units` subjects or clusters."""
    group = np.zeros(round_up(units), np.int32)
    group[:units] = np.arange(units)
    if units > MOST_JACKKNIFE_GROUPS:  # units come sorted by their data, so groups are drawn at random
        group[:units] = np.random.default_rng(key).permutation(units) % MOST_JACKKNIFE_GROUPS
    return Scheme(key, np.int32(units), group)  # type: ignore[arg-type]


def jackknife_replicates(units: int) -> np.ndarray:
    """The numbers of the jackknife's replicates."""
    return -1 - np.arange(min(units, MOST_JACKKNIFE_GROUPS))


def counts(scheme: Scheme, replicate: Int[Array, ""]) -> Int[Array, " padded_units"]:
    """How often each unit appears. It depends on the key and the replicate's number alone."""
    size = len(scheme.group)
    key = jax.random.fold_in(jax.random.wrap_key_data(scheme.key, impl="threefry2x32"), replicate)
    # The remainder favours some units by at most units / 2**32 of their probability.
    draws = jax.lax.rem(jax.random.bits(key, (size,), jnp.uint32), scheme.units.astype(jnp.uint32))
    real = (jnp.arange(size) < scheme.units).astype(jnp.int32)
    drawn = jnp.zeros(size, jnp.int32).at[draws].add(real, mode="promise_in_bounds")
    return jnp.where(replicate >= 0, drawn, (scheme.group != -1 - replicate).astype(jnp.int32))
