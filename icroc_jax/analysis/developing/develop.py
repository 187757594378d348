"""`develop`: a risk model from several predictors, with an honest estimate of how well it will do."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from icroc_jax import defaults, limits
from icroc_jax.analysis.developing import tables
from icroc_jax.analysis.developing.cohort import DEVELOPED, Cohort, Columns, cohort_of
from icroc_jax.analysis.developing.final_model import Final, final_model, require_enough_events
from icroc_jax.analysis.developing.procedure import Choices, Procedure
from icroc_jax.analysis.developing.repeats import analysed, cross_validated
from icroc_jax.analysis.horizons import checked_times
from icroc_jax.analysis.methods import call_of
from icroc_jax.analysis.outputs import Outputs
from icroc_jax.analysis.question import Analysis
from icroc_jax.analysis.questions import at_risk, auc, calibration, convergence, net_benefit, thin, visit_timing
from icroc_jax.analysis.refused import refuse_others
from icroc_jax.analysis.sample import Given, Outcomes, Sampling, Times
from icroc_jax.analysis.settings import FitChoices, IntervalChoices, Settings, check_size
from icroc_jax.analysis.thresholds import checked_thresholds, thresholds_for
from icroc_jax.data.columns import cells_of
from icroc_jax.data.doubts import warn
from icroc_jax.data.kinds import AsRead, ColumnLike, ColumnsLike, FilePath, Labels, is_table
from icroc_jax.data.panels.reading import PanelRequest
from icroc_jax.data.source import Source
from icroc_jax.errors import InputError, as_integer, choose, printable, require_whole
from icroc_jax.inference.engine.draws import Seed
from icroc_jax.kernels.programs import tracing
from icroc_jax.remedies import argument
from icroc_jax.report.findings import Row
from icroc_jax.report.progress import Progress, shown

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_FOLDS, MOST_KNOTS = 100, 10
# In the order of the report.
QUESTIONS = (
    convergence.QUESTION,
    visit_timing.QUESTION,
    at_risk.QUESTION,
    tables.THE_MODEL,
    auc.QUESTION._replace(parts=(), methods=None, warnings=auc.few_known),
    thin.QUESTION,
    tables.MEASURES,
    calibration.QUESTION,
    net_benefit.QUESTION,
)
_WITHOUT_THE_OTHERS = (
    "Name a covariate among the predictors, and a death as a cause. To assess the model with any other option, give its"
    " risks to validate."
)


class Development(Outputs):
    """What `develop` returns: the model, and its cross-validated measures with their figures and report.

    `model` is the `RiskModel` that was fitted to everyone. `score` has each row's linear predictor from the models that
    were fitted without it, averaged over the repeats; it is NaN for a row that was not used.

    >>> import icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(100)
    >>> icroc.develop(left, right, {"crp": marker}, 12, n_resamples=0).to_frame("coefficients").term.tolist()
    ['crp']
    """

    _QUESTIONS = QUESTIONS
    _TITLE = "Development of a risk model"

    def __init__(self, analyses: Sequence[tables.Developed], notes: Iterable[str], score: np.ndarray) -> None:
        self._how: tables.Account = analyses[0].account
        self.model, self.score = self._how.final.model, score
        super().__init__(analyses, notes)

    @property
    def settings(self) -> dict[str, Any]:
        """The choices behind the numbers, with how many repeats were made and the AUC's Monte Carlo error."""
        made = self._how
        validation = {"folds": made.folds, "repeats": made.repeats, "seed_error": made.seed_error}
        own = {"baseline": made.baseline, "strengths": made.final.strengths, "filled": made.filled}
        return super().settings | made.choices._asdict() | validation | own

    @property
    def data(self) -> dict[str, Any]:
        """What was read, used and left out, and how the subjects are censored."""
        data = super().data
        examples = [example | {"markers": {}} for example in data["examples"]]
        return data | {"markers": {}, "missing_by_marker": {}, "examples": examples}

    def to_frame(self, table: str = "results") -> "pd.DataFrame":
        """One table. `"results"` has the cross-validated measures as `estimate`, and the `apparent` ones.

        The ratios in `"coefficients"` are for one unit of each term, where the printed table may take ten or a tenth.
        The others are `"added_value"`, `"selection"`, `"predictors"`, `"equation"`, `"baseline"`,
        `"net_benefit"`, `"at_risk"`, and the points of the figures: `"calibration"` and `"decision_curve"`.
        """
        return self._frame(table)

    def plot(self, kind: str = "calibration", ax: "Axes | None" = None, *, time: float | None = None) -> "Axes":
        """Draw the cross-validated `"calibration"` or `"net_benefit"` on `ax`, or on new axes, and return them."""
        return self._plot(kind, ax, None, self.times[0] if time is None else time)

    def _methods(self) -> tuple[str, ...]:
        return tables.methods(self._analysis), *super()._methods()

    def _wording(self) -> tuple[tuple[str, ...], str, str]:
        names = ", ".join(printable(each.name) for each in self.model.predictors)
        lead = f"A model of the risk of the event from {names}, and how well it can be expected to do in new patients."
        return tuple(self._analysis.fits), lead, call_of(develop, self._analysis.settings)


def develop(
    left: ColumnLike,
    right: ColumnLike,
    predictors: ColumnsLike | None,
    times: Times,
    *,
    baseline: str | Sequence[str] | None = None,
    select: int | None = None,
    penalty: str | None = defaults.PENALTY,
    link: str = defaults.LINK,
    log: str | Sequence[str] | None = None,
    n_knots: int = 1,
    folds: int = 10,
    repeats: int | None = None,
    thresholds: float | ColumnLike | None = None,
    n_resamples: int = defaults.RESAMPLES,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
    rng: Seed = defaults.SEED,
    weights: ColumnLike | None = None,
    cluster: ColumnLike | None = None,
    count: ColumnLike | None = None,
    cause: ColumnLike | None = None,
    cause_of_interest: Labels | None = None,
    no_event: Labels | None = None,
    controls: str = defaults.CONTROLS,
    competing_time: ColumnLike | None = None,
    competing_reading: str | None = None,
    panel: ColumnsLike | FilePath | None = None,
    subject: ColumnLike | None = None,
    subjects_in: str | None = None,
    missing: Labels | None = None,
    panel_long: Sequence[str] | None = None,
    samples: str | None = None,
    decimal: str | None = None,
    as_read: AsRead | None = None,
    source: Source | None = None,
    progress: Progress | bool = True,
    **refused: Any,
) -> Development:
    """Fit `link F(t | x) = g(log t) + β · x`, and cross-validate the whole procedure that made it.

    Missing values are filled with the mean, and nobody is left out for them. Imputation, selection and the choice of
    strength are all repeated in every fold. With competing events the risks are absolute.

    Args:
        left, right: the event lies in `(left, right]`.
        predictors: a data frame or a dict of numbers and labels, or an array of (subjects, predictors). They must all
            be known at baseline.
        times: the horizons at which the model is assessed. It can predict at any time.
        baseline: the names of those that are already in use. The others are judged by what they add.
        select: keep only the best so many of the others or, with a `panel`, of its markers.
        penalty: `"ridge"`, `"lasso"`, or `"none"`, for which None serves too.
        link: `"cloglog"` for hazard ratios, or `"logit"` for odds ratios.
        log: the names of any that enter by their logarithms, as a skewed laboratory value should.
        n_knots: interior knots of the spline g. With 0 the model is the Weibull, or the log-logistic.
        folds: how many parts the subjects, or the clusters, are split into.
        repeats: of that split. By default, until another seed would move the AUC by under 0.005.
        thresholds, n_resamples, confidence_level, rng, weights, cluster, count: as in `validate`.
        cause, cause_of_interest, no_event, controls, competing_time, competing_reading, as_read, source: as there too.
        panel: further markers to select from, as `markers` in `screen`. `predictors` are then always kept, or None.
        subject, subjects_in, missing, panel_long, samples, decimal: how to read the panel, as in `screen`.
        progress: whether to show a bar at a terminal; or a function of (done, total).
        refused: any other argument of `evaluate` is refused by name.

    Returns:
        A `Development`: the `model`, which predicts and can be saved, and its tables, figures and report.

    >>> import numpy as np, icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(100)
    >>> made = icroc.develop(left, right, {"crp": marker, "sex": np.resize(["F", "M"], 100)}, 12, n_resamples=0)
    >>> made.model.terms
    ['crp', 'sex: M']
    """
    if tracing():
        raise InputError("develop checks its data and shares out the work itself. Call it outside jit.")
    refuse_others("develop", "A risk model", refused, _WITHOUT_THE_OTHERS)
    penalty = None if isinstance(penalty, str) and penalty == "none" else penalty
    choices = _checked(
        Choices(as_integer(select), penalty, link, as_integer(n_knots)), times, repeats := as_integer(repeats)
    )
    outcomes = Outcomes(cause, cause_of_interest, no_event, competing_time, competing_reading)
    data = Given(left, right, {}, times, outcomes, Sampling(weights, cluster, count=count), source)
    request = PanelRequest.of(subject, panel_long, decimal, subjects_in=subjects_in, missing=missing, samples=samples)
    cohort = cohort_of(data, Columns(predictors, baseline, log, panel, request, select is not None), as_read)
    sample, horizons = cohort.sample, checked_times(times, cohort.sample)
    if len(set(horizons)) < len(horizons):
        raise InputError("times holds a horizon twice.")
    require_whole(argument("folds"), folds := as_integer(folds), 2, min(sample.units, MOST_FOLDS))
    given = None if thresholds is None else checked_thresholds(thresholds)
    procedure = Procedure(cohort, choices)
    require_enough_events(procedure)

    quoted = data.by_name() | choices._asdict() | request._asdict() | {"predictors": predictors, "panel": panel}
    quoted |= {"baseline": baseline, "log": log, "folds": folds, "repeats": repeats, "thresholds": thresholds}
    intervals = IntervalChoices(defaults.METHOD, confidence_level, n_resamples, rng)
    settings = Settings.of(sample, intervals, FitChoices(controls, None), quoted)
    own = {"penalty": repr(penalty), "n_knots": repr(choices.n_knots)}  # of which the sieve has its own
    settings = replace(settings, given={**settings.given, **own})
    with shown(progress) as report:
        everyone = np.arange(len(sample.left))
        models = procedure.models(np.ones((1, len(everyone)), bool))
        width = (
            None if predictors is None or is_table(predictors) or np.ndim(predictors) < 2 else np.shape(predictors)[1]
        )
        final = final_model(procedure, models[DEVELOPED], settings, width)
        risks = {name: each.risks(0, each.scores(0, cohort, everyone), horizons) for name, each in models.items()}
        settings = replace(settings, **thresholds_for(risks.values(), given))
        check_size(sample, settings, 1)
        apparent = analysed(QUESTIONS, sample, replace(settings, n_resamples=0), risks, horizons)
        found = cross_validated(QUESTIONS, procedure, settings, horizons, folds, repeats, report)

    account = tables.Account(
        final,
        choices,
        horizons,
        list(_predictor_rows(procedure, final)),
        cohort.baseline,
        procedure.selection.candidates,
        _selection_rows(procedure, final, found.chosen, folds * found.repeats),
        _filled(cohort, final),
        folds,
        found.repeats,
        repeats is not None,
        found.seed_error,
    )
    score = np.full(len(cells_of(left, "left")), np.nan)
    score[sample.position] = found.score
    analyses = [_developed(*pair, account) for pair in zip(found.analyses, apparent, strict=True)]
    result = Development(analyses, [*sample.source.warnings, *cohort.notes], score)
    warn(result.warnings[len(sample.source.warnings) + len(cohort.notes) :])
    return result


def _checked(choices: Choices, times: Times | None, repeats: int | None) -> Choices:
    if times is None:
        raise InputError(f"{argument('times')} is needed: the horizons at which to assess the model.")
    if choices.penalty is not None:
        choose(argument("penalty"), choices.penalty, (*defaults.PENALTIES, "none"))
    choose(argument("link"), choices.link, defaults.LINKS)
    require_whole(argument("n_knots"), choices.n_knots, 0, MOST_KNOTS)
    if repeats is not None:
        require_whole(argument("repeats"), repeats, 1, limits.REPEATS)
    return choices


def _developed(validated: Analysis, apparent: Analysis, account: tables.Account) -> tables.Developed:
    return tables.Developed(**vars(validated), apparent=apparent, account=account)


def _filled(cohort: Cohort, final: Final) -> int:
    """A factor's terms are missing together, and count once."""
    first = np.cumsum([0, *(len(each.terms) for each in final.model.predictors)])[:-1]
    return int(np.isnan(cohort.terms(final.terms[first])).sum())


def _predictor_rows(procedure: Procedure, final: Final) -> Iterator[Row]:
    """Those that are always kept, and those that were selected."""
    cohort, kept = procedure.cohort, procedure.selection.kept
    numbers = np.union1d(kept, final.terms)
    named = {each.name: own for each, own in zip(cohort.named, cohort.values, strict=True)}
    for predictor in cohort.predictors(numbers):
        first, numbers = numbers[:1], numbers[len(predictor.terms) :]
        values = named[predictor.name] if predictor.name in named else cohort.terms(first)[:, 0]
        if predictor.levels:
            shown = ", ".join(f"{level} ({np.sum(values == place):,})" for place, level in enumerate(predictor.levels))
        else:
            shown = "{:.4g} ({:.4g} to {:.4g})".format(*np.nanquantile(values, [0.5, 0.25, 0.75]))
        role = "baseline" if predictor.name in cohort.baseline else "given" if first[0] in kept else "selected"
        yield {"predictor": predictor.name, "role": role, "values": shown, "missing": int(np.isnan(values).sum())}


def _selection_rows(procedure: Procedure, final: Final, chosen: Counter[int], folds: int) -> list[Row]:
    """Each candidate that any fit chose, from the most often."""
    cohort = procedure.cohort
    numbers = np.intersect1d([*chosen, *final.terms], procedure.selection.others).astype(int)
    rows = []
    for predictor in cohort.predictors(numbers):
        first, numbers = int(numbers[0]), numbers[len(predictor.terms) :]
        rows.append({"marker": predictor.name, "share": chosen[first] / folds, "in_model": bool(first in final.terms)})
    return sorted(rows, key=lambda row: -row["share"])
