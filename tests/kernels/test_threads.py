"""Several threads, ours and the user's. `python -m benchmarks.race` is the long form of the first test."""

import linecache
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from jax.tree_util import Partial

import icroc_jax as icroc


def test_jax_compares_no_python_object_inside_its_own_table(study):
    """There a switch of threads can crash the process. Its look-up has no frame, so the caller's comes next."""
    design, callers = icroc.make_design(*study[:3]), set()

    def watch(frame, event, argument):
        if event == "call" and frame.f_code.co_name == "__eq__" and "icroc_jax" in frame.f_back.f_code.co_filename:
            callers.add(linecache.getline(frame.f_back.f_code.co_filename, frame.f_back.f_lineno).strip())

    def run():
        icroc.bootstrap(lambda params, design, weights: icroc.auc(params, design, 12.0, weights), design, 128)
        icroc.evaluate(*study[:3], [12, 28], n_resamples=128)
        icroc.auc(icroc.fit(design, penalty=Partial(icroc.penalties.ridge)).params, design, 12.0)

    run()
    threading.setprofile(watch)
    sys.setprofile(watch)
    try:
        run()
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    assert callers == {
        "compiled = of_arrays(structure, tuple(static.items()), options)",
        "return _trace_state() != _UNTRACED",
    }


def test_a_users_threads_get_their_own_answers_and_leave_the_warning_filters_alone():
    def analyse(seed):
        return icroc.evaluate(*icroc.simulate(100, rng=seed)[:3], [12, 28], n_resamples=128, rng=seed, cutoffs=True)

    filters, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(lambda seed: analyse(seed).to_json(), range(8)))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == filters
    assert together == [analyse(seed).to_json() for seed in range(8)]


@pytest.mark.slow
def test_a_statistic_that_solves_equations_does_not_hang():
    """In a process of its own, as a hang would take XLA's threads from every later test."""
    script = """
import jax.numpy as jnp, icroc_jax as icroc
def halves(params, design, weights):
    return [jnp.linalg.solve(jnp.diag(1 + k * weights), 1 + k * weights).sum() / 2 for k in (1, 2)]
found = icroc.bootstrap(halves, icroc.make_design(*icroc.simulate(100)[:3]), 512)
assert all(abs(values - 50).max() < 1e-3 for values in found.bootstrap_distribution)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=180)
