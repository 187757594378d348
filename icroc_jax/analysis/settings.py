"""The choices behind an analysis, checked: each on its own, and their size together."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from icroc_jax import defaults, limits
from icroc_jax.analysis.remembered import Remembered, remembered
from icroc_jax.analysis.sample import Sample
from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import cells_of, numbers
from icroc_jax.data.kinds import Labels, as_column
from icroc_jax.data.matching import value_key
from icroc_jax.data.source import Marker
from icroc_jax.errors import InputError, as_integer, choose, listing, quote, require_fraction, require_whole
from icroc_jax.inference.engine.draws import Seed, key_data
from icroc_jax.inference.resampling import check_interval_options
from icroc_jax.metrics.status import Readout
from icroc_jax.models import choose_model
from icroc_jax.models.outcome_model import OutcomeModel, Request, Wording
from icroc_jax.remedies import argument, worded
from icroc_jax.sieve.building import Sieve
from icroc_jax.sieve.knots import MOST_KNOTS, knots_asked
from icroc_jax.solver.optimizer import Transformation
from icroc_jax.solver.terms import Constraints, FitOptions, Penalties, Projection, fit_options

MOST_LANES = 65_536  # replicates side by side: more than any device runs at once

BAND_RATES = np.linspace(0, 1, 51)  # the false positive rates of the band around a ROC curve
CHOSEN_RULES = ("youden", "specificity")  # the cut-offs that come before the caller's
RISK_WIDTH = 12  # horizons that a risk model's measures cost as much as
RISK_VALUES = 75  # that a replicate gives for one model at one horizon, beside those at the table's thresholds
ROW_VALUES = 10  # a result's row of a table takes the room of this many replicates
_LISTS = {"times", "lower_is_worse", "cutoffs", "thresholds", "cause_of_interest", "no_event", "missing"}
_LISTS |= {"time_knots", "marker_knots", "baseline", "log"}
Cutoffs = bool | Labels | Mapping[str, Labels] | None
MEASURES = ("sensitivity", "specificity", "ppv", "npv")


class IntervalChoices(NamedTuple):
    """The arguments of `evaluate` that set the intervals."""

    method: str
    confidence_level: float
    n_resamples: int = defaults.RESAMPLES
    rng: Seed = defaults.SEED
    resampling: str = defaults.RESAMPLING
    tolerance: float = defaults.TOLERANCE
    batch_size: int | None = None


class FitChoices(NamedTuple):
    """Those that set the fit, and how it is read."""

    controls: str
    n_knots: int | None
    guided: bool = False
    penalty: Penalties = None
    constraints: Constraints = None
    projection: Projection | None = None
    optimizer: Transformation | None = None
    estimator: str = defaults.ESTIMATOR


@dataclass(frozen=True, eq=False)
class Settings:
    """The arguments of `evaluate` or `validate` other than the data. See there for those with an argument's name."""

    request: Request  # all that chooses the outcome model
    options: FitOptions
    key: np.ndarray
    n_resamples: int
    method: str
    confidence_level: float
    n_knots: int | None
    tolerance: float
    batch_size: int | None
    resampling: str = defaults.RESAMPLING
    estimator: str = defaults.ESTIMATOR
    own_sieve: Sieve = Sieve()  # but for `n_knots`
    over_time: bool = False
    cutoffs: dict[str, np.ndarray] | None = None  # in each marker's own units; None for no cut-off analysis
    specificity: float = defaults.SPECIFICITY
    thresholds: np.ndarray | None = None  # of risk, for the net benefit: those of its table
    drawn_thresholds: np.ndarray | None = None  # and those of its curve
    unasked: tuple[str, ...] = ()  # "over_time" or "cutoffs", if there for a report alone: it then warns of nothing
    grouped: bool = False  # by subgroups or landmarks
    subgroups: bool = False
    versus_baseline: bool = False
    capacity: int = 0  # of subjects, for which the designs leave room so as to share their shape with other groups'
    given: Mapping[str, str] = field(default_factory=dict)  # the arguments as a report quotes them
    local: bool = False  # keep to this host's devices

    @classmethod
    def of(
        cls,
        sample: Sample,
        intervals: IntervalChoices,
        fitting: FitChoices,
        quoted: Mapping[str, object],
        **others: Any,
    ) -> "Settings":
        """With any `others` of its fields. `quoted` holds the rest of the call's arguments, as they were given."""
        request = Request(
            sample.cause_names,
            sample.competing_reading,
            fitting.controls,
            tuple(sample.columns),
            bool(fitting.guided),
            fitting.estimator,
        )
        options = fit_options(
            fitting.penalty, fitting.projection, fitting.optimizer, choose_model(request), fitting.constraints
        )
        return cls(
            request=request,
            options=options.each(remembered),
            key=np.asarray(key_data(intervals.rng)),
            n_resamples=as_integer(intervals.n_resamples),
            method=intervals.method,
            confidence_level=intervals.confidence_level,
            n_knots=as_integer(fitting.n_knots),
            tolerance=intervals.tolerance,
            batch_size=as_integer(intervals.batch_size),
            resampling=intervals.resampling,
            estimator=fitting.estimator,
            grouped=sample.grouping is not None,
            subgroups=bool(sample.grouping and sample.grouping.by),
            versus_baseline=bool(sample.first_values),
            given=_as_quoted({**quoted, **intervals._asdict(), **fitting._asdict(), "as_read": sample.as_read}),
            **others,
        )

    def __post_init__(self) -> None:
        choose("estimator", self.estimator, defaults.ESTIMATORS)
        choose("controls", self.controls, defaults.KINDS_OF_CONTROLS)
        if callable(self.resampling):
            raise InputError("A resampling function of your own is for icroc.bootstrap. Here, name one: 'bayesian'.")
        check_interval_options(self.n_resamples, self.method, self.confidence_level, self.resampling)
        if self.batch_size is not None:
            require_whole("batch_size", self.batch_size, 1, MOST_LANES)
        if self.n_knots is not None:
            require_whole(argument("n_knots"), self.n_knots, 0, MOST_KNOTS)
        if None not in (self.n_knots, self.own_sieve.time_knots, self.own_sieve.marker_knots):
            raise InputError("time_knots and marker_knots leave n_knots nothing to set. Leave it out.")
        require_fraction(argument("specificity"), self.specificity, defaults.SPECIFICITY)
        require_fraction("tolerance", self.tolerance, defaults.TOLERANCE)
        if self.method == "influence" and self.cutoffs is not None:
            raise InputError(
                "Cut-offs are steps of the ROC curve, which have no derivative, so method 'influence' cannot"
                " give their intervals. Use method 'logit', or leave out cutoffs and specificity."
            )

    @property
    def model(self) -> OutcomeModel:
        return choose_model(self.request)

    @property
    def sieve(self) -> Sieve:
        asked = self.own_sieve.time_knots, self.own_sieve.marker_knots
        in_time, in_marker = (self.n_knots if own is None else own for own in asked)
        return replace(self.own_sieve, time_knots=in_time, marker_knots=in_marker)

    @property
    def own_knots(self) -> bool:
        return self.own_sieve.time_knots is not None or self.own_sieve.marker_knots is not None

    @property
    def users_terms(self) -> list[Any]:
        return [term for term in self.options.terms if isinstance(term, Remembered)]

    @property
    def words(self) -> Wording:
        return self.model.words(self.request)

    @property
    def controls(self) -> str:
        return self.request.controls

    @property
    def readout(self) -> Readout:
        return Readout(self.estimator, self.controls)

    @property
    def resamples(self) -> int:
        return 0 if self.method == "influence" else int(self.n_resamples)

    @property
    def has_intervals(self) -> bool:
        return self.method == "influence" or self.n_resamples > 0

    @property
    def widens(self) -> bool:
        """Whether intervals span what a thin horizon leaves open. The guide and the plug-in each assume it away."""
        return self.has_intervals and not self.request.guided and self.estimator != "plugin"

    @property
    def as_asked(self) -> "Settings":
        """Without what is there for a report alone."""
        over_time, cutoffs = (
            self.over_time and "over_time" not in self.unasked,
            None if "cutoffs" in self.unasked else self.cutoffs,
        )
        return replace(self, over_time=over_time, cutoffs=cutoffs, unasked=())

    def for_report(self, markers: Iterable[str]) -> "Settings":
        """With all that a report shows. Cut-offs have no influence values."""
        lacks = {"over_time": not self.over_time, "cutoffs": not self.cutoffs and self.method != "influence"}
        cutoffs = dict.fromkeys(markers, np.empty(0)) if lacks["cutoffs"] else self.cutoffs
        return replace(self, over_time=True, cutoffs=cutoffs, unasked=tuple(name for name in lacks if lacks[name]))


def _as_quoted(arguments: Mapping[str, object]) -> dict[str, str]:
    """Those that were used. No subject's data are quoted, nor is a function."""

    def plain(value: object) -> object:
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        return np.asarray(value).tolist()

    return {
        name: repr(plain(value)) if np.isscalar(value) or name in _LISTS else "..."
        for name, value in arguments.items()
        if value is not None and value is not False and name != "source"
    }


def values_per_horizon(given: np.ndarray) -> int:
    """About how many values each replicate gives for a marker with these cut-offs."""
    return len(BAND_RATES) + len(MEASURES) * (len(CHOSEN_RULES) + len(given) + 1)


def checked_cutoffs(
    cutoffs: Cutoffs, specificity: float | None, codings: dict[str, Marker]
) -> dict[str, np.ndarray] | None:
    """The caller's cut-offs for each marker, or None if no cut-off analysis is wanted."""
    names = list(codings)
    if cutoffs is None or isinstance(cutoffs, bool):
        return dict.fromkeys(names, np.empty(0)) if cutoffs or specificity is not None else None
    if hasattr(cutoffs, "items"):
        given = {str(name): values for name, values in cutoffs.items()}
    elif len(names) > 1:
        example = worded("{'crp': [5, 10]} (--cutoffs crp=5 crp=10)", r="list(crp = c(5, 10))")
        raise InputError(f"With several markers, give cutoffs by name: {example}.")
    else:
        given = {names[0]: cutoffs}
    if set(given) - set(names):
        raise InputError(f"cutoffs names {listing(set(given) - set(names))}, but the markers are {listing(names)}.")
    return {name: _as_values(given[name], name, codings[name]) if name in given else np.empty(0) for name in names}


def _as_values(given: Labels, name: str, coding: Marker) -> np.ndarray:
    """One marker's cut-offs, which may be its labels."""
    cells = cells_of(as_column(given), "cutoffs")
    limits.require("cut-offs for one marker", len(cells), limits.CUTOFFS, "Read others off the ROC curve.")
    if coding.labels:
        by_label = {name_key(label): value for value, label in coding.labels.items()}
        cells = np.array([by_label.get(name_key(cell), cell) for cell in cells.tolist()], object)
        unknown = [cell for cell in cells if isinstance(value_key(cell), str)]
        if unknown:
            known = listing(coding.labels.values())
            raise InputError(f"cutoffs holds {listing(unknown)}, but the labels of marker {quote(name)} are {known}.")
    values = numbers(cells, "cutoffs")
    if not np.isfinite(values).all():
        raise InputError("cutoffs must be finite numbers, in the marker's own units.")
    unseen = ((values < coding.limits[0]) | (values > coding.limits[1])) & ~np.isin(values, list(coding.labels))
    if unseen.any():
        raise InputError(
            f"The cut-off {values[unseen][0]:g} is beyond the limit of detection of marker {quote(name)}, so the data"
            " cannot tell who is on which side of it."
        )
    return values


def check_size(sample: Sample, settings: Settings, times: int, grid: int = 0) -> None:
    """Refuse an analysis that is too large, of markers or of risks. Each of a model's horizons is a marker here."""
    subjects, markers, fewer = len(sample.left), len(sample.markers), limits.FEWER
    horizons, results = times + grid, markers * (times + grid)
    if settings.thresholds is not None:
        horizons, results = RISK_WIDTH, markers * (RISK_VALUES + len(settings.thresholds))
    limits.require("subjects × horizons", subjects * horizons, limits.VALUES, fewer)
    if settings.cutoffs is not None:
        limits.require("subjects × horizons × markers for cut-offs", subjects * times * markers, limits.CELLS, fewer)
        results += times * sum(map(values_per_horizon, settings.cutoffs.values()))
    draws = sample.units if settings.method == "influence" else settings.resamples
    limits.require("results × resamples", results * max(draws, ROW_VALUES), limits.VALUES, fewer)

    sieve = settings.sieve
    in_time, in_marker = (
        knots_asked(knots, subjects) + sieve.order for knots in (sieve.time_knots, sieve.marker_knots)
    )
    causes = max(len(sample.cause_names), 1)
    limits.require_design(subjects, in_time, in_marker, causes, settings.model.room(subjects, in_time, times + grid))
    if settings.method == "influence" or settings.options.has("penalty"):
        what = "coefficients for a penalty, or for method 'influence'"
        limits.require(
            what,
            in_marker * (in_time * causes + 1),
            limits.HESSIAN_COEFFICIENTS,
            f"Use fewer knots, with {argument('n_knots')}.",
        )
