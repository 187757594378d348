import contextlib
import gc
import io
import json
import os
from pathlib import Path
from typing import NamedTuple

import jax
import pytest
from hypothesis import settings

import icroc_jax as icroc
from icroc_jax.cli import main, tuning
from icroc_jax.kernels import cache

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Tracing makes many objects and little garbage, and pytest's deep stacks would be copied into every operation.
tuning.spare_the_collector()
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
jax.config.update("jax_traceback_in_locations_limit", 0)

SHARED = Path(__file__).resolve().parents[2] / "shared"
SLOW_EXAMPLES = tuple(
    f"icroc_jax/{part}" for part in ("metrics", "models", "solver", "inference", "kernels", "analysis/combination")
)
MAPS, MOST_MAPS = Path("/proc/self/maps"), 30_000  # Linux allows 65,530 by default


def pytest_collection_modifyitems(items):
    """The docstrings' examples of the JAX interface each compile a program of their own."""
    for item in items:
        if item.nodeid.startswith(SLOW_EXAMPLES):
            item.add_marker(pytest.mark.slow)


def pytest_sessionfinish():
    """pytest ends with several collections of garbage, each of which would walk all that JAX has traced."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="module")
def room_for_compiled_code():
    """Each compiled kernel takes memory maps, and a process that runs out of them crashes."""
    if MAPS.exists() and len(MAPS.read_bytes().splitlines()) > MOST_MAPS:
        jax.clear_caches()


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the public data sets in ../shared are not here, and their licences keep them out of the project")
    return SHARED


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module")
def study():
    """Most tests share this size, and so their compiled code. JAX remembers the precision of an array it traced."""
    return icroc.simulate(100, rng=1)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def command(monkeypatch):
    """The command in this process, without the cache and the tuning, which would change JAX's configuration here."""
    monkeypatch.setattr(cache, "use_cache", lambda: None)
    monkeypatch.setattr(tuning, "compile_quickly_if_small", lambda *work: None)

    def run(*arguments):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            try:
                status = main.main([str(argument) for argument in arguments])
            except SystemExit as stop:
                status = stop.code
        return Outcome(status, out.getvalue(), err.getvalue())

    return run
