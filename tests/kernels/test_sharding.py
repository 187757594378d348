import json
import os
import subprocess
import sys
from pathlib import Path

import pytest


def on_two_devices(script, *arguments):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, Path(__file__).with_name(script), *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=1800)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(("part", "checks"), [("versions", 2), pytest.param("whole", 12, marks=pytest.mark.slow)])
def test_shard_map_an_explicit_mesh_and_the_default_device(part, checks):
    found = on_two_devices("on_two_devices.py", part)
    assert len(found["errors"]) == checks and (part == "versions" or found["devices"] == [1])
    assert {name: error for name, error in found["errors"].items() if not error < 1e-3} == {}


@pytest.mark.slow
def test_whole_studies_are_drawn_and_analysed_under_either_kind_of_mesh():
    errors = on_two_devices("studies_on_two_devices.py")
    assert len(errors) == 4
    assert {name: error for name, error in errors.items() if not error < 1e-3} == {}


@pytest.mark.slow
@pytest.mark.parametrize(("how", "chosen", "checks"), [("traced", (), 180), ("run", ("fit: l1, fixed", "auc_loss"), 6)])
def test_every_function_with_every_kind_of_term(how, chosen, checks):
    errors = on_two_devices("everything_on_two_devices.py", how, *chosen)
    assert len(errors) >= checks
    assert {name: error for name, error in errors.items() if not error < 1e-3} == {}
