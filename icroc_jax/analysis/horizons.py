"""The horizons of an analysis: the caller's, checked, or sensible ones inside follow-up."""

import numpy as np

from icroc_jax.analysis.sample import Sample, Times, as_horizons
from icroc_jax.data.intervals import follow_up
from icroc_jax.errors import InputError, quote
from icroc_jax.remedies import flag, worded

GRID_POINTS = 21
_FEWEST_KNOWN = 10  # cases at the start of the informative window, and controls at its end
_PLACES = np.array([0.2, 0.5, 0.8])  # of the default horizons in that window
_ROUND_TO = 5  # they are rounded to a unit that fits this many times into the window
_CROWD = 0.02  # of the visits, and at least _FEWEST_KNOWN: how closely that many lie measures their density
_SCHEDULED = 4  # times as dense as at a round number: the visits follow a schedule
_MORE_DIGITS = 2  # that a horizon may take, to stay among those visits
_MOST_MOVES = 20  # toward the densest place nearby; a few suffice


def checked_times(times: Times | None, sample: Sample) -> np.ndarray:
    """The caller's horizons, which must lie within the visits of every marker's subjects."""
    if times is None:
        return default_times(sample)
    values = as_horizons(times)
    if len(values) == 0:
        raise InputError(
            f"times is empty. Give one or more horizons, or {worded('None', r='NULL')} to have them chosen."
        )
    for name in sample.markers:
        rows = sample.observed(name)
        first, last = follow_up(sample.left[rows], sample.right[rows])
        outside = ~((values >= first) & (values <= last))
        if outside.any():
            whose = "" if rows.all() else f" of the subjects with marker {quote(name)}"
            raise InputError(
                f"times holds the horizon {values[outside][0]:.10g}, outside follow-up. The visits{whose} support"
                f" horizons from {first:.10g} to {last:.10g}: choose one in that range, in the unit of the data. If the"
                f" horizon is in another unit, give both: {flag('unit')} and {flag('time_unit')}."
            )
    return values


def informative_window(sample: Sample) -> tuple[float, float]:
    """From when a tenth of the events are known to have happened, until a tenth of the subjects remain."""
    starts, ends = [], []
    for name in sample.markers:
        rows = sample.observed(name)
        left, right = sample.left[rows], sample.right[rows]
        first, last = follow_up(left, right)
        seen = np.sort(right[sample.cause[rows] == 1])
        clear = np.sort(left[left > 0])[::-1]
        start = _after_a_tenth(seen) if len(seen) else first
        end = _after_a_tenth(clear) if len(clear) else last
        starts.append(max(min(start, end), first))
        ends.append(max(start, end, first))
    return max(starts), max(max(starts), min(ends))


def _after_a_tenth(times: np.ndarray) -> float:
    place = max(len(times) // 10, _FEWEST_KNOWN - 1)
    return times[min(place, len(times) // 2)]


def default_times(sample: Sample) -> np.ndarray:
    """Up to three round numbers spread over the informative window or, on a schedule, the visits nearest to them."""
    start, end = informative_window(sample)
    if start == end:
        return np.array([start])
    digits = -int(np.floor(np.log10((end - start) / _ROUND_TO)))
    round_times = np.clip(np.round(start + (end - start) * _PLACES, digits), start, end)
    visits = np.concatenate(
        [sample.left, sample.right[(sample.right > sample.left) & ~(sample.dated & (sample.cause > 1))]]
    )
    visits = visits[(visits >= start) & (visits <= end)]
    return np.unique([np.clip(_at_a_visit(time, visits, digits), start, end) for time in round_times])


def _at_a_visit(time: float, visits: np.ndarray, digits: int) -> float:
    """The middle of the nearest crowd of visits, if they are far denser there than at `time`."""
    crowd = max(int(_CROWD * len(visits)), _FEWEST_KNOWN)
    if len(visits) < _SCHEDULED * crowd:
        return time

    def reach(centre: float) -> float:
        return np.partition(abs(visits - centre), crowd - 1)[crowd - 1]

    centre = time
    for _ in range(_MOST_MOVES):
        nearest = np.argpartition(abs(visits - centre), 2 * crowd - 1)[: 2 * crowd]
        centre = np.quantile(visits[nearest], 0.5, method="lower")
    if _SCHEDULED * reach(centre) >= reach(time):
        return time
    rounded = [round(centre, digits + more) for more in range(_MORE_DIGITS + 1)]
    return next((near for near in rounded if reach(near) <= 2 * reach(centre)), centre)


def time_grid(times: np.ndarray, sample: Sample, chosen: bool) -> np.ndarray:
    """Equal steps from the first of the caller's horizons to the last, or else over the informative window."""
    start, end = times.min(), times.max()
    if start == end or not chosen:
        window = informative_window(sample)
        start, end = min(start, window[0]), max(end, window[1])
    return np.linspace(start, end, GRID_POINTS) if start < end else np.array([start])
