"""A plain NumPy and SciPy bootstrap of the same estimator: dense rows, and L-BFGS-B for each replicate."""

import numpy as np
from scipy import optimize, stats
from scipy.interpolate import BSpline

import icroc_jax as icroc


def bootstrap(left: np.ndarray, right: np.ndarray, marker: np.ndarray, time: float, resamples: int) -> np.ndarray:
    """Replicate AUCs, each started near the sample's fit as ours are."""
    n, knots = len(left), icroc.make_design(left, right, marker)
    in_time, in_marker = (
        _m_splines(np.asarray(knots.time_knots, float)),
        _m_splines(np.asarray(knots.marker_knots, float)),
    )
    integral, b = in_time.antiderivative(), in_marker((stats.rankdata(marker) - 0.5) / n)

    def rows(end: np.ndarray) -> np.ndarray:
        a = np.c_[np.maximum(integral(np.minimum(end, in_time.t[-1])) - integral(left), 0), np.isinf(end)]
        return (a[:, :, None] * b[:, None]).reshape(n, -1)

    whole, by_time, order = rows(right), rows(np.minimum(right, time)), np.argsort(marker)

    def fit(weights: np.ndarray, start: np.ndarray) -> np.ndarray:
        def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
            f = whole @ theta + 1e-12
            return theta.sum() - weights @ np.log(f), 1 - (weights / f) @ whole

        bounds, options = optimize.Bounds(0, np.inf), {"gtol": 1e-4, "ftol": 0}
        return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x

    uniform = np.full(whole.shape[1], 1 / whole.shape[1])
    start, areas = 0.9 * fit(np.full(n, 1 / n), uniform) + 0.1 * uniform, []
    for weights in np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), resamples) / n:
        theta = fit(weights, start)
        case = (weights * (by_time @ theta) / (whole @ theta + 1e-12))[order]
        control = weights[order] - case
        areas.append(case @ (control.cumsum() - control / 2) / case.sum() / control.sum())
    return np.array(areas)


def _m_splines(knots: np.ndarray) -> BSpline:
    padded = np.pad(knots, 2, mode="edge")
    return BSpline(padded, np.diag(3 / (padded[3:] - padded[:-3])), 2)
