"""Survival beside the visits, checked."""

from typing import NamedTuple

import numpy as np

from icroc_jax.data.columns import numbers, refuse
from icroc_jax.data.dates import holds_dates
from icroc_jax.data.kinds import ColumnLike
from icroc_jax.data.round_off import close
from icroc_jax.data.subjects import Subjects
from icroc_jax.errors import InputError
from icroc_jax.remedies import argument, worded


class Deaths(NamedTuple):
    last_time: np.ndarray
    died: np.ndarray


def require_both(last_time: ColumnLike | None, died: ColumnLike | None) -> None:
    if (last_time is None) != (died is None):
        raise InputError(
            f"{argument('last_time')} and {argument('died')} go together: when, and whether it was a death."
        )


def checked_deaths(
    last_time: ColumnLike, died: np.ndarray, names: tuple[str, str], seen: np.ndarray, lines: np.ndarray | None
) -> Deaths:
    """Each subject's last time alive, which is not before it was last `seen`, and whether it then died."""
    end_name, died_name = names
    if holds_dates(last_time, "last_time"):
        raise InputError(
            f"{end_name} holds dates. Count them from baseline with"
            f" {worded('from_intervals (--origin and --unit)', r='origin and unit')}."
        )
    end = numbers(last_time, "last_time")
    end = np.where(close(end, seen), seen, end)
    remedy = "Give the time of death or, for the living, the last time known alive, on the scale of the visits."
    refuse(~np.isfinite(end), lines, f"{end_name} is missing or infinite", remedy)
    refuse(np.isnan(died), lines, f"{died_name} is missing", "Give 1 for a death, and 0 for none.")
    refuse((end < seen) & (died == 1), lines, f"A visit comes after the death in {end_name}", remedy)
    refuse(end < seen, lines, f"A visit comes after {end_name}", remedy)
    return Deaths(end, died == 1)


def deaths_by_subject(subjects: Subjects, last_time: np.ndarray, died: np.ndarray, used: np.ndarray) -> Deaths:
    """From a table of visits, which has them on one of a subject's rows or on all. `used` is each visit's time."""
    end = subjects.single(last_time, np.isfinite(last_time), "last_time")
    late = (used > end[subjects.of]) & ~close(used, end[subjects.of])
    refuse(late, subjects.lines, "A visit comes after the subject's last_time", "Correct one of the two.")
    return Deaths(end, np.where(subjects.has(~np.isnan(died)), subjects.has(died == 1), np.nan))
