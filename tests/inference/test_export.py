import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import icroc_jax as icroc

LOADER = """
import json, pathlib, sys, jax, icroc_jax as icroc
exported = jax.export.deserialize(bytearray(pathlib.Path(sys.argv[1]).read_bytes()))
fit, curve = exported.call(icroc.make_design(*icroc.simulate(100, rng=1)[:3]))
assert isinstance(fit, icroc.Fit) and isinstance(fit.params, icroc.Params) and isinstance(curve, icroc.RocCurve)
print(json.dumps([bool(fit.converged), fit.params.gamma.tolist()]))
"""


@pytest.mark.slow
def test_another_process_gets_the_same_fit(study, tmp_path):
    @jax.jit
    def analysis(design):
        fit = icroc.fit(design)
        return fit, icroc.roc_curve(fit.params, design, 12.0)

    design = icroc.make_design(*study[:3])
    (tmp_path / "fit").write_bytes(jax.export.export(analysis)(design).serialize())
    converged, gamma = json.loads(subprocess.check_output([sys.executable, "-c", LOADER, tmp_path / "fit"]))
    assert converged
    np.testing.assert_allclose(gamma, analysis(design)[0].params.gamma, atol=1e-7)


def test_a_design_with_competing_events_is_stored_too(study):
    cause = np.isfinite(study.right) * (1 + np.arange(100) % 2)
    design = icroc.make_design(*study[:3], cause=cause)
    stored = jax.export.export(jax.jit(lambda design: design))(design).serialize()
    assert jax.tree.structure(jax.export.deserialize(stored).call(design)) == jax.tree.structure(design)


@pytest.mark.skipif(jax.__version_info__ < (0, 10), reason="JAX cannot read what a later version of it wrote")
def test_a_function_that_0_3_0_exported_takes_todays_design():
    """It is the log-likelihood at equal coefficients."""
    stored = Path(__file__).parents[1] / "compatibility" / "0.3.0.exported"
    design = icroc.make_design(*icroc.simulate(100, rng=1)[:3])
    expected = icroc.log_likelihood(icroc.Params(np.full((8, 8), 1 / 72), np.full(8, 1 / 72)), design)
    assert jax.export.deserialize(bytearray(stored.read_bytes())).call(design) == pytest.approx(
        float(expected), rel=1e-6
    )


def test_the_layout_that_a_stored_function_expects_is_kept():
    assert " ".join(field.name for field in dataclasses.fields(icroc.Design)) == (
        "time_knots marker_knots time_factor marker_factor time_scale log_scale window before outranking left right"
        " marker direction cause row count tie_start tie_stop size order causes marker_scale model shapes"
    )
