"""`screen`, and its result."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from icroc_jax import defaults, limits
from icroc_jax.analysis.horizons import checked_times
from icroc_jax.analysis.methods import call_of
from icroc_jax.analysis.outputs import Outputs
from icroc_jax.analysis.questions import at_risk
from icroc_jax.analysis.refused import OF_EVALUATE, refuse_others
from icroc_jax.analysis.sample import Given, Outcomes, Sample, Sampling, Times, prepare, settled
from icroc_jax.analysis.screening import tables
from icroc_jax.analysis.screening.results import Screening, screened
from icroc_jax.analysis.settings import FitChoices, IntervalChoices, Settings, check_size
from icroc_jax.data.columns import cells_of, check_paired, column_name, labels
from icroc_jax.data.doubts import warn
from icroc_jax.data.files.typed import FileRequest
from icroc_jax.data.intervals import source_behind
from icroc_jax.data.kinds import AsRead, ColumnLike, ColumnsLike, FilePath, Labels
from icroc_jax.data.panels.reading import Panel, PanelRequest, read_panel
from icroc_jax.data.panels.subjects import in_the_order_of
from icroc_jax.data.source import Identifier, Source
from icroc_jax.errors import InputError, count
from icroc_jax.remedies import worded
from icroc_jax.report.progress import Progress

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_PLACE = "panel"  # the sample's one marker, which holds each subject's place in the panel


class Screen(Outputs):
    """What `screen` returns: a row for each marker and horizon, with its figures and report.

    `auc`, `ci_low`, `ci_high`, `standard_error`, `p_value` and `q_value` have the shape (markers, times), and are NaN
    where the table has a `note`. `markers`, `times`, `settings`, `data` and `warnings` describe the run.

    >>> import numpy as np, icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(100)
    >>> found = icroc.screen(left, right, {"real": marker, "flat": np.ones(100)}, [12, 28])
    >>> found.to_frame().note.tolist()
    ['', '', 'constant', 'constant']
    """

    _QUESTIONS = (at_risk.QUESTION, tables.QUESTION)
    _TITLE = "Screen of markers"

    def __init__(self, found: Screening, notes: Iterable[str]) -> None:
        self._found = found
        super().__init__([found], notes)
        self.markers = tuple(found.names)
        self.auc, self.ci_low, self.ci_high, self.standard_error, self.p_value, self.q_value = (
            found.columns[key].copy() for key in ("auc", "ci_low", "ci_high", "standard_error", "p_value", "q_value")
        )

    @property
    def data(self) -> dict[str, Any]:
        """What was read, matched, used and left out, and how the subjects are censored."""
        data = super().data
        examples = [example | {"markers": {}} for example in data["examples"]]
        return data | {"panel": dict(self._found.account), "markers": {}, "missing_by_marker": {}, "examples": examples}

    def to_frame(self, table: str = "screen") -> "pd.DataFrame":
        """The full table, in the markers' order; or `"summary"`, which counts the results at each horizon."""
        import pandas as pd

        return pd.DataFrame(tables.all_columns(self._found)) if table == "screen" else self._frame(table)

    def plot(self, kind: str = "volcano", ax: "Axes | None" = None, *, time: float | None = None) -> "Axes":
        """Draw the AUCs against their p-values (`"volcano"`), a QQ plot of those (`"qq"`) or the top markers' ROC
        curves (`"roc"`) on `ax`, or on new axes, and return the axes. `time` is the first horizon by default.
        """
        if hasattr(kind, "figure"):  # the axes came first
            kind, ax = "volcano", kind  # type: ignore[assignment]
        return self._plot(kind, ax, None, float(self.times[0]) if time is None else time)

    def _wording(self) -> tuple[tuple[str, ...], str, str]:
        lead = (
            f"How well each of {count(len(self.markers), 'marker')} tells who will have had the event by a given time."
            " An AUC of 0.5 is chance."
        )
        names = tuple(self.markers[number] for number in self._found.leading)
        return names, lead, call_of(screen, self._found.settings)


def screen(
    left: ColumnLike,
    right: ColumnLike,
    markers: ColumnsLike | FilePath,
    times: Times | None = None,
    *,
    subject: ColumnLike | None = None,
    subjects_in: str | None = None,
    missing: Labels | None = None,
    panel_long: Sequence[str] | None = None,
    samples: str | None = None,
    confidence_level: float = defaults.CONFIDENCE_LEVEL,
    weights: ColumnLike | None = None,
    cluster: ColumnLike | None = None,
    covariates: ColumnsLike | None = None,
    cause: ColumnLike | None = None,
    cause_of_interest: Labels | None = None,
    no_event: Labels | None = None,
    controls: str = defaults.CONTROLS,
    competing_time: ColumnLike | None = None,
    competing_reading: str | None = None,
    n_knots: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    as_read: AsRead | None = None,
    source: Source | None = None,
    progress: Progress | None = None,
    **refused: Any,
) -> Screen:
    """The time-dependent AUC of each of thousands of markers, with its p-value and false discovery rate.

    Each AUC, standard error and interval is that of `evaluate(..., method="influence")` for the marker alone. The
    p-value is two-sided, against 0.5, and no marker is reversed. A marker that cannot be analysed gets a row with a
    `note` and no number, and does not count toward `q_value`. The best marker's AUC is too far from 0.5, for having
    been chosen: confirm it in other patients.

    Args:
        markers: a data frame, a dict of columns, or an array of (subjects, markers); or, with `subject`, the path of
            a file in any format that `read_table` takes. A missing value leaves out that subject for that marker alone.
        subject: the identifier of each row of `left` and `right`. The panel is then matched by it, and may have its
            subjects in rows or in columns. Without it the panel's rows are those of `left`, in their order.
        subjects_in: `"rows"` or `"columns"`, where the identifiers label both.
        missing: a number or a word, or several, that stands for a missing value in the panel.
        panel_long: if the panel has a row for each subject and marker, its columns of subject, marker and value.
        samples: where a patient has several samples, the ending of the identifiers of those to keep, such as `"-01"`.
        left, right, times, confidence_level, weights, cluster, covariates, n_knots, source, progress: as in `evaluate`.
        cause, cause_of_interest, no_event, controls, competing_time, competing_reading, as_read: as there too.
        delimiter, decimal, encoding: of the panel's file, where they cannot be found.
        refused: any other argument of `evaluate` is refused by name.

    Returns:
        A `Screen`, with the table, the figures and the report.

    >>> import numpy as np, icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(100)
    >>> panel = np.column_stack([marker, np.random.default_rng(0).normal(size=(100, 200))])
    >>> found = icroc.screen(left, right, panel, times=[12, 28]).to_frame()
    >>> found.sort_values("p_value").marker.iloc[0]
    '0'
    """
    _refuse(refused)
    size = len(cells_of(left, "left"))
    limits.require("subjects for a screen", size, limits.PANEL_SUBJECTS, "Screen a sample of them.")
    check_paired({"left": left, "subject": subject})
    source = source_behind(left, right, source)
    subject = subject if subject is None else in_the_order_of(source, subject)
    file = FileRequest([], None, delimiter, decimal, encoding)
    panel = read_panel(markers, size, PanelRequest(subject, subjects_in, missing, file, panel_long, samples))
    outcomes = Outcomes(cause, cause_of_interest, no_event, competing_time, competing_reading)
    # Half a place is added, so that none looks like a code for a missing value.
    data = Given(
        left, right, {_PLACE: panel.place + 0.5}, times, outcomes, Sampling(weights, cluster, covariates), of_panel=True
    )
    sample, notes = settled(*_sample(panel, data, subject, source), as_read)

    of_panel = {"markers": markers, "subject": subject, "subjects_in": subjects_in, "missing": missing}
    of_panel |= {"panel_long": panel_long, "samples": samples} | file._asdict()
    intervals, fitting = IntervalChoices("influence", confidence_level), FitChoices(controls, n_knots)
    settings = Settings.of(sample, intervals, fitting, data.by_name() | of_panel)
    horizons = checked_times(times, sample)
    check_size(sample, settings, len(horizons))
    limits.require("markers × horizons", len(panel.names) * len(horizons), limits.PANEL_RESULTS, "Use fewer horizons.")
    subjects = sample.markers[_PLACE].astype(int)
    columns = screened(panel, subjects, sample, settings, horizons, progress)
    drawn = {number: panel.values[number][subjects].astype(float) for top in tables.leading(columns) for number in top}
    found = Screening(
        sample,
        settings,
        horizons,
        times is not None,
        names=panel.names,
        columns=columns,
        leading=drawn,
        account=panel.account,
    )
    result = Screen(found, [*sample.source.warnings, *notes])
    warn(result.warnings[len(sample.source.warnings) + len(notes) :])
    return result


def _refuse(arguments: dict[str, Any]) -> None:
    remedy = (
        "It gives each marker's plain AUC, the right way up, with an influence interval. Screen without, and then give"
        f" the hits to {worded('evaluate (icroc auc)', r='icroc_evaluate')}."
    )
    refuse_others("screen", "A screen", arguments, remedy, OF_EVALUATE | {"method": "influence"})


def _sample(panel: Panel, data: Given, subject: ColumnLike | None, source: Source) -> tuple[Sample, list[str]]:
    """The subjects who are in the panel."""
    if source.landmarks is not None:
        raise InputError("A screen cannot use landmarks: its panel has one value of each marker for each subject.")
    if subject is not None and source.identifier is None:  # so that one who comes twice is noticed
        source = replace(source, identifier=Identifier(column_name(subject) or "subject", labels(subject, "subject")))
    sample, notes = prepare(data._replace(source=source))
    notes = [*panel.notes, *(note for note in notes if not note.startswith(f"Marker '{_PLACE}'"))]
    notes += list(panel.unread.values())[:1]
    left_out = {why.replace("marker missing", "not in the panel"): n for why, n in sample.source.left_out.items()}
    source = replace(sample.source, steps=(*sample.source.steps, panel.step), left_out=left_out, panel_path=panel.path)
    return replace(sample, source=source), notes
