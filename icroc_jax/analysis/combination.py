"""The linear combination of markers with the best AUC, and an honest estimate of that AUC."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.scipy.stats import rankdata
from jaxtyping import Array

from icroc_jax import defaults
from icroc_jax.analysis.evaluation import Result, evaluate
from icroc_jax.analysis.horizons import checked_times
from icroc_jax.analysis.sample import FEWEST_SUBJECTS, Given, Sample, Sampling, prepare, settled
from icroc_jax.data.checks.repeats import ROWS
from icroc_jax.data.columns import named_columns
from icroc_jax.data.doubts import Doubt, unannounced, warn
from icroc_jax.data.intervals import check_sample
from icroc_jax.data.kinds import AsRead, ColumnLike, ColumnsLike
from icroc_jax.data.markers import require_measured
from icroc_jax.data.matching import several
from icroc_jax.errors import InputError, as_integer, require_whole
from icroc_jax.inference.engine.draws import Seed, key_data
from icroc_jax.kernels.programs import precision, program
from icroc_jax.metrics.loss import auc_loss
from icroc_jax.metrics.minibatch import standardised

MOST_FOLDS = 100
_STEPS, _MOST_RUNS = 50, 5  # a run that ends where the loss is not yet level is followed by another
_LEVEL = 0.03  # of the loss, for a radian's turn of the coefficients: it leaves about 0.001 of AUC to gain
_LEARNING_RATE = 0.05  # for coefficients of length 1, on markers of spread 1
_RANK_BANDWIDTH = 0.05  # of their spread: as sharp as the loss's grid allows
_RIDGE = 1e-3  # keeps the start defined when markers repeat each other
_MIDDLE = (0.1, 0.9)  # the quantiles whose distance is a marker's spread


class Combination(NamedTuple):
    """What `combine` returns.

    Attributes:
        coefficients: by marker, fitted on everyone, for each unit of that marker.
        score: each subject's, from a model that was fitted without it; NaN where a marker is missing.
        result: the analysis of that score.
    """

    coefficients: dict[str, float]
    score: np.ndarray
    result: Result


def combine(
    left: ColumnLike,
    right: ColumnLike,
    markers: ColumnsLike,
    time: float,
    *,
    folds: int = 5,
    rng: Seed = defaults.SEED,
    weights: ColumnLike | None = None,
    cluster: ColumnLike | None = None,
    n_resamples: int = defaults.RESAMPLES,
    as_read: AsRead | None = None,
) -> Combination:
    """The score `Σ_k β_k marker_k` that minimises `auc_loss` at `time`, scaled to unit variance.

    If that does worse, cross-fitted, than choosing the best single marker, the score is that marker.

    The reported AUC is cross-fitted: the subjects (or clusters) are split into `folds`, and each fold
    is scored by the coefficients of the others. Its interval takes those scores as given, so it leaves
    out the variation from learning them, and from that one choice. Subjects who lack a marker are left
    out, with a warning.

    Args:
        left, right: the event lies in `(left, right]`.
        markers: a data frame or dict of the markers, or an array with a column for each.
        time: the one horizon that the score is for.
        folds: how many parts the subjects are split into.
        rng, weights, cluster, n_resamples, as_read: as in `evaluate`.

    Returns:
        A `Combination`: the coefficients, each subject's cross-fitted score, and the analysis of that score.

    >>> import numpy as np, icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(200, kendall_tau=0.6)
    >>> noise = np.random.default_rng(1).normal(0, 2, 200)
    >>> best = icroc.combine(left, right, {"blurred": marker + noise, "noise": noise}, 28, n_resamples=0)
    >>> bool(-1.3 < best.coefficients["noise"] / best.coefficients["blurred"] < -0.7)
    True
    """
    if np.size(time) != 1:
        raise InputError("time must be one horizon.")
    columns = named_columns(markers)
    with unannounced():  # `evaluate` gives the warnings
        given = Given(left, right, columns, np.ravel(time), sampling=Sampling(weights, cluster))
        sample, _ = settled(*prepare(given), as_read)
    for name, coding in sample.codings.items():
        require_measured(coding, name, "a linear combination", "Give those cells a number.")
        warn(note for note in coding.notes if not isinstance(note, Doubt))
    (horizon,) = checked_times(np.ravel(time), sample)
    rows = sample.observed(*columns)
    for name, values in sample.markers.items():
        check_sample(sample.left[rows], sample.right[rows], values[rows], name, FEWEST_SUBJECTS)
    folds = as_integer(folds)
    fold = _folds(sample, rows, folds, rng)
    training = np.where(fold == np.arange(folds + 1)[:, None], 0, sample.weights[rows])  # the last holds nobody out

    x = np.column_stack([values[rows] for values in sample.markers.values()])
    spread = np.ptp(np.quantile(x, _MIDDLE, axis=0), axis=0)
    spread = np.where(spread > 0, spread, np.ptp(x, axis=0))
    z = (x - np.median(x, axis=0)) / spread
    name = "combination"
    while name in columns:
        name += " (learned)"

    def analysed(slopes: np.ndarray, resamples: int) -> Combination:
        scores = slopes @ z.T
        centre = np.average(scores[-1], weights=training[-1])
        scale = np.sqrt(np.average((scores[-1] - centre) ** 2, weights=training[-1]))
        score = np.full(len(left), np.nan)
        score[sample.position[rows]] = (_held_out(scores, fold) - centre) / scale
        result = evaluate(
            left,
            right,
            {name: score},
            time,
            n_resamples=resamples,
            rng=rng,
            weights=weights,
            cluster=cluster,
            as_read=[*map(str, several(as_read)), name, ROWS],
        )
        return Combination(dict(zip(columns, (slopes[-1] / scale / spread).tolist(), strict=True)), score, result)

    rivals, converged = _slopes(z, sample.left[rows], sample.right[rows], horizon, training)
    with unannounced():
        best = max(rivals, key=lambda slopes: analysed(slopes, 0).result.auc[0])
    if not converged and np.array_equal(best, rivals[1]):
        warn(["The coefficients did not converge, so better ones may exist. The AUC is still that of these."])
    return analysed(best, n_resamples)


def _folds(sample: Sample, rows: np.ndarray, folds: int, rng: Seed) -> np.ndarray:
    """The fold of each subject in `rows`. A cluster stays together."""
    units, unit = np.unique(sample.unit[rows], return_inverse=True)
    require_whole("folds", folds, 2, min(len(units), MOST_FOLDS))
    return (np.random.default_rng(key_data(rng)).permutation(len(units)) % folds)[unit]


def _held_out(scores: np.ndarray, fold: np.ndarray) -> np.ndarray:
    """Each subject's score from the model without it, moved to the same quantile of the last model's scores.

    Scores of different models have different shapes, and pooled as they are would be ranked by their folds.
    """
    common, pooled = np.sort(scores[-1]), np.empty(len(fold))
    for number, own in enumerate(scores[:-1]):
        ordered, held = np.sort(own), fold == number
        mid_rank = (np.searchsorted(ordered, own[held], "left") + np.searchsorted(ordered, own[held], "right") - 1) / 2
        pooled[held] = np.interp(mid_rank, np.arange(len(common)), common)
    return pooled


def _slopes(
    z: np.ndarray, left: np.ndarray, right: np.ndarray, time: float, training: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The best single marker's coefficients and the combination's, for each fold; and whether those converged."""
    known = [(training > 0) @ group.astype(int) for group in (right <= time, (left >= time) & (right > time))]
    if not np.all(known):
        raise InputError(f"A fold has no cases or no controls at time {time:g}. Use more folds, or another horizon.")
    with precision(np.float32):  # the score is only learned here, and is analysed in double precision
        arguments = (
            np.asarray(array, np.float32) for array in (z, left / time, right / time, 1, training / training.mean())
        )
        slopes, settled = jax.device_get(_train(*arguments))
    if not np.isfinite(slopes).all():
        raise InputError(f"The fit of a score failed at time {time:g}. Choose a horizon nearer to the visits.")
    return slopes.astype(float).swapaxes(0, 1), bool(settled.all())


@program
def _train(z: Array, left: Array, right: Array, time: float, training: Array) -> tuple[Array, Array]:
    optimizer = optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, _STEPS))
    status = jnp.where(right <= time, 1.0, jnp.where(left >= time, -1.0, 0.0))  # 0 where it is not known

    def one_fold(weights: Array) -> tuple[Array, Array]:
        def loss_of(slopes: Array) -> Array:
            return auc_loss(z @ slopes, left, right, time, weights)

        def step(state: tuple[Array, Any], _: None) -> tuple[tuple[Array, Any], Array]:
            slopes, inner = state
            gradient = jax.grad(loss_of)(slopes)
            update, inner = optimizer.update(gradient, inner)
            return (slopes + update, inner), jnp.linalg.norm(gradient) * jnp.linalg.norm(slopes)

        def one_run(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            slopes, _, runs = state
            (slopes, _), steepness = jax.lax.scan(step, (slopes, optimizer.init(slopes)), length=_STEPS)
            return slopes, steepness[-1], runs + 1

        def loss_of_ranks(slopes: Array) -> Array:
            """Smoothing blurs a skewed score more than a symmetric one. Their ranks compete on equal terms."""
            return auc_loss(rankdata(z @ slopes), left, right, time, weights, bandwidth=_RANK_BANDWIDTH)

        start = _least_squares(z, status, weights), jnp.array(jnp.inf, z.dtype), jnp.int32(0)
        combined, steepness, _ = jax.lax.while_loop(lambda s: (s[1] > _LEVEL) & (s[2] < _MOST_RUNS), one_run, start)
        singles = jnp.concatenate([jnp.eye(z.shape[1]), -jnp.eye(z.shape[1])])
        losses = jax.lax.map(loss_of_ranks, singles)
        found = jnp.stack([singles[jnp.nanargmin(losses)], combined])
        return jnp.where(jnp.isnan(losses).all(), jnp.nan, found), steepness <= _LEVEL

    return jax.lax.map(one_fold, training)


def _least_squares(z: Array, status: Array, weights: Array) -> Array:
    """A start of length 1: the regression of the known statuses on the markers, with their tails drawn in."""
    share = weights / jnp.sum(weights)
    z = jax.vmap(standardised, (1, None), 1)(z, share)
    known = jnp.where(status != 0, share, 0)
    centred = z - (known @ z)[None] / jnp.sum(known)
    gram = centred.T @ (known[:, None] * centred) + _RIDGE * jnp.eye(z.shape[1])
    slopes = jnp.linalg.solve(gram, centred.T @ (known * status))
    return slopes / jnp.linalg.norm(slopes)
