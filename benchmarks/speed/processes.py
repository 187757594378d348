"""Measurements in fresh processes, each held to a number of cores before JAX starts its threads."""

import atexit
import functools
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import Any

CORES = sorted(os.sched_getaffinity(0))
ROOT = Path(__file__).resolve().parents[2]
RELEASE = "05488c6"  # 0.3.0
PYTHON = [sys.executable, "-P"]  # so that the path alone says which package is timed


@functools.cache
def _release_folder() -> str:
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.run(["git", "archive", RELEASE, "icroc_jax"], cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def _options(cores: int, release: bool, environment: dict[str, str]) -> dict[str, Any]:
    unusual = "JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"  # as a user's install has bytecode, and no cache
    inherited = {name: value for name, value in os.environ.items() if name not in unusual}
    inherited["PYTHONPATH"] = os.pathsep.join([_release_folder(), str(ROOT)] if release else [str(ROOT)])
    return {"preexec_fn": lambda: os.sched_setaffinity(0, CORES[-cores:]), "env": inherited | environment, "text": True}


def timed(arguments: list[Any], cores: int = len(CORES), release: bool = False, **environment: str) -> float:
    """The seconds that a Python process takes."""
    options, started = _options(cores, release, environment), time.perf_counter()
    subprocess.run([*PYTHON, *map(str, arguments)], check=True, capture_output=True, **options)
    return time.perf_counter() - started


class Worker:
    """A process that runs the functions of `jobs`, and keeps its compiled code between them."""

    def __init__(self, cores: int = len(CORES), release: bool = False) -> None:
        command = [*PYTHON, "-m", "benchmarks.speed.jobs"]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **_options(cores, release, {})
        )

    def __call__(self, job: str, *arguments: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        print(json.dumps([job, *arguments]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()
