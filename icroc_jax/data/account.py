"""The account of a reading, as plain values. Nobody can list every mistake, but a user sees a wrong one at a glance."""

import re
from typing import Any

import numpy as np

from icroc_jax.data.columns import cells_of, labels
from icroc_jax.data.intervals import follow_up_quartiles, gaps_around_events, seen_once
from icroc_jax.data.outcome import Outcome
from icroc_jax.data.source import Cells, Marker
from icroc_jax.defaults import UNNAMED_CAUSES
from icroc_jax.errors import READER

EXAMPLES_OF_A_KIND = 2  # rows that are quoted for each kind of interval
MOST_CELLS = 5  # of one subject in one column
MOST_MARKERS = 3  # whose values are quoted beside them

Quoted = dict[int, list[str]]  # by a subject's row


def account(outcome: Outcome, markers: dict[str, Marker], used: np.ndarray, lines: np.ndarray | None) -> dict[str, Any]:
    """`used` holds each subject's row, which may stand for several."""
    source, left, right = outcome.source, outcome.left[used], outcome.right[used]
    times = np.concatenate([left, right[np.isfinite(right)]])
    between, one_visit = gaps_around_events(left, right, outcome.cause[used]), seen_once(left, right)
    scheduled = source.detected and not source.assessments
    statuses = {"event": source.event, **source.statuses}
    lower, followed, upper = follow_up_quartiles(left, right, one_visit)
    examples = _varied(outcome, np.flatnonzero(np.bincount(used)))
    quoted = {argument: _quoted(cells, examples) for argument, cells in source.cells.items()}
    return {
        "columns": {argument: name for argument, name in source.columns.items() if name},
        "statuses": [
            {"role": role, "column": reading.column, "values": [value._asdict() for value in reading.values]}
            for role, reading in statuses.items()
            if reading is not None and reading.values
        ],
        "assessments": source.assessments,
        "times": _summary(times[times > 0]),
        "follow_up": _summary(left[np.isinf(right)]),
        "median_follow_up": followed,
        "follow_up_quartiles": [lower, upper],
        "seen_once": one_visit,
        "visit_gaps": _summary(between if source.visit_gaps is None else source.visit_gaps),
        "visit_gaps_of": "intervals" if source.visit_gaps is None else "schedule" if scheduled else "visits",
        "markers": {name: _marker_summary(marker, used) for name, marker in markers.items()},
        "examples": [_example(outcome, markers, row, lines, quoted) for row in examples],
    }


def _summary(values: np.ndarray) -> dict[str, float] | None:
    if not len(values):
        return None
    quantiles = np.quantile(values, [0, 0.25, 0.5, 0.75, 1]).tolist()
    return dict(zip(("least", "lower_quartile", "median", "upper_quartile", "most"), quantiles, strict=True))


def _marker_summary(marker: Marker, used: np.ndarray) -> dict[str, Any]:
    values = marker.values[used]
    values = values[~np.isnan(values)]
    levels = [{"level": level, "subjects": int(np.sum(values == i))} for i, level in enumerate(marker.levels)]
    return (_summary(values) or {}) | {"distinct": len(np.unique(values)), "levels": levels}


def _varied(outcome: Outcome, rows: np.ndarray) -> list[int]:
    """The first row of each kind of interval and cause, and then the second. An event and a censoring come first."""
    left, right, cause = outcome.left, outcome.right, outcome.cause
    kind = (3 * np.where(cause == 0, 1, 2 * (cause - 1)) + np.select([left == 0, left == right], [2, 1], 0))[rows]
    kinds = sorted(np.flatnonzero(np.bincount(kind)).tolist(), key=lambda kind: (kind % 3 == 2, kind))
    firsts = [rows[np.flatnonzero(kind == each)[:EXAMPLES_OF_A_KIND]].tolist() for each in kinds]
    return [found[place] for place in range(EXAMPLES_OF_A_KIND) for found in firsts if place < len(found)]


def _example(
    outcome: Outcome, markers: dict[str, Marker], row: int, lines: np.ndarray | None, quoted: dict[str, Quoted]
) -> dict[str, Any]:
    source, cause = outcome.source, int(outcome.cause[row])
    read: dict[str, list[str]] = {}
    for argument, cells in quoted.items():
        name = source.columns.get(argument) or argument
        read[argument if name in read else name] = cells[row]  # a second file may use the same name
    values = {name: (marker, float(marker.values[row])) for name, marker in list(markers.items())[:MOST_MARKERS]}
    named = outcome.cause_names != UNNAMED_CAUSES
    competing = [f"competing event ({name})" if named else "competing event" for name in outcome.cause_names[1:]]
    meanings = ["no event", "event", *competing]
    return {
        "row": row + READER.get().first_row,
        "line": None if lines is None else int(lines[row]),
        "cells": {name: cells for name, cells in read.items() if cells},
        "left": float(outcome.left[row]),
        "right": float(outcome.right[row]),
        "read_as": "died undiagnosed" if outcome.deaths is not None and cause == 2 else meanings[cause],
        "markers": {
            name: marker.labels.get(value, None if np.isnan(value) else value)
            for name, (marker, value) in values.items()
        },
    }


def _quoted(cells: Cells, subjects: list[int]) -> Quoted:
    """These subjects' cells in one column, as text."""
    column = cells_of(cells.column, "column")

    def of(subject: int) -> list[str]:
        rows = np.array([subject]) if cells.subject is None else np.flatnonzero(cells.subject == subject)[:MOST_CELLS]
        if not len(rows) or len(column) <= rows.max():  # the record is that of other rows
            return []
        return [re.sub(r"[ T]00:00:00$", "", text) for text in labels(column[rows], "column")]

    return {subject: of(subject) for subject in subjects}
