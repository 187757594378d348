"""Repeated cross-validation: the mean of what `validate` finds in each repeat's held-out risks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icroc_jax.analysis.developing.cohort import BASELINE, DEVELOPED
from icroc_jax.analysis.developing.procedure import Models, Procedure
from icroc_jax.analysis.pipeline import analysis_of
from icroc_jax.analysis.question import Analysis, MarkerFit, Question
from icroc_jax.analysis.sample import Sample
from icroc_jax.analysis.settings import Settings
from icroc_jax.inference.confidence import Spread
from icroc_jax.inference.support import Thinness
from icroc_jax.report.progress import Progress

SEED_ERROR = 0.0017  # the AUC's Monte Carlo error, at which two seeds give within 0.005 of each other 19 times in 20
MOST_REPEATS = 400
RESAMPLED = 4  # of the repeats, which share out the resamples
_MOST_AT_ONCE, _MOST_WEIGHTS = 20, 2**22  # repeats that are fitted together, and their folds' weights
_PROBES = 2000  # subjects, on whom the folds' models are compared


class Validated(NamedTuple):
    analyses: list[Analysis]  # for each horizon
    repeats: int
    seed_error: float  # the largest of the AUCs'
    score: np.ndarray  # each subject's held-out `β · x`, on average
    chosen: Counter[int]  # in how many folds each term was selected


def analysed(
    questions: Sequence[Question], sample: Sample, settings: Settings, risks: dict[str, np.ndarray], times: np.ndarray
) -> list[Analysis]:
    """For each horizon, from each model's risks as (subjects, times)."""
    codings = dict.fromkeys(risks, sample.codings[DEVELOPED])
    at = [
        replace(sample, markers={name: own[:, k] for name, own in risks.items()}, codings=codings)
        for k in range(len(times))
    ]
    return [analysis_of(questions, own, settings, times[[k]], True, None) for k, own in enumerate(at)]


def folds_of(sample: Sample, folds: int, random: np.random.Generator) -> np.ndarray:
    """Each subject's. The clusters are lined up by their outcomes and dealt out, so that the folds are alike."""
    sizes = np.bincount(sample.unit, minlength=sample.units)
    time = np.where(np.isfinite(sample.right), sample.right, sample.left)
    keys = (np.bincount(sample.unit, key, sample.units) / np.maximum(sizes, 1) for key in (time, sample.cause))
    line, fold = np.lexsort((random.random(sample.units), *keys)), np.empty(sample.units, int)
    deals = random.permuted(np.tile(np.arange(folds), (sample.units // folds + 2, 1)), axis=1).ravel()
    fold[line] = deals[random.integers(folds) if sample.units >= 2 * folds else 0 :][: sample.units]
    return fold[sample.unit]


def cross_validated(
    questions: Sequence[Question],
    procedure: Procedure,
    settings: Settings,
    times: np.ndarray,
    folds: int,
    repeats: int | None,
    progress: Progress | None,
) -> Validated:
    """With `repeats` of None, until the seed hardly matters."""
    cohort, sample, size = procedure.cohort, procedure.cohort.sample, len(procedure.weights)
    wanted = repeats or (10 if size <= 3000 else 4 if size <= 30_000 else 2)
    resampled = 1 if size > 30_000 else min(wanted, RESAMPLED, max(settings.resamples // 2, 1))
    shares = list(map(len, np.array_split(np.arange(settings.resamples), resampled)))
    done: list[list[Analysis]] = []
    noise, score, chosen = [], np.zeros(size), Counter[int]()
    while len(done) < wanted:
        numbers = range(
            len(done), min(wanted, len(done) + int(np.clip(_MOST_WEIGHTS // (size * folds), 1, _MOST_AT_ONCE)))
        )
        randoms = [np.random.default_rng([*settings.key.tolist(), number]) for number in numbers]
        held = np.concatenate([folds_of(sample, folds, random) == np.arange(folds)[:, None] for random in randoms])
        models = procedure.models(~held)
        chosen.update(models[DEVELOPED].chosen.ravel().tolist())
        for first, number, random in zip(range(0, len(held), folds), numbers, randoms, strict=True):
            lanes, risks = range(first, first + folds), {name: np.empty((size, len(times))) for name in models}
            for name, own in models.items():
                for lane in lanes:
                    scores = own.scores(lane, cohort, np.flatnonzero(held[lane]))
                    risks[name][held[lane]] = own.risks(lane, scores, times)
                    score[held[lane]] += scores[0] * (name == DEVELOPED)
            if number < _MOST_AT_ONCE:
                noise.append(_noise(models, lanes, procedure))
            key = random.integers(2**32, size=2, dtype=np.uint32)
            own_settings = replace(settings, n_resamples=shares[number] if number < resampled else 0, key=key)
            found = analysed(questions, sample, own_settings, risks, times)
            done.append(
                found if number == 0 else [replace(each, sample=sample) for each in found]
            )  # which keeps no risks
            if progress is not None:
                progress(len(done), wanted + 1)
        aucs = np.array([[fit.values["auc"][0] for each in found for fit in each.fits.values()] for found in done])
        deviation = float(aucs.std(axis=0, ddof=1).max()) if len(done) > 1 else np.nan
        if repeats is None and len(done) == wanted:
            wanted = max(wanted, min(int(np.ceil((deviation / SEED_ERROR) ** 2)), 2 * wanted, MOST_REPEATS))
    if progress is not None:
        progress(wanted + 1, wanted + 1)
    learned = {name: _share(np.sum([each[name] for each in noise], axis=0)) for name in noise[0]}
    analyses = [_together([found[k] for found in done], settings, learned) for k in range(len(times))]
    return Validated(analyses, len(done), deviation / len(done) ** 0.5, score / len(done), chosen)


def _noise(models: dict[str, Models], lanes: range, procedure: Procedure) -> dict[str, tuple[float, float]]:
    """For each model and for their difference: the jackknife's variance of a score, and its variance over subjects."""
    rows = np.unique(np.linspace(0, len(procedure.weights) - 1, _PROBES).astype(int))
    scores = {
        name: np.array([own.scores(lane, procedure.cohort, rows)[0] for lane in lanes]) for name, own in models.items()
    }
    if BASELINE in scores:
        scores[_GAIN] = scores[DEVELOPED] - scores[BASELINE]
    centred = {name: own - own.mean(axis=1, keepdims=True) for name, own in scores.items()}
    return {name: ((len(lanes) - 1) * own.var(axis=0).mean(), np.mean(own**2)) for name, own in centred.items()}


_GAIN = "gain"


def _share(variances: np.ndarray) -> float:
    return min(variances[0] / variances[1], 1) if variances[1] > 0 else 1


def _together(repeats: list[Analysis], settings: Settings, learned: dict[str, float]) -> Analysis:
    def averaged(name: str, share: float) -> MarkerFit:
        return _averaged([each.fits[name] for each in repeats], share)

    fits = {name: averaged(name, learned[name]) for name in repeats[0].fits}
    pairs = {name: (averaged(name, learned[_GAIN]), averaged(BASELINE, learned[_GAIN])) for name in repeats[0].pairs}
    return replace(repeats[0], settings=settings, fits=fits, pairs=pairs)


def _averaged(fits: list[MarkerFit], learned: float) -> MarkerFit:
    """The repeats' mean, with all their replicates, and with the variance that those cannot show.

    A resample takes the held-out risks as given. But each subject also helped to train the model that scores each other
    one. To the extent that a model has learned noise, every pair of subjects counts twice, and the variance doubles.
    `learned` is that extent: the share of the scores' variance that is due to the training sample.
    """
    first, values, spreads = fits[0], {}, {}
    for key in first.values:
        each = np.array([fit.values[key] for fit in fits], float)
        values[key], spreads[key] = each.mean(axis=0), Spread()
        if first.spreads[key].replicates is not None:
            own = [(fit.spreads[key].replicates, fit.values[key]) for fit in fits]
            moved = [found + (values[key] - value)[..., None] for found, value in own if found is not None]
            spread = Spread(np.concatenate(moved, axis=-1), missed=first.spreads[key].missed)
            by_seed = np.moveaxis(each - values[key], 0, -1) / (len(fits) * max(len(fits) - 1, 1)) ** 0.5
            spreads[key] = spread.with_missed(learned**0.5 * spread.deviations()).with_missed(by_seed)
    thin = np.mean([fit.thinness.thin for fit in fits], axis=0) >= 0.5
    thinness = Thinness(*(thin & np.any(kind, axis=0) for kind in zip(*(fit.thinness for fit in fits), strict=True)))
    sides = range(max(len(fit.readings) for fit in fits) if thin.any() else 0)
    return first._replace(
        values=values,
        spreads=spreads,
        thinness=thinness,
        kept=first.kept | {"predicted": np.mean([fit.kept["predicted"] for fit in fits], axis=0)},
        unconverged=sum(fit.unconverged for fit in fits),
        readings=tuple(_averaged(_as_read(fits, side), learned) for side in sides),
    )


def _as_read(fits: list[MarkerFit], side: int) -> list[MarkerFit]:
    """A repeat without that reading stands for it as it is, moved as the others are on average."""
    read = [fit for fit in fits if fit.readings]
    shift = {
        key: np.mean([fit.readings[side].values[key] - fit.values[key] for fit in read], axis=0)
        for key in fits[0].values
    }

    def moved(fit: MarkerFit) -> MarkerFit:
        spreads = {
            key: own if own.replicates is None else own._replace(replicates=own.replicates + shift[key][..., None])
            for key, own in fit.spreads.items()
        }
        return fit._replace(values={key: value + shift[key] for key, value in fit.values.items()}, spreads=spreads)

    return [fit.readings[side] if fit.readings else moved(fit) for fit in fits]
