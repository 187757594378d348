"""Each argument of each function, replaced in turn by something wrong, is either taken or refused by our error."""

import inspect
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import icroc_jax as icroc
from icroc_jax import constraints, penalties

LEFT, RIGHT, MARKER, _ = icroc.simulate(60, rng=1)
DATA = {"left": LEFT, "right": RIGHT, "marker": MARKER}
DESIGN = icroc.make_design(**DATA, time_knots=1, marker_knots=1)
PARAMS = icroc.Params(np.full((4, 4), 0.05), np.full(4, 0.05))
FITTED = {"params": PARAMS, "design": DESIGN}
WRONG = [None, "twelve", {"a": 1}, object(), lambda: 1, [[1.0], [1.0, 2.0]], icroc.Fit(PARAMS, *[0] * 4), 1j]


def across(params):
    return jnp.diff(params.gamma, axis=-1)


def area(params, design, weights):
    return icroc.auc(params, design, 12.0, weights)


def draw(key):
    return icroc.simulate(60, rng=key)[:3]


CALLS = {
    icroc.make_design: DATA,
    icroc.design_from_knots: DATA | {"time_knots": DESIGN.time_knots, "marker_knots": [0, 5, 10]},
    icroc.stack_designs: {"designs": [DESIGN, DESIGN]},
    icroc.m_spline: {"x": 0.5, "knots": [0, 1]},
    icroc.i_spline: {"x": 0.5, "knots": [0, 1]},
    icroc.simulate: {},
    icroc.true_auc: {"time": 12},
    icroc.fit: {"design": DESIGN},
    icroc.log_likelihood: FITTED,
    icroc.objective: FITTED,
    icroc.auc: FITTED | {"times": 12},
    icroc.posterior_auc: FITTED | {"key": 0, "times": 12},
    icroc.case_probability: FITTED | {"times": 12},
    icroc.concordance: FITTED | {"times": 12},
    icroc.roc_curve: FITTED | {"time": 12},
    icroc.joint_cdf: FITTED | {"time": 12, "marker": 5},
    icroc.time_cdf: FITTED | {"time": 12},
    icroc.marker_cdf: FITTED | {"marker": 5},
    icroc.predict_risk: FITTED | {"marker": 5, "times": 12},
    icroc.brier_score: FITTED | {"risk": MARKER / 10, "times": 12},
    icroc.net_benefit: FITTED | {"risk": MARKER / 10, "times": 12, "thresholds": 0.2},
    icroc.auc_loss: {"scores": MARKER, "left": LEFT, "right": RIGHT, "time": 12},
    icroc.likelihood_loss: {"scores": MARKER, "left": LEFT, "right": RIGHT},
    icroc.bootstrap: {"statistic": area, "design": DESIGN, "n_resamples": 50},
    icroc.estimate_auc: {"design": DESIGN, "times": 12, "n_resamples": 0},
    icroc.cross_validate: {"design": DESIGN, "penalty": penalties.ridge, "strengths": [1.0], "folds": 2},
    icroc.evaluate: DATA | {"times": 12, "n_resamples": 0},
    icroc.validate: {"left": LEFT, "right": RIGHT, "risk": MARKER / 10, "times": 12, "n_resamples": 0},
    icroc.screen: {"left": LEFT, "right": RIGHT, "markers": {"a": MARKER, "b": -MARKER}, "times": 12},
    icroc.develop: {
        "left": LEFT,
        "right": RIGHT,
        "predictors": {"a": MARKER},
        "times": 12,
        "repeats": 1,
        "n_resamples": 0,
    },
    icroc.plan: {"n": 40, "time": 5, "auc": 0.8, "risk": 0.4, "visit_every": 1, "follow_up": 6, "n_studies": 50},
    icroc.make_scorer: {"times": 12},
    icroc.permutation_test: DATA | {"times": 12, "n_permutations": 19},
    icroc.simulation_study: {"draw": draw, "times": 12, "truth": 0.8, "n_studies": 2, "n_resamples": 0},
    **{
        getattr(penalties, name): {"params": PARAMS}
        for name in ("ridge", "entropy", "time_roughness", "marker_roughness", "dependence")
    },
    **{getattr(penalties, name): {"linear": across} for name in ("l1", "group_norm", "nuclear_norm")},
    **{getattr(penalties, name): {"linear": across, "strength": 1, "threshold": 0.1} for name in ("mcp", "scad")},
    penalties.proximal: {"linear": across, "value": lambda v: jnp.sum(v**2), "prox": lambda v, t: v / (1 + 2 * t)},
    constraints.linear: {"linear": across, "low": -1, "high": 1},
    constraints.simplex: {"params": PARAMS},
    constraints.support: {},
    constraints.monotone_risk: {"design": DESIGN},
}


def bare_errors(function, right):
    parameters = inspect.signature(function).parameters.values()
    for name in [each.name for each in parameters if each.kind != each.VAR_KEYWORD]:
        for wrong in WRONG:
            try:
                made = function(**right | {name: wrong})
                if isinstance(made, icroc.Term) and callable(wrong):  # which is first called when it is used
                    icroc.fit(DESIGN, **{"penalty" if made.role == "penalty" else "constraints": [made]})
            except icroc.InputError:
                pass
            except Exception as error:
                yield f"{name}={type(wrong).__name__}: {type(error).__name__}: {str(error)[:60]}"


@pytest.mark.parametrize("function", CALLS, ids=lambda function: function.__name__)
def test_a_wrong_argument_gets_our_own_error(function):
    with warnings.catch_warnings(action="ignore", category=icroc.AnalysisWarning):
        jax.block_until_ready(function(**CALLS[function]))
        assert list(bare_errors(function, CALLS[function])) == []
