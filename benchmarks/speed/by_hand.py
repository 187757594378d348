"""What each piece that we wrote by hand is worth: the same work, with that piece replaced by plain JAX."""

import sys
from collections.abc import Callable
from statistics import median
from typing import Any

from benchmarks.designs import PAPER
from benchmarks.pages import markdown
from benchmarks.speed.processes import Worker

TURNS = 5
STUDY = next(iter(PAPER))
BOOTSTRAP = "4,000 resamples", ("seconds", STUDY, 300, {"n_resamples": 4000})
GUIDED = "the same, guided", ("seconds", STUDY, 300, {"n_resamples": 4000, "guided": True})
RISKS = "`validate`", ("risk_seconds", True)
AGAIN = "`bootstrap` of a new but equal function", ("own_seconds", STUDY, 300, 1000)
PIECES = {
    "product": ("The product primitive", "`dot_general`", [BOOTSTRAP]),
    "hessians": ("The small models' gradients and Hessians", "`jax.hessian`", [GUIDED, RISKS]),
    "elimination": ("The elimination", "`jnp.linalg.solve`", [GUIDED, RISKS]),
    "traces": ("The hash of traces", "compiling again", [AGAIN]),
}


def use_plain(piece: str) -> None:
    """Replace a piece in this process, before anything is compiled."""
    import jax

    import icroc_jax.analysis.validation  # noqa: F401 - so that every module which holds a piece is loaded
    from icroc_jax.kernels import products, snapshots
    from icroc_jax.models import newton

    by_hand = newton.maximise

    def by_autodiff(expand: Callable[..., Any], start: Any) -> Any:
        def value(point: Any) -> Any:
            return expand(point).value

        return by_hand(lambda at: newton.Quadratic(*jax.value_and_grad(value)(at), -jax.hessian(value)(at)), start)

    old, new = {
        "product": (products.product, vars(products)["_evaluate"]),
        "hessians": (by_hand, by_autodiff),
        "elimination": (newton.solve, jax.numpy.linalg.solve),
        "traces": (vars(snapshots)["_contents"], lambda jaxpr: object()),
    }[piece]
    for name, module in list(sys.modules.items()):
        if name.startswith("icroc_jax."):
            vars(module).update({key: new for key, value in vars(module).items() if value is old})


def by_hand() -> str:
    """The two sides take turns, compiled already."""
    rows = []
    with Worker(1) as ours:
        for piece, (name, other, works) in PIECES.items():
            with Worker(1) as plain:
                plain("use_plain", piece)
                for work, job in works:
                    turns = [plain(*job) / ours(*job) for _ in range(1 + TURNS)][1:]
                    taken = f"{median(turns):.2f}× ({min(turns):.2f} to {max(turns):.2f})"
                    rows.append({"Piece": name, "Plain JAX": other, "Work": work, "Its time": taken})
    return markdown(rows)
