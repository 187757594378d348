"""Analysing each group on its own. All share the sample's replicates, so their differences have intervals."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from icroc_jax import limits
from icroc_jax.analysis.pipeline import analyse, counter, resampling_of
from icroc_jax.analysis.question import Analysis, Group, Question
from icroc_jax.analysis.sample import FEWEST_SUBJECTS, Sample
from icroc_jax.analysis.settings import RISK_VALUES, ROW_VALUES, Settings
from icroc_jax.errors import InputError
from icroc_jax.report.progress import Progress

COMPILING = 10_000_000  # subjects × fits that take about as long as compiling another shape
FIRST = "{} at first"  # the name of a marker's first value


def with_groups(
    overall: Callable[[Progress | None], Analysis],
    questions: Sequence[Question],
    sample: Sample,
    settings: Settings,
    horizons: int,
    progress: Progress | None,
) -> Analysis:
    """The `overall` analysis, and these questions within each group."""
    grouping = sample.grouping
    if grouping is None:
        return overall(progress)
    fits = resampling_of(sample, settings).fits
    tasks = len(grouping.labels) * (len(sample.markers) + 2 * len(sample.first_values))
    results = tasks * (RISK_VALUES if sample.risks else horizons)
    draws = sample.units if settings.method == "influence" else fits
    limits.require("results × resamples", results * max(draws, ROW_VALUES), limits.VALUES, limits.FEWER)

    before = 0

    def of_the_whole(done: int, total: int) -> None:
        nonlocal before
        before = total
        if progress is not None:
            progress(done, total + tasks * fits)

    whole = overall(of_the_whole)
    advance = counter(tasks * fits, progress and (lambda done, total: progress(before + done, before + total)))
    samples = {
        (place, name): _within(sample, grouping.of == place, {name: values})
        for name, values in sample.markers.items()
        for place in range(len(grouping.labels))
    }
    paired = {
        (place, name): _within(sample, grouping.of == place, {FIRST.format(name): first, name: sample.markers[name]})
        for name, first in sample.first_values.items()
        for place in range(len(grouping.labels))
    }
    capacities = _capacities([*samples.values(), *paired.values()], fits)

    def group(place: int, name: str, own: Sample) -> Group:
        rows = own.observed(name)
        asked = replace(settings, over_time=False, cutoffs=None, unasked=(), capacity=capacities[int(rows.sum())])
        reasons, alone = _reasons(own, name, whole.times), None
        times, told = whole.times[[not reason for reason in reasons]], list[int]()

        def tell(number: int) -> None:
            told.append(number)
            advance(number)

        try:
            if len(times):
                found = {
                    key: analyse(questions, own, key, rows, times, np.empty(0), asked, tell) for key in own.markers
                }
                first, *_ = found.values()
                pairs = {name: (found[name], first)} if len(found) > 1 else {}
                alone = Analysis(own, asked, times, True, found, pairs)
        except InputError as error:
            reasons = [reason or str(error) for reason in reasons]
        advance(len(own.markers) * fits - sum(told))
        landmark = grouping.landmarks[place] if grouping.landmarks else None
        return Group(grouping.labels[place], landmark, name, int(rows.sum()), reasons, alone)

    groups = (
        group(*key, own)._replace(with_first=group(*key, paired[key]) if key in paired else None)
        for key, own in samples.items()
    )
    return replace(whole, groups=tuple(groups))


def _within(sample: Sample, members: np.ndarray, markers: dict[str, np.ndarray]) -> Sample:
    """The same subjects, and so the same replicates, with these markers for the members who have them all."""
    members = members & ~np.isnan(list(markers.values())).any(axis=0)
    *_, name = markers
    return replace(
        sample,
        markers={key: np.where(members, values, np.nan) for key, values in markers.items()},
        codings=dict.fromkeys(markers, sample.codings[name]),
        lower_is_worse=tuple(markers) if name in sample.lower_is_worse else (),
        grouping=None,
        first_values={},
    )


def _capacities(samples: list[Sample], fits: int) -> dict[int, int]:
    """By a group's size. Groups share one, until padding the smaller would take longer than compiling another."""
    sizes = sorted(int(sample.observed(name).sum()) for sample in samples for name in sample.markers)
    capacities, capacity = {}, sizes[-1]
    for waiting in range(len(sizes), 0, -1):
        size = sizes[waiting - 1]
        if (capacity - size) * waiting * fits > COMPILING:
            capacity = size
        capacities[size] = capacity
    return capacities


def _reasons(sample: Sample, name: str, times: np.ndarray) -> list[str]:
    """For each horizon, why the subjects who have this marker cannot answer for it; empty if they can."""
    rows = sample.observed(name)
    left, right, cause = sample.left[rows], sample.right[rows], sample.cause[rows]
    if rows.sum() < FEWEST_SUBJECTS:
        return [f"fewer than {FEWEST_SUBJECTS} subjects"] * len(times)
    if len(np.unique(sample.unit[rows])) < FEWEST_SUBJECTS:
        return [f"fewer than {FEWEST_SUBJECTS} clusters"] * len(times)
    if not sample.risks and any(np.ptp(values[rows]) == 0 for values in sample.markers.values()):
        return ["the marker is constant"] * len(times)
    first, *again = (values[rows] for values in sample.markers.values())
    if again and np.array_equal(first, again[0]):
        return ["it is the first value"] * len(times)

    def reason(time: float) -> str:
        if not np.any((cause == 1) & (right <= time)):
            return "no case by then"
        return "" if np.any((left >= time) & (right > time)) else "no control seen at that time or later"

    return [reason(time) for time in times]
