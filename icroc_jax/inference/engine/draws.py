"""Resampling as weights: what each subject or cluster counts for in a replicate. A way of drawing them is a part."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from icroc_jax.errors import InputError, as_integer
from icroc_jax.inference.units import strata_shortfall
from icroc_jax.kernels.arrays import AnyArray, Numbers, is_traced, namespace, round_up, segment_sum
from icroc_jax.kernels.programs import Part
from icroc_jax.remedies import argument

# Beyond this many units the jackknife leaves out groups, so that its cost stays linear in n.
MOST_JACKKNIFE_GROUPS = 500
_HALF_STEP = 2.0**-24  # of float32's uniform draws, which then lie strictly between 0 and 1


Seed = int | jax.Array | np.ndarray  # or a JAX key


class Strata(NamedTuple):
    """With the units lined up by stratum. The padding is a stratum of its own."""

    line: Int[AnyArray, " padded_units"]
    first: Int[AnyArray, " padded_units"]  # for each unit, where in the line its stratum begins
    size: Int[AnyArray, " padded_units"]  # and how long it is
    shortfall: Float[AnyArray, ""]  # the variance that resampling within them misses, over that which it finds

    def balanced(self, weights: Array) -> Float[Array, " padded_units"]:
        """Scaled so that each stratum has its own size. One that is left with nobody stays as it was."""
        totals = jax.ops.segment_sum(weights.astype(jnp.float32), self.first, len(weights))[self.first]
        return jnp.where(totals > 0, weights * (self.size.astype(jnp.float32) / totals), 1)


class Scheme(NamedTuple):
    """Replicate r ≥ 0 is a bootstrap draw; replicate -1 - g leaves out jackknife group g."""

    key: UInt32[AnyArray, " 2"]
    real: Bool[AnyArray, " padded_units"]  # to be drawn from, they must come first
    group: Int[AnyArray, " padded_units"]
    draw: "Draw"
    strata: Strata | None

    @property
    def units(self) -> AnyArray:
        return self.real.sum(dtype=np.int32)


class Draw(Part):
    """A way of drawing the units' weights."""

    def weights(self, scheme: Scheme, key: Array) -> Array:
        raise NotImplementedError


class Multinomial(Draw):
    """Efron's bootstrap: each unit is replaced by one drawn at random, from its own stratum."""

    def weights(self, scheme: Scheme, key: Array) -> Int[Array, " padded_units"]:
        size, strata = len(scheme.group), scheme.strata
        among = scheme.units if strata is None else strata.size
        # The remainder favours some units by at most units / 2**32 of their probability.
        draws = jax.lax.rem(jax.random.bits(key, (size,), jnp.uint32), among.astype(jnp.uint32))
        if strata is not None:
            draws = strata.line.at[strata.first + draws.astype(jnp.int32)].get(mode="promise_in_bounds")
        return jnp.zeros(size, jnp.int32).at[draws].add(scheme.real.astype(jnp.int32), mode="promise_in_bounds")


class Bayesian(Draw):
    """Rubin's: Dirichlet weights with a mean of 1, so that no replicate lacks a subject."""

    def weights(self, scheme: Scheme, key: Array) -> Float[Array, " padded_units"]:
        uniform = jax.random.uniform(key, scheme.group.shape, jnp.float32)
        exponential = jnp.where(scheme.real, -jnp.log(uniform + _HALF_STEP), 0)
        return exponential * (scheme.units.astype(jnp.float32) / jnp.sum(exponential))


DRAWS = {"multinomial": Multinomial(), "bayesian": Bayesian()}


def key_data(rng: Seed) -> AnyArray:
    """The two words of a threefry key, from a seed or a JAX key. Seed s is `jax.random.key(s)`."""
    rng = as_integer(rng)
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and 0 <= rng < 2**63:
        return np.array([int(rng) >> 32, int(rng) & 0xFFFFFFFF], np.uint32)
    if isinstance(rng, jax.Array | np.ndarray) and rng.shape == (2,) and rng.dtype == np.uint32:
        return rng if is_traced(rng) else np.array(rng)
    if isinstance(rng, jax.Array) and rng.shape == () and jnp.issubdtype(rng.dtype, jnp.integer):
        rng = jax.random.key(rng)
    if isinstance(rng, jax.Array) and rng.shape == () and jnp.issubdtype(rng.dtype, jax.dtypes.prng_key):
        words = jax.random.key_data(rng)
        return jax.device_get(words if words.shape == (2,) else jax.random.bits(rng, (2,), jnp.uint32))
    raise InputError(f"{argument('rng')} must be a whole number from 0 to 2**63 - 1, or one JAX key, not {rng!r}.")


def make_scheme(
    key: Numbers, real: Numbers, draw: Draw = DRAWS["multinomial"], stratum: Numbers | None = None
) -> Scheme:
    """The scheme for the `real` ones of some subjects or clusters, with the number of each one's `stratum`, if any."""
    xp, size = namespace(real), round_up(len(real))
    group = np.arange(size, dtype=np.int32)
    # Units come sorted by their data, so the further ones join the jackknife's groups at random.
    group[MOST_JACKKNIFE_GROUPS:] = np.random.default_rng(0).integers(
        MOST_JACKKNIFE_GROUPS, size=len(group[MOST_JACKKNIFE_GROUPS:])
    )
    real, strata = xp.pad(real, (0, size - len(real))), None
    if stratum is not None:
        stratum = xp.where(real, xp.pad(stratum, (0, size - len(stratum))), size - 1)
        sizes = segment_sum(xp.ones_like(stratum), stratum, size)
        line, first = xp.argsort(stratum, stable=True), (xp.cumsum(sizes) - sizes)[stratum]
        shortfall = strata_shortfall(xp.sum(real), xp.max(stratum, where=real, initial=0) + 1)
        strata = Strata(line.astype(np.int32), first.astype(np.int32), sizes[stratum].astype(np.int32), shortfall)
    return Scheme(key, real, group, draw, strata)


def key_of(words: UInt32[Array, " 2"], replicate: Int[Array, ""]) -> Array:
    """A replicate's own key."""
    return jax.random.fold_in(jax.random.wrap_key_data(words, impl="threefry2x32"), replicate)


def counts(scheme: Scheme, replicate: Int[Array, ""]) -> Array:
    """What each unit counts for. It depends on the key and the replicate's number alone."""
    drawn = scheme.draw.weights(scheme, key_of(scheme.key, replicate))
    weights = jnp.where(replicate >= 0, drawn, (scheme.group != -1 - replicate).astype(drawn.dtype))
    return weights if scheme.strata is None else scheme.strata.balanced(weights)
