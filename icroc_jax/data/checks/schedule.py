"""Doubts about when events were seen: dates of detection that were given as exact, and exact dates that were not."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from icroc_jax.data.columns import Column
from icroc_jax.data.doubts import confirmable
from icroc_jax.data.matching import Values
from icroc_jax.data.source import Source
from icroc_jax.data.split_visits import too_soon, usual_gap
from icroc_jax.errors import count, listing, printable, quote
from icroc_jax.remedies import flag, own_time, worded

# Events heap at a period p if Rayleigh's R = |mean exp(2πi t / p)| is high. Scans give 0.38 or more; public series
# that keep no schedule give up to 0.21.
LEAST_R = 0.3
LEAST_EVIDENCE = 10  # events · R², which passes this at one period with a chance of exp(-10)
SHORTEST, LONGEST = 1 / 12, 1.1  # of the median time: shorter gaps hardly bias an AUC, and longer ones are no heaps
NEARLY_BEST = 0.9  # of the best R: times that heap at a gap heap at its half too, so the longest such period counts
PERIODS_A_PEAK = 10  # that are tried across the width of one peak of R
MOST_PERIODS, MOST_TIMES = 2000, 1000  # which keep the search to a few hundredths of a second
ROUNDED = 0.999  # an R this high is times rounded to a unit
FAIR_SHARE = 0.1  # of the horizon: a unit no longer than this does not matter

FEWEST = 10  # rows, for a pattern in them to be no chance
JUST_BEFORE = 0.1  # of the usual gap: an assessment this near an event is the one that found it, on another clock
MOST_JUST_BEFORE = 0.3  # of the events; a scan to confirm a suspicion makes a few
MANY_SPLIT = 0.1  # of the events in a table of visits; a patient who comes back early with symptoms makes fewer
MOST_KINDS = 20  # values, for a column to say what kind of assessment a row is
LATE_GAPS = 3  # a first visit this many usual gaps after baseline is late
LATE_SHARES = (0.15, 0.75)  # of the late events: fewer are missed visits, and more are a design with two visits


class Heaping(NamedTuple):
    gap: float
    strength: float  # Rayleigh's R


def heaping(times: np.ndarray) -> Heaping | None:
    """The regular gap at which event times heap, if they do."""
    if len(times) < LEAST_EVIDENCE:
        return None
    low, median, high = np.quantile(times, [0.1, 0.5, 0.9])
    shortest, longest = SHORTEST * median, min(LONGEST * median, (high - low) / 2)
    if not 0 < shortest < longest:
        return None
    some = np.random.default_rng(0).choice(np.sort(times), min(len(times), MOST_TIMES), replace=False)
    steps = int(min(PERIODS_A_PEAK * high * (1 / shortest - 1 / longest), MOST_PERIODS))
    frequencies = np.linspace(1 / longest, 1 / shortest, steps + 2)
    strengths = _rayleigh(some, frequencies)
    if strengths.max() < NEARLY_BEST * LEAST_R:
        return None
    # The top of the first peak that is nearly the highest, on a finer grid.
    falling = np.append(np.diff(strengths) < 0, True)
    peak = frequencies[np.argmax(falling & (strengths >= NEARLY_BEST * strengths.max()))]
    finer = peak + (frequencies[1] - frequencies[0]) * np.linspace(-1, 1, 41)
    frequency = finer[_rayleigh(some, finer).argmax()]
    # With two or three scans the range is too short to hold the gap itself, and a part of it was found.
    multiples = frequency / np.arange(max(int(LONGEST * min(median, high - low) * frequency), 1), 0, -1)
    strengths = _rayleigh(some, multiples)
    gap = 1 / multiples[np.argmax(strengths >= NEARLY_BEST * strengths[-1])]
    # A crowd of early deaths is one heap at any period. A schedule shows in the later events too.
    later = times[times > gap / 2]
    strength = min(_rayleigh(part, np.array([1 / gap]))[0] for part in (times, later))
    return Heaping(gap, strength) if strength >= LEAST_R and len(later) * strength**2 >= LEAST_EVIDENCE else None


def _rayleigh(times: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    turns = np.outer(frequencies, times)
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)  # whose sines NumPy takes several at once
    return np.hypot(np.cos(angles).mean(axis=1, dtype=float), np.sin(angles).mean(axis=1, dtype=float))


def heaped_events(times: np.ndarray, horizons: np.ndarray) -> Iterator[str]:
    """A doubt if the times of the events that were given as exact keep to a schedule."""
    found = heaping(times)
    if found is None:
        return
    if found.strength > ROUNDED and found.gap <= 1.01 * FAIR_SHARE * min(horizons, default=np.median(times)):
        return
    cause = (
        "as scheduled visits or coarse rounding make them" if found.strength > ROUNDED else "as dates of detection do"
    )
    yield confirmable(
        f"The {count(len(times), 'event time')} heap about every {_rough(found.gap)}, {cause}, and would be read as"
        " exact, which can bias the AUC. With"
        f" {worded('--layout time-event (from_time_event)', r='Surv(time, status)')}, give the visits with"
        f" {flag('assessments', 'FILE')} or their gap with {flag('visit_every', 'GAP')}; if the events happened at"
        f" those times, confirm that with {flag('exact', True)}.",
        "times",
    )


def schedule_doubt(times: np.ndarray, gap: float) -> Iterator[str]:
    """A doubt if the events' times contradict the schedule that the user gave. It may halve or double on the way."""
    found = heaping(times)
    remedy = f"Give {flag('visit_every')} in the horizons' unit, or the visits themselves with {flag('assessments')}."
    if found is not None and not 0.45 < gap / found.gap < 2.2:
        yield confirmable(
            f"The events heap about every {_rough(found.gap)}, but visits would be taken to be {gap:g} apart. {remedy}",
            "visits",
        )
    elif len(times) and times.max() < 0.75 * gap:
        yield confirmable(f"Every event comes long before the first scheduled visit, at {gap:g}. {remedy}", "visits")


def assessment_doubts(
    name: str,
    times: np.ndarray,
    last_clear: np.ndarray,
    at_a_visit: np.ndarray,
    gaps: np.ndarray,
    at: np.ndarray,
    ends: np.ndarray,
) -> Iterator[str]:
    """Doubts that the assessments are on the clock of the subjects' own times.

    `times` and `last_clear` bound each event, which may be `at_a_visit`. `at` is each assessment's time, and `ends` its
    subject's own.
    """
    remedy = f"Name a column with the unit and origin of {own_time()}, with {flag('assessment_time')}."
    if len(at) < FEWEST:
        return
    if np.mean(at > ends) > 0.8:
        yield confirmable(
            f"{name} is after the subject's own time in {np.mean(at > ends):.0%} of its rows. {remedy}", "assessments"
        )
    elif at.max() < np.median(ends) / 2:
        yield confirmable(
            f"{name} ends at {at.max():g}, when most subjects' follow-up has hardly begun. {remedy}", "assessments"
        )
    elif len(gaps):
        near = ~at_a_visit & (last_clear > 0) & (times - last_clear < JUST_BEFORE * np.quantile(gaps, 0.75))
        if near.sum() >= max(FEWEST, MOST_JUST_BEFORE * len(times)):
            yield confirmable(
                f"{count(int(near.sum()), 'event')} come only {np.median((times - last_clear)[near]):.2g} after an"
                f" assessment, which would be read as clear but may be the one that found them, as when only one of two"
                f" columns counts days from 1. {remedy}",
                "assessments",
            )


def split_visit_doubt(left: np.ndarray, seen: np.ndarray, gaps: np.ndarray) -> Iterator[str]:
    """A doubt if a table of visits often has a clear row just before the one with the event."""
    waits = (seen - left)[np.isfinite(seen) & (left > 0)]
    soon = too_soon(waits, np.ones(len(waits), bool), gaps)
    if soon.sum() >= max(FEWEST, MANY_SPLIT * len(waits)):
        yield confirmable(
            f"{count(int(soon.sum()), 'event')} are found only about {np.median(waits[soon]):.2g} after a clear row,"
            f" where visits are {_rough(usual_gap(gaps))} apart. If the two rows are parts of one assessment, the event"
            " came earlier than they would be read to say: give them one time, or keep the overall one with"
            f" {worded('--where', r='subset()')}.",
            "visits",
        )


def mixed_assessments(columns: Sequence[Column], found_event: np.ndarray, earlier: np.ndarray) -> Iterator[str]:
    """A doubt if the table has a kind of row that never finds an event, and so may not look for one."""
    for column in columns:
        values = Values(column, column.name)
        if len(values.keys) > MOST_KINDS or found_event.sum() < 2 * FEWEST:
            continue
        finds, others = (
            np.bincount(values.of_row[rows], minlength=len(values.keys)) for rows in (found_event, earlier)
        )
        # A column of results has a value that finds every event too, but that value is on no earlier row.
        rate = finds.sum() / max(others[finds > 0].sum(), 1)
        blind = (finds == 0) & (others * min(rate, 1) >= FEWEST)
        if blind.any() and others[finds > 0].sum() >= 0.2 * others.sum():
            yield confirmable(
                f"Among the assessments, no event is found on the {count(int(others[blind].sum()), 'row')} whose"
                f" {quote(column.name)} is {listing(values.shown(blind), 3)}, and each would be read as a clear visit."
                f" Name the rows that count with {flag('assessments_where', printable(column.name) + '=VALUE')}.",
                "assessments",
            )
            return


def dated_events(left: np.ndarray, right: np.ndarray, no_contact: np.ndarray, source: Source) -> Iterator[str]:
    """A doubt if many late events have an empty left bound, among subjects who are otherwise seen often.

    A registry has a day of death, and a day of last contact that nobody fills in once it is not needed.
    """
    between = (left > 0) & (left < right) & np.isfinite(right)
    if not between.any():
        return
    gap = np.median((right - left)[between])
    late = np.isfinite(right) & (right > LATE_GAPS * gap)
    unseen = late & no_contact
    if unseen.sum() < FEWEST:
        return
    share, censored = unseen.sum() / late.sum(), left[np.isinf(right) & (left > LATE_GAPS * gap)]
    # With two visits each, those who are found ill at the first are seen later than the others, and never earlier.
    earlier = len(censored) and np.median(right[unseen]) + gap < np.median(censored)
    if share > LATE_SHARES[0] and (share < LATE_SHARES[1] or earlier):
        yield confirmable(
            f"{quote(source.columns.get('left') or 'left')} is empty for {count(int(unseen.sum()), 'late event')}, so"
            f" each would be read as anywhere from 0, though the others lie within about {_rough(gap)}. If right is the"
            f" day of the event, as for a death, say so with {flag('exact', True)}{worded(' (from_intervals)')}; if it"
            " is the first visit, write 0 as left.",
            source.columns.get("left") or "left",
        )


def _rough(time: float) -> str:
    return f"{time:.0f}" if time >= 10 else f"{time:.2g}"
