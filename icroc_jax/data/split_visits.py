"""One visit under several dates: a scan of the chest on Monday and of the bones on Wednesday, or blood drawn ahead."""

import numpy as np

SAME_VISIT = 0.15  # of the usual gap: dates this near may be one visit's
TIMES_CHANCE = 3  # as many events as chance would put so near an assessment
FEWEST, CLEAR = 3, 3  # events, and standard deviations, beyond that


def usual_gap(gaps: np.ndarray) -> float:
    """That in which the median moment of follow-up falls. Short gaps within visits do not move it, however many."""
    gaps = np.sort(gaps)
    return float(gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 2)]) if len(gaps) else 0.0


def too_soon(waits: np.ndarray, at_a_visit: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Which events follow a clear assessment so closely that both seem to be of one visit.

    `waits` has the time from the one to the other. Some are short by chance, so none counts unless far too many are:
    an event `at_a_visit` is as likely to fall in a short gap as any moment is, and a death may come on any day.
    """
    short = SAME_VISIT * usual_gap(gaps)
    found, in_short_gaps = np.zeros(len(waits), bool), gaps[gaps < short].sum() / max(gaps.sum(), np.finfo(float).tiny)
    for kind, chance in ((at_a_visit, in_short_gaps), (~at_a_visit, SAME_VISIT)):
        soon, expected = kind & (waits < short), chance * kind.sum()
        if soon.sum() >= TIMES_CHANCE * expected + max(FEWEST, CLEAR * np.sqrt(expected)):
            found |= soon
    return found
