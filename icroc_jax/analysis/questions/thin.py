"""Which horizons do the visits leave open, and what can be done about it?"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from icroc_jax.analysis.pipeline import fit_of, unfollowed_groups, unseen_among
from icroc_jax.analysis.question import Analysis, MarkerFit, Question
from icroc_jax.analysis.sample import Sample
from icroc_jax.analysis.tables import at_times, who
from icroc_jax.analysis.widening import most_readings
from icroc_jax.errors import quote
from icroc_jax.inference.engine.sample_fit import Estimate
from icroc_jax.inference.support import Support

_CANDIDATES = 200  # quantiles of the visits, among which supported horizons are sought
_MOST_GROUPS = 5  # that a warning names
_DIGITS = 4  # significant ones, of a horizon that is suggested
_WIDENED = ", so its interval is widened to span the answers at the visits on either side"
_METHODS = (
    "Where the visits did not settle who had had the event by a time, each interval was widened to span two more. These"
    " took the undetermined as of the nearest visits before that time, and as of those after it; with no such visit,"
    " the second took them to have had the event."
)


def _warnings(analysis: Analysis) -> Iterator[str]:
    for name, fit in analysis.fits.items():
        if fit.thinness.thin[analysis.at_times].any():
            yield _at_horizons(name, fit, analysis)
        on_grid = fit.thinness.thin[analysis.on_grid]
        if on_grid.any() and "over_time" not in analysis.settings.unasked:
            yield (
                f"The curve over time of marker {quote(name)} is thin at {on_grid.sum()} of its {len(on_grid)} points,"
                " which are marked, and so is its integrated AUC."
                + (" Their intervals are widened." if fit.readings else "")
            )
    for name, pair in analysis.pairs.items():
        reference = next(iter(analysis.fits))
        own = [fit.thinness.thin[analysis.at_times] for fit in (*pair, analysis.fits[name], analysis.fits[reference])]
        only_here = (own[0] | own[1]) & ~(own[2] | own[3])
        if only_here.any():
            yield (
                f"The comparison of {analysis.sample.called(name)} is thin {at_times(analysis.times[only_here])}: the"
                " visits of the subjects who have both markers leave the answer open."
            )


def _at_horizons(name: str, fit: MarkerFit, analysis: Analysis) -> str:
    times = analysis.times
    between, past, by_covariate = (flags[analysis.at_times] for flags in fit.thinness)
    between = between & ~past  # the plainer reason
    sample, rows = analysis.sample, analysis.sample.observed(name)
    reasons = []
    if between.any():
        reasons.append(
            f"there are almost no visits near the horizon {at_times(times[between])}, so the data do not say who had"
            " the event before it and who after"
        )
    if past.any():
        reasons.append(f"part of the marker's range is no longer followed {at_times(times[past])}")
    if by_covariate.any():
        groups = [group.words for group in unfollowed_groups(sample, rows, times)[:_MOST_GROUPS]]
        reasons.append(
            f"next to nobody is seen, or still followed, {at_times(times[by_covariate])} where"
            f" {', or where '.join(groups)}, so their risk is extrapolated"
        )
    words, thin = analysis.settings.words, times[between | past | by_covariate]
    nearest = ", ".join(f"{time:g}" for time in _nearest_supported(fit_of(analysis, name), sample, rows, thin))
    remedy = (
        f"The nearest horizons that the visits support: {nearest}." if nearest else "The visits support no horizon."
    )
    finding = f"{who(analysis, name)} is thin: {'; and '.join(reasons)}."
    interval = ""
    if analysis.settings.has_intervals:
        interval = _WIDENED if analysis.settings.widens else ", and so does its interval"
    return f"{finding} The estimate there rests on {words.thin}{interval}. {remedy} {words.thin_remedy}".strip()


def _nearest_supported(fit: Estimate, sample: Sample, rows: np.ndarray, thin: np.ndarray) -> np.ndarray:
    """The visits on either side of each thin horizon that are not thin themselves, and have cases and controls."""
    support = Support(fit.task.design, fit.task.weights, fit.theta)
    visits = np.repeat(support.visits.time.ravel(), support.visits.subjects.ravel())
    spread = np.quantile(visits, np.linspace(0, 1, _CANDIDATES), method="nearest")
    rounded = np.array([float(f"{time:.{_DIGITS}g}") for time in spread])
    first_case = sample.right[rows & (sample.cause == 1)].min(initial=np.inf)
    candidates = np.unique(rounded[(rounded >= max(first_case, visits.min())) & (rounded <= sample.left[rows].max())])

    @functools.cache
    def is_supported(time: float) -> bool:
        return not support.at(np.array([time]), unseen_among(sample, rows, np.array([time]))).thin[0]

    outward = [side for time in thin for side in (candidates[candidates < time][::-1], candidates[candidates >= time])]
    return np.unique([time for side in outward for time in itertools.islice(filter(is_supported, side), 1)])


def _methods(analysis: Analysis) -> str:
    return _METHODS if most_readings(analysis) else ""


QUESTION = Question((), warnings=_warnings, methods=_methods)
