"""How the numbers were made: in a paper's words, as settings for a program, and as the call that repeats them."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np

from icroc_jax._version import __version__
from icroc_jax.analysis.question import Analysis, Question
from icroc_jax.analysis.settings import Settings
from icroc_jax.errors import count, printable
from icroc_jax.inference.units import strata_shortfall
from icroc_jax.sieve.design import ORDER
from icroc_jax.sieve.knots import MOST_DEFAULT_KNOTS


def settings_of(analysis: Analysis) -> dict[str, Any]:
    """The choices behind the numbers."""
    sample, settings = analysis.sample, analysis.settings
    names = sample.cause_names
    return {
        "estimator": settings.estimator,
        "marker_scale": settings.own_sieve.marker_scale,
        "method": settings.method,
        "n_resamples": settings.resamples,
        "confidence_level": float(settings.confidence_level),
        "seed": int(settings.key[0]) << 32 | int(settings.key[1]),
        "lower_is_worse": list(sample.lower_is_worse),
        "weighted": sample.weighted,
        "clustered": sample.clustered,
        "stratified": sample.stratum is not None,
        "resampling": settings.resampling,
        "cause_of_interest": names[0] if names else None,
        "competing_causes": list(names[1:]),
        "controls": settings.controls,
        "competing_reading": sample.competing_reading,
        "illness_death": False,
        "specificity": None if settings.cutoffs is None else float(settings.specificity),
        "n_knots": None if settings.n_knots is None else int(settings.n_knots),
        "order": int(settings.own_sieve.order),
        "time_knots": np.asarray(settings.own_sieve.time_knots).tolist(),
        "marker_knots": np.asarray(settings.own_sieve.marker_knots).tolist(),
        "covariates": [],
        "versus_baseline": bool(settings.versus_baseline),
        "guided": False,
        "penalised": settings.options.has("penalty"),
        "constrained": settings.options.has("constraint"),
        "monotone": any(term.name == "monotone" for term in settings.options.terms),
        "tolerance": float(settings.tolerance),
        "version": __version__,
        **settings.words.settings,
    }


def paragraphs(analysis: Analysis, questions: Iterable[Question]) -> tuple[str, ...]:
    """The estimator, what each of these questions did with it, and the intervals."""
    answers = [question.methods(analysis) for question in questions if question.methods]
    software = f"The analysis used icroc_jax {__version__}, on JAX {jax.__version__}."
    parts = _estimator(analysis), answers, [*_intervals(analysis), software]
    return tuple(" ".join(filter(None, sentences)) for sentences in parts)


def call_of(function: Callable[..., Any], settings: Settings) -> str:
    """With `...` in place of the data."""
    names = inspect.signature(function).parameters
    arguments = ", ".join(f"{name}={settings.given[name]}" for name in names if name in settings.given)
    return printable(f"icroc_jax.{function.__name__}({arguments})")


def _estimator(analysis: Analysis) -> Iterator[str]:
    sample, settings, chosen = analysis.sample, analysis.settings, settings_of(analysis)
    marker = "predicted risk" if sample.risks else "marker"
    if np.any(np.isfinite(sample.right) & (sample.left < sample.right)):
        yield (
            "Each event time was taken to lie between the last visit without the event and the first with it, unless it"
            " was dated exactly."
        )
    else:
        yield "Each event was taken to have happened at its recorded time."
    if sample.source.detected:
        before = "the assessments"
        if sample.account["visit_gaps_of"] == "schedule":
            gap = f"{sample.account['visit_gaps']['median']:g} {sample.source.unit or ''}".strip()
            before = f"an assumed schedule of one every {gap}"
        yield f"An event was recorded at the visit that found it, and the visit before was taken from {before}."
    yield "Cases and controls were defined anew at each time (Heagerty et al., 2000)."
    yield settings.words.cases
    scale = f"the {marker}'s rank" if chosen["marker_scale"] == "rank" else f"the {marker}"
    yield (
        f"The joint distribution of the event time and {scale} was estimated by spline sieve maximum likelihood (Wu et"
        f" al., 2018), with {_splines(chosen)}."
    )
    yield f"This assumes that visits are independent of the event time, given the {marker}."
    yield settings.words.methods
    if shaped := [word for word in ("penalised", "constrained") if chosen[word]]:
        yield f"The likelihood was {' and '.join(shaped)}."
    if chosen["monotone"]:
        yield f"The fitted risk was not allowed to fall as the {marker} moved toward high risk."
    if sample.weighted:
        yield "Subjects were weighted by their sampling weights."
    if settings.estimator == "conditional":
        yield (
            f"Each subject then counted as a case and as a control by its probability of either, given its interval and"
            f" {marker} (Beyene and El Ghouch, 2022)."
        )
    else:
        yield "Sensitivity and specificity were computed from the fitted distribution."
    if "marker missing" in sample.source.left_out or not sample.observed(*sample.markers).all():
        yield f"A subject with a missing {marker} was left out for that {marker}, and no value was imputed."


def _intervals(analysis: Analysis) -> list[str]:
    sample, settings = analysis.sample, analysis.settings
    if not settings.has_intervals:
        return ["No confidence intervals were computed."]
    units = "whole subjects" if sample.clustered else "subjects"
    if "cluster" in sample.source.columns:
        units = "whole clusters"
    if sample.stratum is not None:
        units += " within strata"
    drawn = f"bootstrap resamples of {units} (Efron, 1979)"
    if settings.resampling == "bayesian":
        drawn = f"draws of the Bayesian bootstrap over {units} (Rubin, 1981)"
    drawn = f"{settings.resamples:,} {drawn}, with the distribution refitted in each"
    on_logits = (
        "Those of AUCs and other proportions were formed on the logit scale, with Student's quantile and approximate"
        " degrees of freedom (Satterthwaite, 1946)."
    )
    opening = f"Confidence intervals ({100 * settings.confidence_level:g}%)"
    sentences = {
        "logit": [f"{opening} used standard errors from {drawn}.", on_logits],
        "influence": [
            f"{opening} used standard errors from the influence values of {units} (Hampel, 1974).",
            on_logits,
        ],
        "percentile": [f"{opening} were percentiles of {drawn}."],
        "bca": [f"{opening} were bias-corrected and accelerated percentiles (Efron, 1987) of {drawn}."],
    }[settings.method]
    if len(sample.large_units):
        sentences.append(
            f"The variance was raised to the jackknife's for each {'cluster' if sample.clustered else 'subject'} that"
            " held over a tenth of the weight, and over twice the mean."
        )
    if sample.stratum is not None and strata_shortfall(np.array(sample.units), sample.stratum.max() + 1):
        sentences.append("The variance was raised for the small size of the strata.")
    return sentences


def _splines(settings: dict[str, Any]) -> str:
    def knots(own: int | list[float] | None) -> str:
        if isinstance(own, list):
            return f"interior knots at {', '.join(f'{knot:g}' for knot in own)}" if own else "no interior knots"
        if (number := settings["n_knots"] if own is None else own) is None:
            return f"as many interior knots as the cube root of n (at most {MOST_DEFAULT_KNOTS}), at quantiles"
        return f"{count(number, 'interior knot')} at quantiles"

    in_time, in_marker = knots(settings["time_knots"]), knots(settings["marker_knots"])
    kind = "quadratic M-splines" if settings["order"] == ORDER else f"M-splines of order {settings['order']}"
    if in_time == in_marker:
        return f"{kind} and {in_time}"
    return f"{kind} and {in_time}, in time, and {in_marker}, in the marker"
