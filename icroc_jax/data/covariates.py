"""Covariates: reading them, doubting them, and showing how follow-up differs by each."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr

from icroc_jax import limits
from icroc_jax.data.columns import column_name, named_columns
from icroc_jax.data.doubts import confirmable
from icroc_jax.data.intervals import follow_up_quartiles, gaps_around_events, seen_once
from icroc_jax.data.kinds import ColumnLike, ColumnsLike, in_pandas, is_table, rectangular
from icroc_jax.data.levels import MOST_CODES, Described, described, groups_of, is_identifier
from icroc_jax.defaults import NEAR
from icroc_jax.errors import InputError, count, printable, quote
from icroc_jax.remedies import argument

MISSING = "(missing)"  # the level of those who have none
EVENTS_FOR_A_TERM = 3  # with fewer, the first stage is mostly noise
FEWEST_TERMS = 2  # that any study is allowed
STILL_FOLLOWED = 3  # subjects, as one or two may be strays
_TELLING = 0.85  # a rank correlation with the event's time that no baseline measure has
_THE_VISIT = 0.99  # with one visit each, its time may truly follow a covariate closely
_SEPARATING = 0.98  # an AUC for having been seen with the event

_MOST_OPEN = 0.1  # of a group, undetermined at a horizon
_BY_CHANCE = 1e-9  # that so large a group all had the event, at the others' rate
_FALSE_ALARMS = 0.05  # over a covariate's groups, if all are followed alike
_FEWEST = 10  # subjects behind either figure


def covariate_columns(covariates: ColumnsLike | None, size: int) -> dict[str, ColumnLike]:
    """By name. One column may stand alone."""
    if covariates is None:
        return {}
    if not is_table(covariates):
        if isinstance(covariates, str) or rectangular("covariates", covariates).ndim != 1 or len(covariates) != size:
            raise InputError("covariates must be a data frame or a dict of columns, such as data[['site', 'age']].")
        return {column_name(covariates) or "covariate": covariates}
    names = list(covariates if isinstance(covariates, Mapping) else covariates.columns)
    if in_pandas(covariates) and len(set(map(str, names))) < len(names):  # a column that was selected twice
        return {
            f"{name}{' (again)' * names[:place].count(name)}": covariates.iloc[:, place]
            for place, name in enumerate(names)
        }
    return named_columns(covariates, size) if names else {}


def covariate_argument(name: str) -> str:
    return f"covariate {quote(name)}"


def read_covariates(
    columns: Mapping[str, ColumnLike],
    markers: dict[str, np.ndarray],
    used: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    lines: np.ndarray | None,
) -> tuple[dict[str, Described], list[str]]:
    """Those that tell something of the subjects in the rows `used`, and the warnings. A missing level is a level."""
    limits.require("covariates", len(columns), limits.COVARIATE_TERMS, "Name those on which follow-up depends.")
    events = int(np.isfinite(right[used]).sum())
    most = min(max(events // EVENTS_FOR_A_TERM, FEWEST_TERMS), limits.COVARIATE_TERMS)
    sole = {name: Described(values) for name, values in markers.items() if len(markers) == 1}
    found, notes = dict[str, Described](), list[str]()
    for name, column in columns.items():
        called, read = covariate_argument(name), described(column, name, covariate_argument(name), lines)
        own = read._replace(values=read.values[used])
        if is_identifier(own, name):
            raise InputError(
                f"The {called} is an identifier, which foretells nothing. Leave it out. If it names patients with"
                f" several rows, or families, give it as {argument('cluster')}."
            )
        notes += read.notes
        if own.distinct and (missing := int(np.isnan(own.values).sum())):
            how = (
                "a level of their own" if read.levels or own.distinct <= MOST_CODES else "the median, marked as missing"
            )
            notes.append(f"The {called} is missing for {count(missing, 'subject')}. They are kept, and given {how}.")
        if read.levels or own.distinct <= min(MOST_CODES, most // len(columns) + 1):
            read = read.as_levels()
            read = Described(np.nan_to_num(read.values, nan=len(read.levels)), (*read.levels, MISSING))
            own = read._replace(values=read.values[used])
        twin = next((other for other, known in (sole | found).items() if _same(own, known, used)), None)
        if own.distinct < 2 or twin is not None:
            why = (
                "is the same for everyone"
                if twin is None
                else f"repeats {quote(twin) if twin in found else 'the marker'}"
            )
            notes.append(f"The {called} {why}, so it is not used.")
            continue
        found[name] = read
        notes += leaks(own, name, called, left[used], right[used])
    _require_few(found, used, most, events)
    return found, notes


def leaks(own: Described, name: str, called: str, left: np.ndarray, right: np.ndarray) -> list[str]:
    """A doubt if a column seems not to have been known at baseline."""
    if _gives_away(own, left, right):
        doubt = (
            f"The {called} nearly gives the outcome away. A {called.split()[0]} must be known at baseline: one that was"
            " recorded during follow-up, such as its length or the number of visits, makes the results wrong."
        )
    elif label := _all_ill(own, right):
        doubt = (
            f"Everyone whose {called} is {quote(label)} had the event. If that was recorded after baseline, it gives"
            " the outcome away, and makes the results wrong."
        )
    else:
        return []
    return [confirmable(doubt, name)]


def _require_few(found: dict[str, Described], used: np.ndarray, most: int, events: int) -> None:
    terms = {name: len(np.unique(read.values[used])) - 1 if read.levels else 1 for name, read in found.items()}
    if sum(terms.values()) > most:
        largest = max(terms, key=terms.__getitem__)
        culprit = f", and {quote(largest)} has {terms[largest] + 1:,} levels" if terms[largest] > 1 else ""
        raise InputError(
            f"The covariates are too many for {count(events, 'event')}: they need {sum(terms.values()):,} terms, where"
            f" {most} can be fitted{culprit}. Join levels with similar follow-up, give a date or a measure as a number,"
            f" or name only the covariates on which follow-up depends. For an identifier, use {argument('cluster')}."
        )


def mid_ranks(values: np.ndarray) -> np.ndarray:
    """As shares, from 0 to 1."""
    ordered = np.sort(values)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / (2 * len(values))


def _same(own: Described, other: Described, used: np.ndarray) -> bool:
    """Whether two make the same levels, or put the subjects in the same order."""
    one, two = own.values, other.values[used]
    if own.levels and other.levels:
        return len(np.unique([one, two], axis=1).T) == own.distinct == len(np.unique(two))
    return any(np.array_equal(mid_ranks(one), mid_ranks(sign * two)) for sign in (1, -1))


def _gives_away(own: Described, left: np.ndarray, right: np.ndarray) -> bool:
    seen = ~np.isnan(own.values)
    values, left, right = own.values[seen], left[seen], right[seen]
    event = np.isfinite(right)

    def score(outcome: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Levels have no order but that of their outcomes."""
        if not own.levels:
            return mid_ranks(values[rows])
        _, level = np.unique(values[rows], return_inverse=True)
        return mid_ranks((np.bincount(level, outcome) / np.bincount(level))[level])

    if min(event.sum(), (~event).sum()) >= _FEWEST:
        ranks = score(event, np.ones(len(event), bool))
        if 0.5 + abs(ranks[event].mean() - ranks[~event].mean()) > _SEPARATING:
            return True
    bracketed = event & (left > 0)
    rows, telling = (bracketed, _TELLING) if bracketed.sum() >= _FEWEST else (event, _THE_VISIT)
    if rows.sum() < _FEWEST:
        return False
    for time in (mid_ranks(left[rows]), mid_ranks(right[rows])):
        ranks = score(time, rows)
        if np.ptp(time) > 0 and np.ptp(ranks) > 0 and abs(np.corrcoef(time, ranks)[0, 1]) > telling:
            return True
    return False


def _all_ill(own: Described, right: np.ndarray) -> str | None:
    """A level, or the missing values, in which nobody is censored."""
    event, groups = (
        np.isfinite(right),
        groups_of(own.values, own.levels) if own.levels else {MISSING: np.isnan(own.values)},
    )
    ill = (
        label for label, rows in groups.items() if event[rows].all() and event[~rows].mean() ** rows.sum() < _BY_CHANCE
    )
    return next(ill, None)


def followed_until(left: np.ndarray, right: np.ndarray) -> float:
    """The last time at which a few of these subjects were still under observation."""
    last = np.sort(np.where(np.isinf(right), left, right))
    return float(last[-min(STILL_FOLLOWED, len(last))])


class Unfollowed(NamedTuple):
    """A level, or a third of a number, that has open statuses and next to nobody seen near a time or after it."""

    words: str
    members: np.ndarray
    at: np.ndarray  # whether that is so, for each time


def unfollowed(
    covariates: dict[str, Described], left: np.ndarray, right: np.ndarray, times: np.ndarray
) -> list[Unfollowed]:
    """A small group may be unseen by chance, so that must also be unlikely by how often the others are seen."""
    last, found = np.where(np.isinf(right), left, right), dict[str, Unfollowed]()
    grouped = {name: groups_of(values, levels) for name, (values, levels, _) in covariates.items()}
    for place, time in enumerate(times):
        near = np.any([abs(bound - time) <= NEAR * time for bound in (left, right)], axis=0)
        undetermined = (left < time) & (time < right)
        signs = (last >= time, undetermined & np.isinf(right)), (near, undetermined & np.isfinite(right))
        for name, groups in grouped.items():
            for label, members in groups.items():
                if any(_unseen(members, *sign, _FALSE_ALARMS / len(groups)) for sign in signs):
                    words = f"{quote(name)} is {printable(label)}"
                    found.setdefault(words, Unfollowed(words, members, np.zeros(len(times), bool))).at[place] = True
    return list(found.values())


def unfollowed_numbers(groups: list[Unfollowed]) -> np.ndarray | None:
    """For each subject, the first of these groups that it is in, from 1; or 0. None if there are no groups."""
    return np.select([group.members for group in groups], range(1, len(groups) + 1)) if groups else None


def _unseen(members: np.ndarray, seen: np.ndarray, still_open: np.ndarray, level: float) -> bool:
    number, of_others = int(seen[members].sum()), seen[~members].sum() / max((~members).sum(), 1)
    few = number < STILL_FOLLOWED and still_open[members].mean() > _MOST_OPEN
    return bool(few and bdtr(number, int(members.sum()), of_others) < level)


def follow_up_by(
    covariates: dict[str, Described], left: np.ndarray, right: np.ndarray, cause: np.ndarray
) -> list[dict[str, Any]]:
    """A row of the account for each level, or each third, of each covariate."""
    one_visit, rows = seen_once(left, right), []
    for name, (values, levels, _) in covariates.items():
        for label, members in (groups_of(values, levels) | ({} if levels else {MISSING: np.isnan(values)})).items():
            if members.any():
                low, high = left[members], right[members]
                gaps = gaps_around_events(low, high, cause[members])
                rows.append(
                    {
                        "covariate": name,
                        "read_as": "levels" if levels else "a number",
                        "group": label,
                        "subjects": len(low),
                        "events": int(np.sum(cause[members] == 1)),
                        "median_follow_up": follow_up_quartiles(low, high, one_visit)[1],
                        "median_gap": float(np.median(gaps)) if len(gaps) else None,
                        "followed_until": followed_until(low, high),
                    }
                )
    return rows
