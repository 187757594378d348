"""Does it hold in each subgroup, and when the marker is measured again? The rows are those of the overall tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from icroc_jax.analysis.question import Analysis, FigureSpec, Group, Need, Question, TableSpec
from icroc_jax.analysis.questions import auc, convergence, within_groups
from icroc_jax.analysis.questions.comparisons import with_adjusted
from icroc_jax.analysis.tables import at_times, level, thin_note
from icroc_jax.analysis.widening import crossed
from icroc_jax.errors import listing, printable, quote
from icroc_jax.report import formatting
from icroc_jax.report.findings import Cell, Picture, Row, View

_NAMING = (
    "marker",
    "model",
    "reference",
    "time",
    "measure",
    "threshold",
    "controls",
)  # a row without a number has them
_NAMING_HEADINGS = ("Marker", "Model", "Time", "Measure", "n")
_ROWS_TO_A_PANEL = 12  # of a forest plot, past which it grows taller
GROUPED = Need("by=, or landmarks", lambda settings: settings.grouped)
_WITH_FIRST = Need("versus_baseline=True", lambda settings: settings.versus_baseline)
_FIRST_METHODS = "At each landmark the new value was compared with the baseline value, in the subjects who had both."


def questions(results: TableSpec, comparisons: TableSpec) -> tuple[Question, ...]:
    """For an analysis with these two tables."""
    of_groups = TableSpec("groups", partial(_group_rows, results), partial(_group_view, results), "groups")
    between = TableSpec(
        "group_comparisons",
        partial(_between_rows, comparisons),
        partial(_between_view, comparisons),
        "group_comparisons",
    )
    drawn = TableSpec("groups_drawn", _drawn_rows, internal=True)
    figures = FigureSpec("groups", (drawn.name,), _forest), FigureSpec("landmarks", (drawn.name,), _by_landmark)
    first = TableSpec(
        "versus_baseline", partial(_first_rows, comparisons), partial(_first_view, comparisons), "versus_baseline"
    )
    return (
        Question((of_groups, drawn, *figures, between), warnings=_warnings, needs=GROUPED, methods=_methods),
        within_groups.QUESTION,
        Question((first,), needs=_WITH_FIRST, methods=lambda _: _FIRST_METHODS),
    )


def _label(group: Group) -> Row:
    return {"group": group.label} | ({} if group.landmark is None else {"landmark": group.landmark})


def _by_time(table: TableSpec, source: Analysis | None) -> dict[float, list[Row]]:
    """The rows at each horizon, once even if that was given twice."""
    if source is None:
        return {}
    rows, times = list(table.rows(source)), source.times.tolist()
    return {time: [row for row in rows if row["time"] == time][: len(rows) // len(times)] for time in times}


def _at_every_time(
    analysis: Analysis, table: TableSpec, name: str, found: Analysis | None, reasons: Sequence[str], **more: object
) -> Iterator[Row]:
    """The table's rows of `found`, and at the horizons that have a reason, the overall analysis's without numbers."""
    fit = analysis.fits[name]
    overall = replace(analysis, fits={name: fit}, pairs={name: (fit, fit)}) if any(reasons) else None
    own, blank = (_by_time(table, source) for source in (found, overall))
    for time, reason in zip(analysis.times.tolist(), reasons, strict=True):
        for row in (blank if reason else own)[time]:
            if reason:
                row = {
                    key: value if key in _NAMING else False if key == "thin" else np.nan for key, value in row.items()
                }
            yield dict(list(row.items())[:1]) | {"group": None} | row | more | {"note": reason}


def _group_rows(results: TableSpec, analysis: Analysis) -> Iterator[Row]:
    for group in analysis.groups:
        cases = dict.fromkeys(analysis.times.tolist(), np.nan) | within_groups.expected_cases(group)
        for row in _at_every_time(analysis, results, group.marker, group.alone, group.reasons, n=group.size):
            yield row | _label(group) | {"expected_cases": cases[row["time"]]}


def _between_rows(comparisons: TableSpec, analysis: Analysis) -> list[Row]:
    rows = list[Row]()
    for name in analysis.fits:
        groups = [group for group in analysis.groups if group.marker == name]
        first = next((group for group in groups if group.alone), groups[0])  # a stray label may come before it
        for group in (group for group in groups if group is not first):
            reasons = [
                own or (its and f"first group: {its}") for own, its in zip(group.reasons, first.reasons, strict=True)
            ]
            times, both = analysis.times[[not reason for reason in reasons]], None
            if len(times):
                own, base = crossed(*(within_groups.fit_at(each, times) for each in (group, first)))
                both = replace(analysis, times=times, fits={name: own}, pairs={name: (own, base)})
            more = _label(group) | {"reference": first.label, "n": group.size + first.size}
            rows += _at_every_time(analysis, comparisons, name, both, reasons, **more)
    return with_adjusted(rows)


def _first_rows(comparisons: TableSpec, analysis: Analysis) -> list[Row]:
    rows = list[Row]()
    for group in (group.with_first for group in analysis.groups if group.with_first):
        more = _label(group) | {"reference": "its first value", "n": group.size}
        rows += _at_every_time(analysis, comparisons, group.marker, group.alone, group.reasons, **more)
    return with_adjusted(rows)


def _heading(analysis: Analysis) -> str:
    grouping = analysis.sample.grouping
    assert grouping is not None
    if not grouping.by:
        return "Landmark"
    return f"Landmark, {printable(grouping.by)}" if grouping.landmarks else printable(grouping.by)


def _view(table: TableSpec, analysis: Analysis, rows: list[Row], title: str, note: str) -> View:
    """The overall table's columns, with the group, and with the reason in place of the numbers that it prevents."""
    assert table.view is not None
    view: Any = table.view(analysis, [row for row in rows if not row["note"]])

    def unless_noted(cell: Cell) -> Cell:
        return lambda row: "" if row["note"] else cell(row)

    naming = (*_NAMING_HEADINGS, "Reference")
    cells = [(key, cell if key.split(" (")[0] in naming else unless_noted(cell)) for key, cell in view.columns.items()]
    heading = _heading(analysis)
    if heading in view.columns:
        heading += " "
    columns = dict([*cells[:1], (heading, formatting.text("group")), *cells[1:]])
    if any(row["note"] for row in rows):
        columns["No number, as"] = formatting.text("note")
    return View(title, columns, f"{note} {thin_note(analysis)}" if any(row["thin"] for row in rows) else note)


def _group_view(results: TableSpec, analysis: Analysis, rows: list[Row]) -> View:
    if analysis.sample.grouping and analysis.sample.grouping.landmarks:
        note = (
            "Each landmark has those who were seen free of the event there, with that visit's values. Times count from"
            " that visit. The overall results pool these rows."
        )
        return _view(results, analysis, rows, "At each landmark", note)
    return _view(results, analysis, rows, "In each group", "Each group is analysed on its own.")


def _tested(analysis: Analysis, rows: list[Row]) -> str:
    adjusted = "the adjusted p-value allows for all the rows (Holm)" if rows and "p_adjusted" in rows[0] else ""
    ending = f" All share their resamples, and {adjusted or 'the p-values are not adjusted for their number'}."
    return ending if analysis.settings.has_intervals else ""


def _between_view(comparisons: TableSpec, analysis: Analysis, rows: list[Row]) -> View:
    note = f"Each group's value minus the first group's.{_tested(analysis, rows)}"
    return _view(comparisons, analysis, rows, "Each against the first", note)


def _first_view(comparisons: TableSpec, analysis: Analysis, rows: list[Row]) -> View:
    note = "The result with the value at the landmark, minus that with the baseline value, in those who have both."
    return _view(comparisons, analysis, rows, "Was measuring again worth it?", note + _tested(analysis, rows))


def _drawn_rows(analysis: Analysis) -> Iterator[Row]:
    def points(rows: Iterable[Row], kind: str, **more: object) -> Iterator[Row]:
        for row in rows:
            shown = {key: row[key] for key in ("time", "auc", "ci_low", "ci_high", "n", "thin")}
            yield {"marker": row.get("marker", row.get("model")), "kind": kind, "landmark": None} | shown | more

    table = TableSpec("auc", auc.auc_rows)
    for group in analysis.groups:
        rows = _at_every_time(analysis, table, group.marker, group.alone, group.reasons, n=group.size)
        yield from points(rows, "group", **_label(group))
        if group.with_first and (paired := group.with_first.alone):
            first = auc.auc_rows(replace(paired, fits=dict(list(paired.fits.items())[:1])))
            yield from points(first, "first", marker=group.marker, **_label(group))
    if within_groups.QUESTION.asked(analysis.settings):
        yield from points(within_groups.rows(analysis), "summary", group="Within groups")
    yield from points(auc.auc_rows(analysis), "summary", group="All together")


def _picture(name: str, wanted: Callable[[Any], bool], words: tuple[str, str], analysis: Analysis) -> Picture | None:
    grouping = analysis.sample.grouping
    if grouping is None or not wanted(grouping):
        return None
    caption = words[1].format(quote(grouping.by))
    if analysis.settings.has_intervals:
        caption += f" Lines: {level(analysis)} intervals."
    panels: Any = [(marker, time) for time in dict.fromkeys(analysis.times.tolist()) for marker in analysis.fits]
    height = max(len(grouping.labels) / _ROWS_TO_A_PANEL, 1) if name == "groups" else 1
    fits = [analysis.fits, *(group.alone.fits for group in analysis.groups if group.alone)]
    if any(fit.thinness.thin[analysis.at_times].any() for each in fits for fit in each.values()):
        caption += " Open points are thin: the visits leave the answer open."
    return Picture(name, "", words[0], caption, panels, height)


_forest = partial(
    _picture,
    "groups",
    lambda grouping: grouping.by,
    ("A forest plot of the groups' AUCs", "The AUC in each group of {}."),
)
_by_landmark = partial(
    _picture,
    "landmarks",
    lambda grouping: not grouping.by,
    ("The AUC against the landmark", "The AUC for events within the given time of each landmark visit."),
)


def _methods(analysis: Analysis) -> str:
    grouping, landmarks, sentences = analysis.sample.grouping, analysis.sample.account["landmarks"], []
    if landmarks:
        sentences.append(
            f"At each landmark ({', '.join(format(row['landmark'], 'g') for row in landmarks)}), a subject's first"
            f" assessment within {landmarks[0]['window']:.4g} of it was taken. Those still free of the event there were"
            " analysed with that visit's values, and with time counted from it (van Houwelingen, 2007). The overall"
            " results pool the landmarks."
        )
    if grouping and grouping.by:
        if grouping.in_thirds:
            sentences.append(f"The values of {quote(grouping.by)} were cut into thirds in these data.")
        where = ", at each landmark" if landmarks else ""
        sentences.append(f"Each group of {quote(grouping.by)} was also analysed on its own{where}.")
    compared = f"Each {'group' if grouping and grouping.by else 'landmark'} was compared with the first"
    if analysis.settings.has_intervals:
        compared += ", by two-sided tests"
        if not analysis.sample.risks:
            compared += " that were adjusted for their number (Holm, 1979)"
    return " ".join([*sentences, f"{compared}."])


def _warnings(analysis: Analysis) -> Iterator[str]:
    where = "at landmark" if _heading(analysis) == "Landmark" else "in group"
    overall = set(convergence.of_the_sample(analysis))
    for name in analysis.fits:
        groups, called = [group for group in analysis.groups if group.marker == name], analysis.sample.called(name)
        for reason in dict.fromkeys(reason for group in groups for reason in group.reasons if reason):
            lacking = [group for group in groups if reason in group.reasons]
            times = analysis.times[np.any([np.array(group.reasons) == reason for group in lacking], axis=0)]
            labels = listing((group.label for group in lacking), 8)
            yield f"No number for {called} {where} {labels} {at_times(times)}: {reason.rstrip('.')}."
        if thin := [group.label for group in groups if group.alone and group.alone.fits[name].thinness.thin.any()]:
            yield (
                f"The answer for {called} is thin {where} {listing(thin, 8)}, as marked: the visits there leave it"
                " open, at least in part."
            )
        for group in groups:
            found = [(group.alone, (convergence, auc)), (group.with_first and group.with_first.alone, (convergence,))]
            for text in (text for own, asked in found if own for each in asked for text in each.QUESTION.warnings(own)):  # type: ignore[misc]
                if text not in overall:
                    yield f"{where.capitalize()} {quote(group.label)}: {text}"
