"""`combine`: the linear score of `develop`'s model, with the ROC analysis of its cross-fitted values."""

from typing import Any, NamedTuple

import numpy as np

from icroc_jax import defaults
from icroc_jax.analysis.developing.develop import develop
from icroc_jax.analysis.developing.predictors import by_name
from icroc_jax.analysis.evaluation import Result, evaluate
from icroc_jax.data.checks.repeats import ROWS
from icroc_jax.data.doubts import unannounced, warn
from icroc_jax.data.kinds import AsRead, ColumnLike, ColumnsLike, in_pandas, rectangular
from icroc_jax.data.markers import read_marker, require_measured
from icroc_jax.data.matching import several
from icroc_jax.errors import InputError
from icroc_jax.inference.engine.draws import Seed


class Combination(NamedTuple):
    """What `combine` returns.

    Attributes:
        coefficients: by marker, fitted on everyone. The sum of each times its marker is on the scale of `score`.
        score: each subject's, from models that were fitted without it.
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
    """The score `Σ_k β_k marker_k` of a proportional hazards model with a ridge, scaled to unit variance.

    For risks, for factors, or for intervals that allow for the learning of the score, use `develop`. Here the interval
    takes the cross-fitted scores as given. A missing value counts as its marker's mean.

    Args:
        left, right: the event lies in `(left, right]`.
        markers: a data frame or dict of the markers, or an array with a column for each.
        time: the one horizon at which the score is analysed.
        folds: how many parts the subjects are split into, several times over.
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
    if rectangular("time", time).size != 1:
        raise InputError("time must be one horizon.")
    columns = {name: _as_numbers(column, name) for name, column in by_name(markers).items()}
    with unannounced():  # `evaluate` gives those about the outcomes
        shared: dict[str, Any] = {"rng": rng, "weights": weights, "cluster": cluster, "as_read": as_read}
        made = develop(left, right, columns, np.ravel(time), folds=folds, n_resamples=0, progress=False, **shared)
    warn(warning for warning in made.warnings if "predictor" in warning or "term" in warning)

    model, used = made.model, ~np.isnan(made.score)
    slopes, terms = model.equations[0].coefficients, np.column_stack([columns[name] for name in model.terms])
    scale = np.sqrt(
        np.average(model.scores(terms)[0] ** 2, weights=used * (1 if weights is None else np.asarray(weights)))
    )
    coefficients = dict.fromkeys(columns, 0.0) | dict(zip(model.terms, (slopes / scale).tolist(), strict=True))
    score, name = (made.score + slopes @ model.centres) / scale, "combination"
    while name in columns:
        name += " (learned)"
    shared["as_read"] = [*map(str, several(as_read)), name, ROWS]
    return Combination(
        coefficients, score, evaluate(left, right, {name: score}, time, n_resamples=n_resamples, **shared)
    )


def _as_numbers(column: ColumnLike, name: str) -> ColumnLike:
    """Levels count by their order, as a marker's do."""
    read = read_marker(column, name)
    require_measured(read, name, "a linear combination", "Give those cells a number.")
    return type(column)(read.values, column.index) if in_pandas(column) else read.values
