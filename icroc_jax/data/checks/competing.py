"""Doubts about competing events: a column of them that nobody named, and deaths that hide the event of interest."""

import re
from collections.abc import Iterator

import numpy as np

from icroc_jax.data.cells import name_key, words_of
from icroc_jax.data.checks.deaths import earlier
from icroc_jax.data.checks.statuses import says_no_event
from icroc_jax.data.doubts import Doubt, confirmable
from icroc_jax.data.identifiers import CAUSE_NAMES
from icroc_jax.data.matching import Values
from icroc_jax.data.source import Source
from icroc_jax.errors import count, listing, printable, quote
from icroc_jax.remedies import argument, flag, setting

FEWEST_MARKED, LEAST_SHARE = 3, 0.01  # subjects with another cause, and their share, for it to move an AUC
STRAYS = 0.05  # of the events, or of the censored, that may hold the others' values

MOST_HIDDEN = 0.1  # of the events seen: more hidden ones than this move an AUC by 0.01 or more
FEWEST_UNSEEN = 10  # competing events after a gap, below which that estimate is noise
# Two sets of widths are alike if the chance that one is the smaller is this near a half, or within so many errors.
ALIKE, ALIKE_ERRORS = 0.1, 2.5
_DEATH = re.compile("dea[dt]|died|deceased|mortal|fatal")


def unnamed_causes(source: Source, had_event: np.ndarray, subject: np.ndarray | None = None) -> Iterator[str]:
    """A doubt if a column that is not in use tells of competing events. `subject` is that of each row, for visits."""
    subject = np.arange(len(had_event)) if subject is None else subject
    fewest = max(FEWEST_MARKED, LEAST_SHARE * len(had_event))
    for column in source.bystanders:
        name = words_of(column.name)
        if name not in CAUSE_NAMES or len(column) != len(subject) or column.name in source.columns.values():
            continue
        values = Values(column, column.name)
        # Each subject's value is its last in their order, and -1 if it has none that marks an event.
        marks = np.where(says_no_event(values), -1, np.arange(len(values.keys)))
        held = np.full(len(had_event), -1)
        np.maximum.at(held, subject, marks[values.of_row])
        of_events, of_censored = (
            np.bincount(held[rows] + 1, minlength=len(marks) + 1)[1:] for rows in (had_event, ~had_event)
        )
        ignored = np.where(of_events <= STRAYS * had_event.sum(), of_censored, 0)
        called, typed = f"The column {quote(column.name)} is not in use", printable(column.name)
        if name == "died":
            if of_censored.sum() >= fewest and "last_time" in map(name_key, source.column_names):
                yield confirmable(
                    f"{called}, so the {count(int(of_censored.sum()), 'subject')} who died without the event would be"
                    f" read as censored. Count their deaths with {flag('last_time', 'last_time')} and"
                    f" {flag('died', typed)}.",
                    column.name,
                )
        elif fewest <= ignored.sum() < np.sum(~had_event):
            yield confirmable(
                f"{called}, so the {count(int(ignored.sum()), 'subject')} with {listing(values.shown(ignored > 0), 3)}"
                " in it would be read as censored, which asks about a world without competing events. If they had one,"
                f" name the column with {flag('cause', typed)}.",
                column.name,
            )
        elif of_censored.sum() <= STRAYS * np.sum(~had_event) and of_events.sum() - of_events.max() >= fewest:
            yield confirmable(
                f"{called}, so {listing(values.shown(of_events > 0), 3)} in it would all be read as the event. If some"
                f" are competing events, name the column with {flag('cause', typed)}.",
                column.name,
            )


def hidden_onset_doubt(
    left: np.ndarray, right: np.ndarray, cause: np.ndarray, names: tuple[str, ...], dated: bool, unit: str | None
) -> Doubt | None:
    """If the time between last visits and competing events would hold many events, at the rate seen.

    Competing events hide nothing if they are found at visits, as the event is. Their intervals are then as wide as its.
    """
    gaps, widths = (right - left)[cause > 1], (right - left)[cause == 1]
    watched = np.sum(np.where(cause == 1, (left + right) / 2, left))
    if not (np.sum(gaps > 0) >= FEWEST_UNSEEN and gaps.sum() > MOST_HIDDEN * watched > 0 and len(widths)):
        return None
    error = np.sqrt((1 / len(gaps) + 1 / len(widths)) / 12)
    are_deaths = dated or any(_DEATH.search(name.casefold()) for name in names[1:])
    if not are_deaths and abs(earlier(gaps, widths) - 0.5) < max(ALIKE, ALIKE_ERRORS * error):
        return None
    return Doubt(
        f"{np.sum(gaps > 0):,} subjects had a competing event a mean of"
        f" {gaps[gaps > 0].mean():.3g}{f' {printable(unit)}' if unit else ''} after their last clear visit. At the rate"
        f" seen, about {len(widths) * gaps.sum() / watched:,.0f} events of interest would fall in that time. A death"
        f" hides them, which makes the AUC and the event's risk too low. Count them with {argument('last_time')} and"
        f" {argument('died')}, in place of the competing event. To ask only about events that a visit found, as a risk"
        f" model must, say how the competing event is read, with {setting('competing_reading', 'interval')}."
    )
