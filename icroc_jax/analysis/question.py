"""What a question is made of: a statistic, its tables, figures and warnings, and the record that they are made from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jax.tree_util import Partial

from icroc_jax.analysis.sample import Sample
from icroc_jax.analysis.settings import Settings
from icroc_jax.inference.confidence import Spread
from icroc_jax.inference.engine.sample_fit import Estimate
from icroc_jax.inference.support import Thinness
from icroc_jax.inference.tally import Tally
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.report.findings import Picture, Row, View
from icroc_jax.sieve.design import Design


class MarkerFit(NamedTuple):
    """One marker on one set of subjects."""

    size: int
    units: int  # subjects or clusters
    estimate: Estimate
    tally: Tally  # at the horizons, and then on the grid of the curve over time
    thinness: Thinness  # the same
    values: dict[str, np.ndarray]  # all that the questions' statistics gave for the sample
    spreads: dict[str, Spread]  # and how each of those varies
    kept: dict[str, Any]  # what the questions' plans set aside
    unconverged: int  # bootstrap replicates
    doubts: tuple[str, ...] = ()  # about the user's terms
    readings: tuple["MarkerFit", ...] = ()  # that bracket any thin horizons: see `widening`


@dataclass(frozen=True, eq=False)
class Analysis:
    sample: Sample
    settings: Settings
    times: np.ndarray
    times_chosen: bool  # by the caller
    fits: dict[str, MarkerFit] = field(default_factory=dict)
    # A marker and the reference, on the subjects who have both.
    pairs: dict[str, tuple[MarkerFit, MarkerFit]] = field(default_factory=dict)
    grid: np.ndarray = field(default_factory=lambda: np.empty(0))  # of the curve over time
    notes: Sequence[str] = ()
    groups: tuple["Group", ...] = ()

    @property
    def at_times(self) -> slice:
        """Where the horizons lie in an array that goes on to the grid."""
        return slice(len(self.times))

    @property
    def on_grid(self) -> slice:
        return slice(len(self.times), None)

    @property
    def has_competing(self) -> bool:
        return len(self.sample.cause_names) > 1


class Group(NamedTuple):
    """One marker in one subgroup, or at one landmark."""

    label: str
    landmark: float | None
    marker: str
    size: int
    reasons: list[str]  # for each horizon, why it has no number; empty if it has one
    alone: Analysis | None  # at those that have
    with_first: "Group | None" = None  # the marker's first value and the marker, on the subjects who have both


class Fitted(NamedTuple):
    """A marker that has been fitted and is about to be resampled."""

    name: str
    sample: Sample
    settings: Settings
    times: np.ndarray
    grid: np.ndarray
    fit: Estimate
    horizons: Horizons  # at the times, on the grid, and then any spare ones that only fill out a shape

    @property
    def design(self) -> Design:
        return self.fit.task.design

    @property
    def asked(self) -> int:
        """How many of those horizons are not spare."""
        return len(self.times) + len(self.grid)


class Plan(NamedTuple):
    """`statistic(params, design, weights)` gives a dict of arrays, for the sample and for each replicate."""

    statistic: Partial
    kept: Mapping[str, Any] = {}  # for the question's own tables
    lengths: Mapping[str, int] = {}  # of the arrays whose first axis was filled out, so as to share compiled code


class Need(NamedTuple):
    """What a question's tables need of the settings."""

    argument: str  # as the user would ask for them
    met: Callable[[Settings], bool]


class TableSpec(NamedTuple):
    """A table, declared once. `to_frame`, the CSV files, the JSON, the terminal and the report follow from it."""

    name: str
    rows: Callable[[Analysis], Iterable[Row]]
    view: Callable[[Analysis, list[Row]], View | None] | None = None  # without one, no reader is shown it
    json_key: str | None = None
    printed: bool = True  # or in the report alone
    internal: bool = False  # for a figure alone
    refits: bool = False  # with the user's penalty, which must then be traced before the analysis returns


class FigureSpec(NamedTuple):
    """A figure, which `report.plots` draws under the same name from these tables."""

    name: str
    tables: tuple[str, ...]
    picture: Callable[[Analysis], Picture | None]


class Question(NamedTuple):
    parts: tuple[TableSpec | FigureSpec, ...]
    plan: Callable[[Fitted], Plan] | None = None
    warnings: Callable[[Analysis], Iterable[str]] | None = None
    needs: Need | None = None
    methods: Callable[[Analysis], str] | None = None  # sentences for a paper, citing by `report.references`
    check: Callable[[Analysis], None] | None = None  # it refuses an answer that would be wrong

    def asked(self, settings: Settings) -> bool:
        return self.needs is None or self.needs.met(settings)
