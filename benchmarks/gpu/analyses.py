"""Analyses that between them run every kind of program."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

import icroc_jax as icroc
from benchmarks import panels
from benchmarks.validation import onset

TIMES = (12.0, 28.0)
SMALL, BIOBANK, LARGE, LARGEST = 300, 50_000, 100_000, 2_000_000
PANEL = 2000  # markers


def _across(params: icroc.Params) -> Any:
    return jnp.diff(params.gamma, axis=-1)


def _with_a_product(params: icroc.Params) -> Any:
    """A user's penalty that names no precision."""
    return 100 * jnp.sum((params.gamma @ params.gamma.T) ** 2)


def _evaluated(n: int = SMALL, **options: Any) -> Callable[..., Any]:
    return lambda **more: icroc.evaluate(*icroc.simulate(n)[:3], TIMES, **options | more)


def _validated(**options: Any) -> Any:
    left, right, marker, _ = icroc.simulate(SMALL)
    return icroc.validate(left, right, 1 / (1 + np.exp(3 - 0.65 * marker)), TIMES[1], **options)


def _with_deaths(hidden: bool, **options: Any) -> Any:
    left, right, marker, last, died = onset.draw(onset.DESIGNS[onset.MARKOV[0]], SMALL, np.random.default_rng(0))
    cause = np.where(np.isfinite(right), 1, 2 * died)
    competing = {"cause": cause, "competing_time": np.where(cause == 2, last, np.nan), "competing_reading": "interval"}
    deaths = {"last_time": last, "died": died} if hidden else competing
    return icroc.evaluate(left, right, marker, onset.TIMES, **deaths, **options)


def _screened(n: int) -> Any:
    return icroc.screen(*icroc.simulate(n)[:2], panels.mixed(n, PANEL, np.random.default_rng(0)), TIMES)


_PINNED = icroc.constraints.linear(lambda params, design: icroc.time_cdf(params, design, TIMES[1]), 0.5, 0.5)

ANALYSES: dict[str, Callable[..., Any]] = {
    "default": _evaluated(),
    "report": _evaluated(over_time=True, cutoffs=True),
    "influence": _evaluated(method="influence"),
    "strata": _evaluated(strata=np.arange(SMALL) % 2, resampling="bayesian"),
    "guided": _evaluated(guided=True),
    "competing": functools.partial(_with_deaths, False),
    "onset": functools.partial(_with_deaths, True),
    "validate": _validated,
    "covariates": _evaluated(covariates={"site": np.arange(SMALL) % 2}),
    "screen": functools.partial(_screened, SMALL),
    "smooth": _evaluated(penalty=_with_a_product),
    "l1": _evaluated(penalty=icroc.penalties.l1(_across, 30.0)),
    "group": _evaluated(penalty=icroc.penalties.group_norm(_across, 30.0)),
    "nuclear": _evaluated(penalty=icroc.penalties.nuclear_norm(_across, 30.0)),
    "pinned": _evaluated(constraints=[_PINNED]),
    "monotone": _evaluated(constraints=[icroc.constraints.monotone_risk]),
    "large": _evaluated(LARGE),
    "large-screen": functools.partial(_screened, BIOBANK),
    "largest": _evaluated(LARGEST),
}
