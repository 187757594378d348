"""The pure functions within a caller's program, against the same work outside it."""

from __future__ import annotations  # a release that runs the other jobs may lack these names

import time

import jax
import numpy as np

import icroc_jax as icroc
from benchmarks.pages import markdown
from benchmarks.speed.processes import Worker

TIMES, TURNS, STUDIES = [12.0, 28.0], 15, 200


def _area(params: icroc.Params, design: icroc.Design, weights: jax.Array) -> jax.Array:
    return icroc.auc(params, design, TIMES, weights)


def bootstrap_seconds(n: int, resamples: int, turns: int) -> list[float]:
    """Outside `jit`, and under it. The two take turns, on other studies and seeds each time."""

    def outside(design: icroc.Design, key: jax.Array) -> icroc.Bootstrap:
        return icroc.bootstrap(_area, design, resamples, key)

    ways, found = (outside, jax.jit(outside)), np.empty((1 + turns, 2))
    for turn, way in np.ndindex(found.shape):
        design, key = icroc.make_design(*icroc.simulate(n, rng=turn)[:3]), jax.random.key(turn)
        started = time.perf_counter()
        jax.block_until_ready(ways[way](design, key))
        found[turn, way] = time.perf_counter() - started
    seconds = np.median(found[1:, 0])
    return [seconds, seconds * np.median(found[1:, 1] / found[1:, 0])]


def study_seconds() -> list[float]:
    """A loop of `evaluate`, and one program; then that program's compilation, and the largest difference in a bound."""

    def study(key: jax.Array) -> tuple[icroc.Study, icroc.AucEstimate]:
        drawn = icroc.simulate(300, rng=key)
        return drawn, icroc.estimate_auc(icroc.make_design(*drawn[:3]), TIMES, rng=key)

    keys, started = jax.random.split(jax.random.key(0), STUDIES), time.perf_counter()
    program = jax.jit(jax.vmap(study)).lower(keys).compile()
    compiled = time.perf_counter()
    drawn, found = jax.device_get(program(keys))
    within = time.perf_counter() - compiled

    def evaluated(number: int) -> icroc.Result:
        return icroc.evaluate(*(column[number].astype(float) for column in drawn[:3]), TIMES, rng=keys[number])

    evaluated(0)
    looping = time.perf_counter()
    bounds = np.array([(result.ci_low, result.ci_high) for result in map(evaluated, range(STUDIES))])
    apart = np.abs(bounds - np.stack([found.ci_low, found.ci_high], axis=1)).max()
    return [time.perf_counter() - looping, within, compiled - started, float(apart)]


def traced() -> str:
    """On all cores, compiled already."""
    with Worker() as worker:
        sides = {
            f"`bootstrap`, n = {n:,}, {resamples:,} resamples": worker("bootstrap_seconds", n, resamples, turns)
            for n, resamples, turns in ((300, 1000, 3 * TURNS), (300, 10_000, TURNS), (30_000, 100, 3))
        }
        *sides[f"{STUDIES} studies of 300, with 1,000 resamples each"], compiling, apart = worker("study_seconds")
    table = markdown(
        {
            "Work": work,
            "Outside": f"{outside:.3g} s",
            "Under `jit`": f"{within:.3g} s",
            "Ratio": f"{within / outside:.2f}×",
        }
        for work, (outside, within) in sides.items()
    )
    return (
        f"{table}\n\nThe studies' program, which draws them too, compiles in {compiling:.0f} s. Its bounds are within"
        f" {apart:.1e} of those from the calls of `evaluate`."
    )


def simulation_seconds(n: int, studies: int, method: str) -> list[float]:
    """A loop of `evaluate` and `simulation_study`, for each study; the first call; and how far bounds differ."""

    def draw(key: jax.Array) -> icroc.Study:
        return icroc.simulate(n, rng=key)

    def timed(rng: int) -> tuple[icroc.SimulationStudy, float]:
        started = time.perf_counter()
        found = icroc.simulation_study(draw, TIMES, icroc.true_auc, studies, rng, method=method, progress=False)
        return found, time.perf_counter() - started

    (_, first), (found, within) = timed(1), timed(2)
    keys = [found.keys(number) for number in range(min(studies, STUDIES))]
    drawn = [(jax.device_get(draw(for_data))[:3], rng) for for_data, rng in keys]
    icroc.evaluate(*drawn[0][0], TIMES, method=method)
    started = time.perf_counter()
    lows = [icroc.evaluate(*data, TIMES, method=method, rng=rng).ci_low for data, rng in drawn]
    looping = (time.perf_counter() - started) / len(drawn)
    return [looping, within / studies, first, float(np.abs(lows - found.estimates.ci_low[: len(lows)]).max())]


def simulation() -> str:
    """On all cores."""
    rows = []
    for n, studies, method in ((300, 200, "logit"), (300, 4000, "influence"), (2000, 40, "logit")):
        with Worker() as worker:
            looping, within, first, apart = worker("simulation_seconds", n, studies, method)
        interval = "1,000 resamples" if method == "logit" else "influence intervals"
        rows.append(
            {
                "Studies": f"{studies:,} of {n:,}, with {interval}",
                "A study": f"{1000 * within:.3g} ms",
                "Faster than a loop of `evaluate` by": f"{looping / within:.1f}×",
                "First call": f"{first:.0f} s",
                "Bounds differ by": f"{apart:.0e}",
            }
        )
    return markdown(rows)
