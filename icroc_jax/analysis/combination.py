"""The linear combination of markers with the best AUC, and an honest estimate of that AUC."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from icroc_jax.analysis.evaluation import evaluate
from icroc_jax.analysis.result import Result
from icroc_jax.data.columns import check_paired, labels, named_columns, numbers
from icroc_jax.data.intervals import checked_bounds
from icroc_jax.data.markers import read_marker, require_measured
from icroc_jax.data.source import warn
from icroc_jax.errors import AnalysisWarning, InputError
from icroc_jax.inference.task import precision
from icroc_jax.inference.weights import key_data
from icroc_jax.metrics.loss import auc_loss

_STEPS = 80


class Combination(NamedTuple):
    """`result` analyses `score`, which each subject got from a model fitted without it."""

    coefficients: dict[str, float]  # fitted on everyone, in the markers' own units
    score: np.ndarray  # NaN where a marker is missing
    result: Result


def combine(
    left: Any,
    right: Any,
    markers: Any,
    time: float,
    *,
    folds: int = 5,
    rng: Any = 0,
    weights: Any = None,
    cluster: Any = None,
    n_resamples: int = 1000,
) -> Combination:
    """The score `Σ_k β_k marker_k` that minimises `auc_loss` at `time`, scaled to unit variance.

    The reported AUC is cross-fitted: the subjects (or clusters) are split into `folds`, and each fold
    is scored by the coefficients of the others. Its interval takes those scores as given, so it leaves
    out the variation from learning them. Subjects who lack a marker are left out, with a warning.

    >>> import numpy as np, icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(200, kendall_tau=0.6)
    >>> noise = np.random.default_rng(1).normal(0, 2, 200)
    >>> best = icroc.combine(left, right, {"blurred": marker + noise, "noise": noise}, 28, n_resamples=0)
    >>> bool(-1.3 < best.coefficients["noise"] / best.coefficients["blurred"] < -0.7)
    True
    """
    columns = named_columns(markers)
    check_paired({"left": left, "right": right, **columns, "weights": weights, "cluster": cluster})
    low, high = checked_bounds(left, right)
    read = {name: read_marker(column, name) for name, column in columns.items()}
    for name, marker in read.items():
        require_measured(marker, name, "a linear combination", "Give those cells a number.")
        warn(marker.notes)
    x = np.column_stack([marker.values for marker in read.values()])
    mass = np.ones(len(x)) if weights is None else numbers(weights, "weights")
    rows = ~np.isnan(x).any(axis=1)
    if np.size(time) != 1:
        raise InputError("time must be one horizon.")
    design = {"weights": weights, "cluster": cluster}
    with warnings.catch_warnings():  # for its errors alone: the analysis of the score gives the warnings
        warnings.simplefilter("ignore", AnalysisWarning)
        complete = {name: np.where(rows, column, np.nan) for name, column in zip(columns, x.T, strict=True)}
        evaluate(low, high, complete, time, n_resamples=0, **design)
    unit = np.arange(len(x)) if cluster is None else np.unique(labels(cluster, "cluster"), return_inverse=True)[1]
    if not isinstance(folds, int) or not 2 <= folds <= min(unit.max() + 1, 100):
        raise InputError(
            f"folds must be a whole number from 2 to 100, and at most the subjects or clusters, not {folds!r}."
        )
    fold = (np.random.default_rng(key_data(rng)).permutation(unit.max() + 1) % folds)[unit][rows]

    spread = x[rows].std(axis=0)
    z = (x[rows] - x[rows].mean(axis=0)) / spread
    training = mass[rows] * (fold != np.arange(folds + 1)[:, None])  # the last row holds nobody out
    with precision(np.float64):
        slopes = np.asarray(_train(z, low[rows], high[rows], float(np.ravel(time)[0]), training))
    if not np.isfinite(slopes).all():
        raise InputError(f"A fold has no cases or no controls at time {time}. Use more folds, or another horizon.")
    scores = slopes @ z.T
    centre = np.average(scores, axis=1, weights=training, keepdims=True)
    scale = np.sqrt(np.average((scores - centre) ** 2, axis=1, weights=training, keepdims=True))
    score = np.full(len(x), np.nan)
    score[rows] = ((scores - centre) / scale)[fold, np.arange(len(fold))]
    result = evaluate(low, high, {"combination": score}, time, n_resamples=n_resamples, rng=rng, **design)
    return Combination(dict(zip(columns, (slopes[-1] / scale[-1] / spread).tolist(), strict=True)), score, result)


@jax.jit
def _train(z: Array, left: Array, right: Array, time: float, training: Array) -> Array:
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, _STEPS))

    def one_fold(weights: Array) -> Array:
        def step(state: tuple[Array, Any], _: None) -> tuple[tuple[Array, Any], Array]:
            loss, slope = jax.value_and_grad(lambda b: auc_loss(z @ b, left, right, time, weights))(state[0])
            update, inner = optimizer.update(slope, state[1])
            return (state[0] + update, inner), loss

        # Start from least squares on the subjects whose status is known.
        status = (right <= time).astype(z.dtype) - ((left >= time) & (right > time))
        known = weights * (status != 0) / jnp.sum(weights)
        centred = z - (known @ z)[None] / jnp.sum(known)
        gram = centred.T @ (known[:, None] * centred) + 1e-3 * jnp.eye(z.shape[1])
        start = jnp.linalg.solve(gram, centred.T @ (known * status))
        start /= jnp.linalg.norm(start)
        (slopes, _), losses = jax.lax.scan(step, (start, optimizer.init(start)), length=_STEPS)
        return jnp.where(jnp.isfinite(losses).all(), slopes, jnp.nan)

    return jax.lax.map(one_fold, training)
