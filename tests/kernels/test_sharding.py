import json
import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(("part", "checks"), [("versions", 2), pytest.param("whole", 12, marks=pytest.mark.slow)])
def test_shard_map_an_explicit_mesh_and_the_default_device(part, checks):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    script = Path(__file__).with_name("on_two_devices.py")
    done = subprocess.run([sys.executable, script, part], env=environment, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert len(found["errors"]) == checks and (part == "versions" or found["devices"] == [1])
    assert {name: error for name, error in found["errors"].items() if not error < 1e-3} == {}
