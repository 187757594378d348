"""`validate`: a risk model's discrimination, calibration and clinical use, and its `Validation`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from icroc_jax import defaults
from icroc_jax.analysis.groups import with_groups
from icroc_jax.analysis.horizons import checked_times
from icroc_jax.analysis.methods import call_of
from icroc_jax.analysis.outputs import Outputs
from icroc_jax.analysis.pipeline import analysis_of
from icroc_jax.analysis.question import Analysis
from icroc_jax.analysis.questions import (
    at_risk,
    auc,
    calibration,
    clocks,
    convergence,
    direction,
    groups,
    hidden_onset,
    net_benefit,
    risk_measures,
    thin,
    visit_timing,
    within_groups,
)
from icroc_jax.analysis.sample import Given, Outcomes, Sample, Sampling, Times, prepare, settled
from icroc_jax.analysis.settings import FitChoices, IntervalChoices, Settings, check_size
from icroc_jax.analysis.thresholds import checked_thresholds, thresholds_for
from icroc_jax.data.columns import cells_of, numbers
from icroc_jax.data.doubts import warn
from icroc_jax.data.kinds import AsRead, ByLike, ColumnLike, ColumnsLike, Labels, rectangular
from icroc_jax.data.markers import require_measured
from icroc_jax.data.risks import falling_risks, risk_columns
from icroc_jax.data.source import Source
from icroc_jax.errors import InputError, printable, require_function
from icroc_jax.inference.engine.draws import Seed
from icroc_jax.remedies import argument
from icroc_jax.report.progress import Progress
from icroc_jax.solver.optimizer import Transformation
from icroc_jax.solver.terms import Constraints, Penalties, Projection

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# In the order of the report.
QUESTIONS = (
    convergence.QUESTION,
    direction.QUESTION,
    visit_timing.QUESTION,
    at_risk.QUESTION,
    auc.QUESTION._replace(parts=(), methods=None),  # its statistic and warnings; the AUC is a row of the first table
    thin.QUESTION,
    risk_measures.QUESTION,
    hidden_onset.QUESTION,
    clocks.QUESTION,
    *groups.questions(*risk_measures.TABLES),
    calibration.QUESTION,
    net_benefit.QUESTION,
)
IN_A_GROUP = (
    at_risk.QUESTION,
    auc.QUESTION,
    risk_measures.QUESTION,
    calibration.QUESTION,
    net_benefit.QUESTION,
    within_groups.IN_A_GROUP,
)


class Validation(Outputs):
    """What `validate` returns: the measures with their intervals, and figures and a report from the same replicates.

    Attributes:
        models: their names; the first is the one that the others are compared with.
        times: the horizons.
        settings, data: the choices behind the numbers, and the account of what was read.
        warnings: all that the analysis gave.
    """

    _QUESTIONS = QUESTIONS
    _TITLE = "Validation of predicted risks"

    def __init__(self, analyses: Sequence[Analysis], notes: Iterable[str]) -> None:
        super().__init__(analyses, notes)
        self.models = tuple(analyses[0].fits)

    def to_frame(self, table: str = "results") -> "pd.DataFrame":
        """One table: `"results"`, `"comparisons"`, `"net_benefit"`, `"at_risk"`, or the points of a figure.

        Those are `"calibration"`, `"risk_spread"` and `"decision_curve"`. `"hidden_onset"` and `"death_after_onset"`
        need `last_time=` and `died=`, and `"covariates"` needs `covariates=`. The tables of groups
        are those of `Result.to_frame`.
        """
        return self._frame(table)

    def plot(
        self,
        kind: str = "calibration",
        ax: "Axes | None" = None,
        *,
        model: str | None = None,
        time: float | None = None,
    ) -> "Axes":
        """Draw `"calibration"`, `"net_benefit"`, `"groups"` or `"landmarks"` on `ax`, or on new axes, and return them.

        `model` narrows the plot to one model, and `time` picks a horizon other than the first.
        """
        return self._plot(kind, ax, model, self.times[0] if time is None else time)

    def _wording(self) -> tuple[tuple[str, ...], str, str]:
        lead = (
            f"How well the risks predicted by {', '.join(map(printable, self.models))} rank the subjects, match what"
            " happened, and would guide a decision."
        )
        return self.models, lead, call_of(validate, self._analysis.settings)


def validate(
    left: ColumnLike,
    right: ColumnLike,
    risk: ColumnsLike,
    times: Times,
    thresholds: float | ColumnLike | None = None,
    *,
    n_resamples: int = defaults.RESAMPLES,
    method: str = defaults.METHOD,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
    rng: Seed = defaults.SEED,
    weights: ColumnLike | None = None,
    cluster: ColumnLike | None = None,
    covariates: ColumnsLike | None = None,
    by: ByLike | None = None,
    versus_baseline: bool = False,
    strata: ColumnsLike | None = None,
    resampling: str = defaults.RESAMPLING,
    cause: ColumnLike | None = None,
    cause_of_interest: Labels | None = None,
    no_event: Labels | None = None,
    controls: str = defaults.CONTROLS,
    competing_time: ColumnLike | None = None,
    competing_reading: str | None = None,
    last_time: ColumnLike | None = None,
    died: ColumnLike | None = None,
    n_knots: int | None = None,
    guided: bool = False,
    penalty: Penalties = None,
    constraints: Constraints = None,
    projection: Projection | None = None,
    optimizer: Transformation | None = None,
    tolerance: float = defaults.TOLERANCE,
    batch_size: int | None = None,
    count: ColumnLike | None = None,
    as_read: AsRead | None = None,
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
        left, right, weights, cluster, covariates, strata, count, as_read, source, progress: as in `evaluate`.
        cause, cause_of_interest, no_event, competing_time, competing_reading, last_time, died: as there too.
        by, versus_baseline: the same, with every measure in each group.
        controls: the same, but it bears on the AUC alone.
        n_resamples, method, resampling, confidence_level, rng, tolerance, batch_size: the intervals, as in `evaluate`.
        n_knots, guided, penalty, constraints, projection, optimizer: the fit, as in `evaluate`.

    Returns:
        A `Validation`, with every table, figure and report.

    >>> import numpy as np, icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(300)
    >>> checked = icroc.validate(left, right, 1 / (1 + np.exp(3 - 0.65 * marker)), times=28)
    >>> checked.to_frame().measure.tolist()
    ['auc', 'concordance', 'brier', 'ipa', 'observed_over_expected', 'calibration_slope', 'ici']
    """
    if times is None or rectangular("times", times).size == 0:
        raise InputError(f"{argument('times')} is needed: the horizon that the risks are for.")
    horizons = numbers(np.ravel(times), "times")
    if len(set(horizons)) < len(horizons):
        raise InputError("times holds a horizon twice. To compare two sets of risks by one time, name them as models.")
    models, doubts = risk_columns(risk, horizons, len(cells_of(left, "left")))
    names = {
        model: [model if len(horizons) == 1 else f"{model} at {time:.10g}" for time in horizons] for model in models
    }
    columns = {name: column for model in models for name, column in zip(names[model], models[model], strict=True)}
    outcomes = Outcomes(cause, cause_of_interest, no_event, competing_time, competing_reading, last_time, died)
    sampling = Sampling(weights, cluster, covariates, strata, count, by, versus_baseline)
    data = Given(left, right, columns, horizons, outcomes, sampling, source, risks=True)
    sample, notes = prepare(data)
    notes += doubts
    for model, own in names.items():
        notes += falling_risks(model, np.column_stack([sample.markers[own[k]] for k in np.argsort(horizons)]))
    sample, notes = settled(sample, notes, as_read)
    for name, coding in sample.codings.items():
        require_measured(coding, name, "a risk", "Give those cells a number.")

    given = None if thresholds is None else checked_thresholds(thresholds)
    settings = Settings.of(
        sample,
        IntervalChoices(method, confidence_level, n_resamples, rng, resampling, tolerance, batch_size),
        FitChoices(controls, n_knots, guided, penalty, constraints, projection, optimizer),
        data.by_name() | {"risk": risk, "times": times, "thresholds": thresholds},
        **thresholds_for(sample.markers.values(), given),
    )
    check_size(sample, settings, 1)

    analyses = []
    for place, horizon in enumerate(horizons):
        at_horizon = _at_horizon(sample, {model: columns[place] for model, columns in names.items()})
        told = None if progress is None else _part_of(progress, place, len(horizons))
        overall = partial(analysis_of, QUESTIONS, at_horizon, settings, checked_times(horizon, at_horizon), True)
        analyses.append(with_groups(overall, IN_A_GROUP, at_horizon, settings, 1, told))
    result = Validation(analyses, [*sample.source.warnings, *notes])
    warn(result.warnings[len(sample.source.warnings) + len(notes) :])
    return result


def _at_horizon(sample: Sample, columns: dict[str, str]) -> Sample:
    """The same subjects in the same order, and so the same replicates, with one column for each model."""

    def by_model(found: dict[str, Any]) -> dict[str, Any]:
        return {model: found[name] for model, name in columns.items() if name in found}

    return replace(sample, **{key: by_model(getattr(sample, key)) for key in ("markers", "codings", "first_values")})  # type: ignore[arg-type]


def _part_of(progress: Progress, place: int, parts: int) -> Progress:
    require_function("progress", progress, "done, total")
    return lambda done, total: progress(place * total + done, parts * total)
