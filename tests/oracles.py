"""The method written out again with SciPy alone, for the tests to compare with."""

import numpy as np
from scipy import optimize, stats
from scipy.interpolate import BSpline


def bases(knots, order=3):
    """The M-splines and the I-splines, as functions."""
    knots = np.asarray(knots, float)
    padded = np.r_[[knots[0]] * (order - 1), knots, [knots[-1]] * (order - 1)]
    m = BSpline(padded, np.diag(order / (padded[order:] - padded[:-order])), order - 1)
    return m, lambda x: m.antiderivative()(np.minimum(x, knots[-1]))


def scaled_marker(design, marker):
    return (stats.rankdata(marker) - 0.5) / len(marker) if design.marker_scale == "rank" else marker


def matrix(design, left, right, marker):
    """Row i is a_i ⊗ b_i, for the parameters γ stacked over ω."""
    m, i = bases(design.time_knots, design.order)
    a = np.c_[np.where((left == right)[:, None], m(left), i(right) - i(left)), np.isinf(right)]
    b = bases(design.marker_knots, design.order)[0](scaled_marker(design, marker))
    return np.maximum(a[:, :, None] * b[:, None], 0).reshape(len(a), -1)


def flat(params):
    return np.r_[np.ravel(params.gamma), params.omega].astype(float)


def maximum(rows):
    """The largest log-likelihood on the simplex, by SLSQP."""
    size = rows.shape[1]
    found = optimize.minimize(
        lambda x: -np.log(rows @ x + 1e-300).mean(),
        np.full(size, 1 / size),
        jac=lambda x: -(rows / (rows @ x + 1e-300)[:, None]).mean(axis=0),
        bounds=[(1e-13, 1)] * size,
        constraints=optimize.LinearConstraint(np.ones(size), 1, 1),
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    return -found.fun * len(rows)


def mann_whitney(cases, controls):
    return stats.mannwhitneyu(cases, controls).statistic / len(cases) / len(controls)


def known_status(event_time, horizon=20.0):
    """Intervals from visits that everyone attends, one of them at the horizon."""
    visits = np.array([0, horizon / 2, horizon, 2 * horizon, np.inf])
    after = np.searchsorted(visits, event_time)
    return visits[after - 1], visits[after]


def delong(case, scores):
    """The covariance of several AUCs."""
    wins = np.array([(s[case, None] > s[~case]) + 0.5 * (s[case, None] == s[~case]) for s in scores])
    return np.cov(wins.mean(axis=2)) / case.sum() + np.cov(wins.mean(axis=1)) / (~case).sum()
