"""`evaluate`: one call for an analysis."""

from typing import Any

from icroc_jax import defaults
from icroc_jax.analysis.given_cutoffs import checked_cutoffs
from icroc_jax.analysis.horizons import checked_times
from icroc_jax.analysis.result import QUESTIONS, Result
from icroc_jax.analysis.run import Progress, run
from icroc_jax.analysis.sample import prepare
from icroc_jax.analysis.settings import Settings
from icroc_jax.data.markers import require_measured
from icroc_jax.data.source import Source, warn
from icroc_jax.inference.weights import key_data
from icroc_jax.sieve.problem import Penalty, Projection


def evaluate(
    left: Any,
    right: Any,
    marker: Any,
    times: Any = None,
    lower_is_worse: Any = False,
    estimator: str = defaults.ESTIMATOR,
    marker_scale: str = defaults.MARKER_SCALE,
    n_resamples: int = defaults.RESAMPLES,
    method: str = defaults.METHOD,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
    rng: Any = defaults.SEED,
    weights: Any = None,
    cluster: Any = None,
    cause: Any = None,
    *,
    cause_of_interest: Any = None,
    no_event: Any = None,
    controls: str = defaults.CONTROLS,
    competing_time: Any = None,
    competing_reading: str = defaults.COMPETING_READING,
    last_time: Any = None,
    died: Any = None,
    over_time: bool = False,
    cutoffs: Any = None,
    specificity: float | None = None,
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
        cause: 0 for no event, 1 for the event of interest and other codes for competing events; or
            text labels, with `cause_of_interest` and, if it is not an obvious word, `no_event`. Each may be a list.
        controls: `"all"` for everyone who is not a case, or `"event_free"`.
        competing_time: the time of a competing event, for rows that leave `right` infinite.
        competing_reading: that event is somewhere between `left` and that time (`"interval"`), or at
            it (`"exact"`).
        last_time, died: in place of `cause`, until when each subject is known to have lived, and whether that was a
            death. An illness-death model then counts the onsets that deaths between visits hid.
        over_time: add the AUC curve, its simultaneous band and the integrated AUC.
        cutoffs: True adds Youden's cut-off, the partial AUC and a band around the ROC curve. Values in
            the marker's units, or a dict of them by marker, add those cut-offs too.
        specificity: where to read the sensitivity and end the partial AUC (0.9). It implies `cutoffs`.
        n_knots: interior knots in each direction, in place of `round(n^(1/3))`.
        guided: let a small smooth model decide what the visits leave open, as at a horizon that is flagged thin.
        penalty, projection, optimizer: as in `fit`, for the sample and for every replicate.
        tolerance: the optimality gap at which a replicate stops. Below 1e-5, replicates run in float64.
        batch_size: replicates solved side by side on each device; chosen for the device by default, and cut to
            what its memory holds.
        count: how many subjects each row stands for. The result is that of the rows written out so often.
        source: the `source` of a `read_table` or `from_*` result, if `left` and `right` are no longer its own.
        progress: called with the fits done and the fits in all.

    Raises:
        InputError: a `ValueError` that names the argument, the rows and the remedy.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(300, kendall_tau=0.6)
    >>> result = icroc.evaluate(study.left, study.right, study.marker, times=[12, 28])
    >>> print((result.ci_low < result.auc) & (result.auc < result.ci_high))
    [ True  True]
    """
    sample, notes = prepare(
        left,
        right,
        marker,
        times,
        lower_is_worse=lower_is_worse,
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
    )
    warn(notes)  # before any error that they may explain
    if marker_scale == "raw":
        for name, coding in sample.codings.items():
            require_measured(coding, name, "the raw scale", "Use marker_scale 'rank' (--marker-scale rank).")
    unasked = {"over_time": over_time is defaults.FOR_REPORT, "cutoffs": cutoffs is defaults.FOR_REPORT}
    settings = Settings(
        unasked=tuple(name for name in unasked if unasked[name] and (name == "over_time" or specificity is None)),
        estimator=estimator,
        marker_scale=marker_scale,
        n_resamples=n_resamples,
        method=method,
        confidence_level=confidence_level,
        key=key_data(rng),
        controls=controls,
        over_time=bool(over_time),
        cutoffs=checked_cutoffs(unasked["cutoffs"] or cutoffs, specificity, sample.codings),
        specificity=defaults.SPECIFICITY if specificity is None else specificity,
        n_knots=n_knots,
        illness_death=sample.deaths is not None,
        guided=bool(guided),
        penalty=penalty,
        projection=projection,
        optimizer=optimizer,
        tolerance=tolerance,
        batch_size=batch_size,
    )
    analysis = run(QUESTIONS, sample, settings, checked_times(times, sample), times is not None, progress)
    result = Result(analysis, [*sample.source.warnings, *notes])
    warn(result.warnings[len(sample.source.warnings) + len(notes) :])
    return result
