"""Simulated studies from the design of Wu and others."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv

from icroc_jax import limits
from icroc_jax.errors import InputError, as_integer, as_number, quote
from icroc_jax.kernels.arrays import Numbers, is_traced, namespace
from icroc_jax.remedies import argument

HAZARD = np.log(2) / 30
MARKER_SHAPE = (2.35, 1.87)
VISIT_GAP = 6.0
_SURVIVES = np.exp(-HAZARD * VISIT_GAP)  # the first gap
_TABLE = 4097  # points


class Study(NamedTuple):
    """What `simulate` returns, with an entry for each subject.

    Attributes:
        left, right: the event lies in `(left, right]`; `right` is inf if it was not seen.
        marker: high values mean high risk.
        event_time: the truth, which a real study would not see.
    """

    left: Numbers
    right: Numbers
    marker: Numbers
    event_time: Numbers


def simulate(
    n: int = 300, kendall_tau: float = 0.4, right_censoring: float = 0.3, rng: int | np.random.Generator | Numbers = 0
) -> Study:
    """A study from the paper's design, with the marker reversed so that a high value means high risk.

    T is exponential with median 30 and `10 - marker` is 10 · Beta(2.35, 1.87). They are joined by
    Clayton's copula `(u^-θ + v^-θ - 1)^(-1/θ)` with `θ = 2τ / (1 - τ)`. Visit k is at `6k ± 1`, and
    the number of visits is geometric, so that the share `right_censoring` is right-censored.

    Args:
        n: the number of subjects.
        kendall_tau: how closely the marker follows the event time, between 0 and 1.
        right_censoring: the expected share of subjects whose event is not seen.
        rng: a seed or a NumPy generator; or a JAX key, which gives JAX arrays and works under `jit` and `vmap`.

    Returns:
        A `Study`: the intervals, the marker and the true event times.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(1000, kendall_tau=0.6, rng=1)
    >>> bool(((study.left < study.event_time) & (study.event_time <= study.right)).all())
    True
    """
    n, rng = as_integer(n), as_integer(rng)
    if not isinstance(n, int | np.integer) or n < 1:
        raise InputError(f"n must be a whole number of subjects, at least 1, not {n!r}.")
    limits.require("subjects", n, limits.SUBJECTS, "Simulate fewer.")
    if not is_traced(right_censoring) and not 0 < as_number("right_censoring", right_censoring) <= _SURVIVES:
        raise InputError(
            f"right_censoring must be above 0 and at most {_SURVIVES:.2f}, the share that is event-free"
            f" at the first visit, not {right_censoring!r}."
        )
    theta, stopping = _clayton(kendall_tau), right_censoring * (1 - _SURVIVES) / (_SURVIVES * (1 - right_censoring))
    if namespace(rng) is not np:
        return _keyed()(rng, theta, stopping, n=int(n))
    if is_traced(theta, stopping):
        raise InputError("With a traced kendall_tau or right_censoring, rng must be a JAX key.")
    try:
        random = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"{argument('rng')} must be a whole number of at least 0, not {quote(rng)}.") from None
    v, p, visits = 1 - random.random(n), random.random(n), random.geometric(stopping, n)
    return _study(theta, v, p, betaincinv(*MARKER_SHAPE, v), visits, random.uniform(-1, 1, (n, 3)))


@functools.cache
def _keyed() -> Callable[..., Study]:
    """Made on first use, so that a seed needs no JAX."""
    import jax
    import jax.numpy as jnp

    from icroc_jax.kernels.programs import program

    def simulated(key: jax.Array, theta: jax.Array, stopping: jax.Array, n: int) -> Study:
        if jnp.issubdtype(key.dtype, jnp.signedinteger) or key.shape != ((2,) if key.dtype == np.uint32 else ()):
            raise InputError("rng must be a whole number or one JAX key. Under jit or vmap, give jax.random.key(seed).")
        for_copula, for_visits, for_shifts = jax.random.split(key, 3)
        v, p = jax.random.uniform(for_copula, (2, n), minval=np.finfo(np.float32).tiny)
        grid = np.linspace(0, 1, _TABLE)  # JAX lacks the Beta quantile, and a table gives it to six digits
        beta = jnp.interp(v, jnp.asarray(betainc(*MARKER_SHAPE, grid)), jnp.asarray(grid))
        visits = jnp.maximum(jax.random.geometric(for_visits, stopping, (n,)), 1)
        study = _study(theta, v, p, beta, visits, jax.random.uniform(for_shifts, (n, 3), minval=-1))
        possible = (theta >= 0) & jnp.isfinite(theta) & (stopping > 0) & (stopping <= 1 + 1e-6)
        return Study(*(jnp.where(possible, column, jnp.nan) for column in study))

    return program(simulated)


def _study(theta: Numbers | float, v: Numbers, p: Numbers, beta: Numbers, visits: Numbers, shifts: Numbers) -> Study:
    """From two uniform numbers, the Beta quantile of the first, the number of visits, and three shifts of up to 1."""
    xp = namespace(v)
    # Invert P(U ≤ u | V = v) at p, in logarithms so that a strong dependence cannot overflow.
    power = xp.where(theta > 0, theta, 1)
    exponent = xp.log(xp.expm1(-power / (1 + power) * xp.log(p))) - power * xp.log(v)
    u = xp.where(theta > 0, xp.exp(-xp.logaddexp(0, exponent) / power), p)
    time = -xp.log1p(-xp.minimum(u, 1 - xp.finfo(u.dtype).epsneg)) / HAZARD

    # Only the visits on either side of the event, or the last one, are ever seen.
    nearest = xp.minimum(xp.round(time / VISIT_GAP), visits)
    number = nearest[:, None] + xp.arange(-1, 2)[None]
    at = xp.where(number <= 0, 0, VISIT_GAP * number + shifts * VISIT_GAP / 6)
    at = xp.where(number > visits[:, None], xp.inf, at)
    left = xp.where(at < time[:, None], at, 0).max(axis=1)
    right = xp.where(at >= time[:, None], at, xp.inf).min(axis=1)
    return Study(left, right, 10 - 10 * beta, time)


def true_auc(time: float, kendall_tau: float = 0.4) -> float:
    """The exact AUC at `time` in the population that `simulate` draws from.

    With u = P(T ≤ t) and C the copula, it is `(∫ C(u, v) dv / u - u / 2) / (1 - u)`.

    Args:
        time: the horizon.
        kendall_tau: as in `simulate`.

    Returns:
        The AUC.

    >>> import icroc_jax as icroc
    >>> print(f"{icroc.true_auc(12, kendall_tau=0.6):.4f}")
    0.9484
    """
    from scipy.integrate import quad

    theta = _clayton(kendall_tau)
    if not 0 < as_number("time", time) < np.inf:
        raise InputError(f"time must be positive and finite, not {time!r}.")
    if theta == 0:
        return 0.5
    u = -np.expm1(-HAZARD * time)

    def copula(v: float) -> float:
        low, high = min(u, v), max(u, v)
        return float(low * (1 + (low / high) ** theta - low**theta) ** (-1 / theta))

    return float((quad(copula, 0, 1, points=[u])[0] / u - u / 2) / (1 - u))


def _clayton(kendall_tau: float) -> float:
    if not is_traced(kendall_tau) and not 0 <= as_number("kendall_tau", kendall_tau) < 1:
        raise InputError(f"kendall_tau must be at least 0 and below 1, not {kendall_tau!r}.")
    return 2 * kendall_tau / (1 - kendall_tau)
