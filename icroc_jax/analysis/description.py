"""An analysis described: its settings as plain values, and its method in words."""

from typing import Any

from icroc_jax._version import __version__
from icroc_jax.analysis.record import Analysis
from icroc_jax.errors import listing, quote
from icroc_jax.report.prose import estimation
from icroc_jax.sieve.knots import MOST_DEFAULT_KNOTS


def settings_of(analysis: Analysis) -> dict[str, Any]:
    """The choices behind the numbers."""
    sample, settings = analysis.sample, analysis.settings
    names = sample.cause_names
    return {
        "estimator": settings.estimator,
        "marker_scale": settings.marker_scale,
        "method": settings.method,
        "n_resamples": settings.resamples,
        "confidence_level": float(settings.confidence_level),
        "seed": int(settings.key[0]) << 32 | int(settings.key[1]),
        "lower_is_worse": list(sample.lower_is_worse),
        "weighted": sample.weighted,
        "clustered": sample.clustered,
        "cause_of_interest": names[0] if names else None,
        "competing_causes": list(names[1:]),
        "controls": settings.controls,
        "competing_reading": sample.competing_reading,
        "illness_death": sample.deaths is not None,
        "specificity": None if settings.cutoffs is None else float(settings.specificity),
        "n_knots": None if settings.n_knots is None else int(settings.n_knots),
        "guided": settings.guided,
        "penalised": settings.penalty is not None,
        "constrained": settings.projection is not None,
        "tolerance": float(settings.tolerance),
        "version": __version__,
    }


def definitions(settings: dict[str, Any]) -> str:
    """Who the cases and the controls are."""
    if not settings["competing_causes"]:
        return "Cases have had the event by the given time; controls have not."
    controls = "everyone else, including those who had a competing event"
    if settings["controls"] == "event_free":
        controls = "only those free of any event"
    if settings["illness_death"]:
        controls = (
            "everyone else, living or dead" if settings["controls"] == "all" else "only those alive and free of it"
        )
        return f"Cases have had the onset by the given time, seen at a visit or not. Controls are {controls}."
    return (
        f"Cases have had the event of interest (cause {quote(settings['cause_of_interest'])}) by the given time, before"
        f" any competing event ({listing(settings['competing_causes'])}). Controls are {controls}."
    )


def hidden_onset(settings: dict[str, Any]) -> str:
    """How competing events were dated, and what the model cannot know."""
    if not settings["competing_causes"]:
        return ""
    if settings["illness_death"]:
        return (
            "An illness-death model counts the onsets that deaths between visits hid. It assumes that the ill die at a"
            " rate that is log-linear in time and in the marker's normal score, whatever the time since onset, and the"
            " same whether or not they have been diagnosed."
        )
    reading = {
        "interval": "A competing event is taken to lie between the last clear visit and its recorded time. ",
        "exact": "A competing event is taken at its recorded time. ",
        None: "",
    }[settings["competing_reading"]]
    return (
        f"{reading}Anyone who had the event of interest unseen, before a competing event, is not counted as a"
        " case, which can lower the AUC."
    )


def methods(settings: dict[str, Any], measures: str = "") -> str:
    """A paragraph for a paper, with any sentences on further `measures`."""
    knots = (
        f"the cube root of n (at most {MOST_DEFAULT_KNOTS})"
        if settings["n_knots"] is None
        else str(settings["n_knots"])
    )
    readout = (
        "Each subject was weighted as a case and as a control by its fitted probability of either, given"
        " its interval and marker."
        if settings["estimator"] == "conditional"
        else "ROC curves were computed from the fitted distribution."
    )
    guide = (
        " The sieve was guided by a six-parameter transformation model with the weight of 0.2 subjects for each"
        " coefficient, refitted in every resample. Where the visits do not identify the answer, it rests on that model."
    ) * settings["guided"]
    onset = f" {hidden_onset(settings)}" * settings["illness_death"]
    student = (
        " Logit intervals use Student's quantile with Welch–Satterthwaite degrees of freedom."
        if settings["method"] == "influence" or (settings["method"] == "logit" and settings["n_resamples"])
        else ""
    )
    return (
        "The joint distribution of event time and marker was estimated by spline sieve maximum likelihood (Wu and"
        f" others), with quadratic M-splines and a number of interior knots equal to {knots}, at"
        " quantiles. This assumes"
        f" that visits are independent of the event time, given the marker.{guide} {definitions(settings)}{onset}"
        f" {readout}{measures}"
        f" {estimation(settings)}{student} The confidence level is {100 * settings['confidence_level']:g}%."
        f" Computed with icroc_jax {settings['version']}."
    )
