"""Fitting a queue of markers by the bootstrap's own steps, lanes and certificate, and reading each fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from icroc_jax.inference.engine.batched_fits import map_first, solve_queue
from icroc_jax.inference.engine.devices import Layout, choose_devices, panel_layout, require_float64
from icroc_jax.inference.engine.queues import in_queues, on_each
from icroc_jax.inference.engine.replicates import FINEST_IN_FLOAT32, FIRST_STEPS, GAP_ROUNDING
from icroc_jax.inference.panel.rankings import Cohort, Ranker, Ranking
from icroc_jax.kernels.own_rows import OwnRows
from icroc_jax.kernels.programs import LIGHTLY_OPTIMISED, UNOPTIMISED, cast, on_cpu, precision, program
from icroc_jax.sieve.design import ORDER, Design
from icroc_jax.sieve.params import Theta, uniform
from icroc_jax.solver.conjugate import Conjugate
from icroc_jax.solver.nesterov import Nesterov
from icroc_jax.solver.objective import Likelihood, Objective, Weighing
from icroc_jax.solver.regions import ScreenedOrthant
from icroc_jax.solver.steps import MAX_STEPS, Steps, Stop, solution

TOLERANCE = FINEST_IN_FLOAT32  # finer than a replicate's, as each of these AUCs is published
EM_STEPS = 10  # from equal coefficients, to come near enough for conjugate steps
FEW_VALUES = 300_000  # markers × subjects: a few seconds of code that was compiled in haste

# `reading(theta, design, weights, subject)` gives a pytree of arrays for one marker, with the subject in each slot.
Reading = Callable[[Theta, Design, Array, Array], Any]


class Markers(NamedTuple):
    """Those of one shape."""

    values: Callable[[int], np.ndarray]  # of the marker with that number, for each subject of the cohort
    ranker: Ranker
    regular: bool
    few: bool  # so that compiling takes longer than fitting


def are_few(markers: int, subjects: int) -> bool:
    return markers * subjects <= FEW_VALUES and on_cpu()


def fit_markers(
    reading: Reading, cohort: Cohort, markers: Markers, numbers: np.ndarray, width: int, advance: Any
) -> tuple[Any, np.ndarray]:
    """Each marker's reading, on a last axis, and whether its fit converged."""
    require_float64()
    found, gaps = _run(reading, cohort, markers, numbers, Conjugate(), width, advance)
    waiting = ~(gaps <= TOLERANCE * (1 + GAP_ROUNDING))
    if waiting.any():
        retried, gaps[waiting] = _run(reading, cohort, markers, numbers[waiting], Nesterov(), width, None)
        for leaf, again in zip(jax.tree.leaves(found), jax.tree.leaves(retried), strict=True):
            leaf[..., waiting] = again
    return found, gaps <= TOLERANCE * (1 + GAP_ROUNDING)


def _run(
    reading: Reading, cohort: Cohort, markers: Markers, numbers: np.ndarray, steps: Steps, width: int, advance: Any
) -> Any:
    devices, bases = choose_devices(local=False), markers.ranker.spans - 1 + ORDER
    here = next(device for device in devices if device.process_index == jax.process_index())
    layout = panel_layout(here, 2 * len(cohort.left), bases, bases * cohort.causes + 1, width)
    dtype, most = (np.float32, FIRST_STEPS) if steps.in_float32 else (np.float64, MAX_STEPS)
    shape: dict[str, Any] = {"layout": layout, "devices": devices}
    lightly = shape | {"compiling": UNOPTIMISED if markers.few else LIGHTLY_OPTIMISED if on_cpu() else ()}
    shape |= {"compiling": LIGHTLY_OPTIMISED if markers.few else ()}

    def work(queues: np.ndarray, lengths: np.ndarray) -> Any:
        made = {number: markers.ranker(markers.values(number), markers.regular) for number in np.unique(queues)}
        parts = zip(*(made[number] for number in queues.ravel()), strict=True)
        rankings = Ranking(*(np.reshape(part, (*queues.shape, *part[0].shape)) for part in parts))
        with precision(np.float64):
            designs = designing_program(cohort, rankings, lengths, **lightly)
            stop = cast(Stop(np.array(TOLERANCE), np.array(TOLERANCE), most), dtype)
            fits = marker_fitting_program(stop, designs, lengths, steps=steps, regular=markers.regular, **shape)
            return jax.device_get(marker_reading_program(reading, designs, fits, lengths, **lightly))

    return in_queues(work, numbers, layout, devices, advance)


class _Marker(NamedTuple):
    design: Design
    weights: Array
    subject: Array

    def rows(self, regular: bool) -> OwnRows:
        return OwnRows(self.design.marker_factor, self.design.time_factor, None if regular else self.design.window)


@program
def designing_program(cohort: Cohort, rankings: Ranking, lengths: Any, layout: Layout, devices: Any) -> _Marker:
    def made(cohort: Cohort, ranking: Ranking) -> _Marker:
        return _Marker(ranking.design(cohort), ranking.weights(cohort), ranking.subject)

    def queue(cohort: Cohort, rankings: Ranking, length: Array) -> _Marker:
        return map_first(length, layout.lanes, partial(made, cohort), rankings)

    return on_each(queue, devices, False, (cohort,), (rankings, lengths))


@program
def marker_fitting_program(
    stop: Stop, markers: _Marker, lengths: Any, steps: Steps, regular: bool, layout: Layout, devices: Any
) -> tuple[Array, Array]:
    def queue(stop: Stop, markers: _Marker, length: Array) -> tuple[Array, Array]:
        dtype, region = stop.target.dtype, ScreenedOrthant()
        markers = jax.tree.map(lambda leaf: leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf, markers)
        first = jax.tree.map(lambda leaf: leaf[0], markers)
        objective = Objective(
            (Likelihood(first.rows(regular)),), region, Weighing(first.weights, jnp.ones(())), first.design
        )

        def prepared(marker: _Marker) -> tuple[Theta, Weighing]:
            weighing = region.weigh(marker.design, marker.weights)._replace(rows=marker.rows(regular))
            gradient = replace(objective, weighing=weighing).gradient
            even = uniform(marker.design)
            start = jax.lax.fori_loop(0, EM_STEPS, lambda _, theta: theta * gradient(theta), even)
            return (1 - steps.blend) * start + steps.blend * even, weighing

        starts, weighings = map_first(length, layout.lanes, prepared, markers)
        theta, gap = solve_queue(objective, steps, stop, starts, weighings, length, layout.lanes)
        return jax.vmap(partial(solution, objective))(theta), gap

    return on_each(queue, devices, False, (stop,), (markers, lengths))


@program
def marker_reading_program(
    reading: Reading, markers: _Marker, fits: Any, lengths: Any, layout: Layout, devices: Any
) -> Any:
    def read(reading: Reading, marker: _Marker, theta: Theta) -> Any:
        return reading(theta.astype(float), marker.design, marker.weights, marker.subject)

    def queue(reading: Reading, markers: _Marker, fits: Any, length: Array) -> Any:
        return map_first(length, layout.readers, partial(read, reading), markers, fits[0]), fits[1]

    return on_each(queue, devices, True, (reading,), (markers, fits, lengths))
