"""Run by test_sharding.py in a process with two CPU devices. It prints how far each result is from one device's."""

import json
import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import icroc_jax as icroc
from icroc_jax.inference.engine import running


def main():
    study = icroc.simulate(100, rng=1)
    design = icroc.make_design(*study[:3])
    weights = np.random.default_rng(0).uniform(0.5, 2, (2, 100)).astype(np.float32)
    mesh = jax.make_mesh((2,), ("x",), axis_types=(AxisType.Explicit,))
    errors, quick = {}, sys.argv[1] == "versions"

    def area(weights):
        return icroc.auc(icroc.fit(design, weights).params, design, 12.0, weights)

    def penalised(strength):
        fitted = icroc.fit(design, penalty=lambda params: strength * icroc.penalties.ridge(params))
        return icroc.auc(fitted.params, design, 12.0, estimator="plugin")

    def guided(weights):
        return icroc.auc(icroc.fit(design, weights, guided=True).params, design, 12.0, weights)

    def note(name, found, expected):
        errors[name] = max(float(np.abs(np.asarray(a) - b).max()) for a, b in zip(found, expected, strict=True))

    def split(values):
        return jax.device_put(values, NamedSharding(mesh, P("x")))

    if quick:  # what has differed between versions of JAX
        for name, function, values in (("weights", area, weights), ("penalised", penalised, np.float32([30, 300]))):
            expected = jax.device_get(jax.jit(jax.vmap(function))(values))
            with jax.set_mesh(mesh):
                note(f"explicit, {name}", [jax.jit(jax.vmap(function))(split(values))], [expected])
        print(json.dumps({"errors": errors}))
        return

    for name, function, values in (("weights", area, weights), ("penalty", penalised, np.float32([30, 300]))):
        batched = jax.vmap(jax.value_and_grad(function))
        expected = jax.device_get(jax.jit(batched)(values))
        mapped = jax.shard_map(batched, mesh=mesh, in_specs=P("x"), out_specs=P("x"))
        note(f"shard_map, {name}", jax.jit(mapped)(split(values)), expected)
        if name == "weights":
            with jax.set_mesh(mesh):
                note("explicit, a batch", jax.jit(batched)(split(values)), expected)
                by_subject = jax.jit(jax.value_and_grad(area))(split(values[0]))
                note("explicit, the subjects", by_subject, [leaf[0] for leaf in expected])

    large = icroc.make_design(*icroc.simulate(3000)[:3])
    for name, function, values in (
        ("guided", guided, weights),
        ("penalised", penalised, np.float32([30, 300])),
        ("large", lambda w: icroc.auc(icroc.fit(large, w).params, large, 12.0, w), np.tile(weights, 30)),
    ):
        expected = jax.device_get(jax.jit(jax.vmap(function))(values))
        with jax.set_mesh(mesh):
            note(f"explicit, {name}", [jax.jit(jax.vmap(function))(split(values))], [expected])

    def run():
        return [icroc.evaluate(*study[:3], [12, 28], n_resamples=100).bootstrap_distribution]

    everywhere, used, program = run(), set(), running.fitting_program
    with jax.set_mesh(mesh):
        note("evaluate under a mesh", run(), everywhere)
    own = icroc.bootstrap(lambda p, d, w: icroc.auc(p, d, jnp.array([12, 28]), w), design, 100)
    note("bootstrap", [own.bootstrap_distribution], everywhere)

    smooth = {"n_resamples": 16, "penalty": lambda params: 30 * icroc.penalties.ridge(params)}
    with jax.default_device(jax.devices()[0]):
        alone = icroc.evaluate(*study[:3], [12, 28], **smooth).bootstrap_distribution
    note("a penalty", [icroc.evaluate(*study[:3], [12, 28], **smooth).bootstrap_distribution], [alone])

    panel = np.column_stack([study.marker, np.random.default_rng(0).normal(size=(100, 200))])
    with jax.default_device(jax.devices()[0]):
        alone = icroc.screen(*study[:2], panel, [12, 28])
    found = icroc.screen(*study[:2], panel, [12, 28])
    note("a screen", [found.auc, found.standard_error], [alone.auc, alone.standard_error])

    def watched(*arguments, **static):
        fits = program(*arguments, **static)
        used.update(device.id for device in fits.gap.devices())
        return fits

    running.fitting_program = watched
    with jax.default_device(jax.devices()[1]):
        note("default_device", run(), everywhere)
        used.update(device.id for device in icroc.make_design(*study[:3]).left.devices())
    print(json.dumps({"errors": errors, "devices": sorted(used)}))


if __name__ == "__main__":
    main()
