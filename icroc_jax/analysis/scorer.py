"""A scorer for scikit-learn's model selection. It needs no import of scikit-learn."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from icroc_jax.analysis.evaluation import evaluate
from icroc_jax.data.layouts import from_time_event
from icroc_jax.errors import InputError


def make_scorer(times: Any, *, lower_is_worse: bool = False) -> Callable[[Any, Any, Any], float]:
    """A `scoring=` callable: the mean over `times` of the AUC of a model's predictions on held-out data.

    `y` has two columns, left and right, or is scikit-survival's structured array. The score is the
    model's `decision_function`, the last column of `predict_proba`, or `predict`, whichever it has
    first. Set `lower_is_worse` for a model that predicts times and not risks.

    >>> import numpy as np, icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(200, kendall_tau=0.6)
    >>> class FirstColumn:
    ...     def predict(self, X):
    ...         return X[:, 0]
    >>> icroc.make_scorer(12)(FirstColumn(), marker[:, None], np.column_stack([left, right])) > 0.9
    True
    """
    return partial(_score, times=times, lower_is_worse=lower_is_worse)


def _score(estimator: Any, X: Any, y: Any, *, times: Any, lower_is_worse: bool) -> float:
    if getattr(getattr(y, "dtype", None), "names", None):
        intervals = from_time_event(y)
        left, right = intervals.left, intervals.right
    elif np.ndim(y) == 2 and np.shape(y)[1] == 2:
        left, right = np.asarray(y).T
    else:
        raise InputError(f"y must have two columns, left and right, not the shape {np.shape(y)}.")
    if hasattr(estimator, "decision_function"):
        scores = np.asarray(estimator.decision_function(X))
    else:
        scores = np.asarray(
            estimator.predict_proba(X)[:, -1] if hasattr(estimator, "predict_proba") else estimator.predict(X)
        )
    if np.ptp(scores) == 0:  # a model shrunk to a constant ties every pair
        return 0.5
    return float(np.mean(evaluate(left, right, scores, times, lower_is_worse, n_resamples=0).auc))
