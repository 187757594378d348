"""A scorer for scikit-learn's model selection. It needs no import of scikit-learn."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from icroc_jax.analysis.evaluation import evaluate
from icroc_jax.analysis.sample import Times
from icroc_jax.analysis.validation import validate
from icroc_jax.data.checks.repeats import ROWS
from icroc_jax.data.columns import transpose_hint
from icroc_jax.data.kinds import AsRead
from icroc_jax.data.layouts.one_row import from_time_event
from icroc_jax.data.matching import several
from icroc_jax.errors import InputError, choose


def make_scorer(
    times: Times, *, lower_is_worse: bool = False, measure: str = "auc", as_read: AsRead | None = None
) -> Callable[[Any, Any, Any], float]:
    """A `scoring=` callable: the mean over `times` of the AUC of a model's predictions on held-out data.

    `y` has two columns, left and right, or is scikit-survival's structured array. The score is the
    model's `decision_function`, the last column of `predict_proba`, or `predict`, whichever it has
    first. Set `lower_is_worse` for a model that predicts times and not risks.

    With `measure="brier"` it is minus the mean Brier score, as scikit-learn takes higher for better. The risks are
    then 1 minus the model's `predict_survival_function`, the last column of `predict_proba`, or `predict`.

    Args:
        times: one horizon or several.
        lower_is_worse: whether low predictions mean high risk.
        measure: `"auc"` or `"brier"`.
        as_read: as in `evaluate`, for a doubt about `y`. The model's predictions are always taken as read.

    Returns:
        A function `(model, X, y)`, for which higher is better.

    >>> import numpy as np, icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(200, kendall_tau=0.6)
    >>> class FirstColumn:
    ...     def predict(self, X):
    ...         return X[:, 0]
    >>> icroc.make_scorer(12)(FirstColumn(), marker[:, None], np.column_stack([left, right])) > 0.9
    True
    """
    choose("measure", measure, ("auc", "brier"))
    if measure == "brier" and lower_is_worse:
        raise InputError("The Brier score takes risks, for which lower_is_worse has no meaning.")
    as_read = [
        *map(str, several(as_read)),
        "marker",
        "risk",
        ROWS,
    ]  # a tree, for one, gives many subjects one far value
    if measure == "brier":
        return partial(_brier, times=times, as_read=as_read)
    return partial(_score, times=times, lower_is_worse=lower_is_worse, as_read=as_read)


def _bounds(y: Any) -> tuple[np.ndarray, np.ndarray]:
    if getattr(getattr(y, "dtype", None), "names", None):
        intervals = from_time_event(y)
        left, right = intervals.left, intervals.right
    elif np.ndim(y) == 2 and np.shape(y)[1] == 2:
        left, right = np.asarray(y).T
    else:
        raise InputError(
            f"y must have two columns, left and right, not the shape {np.shape(y)}.{transpose_hint(np.shape(y))}"
        )
    return left, right


def _brier(estimator: Any, X: Any, y: Any, *, times: Times, as_read: list[str]) -> float:
    horizons = np.ravel(times)
    if hasattr(estimator, "predict_survival_function"):
        if "times" in inspect.signature(estimator.predict_survival_function).parameters:  # as in lifelines
            risk = 1 - np.asarray(estimator.predict_survival_function(X, times=horizons)).T
        else:
            risk = 1 - np.array([curve(horizons) for curve in estimator.predict_survival_function(X)])
    else:
        risk = estimator.predict_proba(X)[:, -1] if hasattr(estimator, "predict_proba") else estimator.predict(X)
    results = validate(*_bounds(y), np.asarray(risk), horizons, n_resamples=0, as_read=as_read).to_frame()
    return -float(results.estimate[results.measure == "brier"].mean())


def _score(estimator: Any, X: Any, y: Any, *, times: Times, lower_is_worse: bool, as_read: list[str]) -> float:
    left, right = _bounds(y)
    if hasattr(estimator, "decision_function"):
        scores = np.asarray(estimator.decision_function(X))
    else:
        scores = np.asarray(
            estimator.predict_proba(X)[:, -1] if hasattr(estimator, "predict_proba") else estimator.predict(X)
        )
    if np.ptp(scores) == 0:  # a model shrunk to a constant ties every pair
        return 0.5
    return float(np.mean(evaluate(left, right, scores, times, lower_is_worse, n_resamples=0, as_read=as_read).auc))
