"""`evaluate`, the questions that it answers, and its `Result`."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import jax
import numpy as np

from icroc_jax import defaults, limits
from icroc_jax.analysis.groups import with_groups
from icroc_jax.analysis.horizons import checked_times
from icroc_jax.analysis.methods import call_of
from icroc_jax.analysis.outputs import Outputs
from icroc_jax.analysis.pipeline import analysis_of, design_of
from icroc_jax.analysis.question import Analysis, TableSpec
from icroc_jax.analysis.questions import (
    at_risk,
    auc,
    clocks,
    comparisons,
    convergence,
    cutoffs,
    direction,
    fit_check,
    groups,
    hidden_onset,
    incidence,
    knot_check,
    over_time,
    roc,
    thin,
    visit_timing,
    within_groups,
)
from icroc_jax.analysis.sample import Given, Outcomes, Reversed, Sampling, Times, prepare, settled
from icroc_jax.analysis.settings import Cutoffs, FitChoices, IntervalChoices, Settings, checked_cutoffs
from icroc_jax.data.doubts import warn
from icroc_jax.data.kinds import AsRead, ByLike, ColumnLike, ColumnsLike, Labels
from icroc_jax.data.markers import require_measured
from icroc_jax.data.source import Source
from icroc_jax.errors import choose, printable
from icroc_jax.inference.engine.draws import Seed
from icroc_jax.remedies import setting
from icroc_jax.report.progress import Progress
from icroc_jax.sieve.building import sieve_of
from icroc_jax.sieve.design import ORDER, Design
from icroc_jax.sieve.knots import Knots
from icroc_jax.sieve.params import Params
from icroc_jax.solver.fitting import Fit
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
    at_risk.OVER_TIME,
    auc.QUESTION,
    thin.QUESTION,
    hidden_onset.QUESTION,
    clocks.QUESTION,
    *groups.questions(auc.TABLE, comparisons.TABLE),
    roc.QUESTION,
    comparisons.QUESTION,
    over_time.QUESTION,
    cutoffs.QUESTION,
    incidence.QUESTION,
    fit_check.QUESTION,
    knot_check.QUESTION,
)
IN_A_GROUP = auc.QUESTION, within_groups.IN_A_GROUP


class Result(Outputs):
    """AUCs with their intervals, and the tables, figures and report made from the same fits.

    `auc`, `ci_low`, `ci_high` and `standard_error` have the shape (times,), or (markers, times) for
    several markers. `bootstrap_distribution` adds a last axis of resamples, and is NaN for one that
    did not converge or had no AUC. `markers`, `times`, `settings`, `data` and `warnings` describe the run.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(300)
    >>> result = icroc.evaluate(study.left, study.right, study.marker, [12, 28])
    >>> result.bootstrap_distribution.shape, list(result.to_frame())[:5]
    ((2, 1000), ['marker', 'time', 'auc', 'ci_low', 'ci_high'])
    """

    _QUESTIONS = QUESTIONS
    _TITLE = "Time-dependent ROC analysis"

    def __init__(self, analysis: Analysis, notes: Iterable[str]) -> None:
        super().__init__([analysis], notes)
        self.markers = tuple(analysis.fits)
        self.auc, self.ci_low, self.ci_high, self.standard_error = (
            self._shaped(np.reshape([row[key] for row in self._rows("auc")], (len(self.markers), -1)))
            for key in ("auc", "ci_low", "ci_high", "standard_error")
        )

    @cached_property
    def bootstrap_distribution(self) -> np.ndarray:
        """The replicates' AUCs."""
        found = [fit.spreads["auc"].replicates for fit in self._analysis.fits.values()]
        count = len(self.times)
        return self._shaped(np.stack([np.empty((count, 0)) if values is None else values[:count] for values in found]))

    def design(self, marker: str | None = None) -> Design:
        """The design of a marker (by default the first), for the pure functions.

        Its rows are the subjects that were used for that marker, in the order in which you gave them.
        It takes and gives marker values in their own units, with `lower_is_worse` too. It holds no weights,
        clusters or strata: pass those on.
        """
        return jax.device_put(self._design(self._name(marker)))

    def fit(self, marker: str | None = None) -> Fit:
        """The fit behind a marker's numbers, with parameters for `design(marker)`."""
        name = self._name(marker)
        design, found = self._design(name), self._analysis.fits[name].estimate
        theta = found.theta[: design.marker_bases]  # without the empty bases that it was padded with
        blocks = theta[:, :-1].reshape(len(theta), design.causes, -1)[..., : design.time_bases]
        gamma = np.moveaxis(blocks, 0, -1)
        params = Params(gamma if design.causes > 1 else gamma[0], theta[:, -1])  # type: ignore[arg-type]
        diagnostics = found.log_likelihood, found.optimality_gap, np.int32(found.steps), found.converged
        return jax.device_put(Fit(params, *map(np.asarray, diagnostics)))  # type: ignore[arg-type]

    def to_frame(self, table: str = "auc") -> "pd.DataFrame":
        """One table as a data frame.

        `"auc"`, `"comparisons"`, `"roc"`, `"fit_check"`, `"knots"` and `"incidence"` are always there.
        `"over_time"`, `"integrated"` and `"at_risk"` need `over_time=True`;
        `"cutoffs"`, `"partial"` and `"roc_band"` need
        `cutoffs=`; `"hidden_onset"` and `"death_after_onset"` need `last_time=` and `died=`; `"covariates"`
        needs `covariates=`. `"groups"` and `"group_comparisons"` need `by=` or landmarks, `"within_groups"` needs
        `by=`, and `"versus_baseline"` that argument.
        """
        return self._frame(table)

    def plot(
        self, kind: str = "roc", ax: "Axes | None" = None, *, marker: str | None = None, time: float | None = None
    ) -> "Axes":
        """Draw the ROC curves (`"roc"`), the AUC over time (`"auc"`), the check of the fit (`"fit_check"`),
        the cumulative incidences (`"incidence"`), or the AUC in each of the `"groups"` or at each of the
        `"landmarks"` on `ax`, or on new axes, and return the axes.

        `marker` and `time` narrow the plot to one marker or horizon.
        """
        if hasattr(kind, "figure"):  # the axes came first
            kind, ax = "roc", kind  # type: ignore[assignment]
        return self._plot(kind, ax, marker, time)

    def _name(self, marker: str | None) -> str:
        name = self.markers[0] if marker is None else str(marker)
        choose("marker", name, self.markers)
        return name

    def _design(self, name: str) -> Design:
        sample = self._analysis.sample
        rows = np.flatnonzero(sample.observed(name))
        as_given = rows[np.argsort(sample.position[rows], kind="stable")]
        return design_of(sample, name, as_given, self._analysis.settings, trimmed=True)

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values[0] if len(self.markers) == 1 else values

    def _wording(self) -> tuple[tuple[str, ...], str, str]:
        names = ", ".join(map(printable, self.markers))
        lead = (
            f"How well {names} {'tell' if len(self.markers) > 1 else 'tells'} who will have had the event by a given"
            " time. An AUC of 0.5 is chance, and 1 is perfect."
        )
        return self.markers, lead, call_of(evaluate, self._analysis.settings)

    def _complete(self) -> "Result":
        old = self._analysis
        limits.require_reportable(len(old.sample.left), len(old.times), len(self.markers))
        settings = replace(old.settings.for_report(self.markers), local=True)
        if not settings.unasked:
            return self
        if self._whole is None:
            again = analysis_of(QUESTIONS, old.sample, settings, old.times, old.times_chosen, None)
            whole = Result(replace(again, groups=old.groups), self._notes)
            # The same replicates agree only to the solver's tolerance, so what this result has shown stays as it is.
            tables = [part for part in self._parts() if isinstance(part, TableSpec) and part.json_key]
            whole._tables |= {part.name: self._rows(part.name) for part in tables if self._asked(part)}  # noqa: SLF001
            self._whole = whole
        return self._whole


def evaluate(
    left: ColumnLike,
    right: ColumnLike,
    marker: ColumnsLike,
    times: Times | None = None,
    lower_is_worse: Reversed = False,
    estimator: str = defaults.ESTIMATOR,
    marker_scale: str = defaults.MARKER_SCALE,
    n_resamples: int = defaults.RESAMPLES,
    method: str = defaults.METHOD,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
    rng: Seed = defaults.SEED,
    weights: ColumnLike | None = None,
    cluster: ColumnLike | None = None,
    cause: ColumnLike | None = None,
    *,
    covariates: ColumnsLike | None = None,
    by: ByLike | None = None,
    versus_baseline: bool = False,
    strata: ColumnsLike | None = None,
    resampling: str = defaults.RESAMPLING,
    cause_of_interest: Labels | None = None,
    no_event: Labels | None = None,
    controls: str = defaults.CONTROLS,
    competing_time: ColumnLike | None = None,
    competing_reading: str | None = None,
    last_time: ColumnLike | None = None,
    died: ColumnLike | None = None,
    over_time: bool = False,
    cutoffs: Cutoffs = None,
    specificity: float | None = None,
    n_knots: int | None = None,
    order: int = ORDER,
    time_knots: Knots = None,
    marker_knots: Knots = None,
    guided: bool = False,
    penalty: Penalties = None,
    constraints: Constraints = None,
    projection: Projection | None = None,
    optimizer: Transformation | None = None,
    tolerance: float = defaults.TOLERANCE,
    batch_size: int | None = None,
    count: ColumnLike | None = None,
    for_report: bool = False,
    as_read: AsRead | None = None,
    source: Source | None = None,
    progress: Progress | None = None,
) -> Result:
    """The time-dependent AUC, `P(M_case > M_control)` with ties counting one half, and its interval.

    At horizon t, cases have had the event by t and controls have not. The joint distribution of event
    time and marker is the spline sieve estimate of Wu, Wang, Lin, Jia and Owzar, which assumes that
    visits are independent of the event time, given the marker. Several markers are each compared
    with the first.

    Args:
        left, right: the event lies in `(left, right]`. 0 and inf, or missing values, are open ends,
            and equal bounds are an exact time.
        marker: one column, or a data frame or dict of several. High values mean high risk. A subject
            whose marker is missing is left out for that marker. Of two words, the account says which is high.
        times: the horizons, within the range of the visits. None chooses up to three.
        lower_is_worse: True, or the names of the markers whose low values mean high risk.
        estimator: `"conditional"` or the paper's `"plugin"`; see `auc`.
        marker_scale: `"rank"` or `"raw"`; see `make_design`.
        n_resamples: bootstrap replicates; 0 for estimates only.
        method: `"logit"`, `"percentile"`, `"bca"`, or `"influence"`, which needs no resampling.
        confidence_level: of every interval and band.
        rng: a seed or a JAX key.
        weights: sampling weights. Their scale matters only against a penalty.
        cluster: labels of clusters, which are then resampled whole.
        covariates: a data frame or dict of baseline numbers or labels on which the visits may depend, such as the
            site. The AUC stays the marker's own, in all the subjects.
        by: a column of subgroups, each of which is analysed too. A number with over ten values is cut into thirds,
            unless it comes with its cuts, as `(age, [65, 75])`. Landmarks from `from_visits` are groups without it.
        versus_baseline: at landmarks, compare each marker with its own first value.
        strata: labels of groups whose sizes the design fixed, such as arms. Each is resampled within itself.
            A data frame or a dict of several columns gives their combinations.
        resampling: `"multinomial"`, or `"bayesian"` for Dirichlet weights, which leave no subject out of a replicate.
        cause: 0 for no event, 1 for the event of interest and other codes for competing events; or text labels.
        cause_of_interest, no_event: with labels, which is the event of interest and, if it is not an obvious word,
            which is none. Each may be a list.
        controls: `"all"` for everyone who is not a case, or `"event_free"`.
        competing_time: the time of a competing event, for rows that leave `right` infinite.
        competing_reading: that event is somewhere between `left` and that time (`"interval"`), or at
            it (`"exact"`). None is the first, but is refused where deaths would hide many events.
        last_time, died: in place of `cause`, until when each subject is known to have lived, and whether that was a
            death. An illness-death model then counts the onsets that deaths between visits hid.
        over_time: add the AUC curve, its simultaneous band and the integrated AUC.
        cutoffs: True adds Youden's cut-off, the partial AUC and a band around the ROC curve. Values in
            the marker's units, or a dict of them by marker, add those cut-offs too.
        specificity: where to read the sensitivity and end the partial AUC (0.9). It implies `cutoffs`.
        n_knots: interior knots in each direction, in place of `round(n^(1/3))`.
        order, time_knots, marker_knots: as in `make_design`, for every marker.
        guided: let a small smooth model decide what the visits leave open, as at a horizon that is flagged thin.
        penalty, constraints, projection, optimizer: as in `fit`, for the sample and for every replicate.
            `constraints=[icroc.constraints.monotone_risk]`, uncalled, makes that constraint for each marker.
        tolerance: the optimality gap at which a replicate stops. Below 1e-5, replicates run in float64.
        batch_size: replicates solved side by side on each device; chosen for the device by default, and cut to
            what its memory holds.
        count: how many subjects each row stands for. The result is that of the rows written out so often.
        for_report: resample all that a report shows now, so that `report` need not run the replicates again.
        as_read: the word that a refusal named, or several, to confirm that the data are right as they stand.
        source: the `source` of a `read_table` or `from_*` result, if `left` and `right` are no longer its own.
        progress: called with the fits done and the fits in all.

    Returns:
        A `Result`, with the AUCs and their intervals as arrays, and every table, figure and report.

    Raises:
        InputError: a `ValueError` that names the argument, the rows and the remedy. A doubt about what the data mean is
            one too, if the other reading would change the answer.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(300, kendall_tau=0.6)
    >>> result = icroc.evaluate(study.left, study.right, study.marker, times=[12, 28])
    >>> print((result.ci_low < result.auc) & (result.auc < result.ci_high))
    [ True  True]
    """
    outcomes = Outcomes(cause, cause_of_interest, no_event, competing_time, competing_reading, last_time, died)
    sampling = Sampling(weights, cluster, covariates, strata, count, by, versus_baseline)
    data = Given(left, right, marker, times, outcomes, sampling, source, lower_is_worse)
    sample, notes = settled(*prepare(data), as_read)
    if marker_scale == "raw":
        for name, coding in sample.codings.items():
            require_measured(coding, name, "the raw scale", f"Use {setting('marker_scale', 'rank')}.")

    sieve = sieve_of(marker_scale, order, time_knots, marker_knots)
    own = asdict(sieve) | {"over_time": over_time, "cutoffs": cutoffs, "specificity": specificity}
    settings = Settings.of(
        sample,
        IntervalChoices(method, confidence_level, n_resamples, rng, resampling, tolerance, batch_size),
        FitChoices(controls, n_knots, guided, penalty, constraints, projection, optimizer, estimator),
        data.by_name() | own,
        own_sieve=sieve,
        over_time=over_time,
        cutoffs=checked_cutoffs(cutoffs, specificity, sample.codings),
        specificity=defaults.SPECIFICITY if specificity is None else specificity,
    )
    if for_report:
        settings = settings.for_report(sample.markers)
    horizons = checked_times(times, sample)
    overall = partial(analysis_of, QUESTIONS, sample, settings, horizons, times is not None)
    analysis = with_groups(overall, IN_A_GROUP, sample, settings, len(horizons), progress)
    result = Result(analysis, [*sample.source.warnings, *notes])
    warn(result.warnings[len(sample.source.warnings) + len(notes) :])
    return result
