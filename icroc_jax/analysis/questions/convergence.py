"""Was there enough to resample, did every fit converge, and did every replicate give an answer?"""

from collections.abc import Iterator

import numpy as np

from icroc_jax.analysis.question import Analysis, MarkerFit, Question
from icroc_jax.analysis.sample import FEWEST_SUBJECTS
from icroc_jax.analysis.tables import at_times, who
from icroc_jax.errors import count
from icroc_jax.inference.confidence import FROM_QUANTILES
from icroc_jax.inference.resampling import FEWEST_CLUSTERS

FEWEST_RESAMPLES = 100


def _of_few_clusters(analysis: Analysis) -> str:
    if analysis.settings.method in FROM_QUANTILES:
        return f"With fewer than {FEWEST_CLUSTERS}, this method's intervals are too narrow: use 'logit', the default."
    return "The intervals allow for that, and so are wide."


def of_the_sample(analysis: Analysis) -> Iterator[str]:
    """The warnings that concern no one marker."""
    if 0 < analysis.settings.resamples < FEWEST_RESAMPLES:
        yield f"Only {analysis.settings.resamples} resamples: the intervals are rough. Use 1,000 or more to publish."
    if analysis.sample.clustered and analysis.sample.units < FEWEST_CLUSTERS:
        yield f"There are only {analysis.sample.units} clusters. {_of_few_clusters(analysis)}"
    shares = analysis.sample.weights / analysis.sample.weights.sum()
    if (effective := 1 / np.sum(shares**2)) < min(FEWEST_SUBJECTS, len(shares) / 2):
        yield f"The weights are so unequal that the result rests on about {effective:.1f} subjects (Kish's number)."


def _warnings(analysis: Analysis) -> Iterator[str]:
    yield from of_the_sample(analysis)
    for name, fit in analysis.fits.items():
        yield from _failures(who(analysis, name), fit, analysis)
    for name, pair in analysis.pairs.items():
        for fit in pair:
            if not any(fit is own for own in analysis.fits.values()):
                yield from _failures(f"The comparison of {analysis.sample.called(name)}", fit, analysis)


def _failures(subject: str, fit: MarkerFit, analysis: Analysis) -> Iterator[str]:
    if analysis.sample.clustered and fit.units < min(FEWEST_CLUSTERS, analysis.sample.units):
        yield f"{subject} has only {count(fit.units, 'cluster')}. {_of_few_clusters(analysis)}"
    yield from (f"{subject}: {doubt}" for doubt in fit.doubts)
    if not fit.estimate.converged:
        gap = fit.estimate.optimality_gap
        yield f"{subject}: the fit did not converge fully (optimality gap {gap:.1e}), but as far as a resample does."
    total = f"of {analysis.settings.resamples:,} resamples"
    if fit.unconverged:
        yield f"{subject}: {fit.unconverged:,} {total} did not converge, and are left out of the intervals."
    replicates, jackknife, influence, _ = fit.spreads["auc"]
    if influence is not None and np.isnan(influence[analysis.at_times]).any():
        yield f"{subject}: the fit has no derivative that can be trusted, and so no influence interval. Use resamples."
    if replicates is not None:
        asked = analysis.at_times if "over_time" in analysis.settings.unasked else slice(None)
        absent = np.isnan(replicates[asked]).sum(axis=1) - fit.unconverged
        if absent.any():
            times = np.unique(np.concatenate([analysis.times, analysis.grid])[: len(absent)][absent > 0])
            yield (
                f"{subject}: up to {absent.max():,} {total} had no cases or no controls {at_times(times)},"
                " and so no AUC. They are left out of the intervals."
            )
    failures = 0 if jackknife is None else int(np.isnan(jackknife[analysis.at_times]).any(axis=0).sum())
    if failures:
        yield f"{subject}: {count(failures, 'jackknife fit')} gave no AUC, and BCa's acceleration omits them."


QUESTION = Question((), warnings=_warnings)
