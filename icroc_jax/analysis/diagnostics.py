"""Warnings about estimates that should not be taken at face value. docs/validation.md has the evidence."""

from collections.abc import Iterator

import numpy as np

from icroc_jax.analysis.markers import MarkerFit
from icroc_jax.analysis.run import Analysis
from icroc_jax.errors import count, quote

FEWEST_KNOWN = 10
FEWEST_VISITS = 5  # within NEAR of the horizon, as a share of it
NEAR = 0.25
MOST_UNDETERMINED = 0.1  # the share below which the visits near a horizon do not matter


def diagnose(analysis: Analysis) -> Iterator[str]:
    """The warnings of an analysis, marker by marker."""
    if 0 < analysis.settings.resamples < 100:
        yield f"Only {analysis.settings.resamples} resamples: the intervals are rough. Use 1,000 or more to publish."
    for name, fit in analysis.fits.items():
        who = f"Marker {quote(name)}"
        yield from _numerical(who, fit, analysis)
        yield from _statistical(who, name, fit, analysis)
    for name, pair in analysis.pairs.items():
        for fit in pair:
            if not any(fit is own for own in analysis.fits.values()):
                yield from _numerical(f"The comparison of marker {quote(name)}", fit, analysis)


def _at(times: np.ndarray) -> str:
    shown = ", ".join(f"{time:g}" for time in times[:8])
    return f"at time{'s' if len(times) > 1 else ''} {shown}{', ...' if len(times) > 8 else ''}"


def _numerical(who: str, fit: MarkerFit, analysis: Analysis) -> Iterator[str]:
    if not fit.converged:
        yield f"{who}: the fit did not converge (optimality gap {fit.optimality_gap:.1e}). Do not rely on its AUCs."
    total = f"of {analysis.settings.resamples:,} resamples"
    if fit.unconverged:
        yield f"{who}: {fit.unconverged:,} {total} did not converge, and are left out of the intervals."
    replicates = fit.spreads["auc"].replicates
    if replicates is not None:
        absent = np.isnan(replicates).sum(axis=1) - fit.unconverged
        if absent.any():
            times = np.unique(np.concatenate([analysis.times, analysis.grid])[: len(absent)][absent > 0])
            yield (
                f"{who}: up to {absent.max():,} {total} had no cases or no controls {_at(times)},"
                " and so no AUC. They are left out of the intervals."
            )
    if fit.jackknife_failures:
        yield f"{who}: {count(fit.jackknife_failures, 'jackknife fit')} gave no AUC, and BCa's acceleration omits them."
    if fit.readings is not None and replicates is not None:
        usable, values = ~np.isnan(replicates[: len(analysis.times)]), fit.readings.values
        lacking = max(
            ((np.isnan(np.asarray(fit.spreads[key].replicates)) & usable).sum(axis=-1) * ~np.isnan(values[key])).max()
            for key in ("ppv", "npv")
        )
        if lacking:
            yield (
                f"{who}: in up to {lacking:,} {total} nobody was on one side of a cut-off."
                " They are left out of the interval for that predictive value."
            )


def _statistical(who: str, name: str, fit: MarkerFit, analysis: Analysis) -> Iterator[str]:
    times, sample, tally = analysis.times, analysis.sample, fit.tally
    at = slice(len(times))
    for group, known in (("cases", tally.known_cases[at]), ("controls", tally.known_controls[at])):
        if (known < FEWEST_KNOWN).any():
            yield (
                f"{who} has too few known {group} {_at(times[known < FEWEST_KNOWN])} (as few as {known.min()};"
                f" {FEWEST_KNOWN} are needed): the AUC there is unreliable."
            )
    rows = sample.observed(name)
    visits = np.sort(np.concatenate([sample.left[rows], sample.right[rows]]))
    near = np.searchsorted(visits, times * (1 + NEAR), side="right") - np.searchsorted(visits, times * (1 - NEAR))
    blind = (near < FEWEST_VISITS) & (tally.undetermined[at] > MOST_UNDETERMINED * fit.size)
    if blind.any():
        yield (
            f"{who} has almost no visits near the horizon {_at(times[blind])}: the AUC there rests on the shape"
            " of the splines, not on data. Choose a horizon near the visits."
        )
    inverted = fit.auc[at] + 2 * np.sqrt(tally.variance[at]) < 0.5
    if inverted.any():
        remedy = (
            "It was analysed with lower_is_worse (--lower-is-worse): should it be?"
            if name in sample.lower_is_worse
            else "If a lower value means higher risk, say so with lower_is_worse (--lower-is-worse)."
        )
        if sample.doubtful:
            remedy = "A misread event does that, so settle the other warnings before you reverse the marker."
        yield f"{who} has an AUC clearly below 0.5 {_at(times[inverted])}. {remedy}"
    edge = np.minimum(fit.auc[at], 1 - fit.auc[at]) < 1e-6
    if edge.any() and analysis.settings.resamples and analysis.settings.method in ("percentile", "bca"):
        yield (
            f"{who} separates cases from controls perfectly {_at(times[edge])}, so the resamples all agree and the"
            " interval has no width. Method 'logit' gives an exact bound there."
        )
