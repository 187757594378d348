"""Each row's interval, cause and survival, from the arguments that `evaluate` and `validate` share."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icroc_jax import defaults
from icroc_jax.data.causes import cause_codes, with_causes
from icroc_jax.data.checks.competing import hidden_onset_doubt, unnamed_causes
from icroc_jax.data.checks.deaths import death_doubts, diagnosed_at_death
from icroc_jax.data.checks.schedule import heaped_events
from icroc_jax.data.checks.statuses import ends_follow_up
from icroc_jax.data.checks.times import time_doubts
from icroc_jax.data.columns import column_name
from icroc_jax.data.dates import holds_dates
from icroc_jax.data.events import yes_or_no
from icroc_jax.data.intervals import checked_bounds
from icroc_jax.data.kinds import ColumnLike
from icroc_jax.data.layouts.one_row import UNDATED, Coding, read_intervals
from icroc_jax.data.round_off import onto_horizons
from icroc_jax.data.source import Cells, Source
from icroc_jax.data.survival import Deaths, checked_deaths
from icroc_jax.data.time_origin import Timing, elapsed
from icroc_jax.errors import InputError, count, quote
from icroc_jax.remedies import argument


class Outcome(NamedTuple):
    left: np.ndarray
    right: np.ndarray
    cause: np.ndarray  # 0 for none, 1 for the event of interest
    cause_names: tuple[str, ...]  # empty unless causes or deaths were given
    timed: bool  # whether any competing event took its time from competing_time
    deaths: Deaths | None  # with them, cause 2 is a death without a diagnosis, and its `right` is that death
    source: Source
    doubts: list[str]
    unwatched: bool = False  # whether many competing events are dated long after the last visit

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """Those that an outcome model needs beside the interval and the cause."""
        return self.deaths._asdict() if self.deaths else {}


def read_outcome(
    columns: dict[str, Any],
    coding: dict[str, Any],
    competing_reading: str | None,
    source: Source,
    lines: np.ndarray | None,
    horizons: np.ndarray,
) -> Outcome:
    """What a layout has read and doubted already is not doubted again.

    Args:
        columns: `left`, `right`, `cause`, `competing_time`, `last_time` and `died`; None for one that was not given.
        coding: `cause_of_interest` and `no_event`.
    """
    doubts: list[str] = []
    if source.event is None:
        found = read_intervals({name: columns[name] for name in ("left", "right")}, Coding(), Timing(), False, source)
        left, right, doubts = np.asarray(found.left), np.asarray(found.right), list(found.source.unissued)
        source = replace(
            found.source,
            warnings=source.warnings,
            unissued=(),
            unit=source.unit,
            origin_given=source.origin_given,
            late_origin=source.late_origin,
            index=None,
        )
    else:
        left, right = checked_bounds(columns["left"], columns["right"], lines)
    new = {name: column for name, column in columns.items() if column is not None and name not in ("left", "right")}
    new = {name: column for name, column in new.items() if name not in source.columns}
    for name in sorted({"competing_time", "last_time"} & set(new)):
        if not holds_dates(new[name], name):
            doubts += elapsed({name: new[name]}, Timing())[1].doubts({name: new[name]})
    if not source.counts:  # a table of visits has made these itself
        names = {name: column_name(column) for name, column in new.items()}
        cells = {name: Cells(column) for name, column in new.items()}
        source = replace(source, columns=source.columns | names, cells=source.cells | cells)

    outcome = Outcome(left, right, np.isfinite(right).astype(int), (), False, None, source, doubts)
    if columns["cause"] is not None:
        outcome = _with_causes(outcome, columns, coding, competing_reading, lines)
    elif columns["competing_time"] is not None or any(value is not None for value in coding.values()):
        raise InputError(f"competing_time, cause_of_interest and no_event need {argument('cause')}.")
    elif columns["died"] is None:
        outcome.doubts.extend(unnamed_causes(source, outcome.cause == 1))
    outcome.doubts.extend(time_doubts(outcome.left, outcome.right, source))
    if not (source.exact or source.detected or UNDATED in source.warnings):
        exact = (outcome.cause == 1) & (outcome.left == outcome.right)
        outcome.doubts.extend(heaped_events(outcome.right[exact], horizons))
    if columns["last_time"] is not None:
        if columns["cause"] is not None:
            raise InputError(
                f"Give deaths either as {argument('last_time')} and {argument('died')}, or in cause, not both."
            )
        outcome = _with_deaths(outcome, columns["last_time"], columns["died"], lines)
    return _at_horizons(outcome, horizons)


def _with_causes(
    outcome: Outcome, columns: dict[str, Any], coding: dict[str, Any], chosen: str | None, lines: np.ndarray | None
) -> Outcome:
    coded, source, doubts = cause_codes(columns["cause"], **coding), outcome.source, outcome.doubts
    reading = defaults.COMPETING_READING if chosen is None else chosen
    left, right, cause, timed = with_causes(
        outcome.left, outcome.right, coded, columns["competing_time"], reading, lines
    )
    if source.detected and reading == "exact":
        left = np.where(cause > 1, right, left)
    assert source.event is not None
    from_visits = bool(source.counts) and coded.names[0] == (source.event.interest or "1")
    if not from_visits:  # there the causes are of our own coding, and the file's have been read
        source = replace(source, event=coded.reading)
        doubts = [*doubts, *(coded.doubts or ends_follow_up(left, right, cause, coded.names))]
    dated = bool(timed > 0 or (source.detected and len(coded.names) > 1))
    hiding = hidden_onset_doubt(outcome.left, right, cause, coded.names, dated, source.unit)
    if hiding and chosen is None:
        doubts = [*doubts, hiding]
    return Outcome(left, right, cause, coded.names, dated, None, source, doubts, hiding is not None)


def _with_deaths(outcome: Outcome, last_time: ColumnLike, died: ColumnLike, lines: np.ndarray | None) -> Outcome:
    left, right, source = outcome.left, outcome.right, outcome.source
    dead, reading, *_ = yes_or_no(died, "died")
    source = replace(source, statuses={"died": reading} | source.statuses)
    end, flag = (
        name + (f" (column {quote(column)})" if (column := source.columns.get(name)) not in (None, "", name) else "")
        for name in ("last_time", "died")
    )
    deaths = checked_deaths(last_time, dead, (end, flag), np.where(np.isfinite(right), right, left), lines)
    undiagnosed = deaths.died & (outcome.cause == 0)
    return outcome._replace(
        right=np.where(undiagnosed, deaths.last_time, right),
        cause=np.where(undiagnosed, 2, outcome.cause),
        cause_names=("onset", "death"),
        deaths=deaths,
        source=source,
        doubts=[
            *outcome.doubts,
            *death_doubts(left, right, *deaths, source),
            *diagnosed_at_death(right, *deaths, source),
        ],
    )


def _at_horizons(outcome: Outcome, horizons: np.ndarray) -> Outcome:
    left, right = (onto_horizons(bound, horizons) for bound in (outcome.left, outcome.right))
    moved = int(np.sum((left != outcome.left) | (right != outcome.right)))
    step = f"Taken to be at a horizon, from which they differ only by round-off: the times of {count(moved, 'row')}."
    steps = (*outcome.source.steps, step) if moved else outcome.source.steps
    return outcome._replace(
        left=left,
        right=right,
        deaths=outcome.deaths and outcome.deaths._replace(last_time=onto_horizons(outcome.deaths.last_time, horizons)),
        source=replace(outcome.source, steps=steps),
    )
