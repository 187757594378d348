"""Resampling by a function of the user's, `(key, n) -> weights`, whose every draw is checked before any is fitted."""

from collections.abc import Callable
from dataclasses import field

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Int

from icroc_jax.errors import InputError
from icroc_jax.inference.engine.draws import Draw, Scheme, key_of
from icroc_jax.kernels.arrays import AnyArray, Numbers, namespace, round_up
from icroc_jax.kernels.programs import precision, program, tracing
from icroc_jax.kernels.snapshots import snapshot

MOST_AT_ONCE, MOST_WEIGHTS = 256, 2**22  # replicates that are checked together, and their weights
USUAL_VARIANCE = 0.75  # a variance within this factor of 1 leaves a standard error within 15%
ENOUGH_WEIGHTS = 2000  # to tell their variance that closely
_NO_VARIANCE = 1e-6  # but for rounding


class OwnWeights(Draw):
    function: Partial  # of a key's two words
    place: Int[Array, " padded_units"]  # of each unit among its weights
    size: int = field(metadata={"static": True})
    dtype: np.dtype = field(metadata={"static": True})  # the precision that it was traced in

    def weights(self, scheme: Scheme, key: Array) -> Array:
        return self.function(jax.random.key_data(key))[self.place]


def own_weights(function: Callable[[Array, int], Array], size: int, place: Numbers, what: str) -> OwnWeights:
    """The function as it is now, for `size` of `what`: rows or clusters."""
    dtype = jax.dtypes.canonicalize_dtype(float)

    def of_words(words: Array) -> Array:
        found = function(jax.random.wrap_key_data(words, impl="threefry2x32"), size)
        if not isinstance(found, jax.Array | np.ndarray) or found.shape != (size,) or found.dtype.kind not in "biufV":
            given = f"{found.dtype} of shape {found.shape}" if hasattr(found, "dtype") else type(found).__name__
            raise InputError(f"resampling must give one weight for each of the {size} {what}, but gave {given}.")
        return jnp.asarray(found, dtype)

    try:
        with precision(dtype):
            traced, _ = snapshot(of_words, np.zeros(2, np.uint32))
    except TypeError as error:  # as JAX's own errors are
        raise InputError(
            "resampling must be a JAX function of (key, n), such as lambda key, n: jax.random.exponential(key, (n,))."
            f" Yours raised: {str(error).splitlines()[0]}"
        ) from error
    padded = namespace(place).resize(place.astype(np.int32), round_up(len(place)))
    return OwnWeights(traced, padded, size, dtype)


def checked_draws(draw: OwnWeights, key: Numbers, resamples: int, doubts: list[str]) -> AnyArray:
    """Refuse weights that no replicate can have. Add a doubt if their spread is not that of sampling.

    Within a program such weights fail their own replicate, and this says only whether the weights vary.
    """
    if tracing():
        return jnp.any(
            jnp.ptp(_drawn(draw.function, key, jnp.arange(max(min(resamples, MOST_AT_ONCE), 2))), axis=0) > 0
        )
    at_once = min(max(MOST_WEIGHTS // draw.size, 1), MOST_AT_ONCE)
    sums, squares, usable = np.zeros(draw.size), 0.0, 0
    for first in range(0, resamples, at_once):
        with precision(draw.dtype):
            weights = np.asarray(_drawn(draw.function, key, np.arange(first, first + at_once, dtype=np.int32)))
        weights = weights[: resamples - first]
        if (bad := ~(weights >= 0) | np.isinf(weights)).any():
            replicate, entry = np.argwhere(bad)[0]
            raise InputError(
                f"resampling must give weights that are finite and at least 0, but gave {weights[replicate, entry]:g}"
                f" at index {entry} of replicate {first + replicate}."
            )
        means = weights.mean(axis=1, dtype=float, keepdims=True)
        relative = weights[means[:, 0] > 0] / means[means[:, 0] > 0]
        sums, squares, usable = sums + relative.sum(axis=0), squares + np.sum(relative**2), usable + len(relative)
    if resamples == 0:
        return np.array(True)
    variance = (squares - np.sum(sums**2) / max(usable, 1)) / (draw.size * max(usable - 1, 1))
    if variance < _NO_VARIANCE and (usable * draw.size >= ENOUGH_WEIGHTS or not usable or draw.size > resamples):
        raise InputError("resampling gives every replicate the same weights. Draw them with jax.random, from the key.")
    least = USUAL_VARIANCE * (draw.size - 1) / (draw.size + 1)  # which allows for Dirichlet weights on a few clusters
    if usable * draw.size >= ENOUGH_WEIGHTS and not least <= variance <= 1 / USUAL_VARIANCE:
        doubts.append(
            f"Relative to their mean, resampling's weights have a variance of {variance:.2g}, where a bootstrap's have"
            f" 1. So the standard errors and intervals are about {variance**0.5:.2g} times as wide as a bootstrap's."
            " It must give each row's weight, and not the rows that were drawn."
        )
    return np.array(True)


@program
def _drawn(function: Partial, words: Array, replicates: Array) -> Array:
    return jax.vmap(lambda replicate: function(jax.random.key_data(key_of(words, replicate))))(replicates)
