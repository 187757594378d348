"""`validate`: one call for a risk model's discrimination, calibration and clinical use."""

from dataclasses import replace
from typing import Any

import numpy as np

from icroc_jax import defaults, limits
from icroc_jax.analysis.horizons import checked_times
from icroc_jax.analysis.run import Progress, check_size, run
from icroc_jax.analysis.sample import Sample, prepare
from icroc_jax.analysis.settings import Settings
from icroc_jax.analysis.validation_result import QUESTIONS, Validation
from icroc_jax.data.columns import cells_of, numbers
from icroc_jax.data.markers import require_measured
from icroc_jax.data.risks import falling_risks, risk_columns
from icroc_jax.data.source import Source, warn
from icroc_jax.errors import InputError, listing
from icroc_jax.inference.weights import key_data
from icroc_jax.sieve.problem import Penalty, Projection

_ROUND_STEPS = (0.0001, 0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)  # between thresholds
_TABLED, _DRAWN = 4, 40  # at most so many of them, in the table and on the curve
_TOP = 0.99  # the quantile of the risks that they reach, and the highest threshold


def validate(
    left: Any,
    right: Any,
    risk: Any,
    times: Any,
    thresholds: Any = None,
    *,
    n_resamples: int = defaults.RESAMPLES,
    method: str = defaults.METHOD,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
    rng: Any = defaults.SEED,
    weights: Any = None,
    cluster: Any = None,
    cause: Any = None,
    cause_of_interest: Any = None,
    no_event: Any = None,
    controls: str = defaults.CONTROLS,
    competing_time: Any = None,
    competing_reading: str = defaults.COMPETING_READING,
    last_time: Any = None,
    died: Any = None,
    n_knots: int | None = None,
    guided: bool = False,
    penalty: Penalty | None = None,
    projection: Projection | None = None,
    optimizer: Any = None,
    tolerance: float = defaults.TOLERANCE,
    batch_size: int | None = None,
    count: Any = None,
    source: Source | None = None,
    progress: Progress | None = None,
) -> Validation:
    """AUC, concordance, Brier score, calibration and net benefit of predicted risks, all from one set of replicates.

    The sieve is fitted with the risk as the marker, and each measure takes a subject's probability of having had the
    event in place of its status. Visits must be independent of the event time, given the risk. The model is taken as
    given, so validate it on data that it was not fitted to. Several models are each compared with the first.

    Args:
        risk: one model's predicted risks of the event, (subjects,) for one horizon or (subjects, times); or a dict of
            several such, or a data frame with a column for each model. With competing events, cumulative incidences.
            A model's columns that are named by their horizons, as 5 or "risk_5", are taken by name.
        times: the horizons that the risks are for.
        thresholds: the risks at which to treat, for the table of net benefit. By default, a few round ones.

    The other arguments are those of `evaluate`. `controls` bears on the AUC alone.

    >>> import numpy as np, icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(300)
    >>> checked = icroc.validate(left, right, 1 / (1 + np.exp(3 - 0.65 * marker)), times=28)
    >>> checked.to_frame().measure.tolist()
    ['auc', 'concordance', 'brier', 'ipa', 'observed_over_expected', 'calibration_slope', 'ici']
    """
    if times is None or np.size(times) == 0:
        raise InputError("times (--times) is needed: the horizon that the risks are for.")
    horizons = numbers(np.ravel(times), "times")
    if len(set(horizons)) < len(horizons):
        raise InputError("times holds a horizon twice. To compare two sets of risks by one time, name them as models.")
    models, doubts = risk_columns(risk, horizons, len(cells_of(left, "left")))
    names = {
        model: [model if len(horizons) == 1 else f"{model} at {time:.10g}" for time in horizons] for model in models
    }
    sample, notes = prepare(
        left,
        right,
        {name: column for model in models for name, column in zip(names[model], models[model], strict=True)},
        horizons,
        weights=weights,
        cluster=cluster,
        cause=cause,
        cause_of_interest=cause_of_interest,
        no_event=no_event,
        competing_time=competing_time,
        competing_reading=competing_reading,
        last_time=last_time,
        died=died,
        count=count,
        source=source,
        risks=True,
    )
    notes += doubts
    for model, columns in names.items():
        notes += falling_risks(model, np.column_stack([sample.markers[columns[k]] for k in np.argsort(horizons)]))
    warn(notes)  # before any error that they may explain
    for name, coding in sample.codings.items():
        require_measured(coding, name, "a risk", "Give those cells a number.")

    top = max(np.nanquantile(values, _TOP) for values in sample.markers.values())
    given = None if thresholds is None else _checked_thresholds(thresholds)
    settings = Settings(
        estimator=defaults.ESTIMATOR,
        marker_scale=defaults.MARKER_SCALE,
        n_resamples=n_resamples,
        method=method,
        confidence_level=confidence_level,
        key=key_data(rng),
        controls=controls,
        n_knots=n_knots,
        guided=bool(guided),
        illness_death=sample.deaths is not None,
        penalty=penalty,
        projection=projection,
        optimizer=optimizer,
        tolerance=tolerance,
        batch_size=batch_size,
        thresholds=_round_thresholds(top, _TABLED) if given is None else given,
        drawn_thresholds=_round_thresholds(top if given is None else max(top, given.max()), _DRAWN),
    )
    check_size(sample, settings, 1)

    analyses = []
    for place, horizon in enumerate(horizons):
        at_horizon = _at_horizon(sample, {model: columns[place] for model, columns in names.items()})
        told = None if progress is None else _part_of(progress, place, len(horizons))
        analyses.append(run(QUESTIONS, at_horizon, settings, checked_times(horizon, at_horizon), True, told))
    result = Validation(analyses, [*sample.source.warnings, *notes])
    warn(result.warnings[len(sample.source.warnings) + len(notes) :])
    return result


def _at_horizon(sample: Sample, columns: dict[str, str]) -> Sample:
    """The same subjects in the same order, and so the same replicates, with one column for each model."""
    markers = {model: sample.markers[name] for model, name in columns.items()}
    return replace(sample, markers=markers, codings={model: sample.codings[name] for model, name in columns.items()})


def _part_of(progress: Progress, place: int, parts: int) -> Progress:
    return lambda done, total: progress(place * total + done, parts * total)


def _checked_thresholds(thresholds: Any) -> np.ndarray:
    values = numbers(np.ravel(thresholds), "thresholds")
    limits.require("thresholds", len(values), limits.THRESHOLDS, "The decision curve has more.")
    outside = ~((values >= 0) & (values < 1))
    if outside.any() or not len(values):
        raise InputError(
            f"thresholds (--thresholds) must be risks of at least 0 and below 1, such as 0.2 for 20%, not"
            f" {listing(values[outside].tolist()) or 'none'}."
        )
    return values


def _round_thresholds(top: float, most: int) -> np.ndarray:
    """Multiples of the least round step that reach about as far as `top`."""
    step = next((step for step in _ROUND_STEPS if top < step * (most + 1)), _ROUND_STEPS[-1])
    multiples = np.round(step * np.arange(1, most + 1), 10)
    return multiples[multiples <= _TOP]
