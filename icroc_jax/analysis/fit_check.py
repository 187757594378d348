"""The fitted distribution of event times: beside Turnbull's estimate, and by cause."""

from collections.abc import Iterator

import numpy as np

from icroc_jax.analysis.markers import make_task
from icroc_jax.analysis.run import Analysis
from icroc_jax.analysis.tables import Row, rows_of
from icroc_jax.analysis.turnbull import turnbull
from icroc_jax.sieve.splines import integrals

_POINTS = 201


def fit_check_rows(analysis: Analysis) -> Iterator[Row]:
    """Event-free curves for thirds of each marker. Turnbull's is a range where the data cannot place its mass."""
    sample = analysis.sample
    for name in analysis.fits:
        rows = sample.observed(name)
        left, right, weights = sample.left[rows], sample.right[rows], sample.weights[rows]
        marker = sample.sign(name) * sample.markers[name][rows] + 0.0
        groups = _thirds(marker)
        times, incidences = _incidence(analysis, name, groups)
        for members, incidence in zip(groups, incidences, strict=True):
            starts, ends, mass = turnbull(left[members], right[members], weights[members])
            begun = (starts < times[:, None]) | (ends <= times[:, None])
            ends_of_group = (marker[members].min(), marker[members].max())
            low, high = (sample.codings[name].labels.get(value, f"{value:.5g}") for value in ends_of_group)
            yield from rows_of(
                marker=name,
                group=low if low == high else f"{low} to {high}",
                n=int(members.sum()),
                time=times,
                fitted=1 - incidence.sum(axis=0),
                turnbull_low=np.clip(1 - begun @ mass, 0, 1),
                turnbull_high=np.clip(1 - (ends <= times[:, None]) @ mass, 0, 1),
            )


def incidence_rows(analysis: Analysis) -> Iterator[Row]:
    """The cumulative incidence of each cause, from the fit of the marker with the most subjects."""
    name = max(analysis.fits, key=lambda name: analysis.fits[name].size)
    times, (incidence,) = _incidence(analysis, name, [np.ones(analysis.fits[name].size, bool)])
    causes = np.array(analysis.sample.cause_names or ["event"], object)
    yield from rows_of(cause=causes[:, None], time=times, incidence=incidence)


def _thirds(marker: np.ndarray) -> list[np.ndarray]:
    """Three groups, as near to equal as ties allow."""
    levels, sizes = np.unique(marker, return_counts=True)
    nearest = np.abs(np.cumsum(sizes)[:-1, None] / len(marker) - [1 / 3, 2 / 3]).argmin(axis=0)
    group = np.searchsorted(levels[:-1] if len(levels) <= 3 else levels[nearest], marker)
    return [group == number for number in np.unique(group)]


def _incidence(analysis: Analysis, name: str, groups: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """For each group, the mean over its subjects of `P(cause by t | marker)`, as (causes, times)."""
    sample, theta = analysis.sample, analysis.fits[name].theta
    task = make_task(sample, name, sample.observed(name), analysis.times, analysis.settings)
    design = task.design
    knots = np.asarray(design.time_knots)
    times = np.union1d(np.linspace(0, knots[-1], _POINTS), analysis.times)
    gamma = theta[:, :-1].reshape(len(theta), design.causes, -1)
    by_basis = gamma @ integrals(times, knots, design.order, np).T
    basis = np.asarray(design.marker_factor) @ np.asarray(design.window)
    density = np.maximum(basis @ theta.sum(axis=1), 1e-300)
    curves = []
    for members in groups:
        weights = np.asarray(task.weights) * np.append(members, False)[design.row]
        curves.append(np.tensordot(np.tensordot(weights / density, basis, 2) / weights.sum(), by_basis, 1))
    return times, curves
