"""`estimate_auc`: the numbers of `evaluate`'s first table, as a pure function of a design."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jax.typing import ArrayLike, DTypeLike

from icroc_jax import defaults, limits
from icroc_jax.errors import InputError, as_integer, choose, require_fraction
from icroc_jax.inference.confidence import Evidence, Interval, Spread, proportion_interval
from icroc_jax.inference.engine.draws import Seed
from icroc_jax.inference.engine.running import Effort
from icroc_jax.inference.engine.sample_fit import SIDES, Values, all_converged, key_without_side, not_converged
from icroc_jax.inference.readings import read_sample, reading
from icroc_jax.inference.resampling import check_interval_options, spreads
from icroc_jax.inference.sampling import (
    RowLabels,
    RowSampling,
    lost_resamples,
    on_arrays,
    sampled,
    sampling_of,
    warn_of,
)
from icroc_jax.kernels.arrays import AnyArray, Numbers, as_floats, is_traced, namespace, required
from icroc_jax.metrics.area import auc_statistic
from icroc_jax.metrics.brackets import visits_of
from icroc_jax.metrics.status import Readout, horizons_of
from icroc_jax.models import choose_model
from icroc_jax.models.clocks import Clocks
from icroc_jax.models.outcome_model import Request
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.terms import Constraints, FitOptions, Penalties, Projection, fit_options


class AucEstimate(NamedTuple):
    """What `estimate_auc` returns. Each has the shape of `times`.

    Attributes:
        auc: the estimate.
        ci_low, ci_high: the interval's bounds, which are widened where the horizon is thin.
        standard_error: from the replicates, or from the influence values.
        thin: whether the visits leave open who had the event by then.
        converged: false, with NaN for the numbers, wherever there would have been an error outside `jit`.
    """

    auc: AnyArray
    ci_low: AnyArray
    ci_high: AnyArray
    standard_error: AnyArray
    thin: AnyArray
    converged: AnyArray


def estimate_auc(
    design: Design,
    times: ArrayLike,
    n_resamples: int = defaults.RESAMPLES,
    rng: Seed = defaults.SEED,
    method: str = defaults.METHOD,
    *,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
    weights: ArrayLike | None = None,
    cluster: RowLabels | None = None,
    strata: RowLabels | None = None,
    resampling: str = defaults.RESAMPLING,
    estimator: str = defaults.ESTIMATOR,
    controls: str = defaults.CONTROLS,
    guided: bool = False,
    penalty: Penalties = None,
    constraints: Constraints = None,
    projection: Projection | None = None,
    tolerance: float = defaults.TOLERANCE,
) -> AucEstimate:
    """The AUC at each time, with the interval that `evaluate` gives for the same data and seed.

    It works under `jit`, `vmap` and a mesh, so that one program can draw and analyse whole studies. It makes none of
    `evaluate`'s checks of what the data mean. A row of weight 0 still counts in the design's ranks and knots, where
    `evaluate` would drop it: to leave a subject out, give `make_design` a marker of NaN.

    Args:
        design: from `make_design`.
        times: one horizon or several, within the range of the visits.
        n_resamples, rng, method, confidence_level, weights, cluster, strata, resampling: as in `evaluate`.
        estimator, controls, guided, penalty, constraints, projection, tolerance: as there too.

    Returns:
        An `AucEstimate`: the AUCs, their intervals, and which horizons are thin.

    >>> import jax, icroc_jax as icroc
    >>> def study(key):
    ...     left, right, marker, _ = icroc.simulate(100, rng=key)
    ...     return icroc.estimate_auc(icroc.make_design(left, right, marker), 12.0, 200, rng=key)
    >>> found = jax.jit(jax.vmap(study))(jax.random.split(jax.random.key(0), 3))
    >>> print(found.converged & (found.ci_low < found.auc) & (found.auc < found.ci_high))
    [ True  True  True]
    """
    sampling = sampling_of(design, weights, cluster, strata, rng)
    options = fit_options(penalty, projection, None, choose_model(Request(guided=bool(guided))), constraints)
    readout = Readout(estimator, controls)
    choices = AucChoices(as_integer(n_resamples), method, confidence_level, resampling, readout, tolerance)
    if isinstance(design.model, Clocks):
        raise InputError("A design does not hold its covariates' groups, on which the thin flag rests. Use evaluate.")
    horizons = checked_times(times, design.left.dtype)

    def of_design(own: Design) -> AucEstimate:
        return on_arrays(partial(with_interval, choices), (own, sampling, horizons.ravel()), (options,))

    return AucEstimate(*(part.reshape(horizons.shape) for part in options.on_own_bases(of_design, design)))


def checked_times(times: ArrayLike, dtype: DTypeLike) -> AnyArray:
    """In the precision of the visits, so that a horizon at one stays at it."""
    horizons = as_floats("times", times)
    if horizons.size == 0:
        raise InputError("times is empty. Give one or more horizons.")
    limits.require("horizons", horizons.size, limits.HORIZONS, limits.FEWER)
    return (jnp if is_traced(times) else np).asarray(times, dtype)


@jax.tree_util.register_static
@dataclass(frozen=True)
class AucChoices:
    """The arguments of `estimate_auc` that set the interval, checked."""

    n_resamples: int
    method: str
    confidence_level: float
    resampling: str
    readout: Readout
    tolerance: float

    def __post_init__(self) -> None:
        choose("resampling", self.resampling, defaults.RESAMPLINGS)
        check_interval_options(self.n_resamples, self.method, self.confidence_level, self.resampling)
        require_fraction("tolerance", self.tolerance, defaults.TOLERANCE)

    @property
    def resamples(self) -> int:
        return 0 if self.method == "influence" else self.n_resamples

    def widens(self, options: FitOptions) -> bool:
        """The guide and the plug-in each assume away what a thin horizon leaves open."""
        has_interval = self.method == "influence" or self.n_resamples > 0
        return has_interval and not options.guided and self.readout.estimator != "plugin"


class Varied(NamedTuple):
    """All that an AUC's interval is formed from."""

    values: Values  # the AUC and, where it may be thin, its further readings
    spreads: dict[str, Spread]
    evidence: Evidence
    thin: AnyArray
    converged: AnyArray


def with_interval(choices: AucChoices, *study: Any) -> AucEstimate:
    """The further arguments are those of `varied`."""
    return interval_of(choices, varied(choices, *study))


def varied(
    choices: AucChoices,
    design: Design,
    sampling: RowSampling,
    times: Numbers,
    options: FitOptions,
    theta: Theta | None = None,
    widens: bool = True,
) -> Varied:
    """`theta` is the fit, if it is known. A caller who will come back to any thin horizon can leave it unwidened."""
    xp, visits, readout = namespace(times), visits_of(design, design.count.ravel()), choices.readout
    first, last = visits.time.min(where=visits.subjects > 0, initial=np.inf), design.time_knots[-1]
    followed = (times >= first) & (times <= last)
    if not is_traced(followed) and not followed.all():
        raise InputError(f"times holds {times[~followed][0]:g}, outside follow-up: from {first:g} to {last:g}.")

    sample = sampled(design, sampling, options, choices.method, choices.n_resamples, choices.resampling, theta)
    horizons = horizons_of(design, xp.where(followed, times, last))
    statistics = [Partial(auc_statistic, horizons, readout)]
    found = read_sample(statistics, sample.fit, horizons, readout, widens and choices.widens(options))
    required(found.tally.has_both, "times holds a horizon at which there are no cases, or no controls.")
    effort = Effort(choices.tolerance, width=len(times) * found.times_read)
    varying = spreads(found.statistic, sample.fit, found.values, sample.resampling, effort)
    settled = required(varying.settled & all_converged(found.values), not_converged("the sample"))
    if xp is np:
        warn_of([*sample.doubts, *lost_resamples(varying.converged, varying.of["auc"].replicates, "AUC")])
    converged = sample.sound & settled & followed & found.tally.has_both
    own = [key for key in found.values if key_without_side(key) == "auc"]
    values, own_spreads = ({key: each[key] for key in own} for each in (found.values, varying.of))
    return Varied(values, own_spreads, found.tally.evidence, found.thinness.thin, converged)


def interval_of(choices: AucChoices, found: Varied) -> AucEstimate:
    def interval(auc: Numbers, spread: Spread) -> Interval:
        return proportion_interval(auc, spread, choices.method, choices.confidence_level, found.evidence)

    xp, auc, thin = namespace(found.values), found.values["auc"], found.thin
    low, high, error = interval(auc, found.spreads["auc"])
    for side in SIDES if len(found.values) > 1 else ():
        other = interval(*reading(side, "auc", found.values, found.spreads))
        low, high = xp.where(thin, xp.fmin(low, other.low), low), xp.where(thin, xp.fmax(high, other.high), high)
    auc, low, high, error = (xp.where(found.converged, part, xp.nan) for part in (auc, low, high, error))
    return AucEstimate(auc, low, high, error, thin, found.converged)
