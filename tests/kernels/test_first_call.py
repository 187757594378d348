import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import icroc_jax as icroc
from icroc_jax.kernels.programs import program

SCRIPT = """
import json, sys, jax, icroc_jax as icroc
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
jax.numpy.ones(3) + 1  # after which JAX has made up its mind that there is no cache
icroc.enable_cache(sys.argv[1])
result = icroc.evaluate(*icroc.simulate(100, rng=1)[:3], [12, 28], n_resamples=100)
print(json.dumps([sum("cache_hits" in event for event in events), result.bootstrap_distribution.tolist()]), flush=True)
import os; os._exit(0)  # as a notebook's kernel may end
"""


@pytest.mark.slow
def test_a_second_process_loads_what_the_first_compiled(study, tmp_path):
    """With no flag for XLA, so this is the code that users run."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("XLA_", "JAX_"))}
    own = [tmp_path / "data.sha256", tmp_path / "jit_f-0-cache"]
    for path in own:
        path.write_text("the user's")
    command = [sys.executable, "-c", SCRIPT, tmp_path]
    (cold, first), (warm, second) = (json.loads(subprocess.check_output(command, env=environment)) for _ in range(2))
    assert all(path.name.startswith("jit_") for path in tmp_path.glob("*/*"))  # JAX's own, which it keys by the code
    assert cold == 0 and warm >= 2 and first == second and all(path.exists() for path in own)
    expected = icroc.evaluate(*study[:3], [12, 28], n_resamples=100).bootstrap_distribution
    np.testing.assert_allclose(first, expected, atol=1e-3)


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path):
    (tmp_path / "icroc_jax_compiled").mkdir()
    (tmp_path / "icroc_jax_compiled").chmod(0o777)
    with pytest.warns(icroc.AnalysisWarning, match="nobody else"):
        assert icroc.enable_cache(tmp_path) is None


def test_our_programs_alone_compile_without_autotuning(monkeypatch):
    """Every version's XLA must know the options, or it would refuse them on a CPU too."""
    seen, jit = [], jax.jit

    def watched(function, compiler_options=None):
        compiled = jit(function, compiler_options=compiler_options)
        return lambda *arguments: seen.append(compiler_options) or compiled(*arguments)

    monkeypatch.setattr(jax, "jit", watched)
    square, two = program(lambda matrix: matrix @ matrix), 2 * np.eye(2)
    assert square(two)[0, 0] == 4
    assert jit(square)(two)[0, 0] == 4
    assert jit(lambda: square(two))()[0, 0] == 4
    assert seen == [{"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}, None, None]


def test_a_cache_that_cannot_be_kept_says_so(tmp_path):
    (tmp_path / "file").touch()
    before = jax.config.jax_compilation_cache_dir
    with pytest.warns(icroc.AnalysisWarning, match="No cache can be kept"):
        assert icroc.enable_cache(tmp_path / "file") is None
    assert jax.config.jax_compilation_cache_dir == before


def test_other_horizons_and_a_similar_study_compile_nothing(study):
    two = icroc.evaluate(*study[:3], [12, 28], n_resamples=100)
    events = []
    jax.monitoring.register_event_duration_secs_listener(listener := lambda event, *_, **__: events.append(event))
    try:
        one, three = (icroc.evaluate(*study[:3], times, n_resamples=100) for times in ([28], [28, 20, 12]))
        icroc.evaluate(*icroc.simulate(97, rng=2)[:3], [12, 28], n_resamples=100)
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)
    assert events == []
    np.testing.assert_allclose(one.bootstrap_distribution, two.bootstrap_distribution[1:], atol=1e-6)
    np.testing.assert_allclose(three.ci_low[::-2], two.ci_low, atol=1e-5)
