"""What each piece that we wrote by hand is worth: the same work, with that piece replaced by plain JAX."""

import sys
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

from benchmarks.designs import PAPER
from benchmarks.pages import markdown
from benchmarks.speed.processes import Worker

TURNS = 7
STUDY = next(iter(PAPER))
BOOTSTRAP = "4,000 resamples", ("seconds", STUDY, 300, {"n_resamples": 4000})
GUIDED = "the same, guided", ("seconds", STUDY, 300, {"n_resamples": 4000, "guided": True})
RISKS = "`validate`", ("risk_seconds", True)
AGAIN = "`bootstrap` of a new but equal function", ("own_seconds", STUDY, 300, 1000)
SCREEN = "a screen of 2,000 markers", ("screen_seconds", 300, 2000)
NUCLEAR = "1,000 resamples with a nuclear norm", ("nuclear_seconds", STUDY)
SMOOTH = "1,000 resamples with a smooth penalty", ("penalised_seconds", STUDY, False)
INFLUENCE = (
    "influence values over time, n = 10,000",
    ("seconds", STUDY, 10_000, {"method": "influence", "over_time": True}),
)
FIRST = "the first `evaluate`", ()  # in a fresh process
PIECES = {
    "product": ("The product primitive", "`dot_general`", [BOOTSTRAP]),
    "own_rows": ("The primitive for lanes with rows of their own", "`einsum`", [SCREEN]),
    "lane_sum": ("The sum within each lane", "`jnp.sum`", [SMOOTH]),
    "horizons": ("The derivative at each horizon", "autodiff", [INFLUENCE]),
    "hessians": ("The small models' gradients and Hessians", "`jax.hessian`", [GUIDED, RISKS]),
    "elimination": ("The elimination", "`jnp.linalg.solve`", [GUIDED, RISKS]),
    "rotations": ("Singular values by rotations", "`jnp.linalg.svd`", [NUCLEAR]),
    "traces": ("The hash of traces", "compiling again", [AGAIN]),
    "ahead": ("Compiling the solver while the sample is fitted", "one after the other", [FIRST]),
    "numpy": ("One study's design in NumPy", "under `jit`", [FIRST]),
}


def use_plain(piece: str) -> None:
    """Replace a piece in this process, before anything is compiled."""
    import jax
    import jax.numpy as jnp

    import icroc_jax.analysis.validation  # noqa: F401 - so that every module which holds a piece is loaded
    from icroc_jax.inference.engine import running
    from icroc_jax.kernels import own_rows, products, programs, singular, snapshots
    from icroc_jax.metrics import status
    from icroc_jax.models import newton
    from icroc_jax.sieve import building

    by_hand = newton.maximise

    def by_autodiff(expand: Callable[..., Any], start: Any) -> Any:
        def value(point: Any) -> Any:
            return expand(point).value

        return by_hand(lambda at: newton.Quadratic(*jax.value_and_grad(value)(at), -jax.hessian(value)(at)), start)

    class ByEinsum(own_rows.OwnRows):
        def __call__(self, theta: Any) -> Any:
            local = jnp.einsum("swk,kj->swj", self.window, theta)
            return jnp.einsum("srw,srj,swj->sr", self.marker_factor, self.time_factor, local)

    old, new = {
        "own_rows": (own_rows.OwnRows, ByEinsum),
        "lane_sum": (products.lane_sum, partial(jnp.sum, axis=(0, 1))),
        "horizons": (status.at_each_horizon, lambda measure, *arguments: measure(*arguments)),
        "rotations": (vars(singular)["_alone"], vars(singular)["_by_library"]),
        "ahead": (running.compile_ahead, lambda problem_of, task, effort: effort),
        "numpy": (
            building.build,
            partial(programs.computed, programs.program(building.build), compiling=programs.UNOPTIMISED),
        ),
        "product": (products.product, vars(products)["_evaluate"]),
        "hessians": (by_hand, by_autodiff),
        "elimination": (newton.solve, jax.numpy.linalg.solve),
        "traces": (vars(snapshots)["_contents"], lambda jaxpr: object()),
    }[piece]
    for name, module in list(sys.modules.items()):
        if name.startswith("icroc_jax."):
            vars(module).update({key: new for key, value in vars(module).items() if value is old})


def _first_call(piece: str | None) -> float:
    with Worker() as fresh:
        if piece:
            fresh("use_plain", piece)
        return fresh("first_calls", None)[0][0]


def by_hand() -> str:
    """The two sides take turns."""
    rows = []
    with Worker(1) as ours:
        for piece, (name, other, works) in PIECES.items():
            with Worker(1) as plain:
                plain("use_plain", piece)
                for work, job in works:
                    if job:
                        turns = [plain(*job) / ours(*job) for _ in range(1 + TURNS)][1:]
                    else:
                        turns = [_first_call(piece) / _first_call(None) for _ in range(TURNS)]
                    taken = f"{median(turns):.2f}× ({min(turns):.2f} to {max(turns):.2f})"
                    rows.append({"Piece": name, "Plain JAX": other, "Work": work, "Its time": taken})
    return markdown(rows)
