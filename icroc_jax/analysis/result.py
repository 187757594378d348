"""The result of `evaluate`."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from icroc_jax._version import __version__
from icroc_jax.analysis import curve_tables, fit_check, tables
from icroc_jax.analysis.diagnostics import diagnose
from icroc_jax.analysis.run import Analysis, run
from icroc_jax.analysis.tables import Row
from icroc_jax.data.intervals import censoring
from icroc_jax.errors import InputError, choose

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_OVER_TIME: dict[str, Callable[[Analysis], Iterable[Row]]] = {
    "over_time": tables.over_time_rows,
    "integrated": tables.integrated_rows,
}
_CUTOFFS: dict[str, Callable[[Analysis], Iterable[Row]]] = {
    "cutoffs": curve_tables.cutoff_rows,
    "partial": curve_tables.partial_rows,
    "roc_band": curve_tables.roc_band_rows,
}
_ALWAYS: dict[str, Callable[[Analysis], Iterable[Row]]] = {
    "auc": tables.auc_rows,
    "comparisons": tables.comparison_rows,
    "roc": curve_tables.roc_rows,
    "fit_check": fit_check.fit_check_rows,
    "incidence": fit_check.incidence_rows,
}


class Result:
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

    def __init__(self, analysis: Analysis, notes: Iterable[str]) -> None:
        self._analysis, self._notes = analysis, tuple(map(str, notes))
        self._tables: dict[str, list[Row]] = {}
        self.markers = tuple(analysis.fits)
        self.times = analysis.times
        self.warnings = (*self._notes, *analysis.notes, *diagnose(analysis))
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

    @property
    def settings(self) -> dict[str, Any]:
        """The choices behind the numbers."""
        sample, settings = self._analysis.sample, self._analysis.settings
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
            "specificity": None if settings.cutoffs is None else float(settings.specificity),
            "n_knots": None if settings.n_knots is None else int(settings.n_knots),
            "penalised": settings.penalty is not None,
            "constrained": settings.projection is not None,
            "tolerance": float(settings.tolerance),
            "version": __version__,
        }

    @property
    def data(self) -> dict[str, Any]:
        """What was read, used and left out, and how the subjects are censored."""
        sample = self._analysis.sample
        source, used = sample.source, len(sample.left)
        assert source.event is not None
        return {
            "file": source.name or None,
            "rows_read": source.rows_read,
            "subjects_read": used + sum(source.left_out.values()),
            "subjects_used": used,
            "left_out": source.left_out,
            "missing_by_marker": {name: used - fit.size for name, fit in self._analysis.fits.items()},
            "visits": source.counts,
            "censoring": censoring(sample.left, sample.right),
            "events_by_cause": {name: int((sample.cause == k).sum()) for k, name in enumerate(sample.cause_names, 1)},
            "clusters": sample.units if sample.clustered else None,
            "time_unit": source.unit,
            "rows_not_selected": source.rows_not_selected,
            "counted": sample.counted,
            "reading": list(source.steps),
            "events": {
                "rule": source.event.rule,
                "events": int((sample.cause == 1).sum()),
                "competing": int((sample.cause > 1).sum()),
                "censored": int((sample.cause == 0).sum()),
                "values": [value._asdict() for value in source.event.values],
            },
        }

    def to_frame(self, table: str = "auc") -> "pd.DataFrame":
        """One table as a data frame.

        `"auc"`, `"comparisons"`, `"roc"`, `"fit_check"` and `"incidence"` are always there. `"over_time"`
        and `"integrated"` need `over_time=True`; `"cutoffs"`, `"partial"` and `"roc_band"` need `cutoffs=`.
        """
        import pandas as pd

        return pd.DataFrame(self._rows(table))

    def to_json(self) -> str:
        """What `icroc auc --json` prints."""
        from icroc_jax.report.export import as_json

        return as_json(self)

    def plot(
        self, kind: str = "roc", ax: "Axes | None" = None, *, marker: str | None = None, time: float | None = None
    ) -> "Axes":
        """Draw the ROC curves (`"roc"`), the AUC over time (`"auc"`), the check of the fit (`"fit_check"`)
        or the cumulative incidences (`"incidence"`) on `ax`, or on new axes, and return the axes.

        `marker` and `time` narrow the plot to one marker or horizon.
        """
        from icroc_jax.report.plots import draw

        return draw(self, kind, ax, marker, time)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the whole analysis as one self-contained HTML page.

        If `over_time` or `cutoffs` were not asked for, the same replicates are run again to supply them.
        """
        from icroc_jax.report.html import write_report

        write_report(self._complete(), path)

    def save(self, folder: str | os.PathLike[str], format: str = "svg") -> None:
        """Write every table as CSV, and every figure as SVG, PDF or PNG, into a folder."""
        from icroc_jax.report.export import save_all

        save_all(self, folder, format)

    def __repr__(self) -> str:
        from icroc_jax.report.text import as_text

        return as_text(self)

    def _available(self) -> dict[str, Callable[[Analysis], Iterable[Row]]]:
        settings = self._analysis.settings
        return _ALWAYS | (_OVER_TIME if settings.over_time else {}) | (_CUTOFFS if settings.cutoffs else {})

    def _rows(self, table: str) -> list[Row]:
        choose("table", table, [*_ALWAYS, *_OVER_TIME, *_CUTOFFS])
        if table not in self._available():
            raise InputError(
                f"For the table '{table}', call evaluate with {'over_time' if table in _OVER_TIME else 'cutoffs'}=True."
            )
        if table not in self._tables:
            self._tables[table] = list(self._available()[table](self._analysis))
        return self._tables[table]

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values[0] if len(self.markers) == 1 else values

    def _complete(self) -> "Result":
        old = self._analysis
        cutoffs = old.settings.cutoffs or dict.fromkeys(self.markers, np.empty(0))
        settings = replace(
            old.settings, over_time=True, cutoffs=None if old.settings.method == "influence" else cutoffs
        )
        if old.settings.over_time and (old.settings.cutoffs is None) == (settings.cutoffs is None):
            return self
        return Result(run(old.sample, settings, old.times, old.times_chosen, None), self._notes)
