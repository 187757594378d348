"""The result of `evaluate`, and the questions that it answers."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import jax
import numpy as np

from icroc_jax import limits
from icroc_jax.analysis import description
from icroc_jax.analysis.markers import design_of
from icroc_jax.analysis.outputs import Outputs
from icroc_jax.analysis.question import TableSpec
from icroc_jax.analysis.questions import (
    auc,
    comparisons,
    convergence,
    cutoffs,
    fit_check,
    hidden_onset,
    incidence,
    knots,
    over_time,
    partial,
    roc,
    thin,
    visit_timing,
)
from icroc_jax.analysis.record import Analysis
from icroc_jax.analysis.run import run
from icroc_jax.errors import choose, printable
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.fitting import Fit
from icroc_jax.sieve.params import Params

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# In the order of the report.
QUESTIONS = (
    convergence.QUESTION,
    visit_timing.QUESTION,
    auc.QUESTION,
    thin.QUESTION,
    hidden_onset.QUESTION,
    roc.QUESTION,
    comparisons.QUESTION,
    over_time.QUESTION,
    cutoffs.QUESTION,
    partial.QUESTION,
    incidence.QUESTION,
    fit_check.QUESTION,
    knots.QUESTION,
)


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
        It takes and gives marker values in their own units, with `lower_is_worse` too. It holds no weights or
        clusters: pass those on.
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
        diagnostics = map(
            np.asarray, (found.log_likelihood, found.optimality_gap, np.int32(found.steps), found.converged)
        )
        return jax.device_put(Fit(params, *diagnostics))  # type: ignore[arg-type]

    def to_frame(self, table: str = "auc") -> "pd.DataFrame":
        """One table as a data frame.

        `"auc"`, `"comparisons"`, `"roc"`, `"fit_check"`, `"knots"` and `"incidence"` are always there.
        `"over_time"` and `"integrated"` need `over_time=True`; `"cutoffs"`, `"partial"` and `"roc_band"` need
        `cutoffs=`; `"hidden_onset"` and `"death_after_onset"` need `last_time=` and `died=`.
        """
        return self._frame(table)

    def plot(
        self, kind: str = "roc", ax: "Axes | None" = None, *, marker: str | None = None, time: float | None = None
    ) -> "Axes":
        """Draw the ROC curves (`"roc"`), the AUC over time (`"auc"`), the check of the fit (`"fit_check"`)
        or the cumulative incidences (`"incidence"`) on `ax`, or on new axes, and return the axes.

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
        return design_of(sample, name, as_given, self._analysis.settings, padded=False)

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values[0] if len(self.markers) == 1 else values

    def _wording(self) -> tuple[tuple[str, ...], str, str]:
        names = ", ".join(map(printable, self.markers))
        lead = (
            f"How well {names} {'tell' if len(self.markers) > 1 else 'tells'} who will have had the event by a given"
            " time. An AUC of 0.5 is chance, and 1 is perfect."
        )
        return self.markers, lead, description.methods(self.settings)

    def _complete(self) -> "Result":
        old = self._analysis
        limits.require_reportable(len(old.sample.left), len(old.times), len(self.markers))
        lacks = {"over_time": not old.settings.over_time, "cutoffs": not old.settings.cutoffs}
        lacks["cutoffs"] &= old.settings.method != "influence"
        if not any(lacks.values()):
            return self
        if self._whole is None:
            given = dict.fromkeys(self.markers, np.empty(0)) if lacks["cutoffs"] else old.settings.cutoffs
            unasked = tuple(name for name in lacks if lacks[name])
            settings = replace(old.settings, over_time=True, cutoffs=given, unasked=unasked, local=True)
            whole = Result(run(QUESTIONS, old.sample, settings, old.times, old.times_chosen, None), self._notes)
            # The same replicates agree only to the solver's tolerance, so what this result has shown stays as it is.
            tables = [part for part in self._parts() if isinstance(part, TableSpec) and part.json_key]
            whole._tables |= {part.name: self._rows(part.name) for part in tables if self._asked(part)}  # noqa: SLF001
            self._whole = whole
        return self._whole
