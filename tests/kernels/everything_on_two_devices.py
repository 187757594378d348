"""Run by test_sharding.py, with two CPU devices: each pure function, with each kind of term, over a sharded axis.

It prints how far each result is from one device's. With `traced` it only lowers them, which is where types go wrong.
"""

import json
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax

import icroc_jax as icroc
from icroc_jax import constraints, penalties

LEFT, RIGHT, MARKER, _ = (column.astype(np.float32) for column in icroc.simulate(60, rng=1))
DESIGN = icroc.make_design(LEFT, RIGHT, MARKER, time_knots=1, marker_knots=1)
PARAMS = icroc.fit(DESIGN).params
INSIDE = jax.tree.map(lambda part: 0.9 * part + 1e-3, PARAMS)  # the guide's objective is -inf where a coefficient is 0
STACK = icroc.stack_designs([DESIGN, icroc.make_design(LEFT, RIGHT, MARKER, time_knots=2, marker_knots=0)])
NOISE = np.random.default_rng(0).uniform(size=60).astype(np.float32)


def across(params):
    return jnp.diff(params.gamma, axis=-1)


def by_28(params, design):
    return icroc.time_cdf(params, design, 28.0)


def shrunk(point, step):
    return point - jnp.clip(point, -step, step)


def area(params, design, weights=None):
    return icroc.auc(params, design, 12.0, weights, "plugin")


# Below, x is the number that differs between the devices.
TERMS = {
    "plain": lambda x: {},
    "smooth": lambda x: {"penalty": lambda params: 30 * x * penalties.ridge(params)},
    "smooth, of the design": lambda x: {"penalty": lambda params, design: 30 * x * by_28(params, design) ** 2},
    "l1": lambda x: {"penalty": penalties.l1(across, 5 * x)},
    "l1, fixed": lambda x: {"penalty": penalties.l1(across, 5.0)},
    "group": lambda x: {"penalty": penalties.group_norm(lambda params: x * across(params), 5.0)},
    "nuclear": lambda x: {"penalty": penalties.nuclear_norm(lambda params: params.gamma, 5 * x)},
    "proximal": lambda x: {
        "penalty": penalties.proximal(across, lambda v: x * abs(v).sum(), lambda v, step: shrunk(v, x * step))
    },
    "mcp": lambda x: {"penalty": penalties.mcp(across, 5 * x, 0.05)},
    "linear": lambda x: {"constraints": [constraints.linear(by_28, 0.4 * x, 0.4 * x)]},
    "support": lambda x: {"constraints": [constraints.support(gamma=np.arange(4)[:, None] != 2)]},
    "monotone": lambda x: {"constraints": [constraints.monotone_risk]},
    "projection": lambda x: {"projection": constraints.simplex},
    "guided": lambda x: {"guided": True},
    "optimizer": lambda x: {"optimizer": optax.sgd(0.005, momentum=0.9)},
}


def weights(x):
    return 1 + x * NOISE


def validated(x, terms):
    terms = {"penalty": penalties.ridge} | terms
    return icroc.cross_validate(DESIGN, strengths=[1.0, 3.0], weights=weights(x), folds=2, **terms).log_likelihood / 60


def fitted(x, terms):
    return area(icroc.fit(DESIGN, weights(x), **terms).params, DESIGN)


WITH_TERMS = {
    "fit": (fitted, ()),
    "objective": (
        lambda x, terms: icroc.objective(INSIDE, DESIGN, weights(x), **terms) / 60,
        ("constraints", "projection", "optimizer"),
    ),
    "cross_validate": (validated, ("guided", "optimizer")),
    "bootstrap": (lambda x, terms: icroc.bootstrap(area, DESIGN, 8, weights=weights(x), **terms)[:2], ("optimizer",)),
    "estimate_auc": (
        lambda x, terms: icroc.estimate_auc(DESIGN, 12.0, method="influence", weights=weights(x), **terms)[:2],
        ("optimizer",),
    ),
}


def moved(x):
    return icroc.Params(PARAMS.gamma * x, PARAMS.omega)


def risk(x):
    return jax.nn.sigmoid(x * (MARKER - 5))


def on_knots(x):
    return icroc.design_from_knots(LEFT, RIGHT, risk(x), DESIGN.time_knots, [0, 0.5, 1])


def simulated(x):
    return icroc.make_design(*icroc.simulate(60, x / 2, rng=jax.random.key(x.astype(int)))[:3])


OTHERS = {
    "auc": lambda x: icroc.auc(moved(x), DESIGN, [12.0, 28.0], weights(x)),
    "auc, by time": lambda x: icroc.auc(PARAMS, DESIGN, 12 * x),
    "auc, by weight": lambda x: icroc.auc(PARAMS, DESIGN, 12.0, weights(x)),
    "roc_curve": lambda x: icroc.roc_curve(moved(x), DESIGN, 12 * x, weights(x))[:2],
    "case_probability": lambda x: icroc.case_probability(moved(x), DESIGN, 12 * x),
    "posterior_auc": lambda x: icroc.posterior_auc(jax.random.key(x.astype(int)), moved(x), DESIGN, 12.0),
    "log_likelihood": lambda x: icroc.log_likelihood(moved(x), DESIGN, weights(x), conditional=True) / 60,
    "joint_cdf": lambda x: icroc.joint_cdf(moved(x), DESIGN, 12 * x, 5 * x),
    "time_cdf": lambda x: icroc.time_cdf(moved(x), DESIGN, 12 * x),
    "marker_cdf": lambda x: icroc.marker_cdf(moved(x), DESIGN, 5 * x),
    "predict_risk": lambda x: icroc.predict_risk(moved(x), DESIGN, x * MARKER, 12 * x),
    "brier_score": lambda x: icroc.brier_score(moved(x), DESIGN, risk(x), 12.0, weights(x)),
    "net_benefit": lambda x: icroc.net_benefit(moved(x), DESIGN, risk(x), 12.0, x * jnp.array([0.2, 0.4])),
    "concordance": lambda x: icroc.concordance(moved(x), DESIGN, 12 * x, weights(x)),
    "splines": lambda x: (icroc.m_spline(x, [0, 1, 2.0]), icroc.i_spline(0.5, x * jnp.arange(3.0))),
    "auc_loss": jax.value_and_grad(lambda x: icroc.auc_loss(MARKER + 5 * x * NOISE, LEFT, RIGHT, 12.0)),
    "likelihood_loss": jax.value_and_grad(lambda x: icroc.likelihood_loss(MARKER + 5 * x * NOISE, LEFT, RIGHT)),
    "design_from_knots": lambda x: area(icroc.fit(on_knots(x)).params, on_knots(x)),
    "make_design": lambda x: area(icroc.fit(simulated(x)).params, simulated(x)),
    "a statistic that closes over x": lambda x: icroc.bootstrap(
        lambda *fit: x * area(*fit), DESIGN, method="influence"
    )[:2],
    "stack_designs": lambda x: (
        icroc.fit(
            jax.tree.map(lambda leaf: jnp.where(x < 1, leaf[0], leaf[1]), STACK), penalty=penalties.l1(across, 5.0)
        ).log_likelihood
        / 60
    ),
    "smooth penalties": lambda x: [
        getattr(penalties, name)(moved(x))
        for name in ("ridge", "entropy", "time_roughness", "marker_roughness", "dependence")
    ],
    "projections": lambda x: (constraints.simplex(moved(x)), constraints.monotone_risk(DESIGN)(moved(x))),
}


def functions():
    yield from OTHERS.items()
    for kind, terms in TERMS.items():
        yield f"the gradient of fit: {kind}", jax.grad(lambda x, terms=terms: fitted(x, terms(x)))
        for name, (function, refused) in WITH_TERMS.items():
            if not set(terms(1.0)) & set(refused):
                yield f"{name}: {kind}", lambda x, function=function, terms=terms: function(x, terms(x))


def main(how, *chosen):
    warnings.simplefilter("ignore", icroc.AnalysisWarning)
    mesh, values = jax.make_mesh((2,), ("x",), axis_types=(jax.sharding.AxisType.Explicit,)), np.float32([0.9, 1.1])
    split, errors = jax.device_put(values, jax.NamedSharding(mesh, jax.P("x"))), {}

    def by_shard_map(function):
        return jax.jit(jax.shard_map(jax.vmap(function), mesh=mesh, in_specs=jax.P("x"), out_specs=jax.P("x")))

    def distance(compiled, expected):
        if how == "traced":
            return 0.0 if compiled.lower(split) else 1.0
        pairs = zip(jax.tree.leaves(jax.device_get(compiled(split))), jax.tree.leaves(expected), strict=True)
        return float(np.max([np.abs(found - right).max() for found, right in pairs]))

    for name, function in functions():
        if chosen and not any(part in name for part in chosen):
            continue
        expected = None if how == "traced" else jax.device_get(jax.jit(jax.vmap(function))(values))
        print(name, file=sys.stderr)
        errors[f"{name}, shard_map"] = distance(by_shard_map(function), expected)
        with jax.set_mesh(mesh):
            errors[f"{name}, explicit"] = distance(jax.jit(jax.vmap(function)), expected)
        if how != "traced":
            jax.clear_caches()
    print(json.dumps(errors))


if __name__ == "__main__":
    main(*sys.argv[1:])
