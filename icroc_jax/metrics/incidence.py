"""The fitted incidence in groups of subjects: the mean of `P(cause by t | marker)` over each."""

from typing import NamedTuple

from jaxtyping import Array, Float

from icroc_jax.kernels.arrays import AnyArray, Numbers, each, einsum, namespace, segment_sum
from icroc_jax.models.outcome_model import Clock
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.splines import integrals

_PACES = 100  # groups of subjects with similar clocks, for a curve of many times


class Incidence(NamedTuple):
    gamma: Float[Array, "groups paces columns"]  # summed over the marker, for the subjects of each pace
    clock: Clock | None  # of each pace

    def by_cause(self, design: Design, times: Numbers) -> Float[AnyArray, "groups causes times"]:
        """At times for each group, as (groups, times)."""
        own = times[:, :, None]
        if self.clock is not None:
            own = Clock(self.clock.log_speed[:, None], self.clock.power[:, None], self.clock.typical[0]).at(own)
        gamma = self.gamma.reshape(*self.gamma.shape[:2], design.causes, -1)
        return einsum("gpcj,gtpj->gct", gamma, integrals(own, design.time_knots, design.order))


def incidence_of(design: Design, weights: Numbers, theta: Numbers) -> Incidence:
    """For the groups that have these weights, as (groups, *slots)."""
    xp, clock = namespace(weights, theta), design.model.clock(design)
    density = design.marker_rows.times(theta.sum(axis=1))[None] * weights.sum(axis=(1, 2), keepdims=True)
    shares = weights / xp.where(density > 0, density, 1)
    if clock is None:
        return Incidence((design.marker_rows.total(shares) @ theta[:, :-1])[:, None], None)
    bases = design.marker_rows.written_out().reshape(design.row.size, -1)

    def by_pace(share: Numbers) -> Incidence:
        order = xp.argsort(xp.where(share > 0, clock.log_speed.ravel(), xp.inf), stable=True)
        least, spare = xp.divmod(xp.sum(share > 0), _PACES)
        first = xp.arange(_PACES + 1) * least + xp.minimum(xp.arange(_PACES + 1), spare)
        pace = xp.searchsorted(first[1:-1], xp.arange(len(share)), side="right")
        basis = segment_sum((bases * share[:, None])[order].T, pace, _PACES).T
        middle = xp.take(order, (first[:-1] + first[1:]) // 2, mode="clip")
        return Incidence(basis @ theta[:, :-1], clock.of(middle))

    return each(by_pace, shares.reshape(len(shares), -1))
