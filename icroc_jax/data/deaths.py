"""Survival beside the visits, checked; and the sign that deaths may have hidden onsets."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from icroc_jax.data.columns import describe, numbers, refuse
from icroc_jax.data.dates import holds_dates
from icroc_jax.data.events import yes_or_no
from icroc_jax.data.subjects import Subjects
from icroc_jax.errors import InputError

MOST_HIDDEN = 0.1  # of the events seen: more hidden ones than this move an AUC by 0.01 or more
FEWEST_UNSEEN = 10  # competing events after a gap, below which that estimate is noise


class Deaths(NamedTuple):
    last_time: np.ndarray
    died: np.ndarray


def require_both(last_time: Any, died: Any) -> None:
    if (last_time is None) != (died is None):
        raise InputError("last_time (--last-time) and died (--died) go together: when, and whether it was a death.")


def checked_deaths(last_time: Any, died: Any, left: np.ndarray, right: np.ndarray, lines: np.ndarray | None) -> Deaths:
    """Each subject's last time alive, and whether it then died."""
    name = describe(last_time, "last_time")
    if holds_dates(last_time, "last_time"):
        raise InputError(f"{name} holds dates. Count them from baseline with from_intervals (--origin and --unit).")
    end, dead = numbers(last_time, "last_time"), yes_or_no(died, "died")
    remedy = "Give the time of death or, for the living, the last time known alive, which may be the last visit."
    refuse(~np.isfinite(end), lines, f"{name} is missing or infinite", remedy)
    refuse(np.isnan(dead), lines, f"{describe(died, 'died')} is missing", "Give 1 for a death, and 0 for none.")
    late = end < np.where(np.isfinite(right), right, left)
    refuse(late & (dead == 1), lines, f"A visit comes after the death in {name}", "Correct one of the two.")
    refuse(late, lines, f"A visit comes after {name}", remedy)
    return Deaths(end, dead == 1)


def deaths_by_subject(subjects: Subjects, last_time: np.ndarray, died: Any, assessed: np.ndarray) -> Deaths:
    """From a table of visits, which has them on one of a subject's rows or on all. `assessed` is each visit's time."""
    end = subjects.single(last_time, np.isfinite(last_time), "last_time")
    refuse(
        assessed > end[subjects.of],
        subjects.lines,
        "A visit comes after the subject's last_time",
        "Correct one of the two.",
    )
    dead = yes_or_no(died, "died")
    return Deaths(end, np.where(subjects.has(~np.isnan(dead)), subjects.has(dead == 1), np.nan))


def hidden_onset_hint(left: np.ndarray, right: np.ndarray, cause: np.ndarray) -> Iterator[str]:
    """A warning if the time between last visits and competing events would hold many events, at the rate seen."""
    gaps = (right - left)[cause > 1]
    events, watched = np.sum(cause == 1), np.sum(np.where(cause == 1, (left + right) / 2, left))
    if np.sum(gaps > 0) >= FEWEST_UNSEEN and gaps.sum() > MOST_HIDDEN * watched > 0:
        yield (
            f"{np.sum(gaps > 0):,} subjects had a competing event a mean of {gaps[gaps > 0].mean():.3g} after their"
            f" last clear visit. At the rate seen, about {events * gaps.sum() / watched:,.0f} events of interest would"
            " fall in that time. If the competing event is a death, which hides them, the AUC may be too low: count"
            " them with last_time= and died= (--last-time, --died) in place of cause."
        )
