"""Run by test_sharding.py in a process with two CPU devices. It prints how far each result is from one device's."""

import json

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import icroc_jax as icroc


def design_of(key):
    return icroc.make_design(*icroc.simulate(100, rng=key)[:3])


def plain(key):
    return icroc.estimate_auc(design_of(key), 12.0, 32, key)[:4]


def penalised(key):
    strength = 30 * jax.random.uniform(key)
    terms = {
        "penalty": lambda params: strength * icroc.penalties.ridge(params),
        "constraints": [icroc.constraints.linear(lambda params: params.omega.sum(), low=0.2)],
    }
    return icroc.bootstrap(lambda p, d, w: icroc.auc(p, d, 12.0, w), design_of(key), 32, key, method="logit", **terms)[
        :4
    ]


def main():
    mesh, errors = jax.make_mesh((2,), ("x",), axis_types=(AxisType.Explicit,)), {}
    keys = jax.random.split(jax.random.key(0), 2)
    split = jax.device_put(keys, NamedSharding(mesh, P("x")))
    for study in (plain, penalised):
        expected = np.transpose([study(key) for key in keys])
        mapped = jax.shard_map(jax.vmap(study), mesh=mesh, in_specs=P("x"), out_specs=P("x"))
        errors[f"shard_map, {study.__name__}"] = float(np.abs(np.array(jax.jit(mapped)(split)) - expected).max())
        with jax.set_mesh(mesh):
            found = jax.device_get(jax.jit(jax.vmap(study))(split))
        errors[f"explicit, {study.__name__}"] = float(np.abs(np.array(found) - expected).max())
    print(json.dumps(errors))


if __name__ == "__main__":
    main()
