import json
import os
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import stats

import icroc_jax as icroc
from benchmarks.gpu.check import coarse_products
from icroc_jax.inference.engine import devices, draws
from icroc_jax.inference.engine import running as engine
from tests import oracles


def replicates(study, **settings):
    return icroc.evaluate(*study[:3], [12, 28], **{"n_resamples": 100} | settings).bootstrap_distribution


def drawn_counts(n, count):
    return np.asarray(
        jax.vmap(draws.counts, (None, 0))(draws.make_scheme(draws.key_data(0), np.ones(n, bool)), np.arange(count))
    )


def test_counts_are_multinomial():
    counts = drawn_counts(100, 2000)
    assert (counts[:, :100].sum(axis=1) == 100).all() and not counts[:, 100:].any()
    assert stats.chisquare(counts.sum(axis=0)[:100]).pvalue > 1e-3
    np.testing.assert_allclose(
        np.bincount(counts[:, :100].ravel())[:4] / 2e5, stats.binom.pmf(range(4), 100, 0.01), atol=4e-3
    )


def test_a_replicate_is_a_weighted_fit(study):
    order = np.lexsort((study.marker, study.right, study.left))
    found, counts = replicates(study), drawn_counts(100, 100)[:, :100]
    with jax.enable_x64(True):
        design = icroc.make_design(*(column[order] for column in study[:3]))
        for number in (0, 70, 99):
            exact = icroc.auc(icroc.fit(design, counts[number]).params, design, [12, 28], counts[number])
            np.testing.assert_allclose(found[:, number], exact, atol=1e-3)


def test_a_seed_fixes_each_replicate(study):
    base = replicates(study, rng=7)
    for same in ({"rng": jax.random.key(7)}, {"rng": jax.random.PRNGKey(7)}, {"rng": 7, "n_resamples": 3000}):
        np.testing.assert_allclose(replicates(study, **same)[:, :100], base, atol=1e-6)
    np.testing.assert_allclose(replicates(study, rng=7, batch_size=5), base, atol=1e-3)
    # A context manager would not reach the engine's threads, so these settings are made for the whole process.
    before = {name: getattr(jax.config, name) for name in ("jax_enable_x64", "jax_threefry_partitionable")}
    usual = drawn_counts(100, 2)
    try:
        jax.config.update("jax_enable_x64", True)
        jax.config.update("jax_threefry_partitionable", False)
        assert (drawn_counts(100, 2) != usual).any()  # so the engine's own setting is what keeps the replicates
        np.testing.assert_array_equal(replicates(study, rng=7), base)
    finally:
        for name, value in before.items():
            jax.config.update(name, value)
    assert abs(replicates(study, rng=8) - base).mean() > 0.01


def test_unconverged_replicates_are_retried_and_then_counted(study, monkeypatch):
    base = replicates(study)
    monkeypatch.setattr(engine, "FIRST_STEPS", 10)
    np.testing.assert_allclose(replicates(study), base, atol=1e-3)
    monkeypatch.setattr(engine, "MAX_STEPS", 70)
    with pytest.warns(icroc.AnalysisWarning, match="resamples did not converge"):
        result = icroc.evaluate(*study[:3], [12, 28], n_resamples=100)
    lost = np.isnan(result.bootstrap_distribution[0]).sum()
    assert 0 < lost < 100 and (result.to_frame().resamples_unconverged == lost).all()


def test_replicates_without_cases_are_counted(study):
    time = np.where(np.arange(100) < 2, 5.0, np.maximum(study.event_time, 11))
    with pytest.warns(icroc.AnalysisWarning) as caught:
        result = icroc.evaluate(*oracles.known_status(time), study.marker, [10, 20])
    absent = result.to_frame().resamples_without_auc
    assert absent[0] == pytest.approx(1000 * 0.98**100, abs=35) and absent[1] == 0 and np.isfinite(result.ci_low).all()
    assert any(f"{absent[0]} of 1,000 resamples had no cases" in str(warning.message) for warning in caught)


def test_the_jackknife_is_grouped_for_large_samples():
    scheme = draws.make_scheme(draws.key_data(0), np.ones(1200, bool))
    kept = np.asarray(jax.vmap(draws.counts, (None, 0))(scheme, -1 - np.arange(500)))[:, :1200]
    assert ((1 - kept).sum(axis=0) == 1).all()
    assert 1 <= (1 - kept).sum(axis=1).min() <= (1 - kept).sum(axis=1).max() <= 10


def test_similar_data_sets_share_compiled_code():
    events = []

    def listener(event, duration, **_):
        events.append(event)

    def compilations(sizes):
        events.clear()
        for n in sizes:
            left, right, marker, _ = icroc.simulate(n, rng=n)
            coarse = (left / 6).round() * 6, (right / 6).round() * 6  # so that some knots merge
            icroc.evaluate(*(coarse if n % 2 else (left, right)), marker, [12, 18, 24, 28], n_resamples=n)
        return events.count("/jax/core/compile/backend_compile_duration")

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        assert compilations([300]) > 0
        assert compilations(range(285, 316, 3)) == 0
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)


@pytest.mark.parametrize("name", ["fitting_program", "reading_program"])
def test_the_bootstrap_lowers_for_cuda(study, monkeypatch, name):
    replicates(study)  # so that the call below is not the one that compiles ahead
    calls, program = [], getattr(engine, name)
    monkeypatch.setattr(
        engine,
        name,
        lambda *arrays, compiling=(), **static: calls.append((arrays, static)) or program(*arrays, **static),
    )
    replicates(study)
    arrays, static = calls[0]
    leaves, tree = jax.tree.flatten(jax.device_get(arrays))
    function = jax.jit(lambda *leaves: jax.tree.leaves(program(*jax.tree.unflatten(tree, leaves), **static)))
    module = jax.export.export(function, platforms=["cuda"])(*leaves).mlir_module()
    products = [line for line in module.splitlines() if "stablehlo.dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)
    assert "stablehlo.while" in module and "callback" not in module


def test_a_product_in_a_users_penalty_is_never_left_to_tf32(study):
    def fitted(design):
        return icroc.fit(design, penalty=lambda params: (params.gamma @ params.gamma.T).sum())

    module = jax.export.export(jax.jit(fitted), platforms=["cuda"])(icroc.make_design(*study[:3])).mlir_module()
    assert coarse_products(module) == 0 < coarse_products(jax.jit(lambda x: x @ x).lower(np.eye(2)).as_text())


SCRIPT = """
import json, sys, tempfile, jax
if len(sys.argv) > 1:
    jax.distributed.initialize(sys.argv[1], 2, int(sys.argv[2]), coordinator_bind_address=sys.argv[1])
import icroc_jax as icroc
result = icroc.evaluate(*icroc.simulate(100, rng=1)[:3], [12, 28], n_resamples=100)
if jax.process_index() == 0 and len(sys.argv) > 1:  # it runs the replicates again, and must not wait for the other
    with tempfile.TemporaryDirectory() as folder:
        result.report(folder + "/page.html")
drawn = {"strata": [0, 1] * 50, "resampling": "bayesian"}
other = icroc.evaluate(*icroc.simulate(100, rng=1)[:3], [12, 28], n_resamples=100, **drawn)
print(json.dumps([jax.device_count(), *(each.bootstrap_distribution.tolist() for each in (result, other))]))
"""


@pytest.mark.parametrize("hosts", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_devices_and_hosts_give_the_same_replicates(study, hosts):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    environment |= {"JAX_NUM_CPU_DEVICES": "3" if hosts == 1 else "2", "JAX_PLATFORMS": "cpu"}
    arguments = [[]] if hosts == 1 else [[address, "0"], [address, "1"]]
    processes = [
        subprocess.Popen([sys.executable, "-c", SCRIPT, *a], stdout=subprocess.PIPE, env=environment, text=True)
        for a in arguments
    ]
    try:
        for process in processes:
            devices, found, other = json.loads(process.communicate(timeout=240)[0].splitlines()[-1])
            assert devices == (3 if hosts == 1 else 4)
            np.testing.assert_allclose(found, replicates(study), atol=1e-3)
            np.testing.assert_allclose(other, replicates(study, strata=[0, 1] * 50, resampling="bayesian"), atol=1e-3)
    finally:
        for process in processes:
            process.kill()


class StandIn:
    """What the layout asks of a GPU."""

    platform = "gpu"

    def __init__(self, memory):
        self.memory = memory

    def memory_stats(self):
        return self.memory and {"bytes_limit": self.memory}


def test_a_gpus_layout_fills_its_memory_and_gives_the_same_replicates(study, monkeypatch):
    base, layouts = replicates(study), []

    def as_on_a_gpu(design, options, device, *rest):
        layouts.extend(
            devices.shared_layout(design, options, StandIn(memory), *rest) for memory in (2**34, None, 2**21)
        )
        return layouts[-1]

    monkeypatch.setattr(engine, "shared_layout", as_on_a_gpu)
    np.testing.assert_allclose(replicates(study), base, atol=1e-3)
    large, unknown, small = layouts
    assert large.lanes == unknown.lanes == 4096 and small.lanes == 128
    assert all(1 <= found.readers <= found.lanes <= found.capacity for found in layouts)


def test_a_device_without_float64_is_named(study, monkeypatch):
    assert devices._has_float64(jax.devices()[0])
    monkeypatch.setattr(devices, "choose_devices", lambda local: (StandIn(None),))
    monkeypatch.setattr(jax, "device_put", lambda value, device: np.float32(value))
    with pytest.raises(icroc.InputError, match="gpu device has no float64.*JAX_PLATFORMS=cpu"):
        replicates(study)
