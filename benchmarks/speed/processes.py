"""Measurements in fresh processes, each held to a number of cores before JAX starts its threads."""

import json
import os
import subprocess
import sys
import time
from typing import Any

CORES = sorted(os.sched_getaffinity(0))


def _options(cores: int, environment: dict[str, str]) -> dict[str, Any]:
    inherited = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    return {"preexec_fn": lambda: os.sched_setaffinity(0, CORES[-cores:]), "env": inherited | environment, "text": True}


def timed(arguments: list[Any], cores: int = len(CORES), **environment: str) -> float:
    """The seconds that a Python process takes."""
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, *map(str, arguments)], check=True, capture_output=True, **_options(cores, environment)
    )
    return time.perf_counter() - started


class Worker:
    """A process that runs the functions of `jobs`, and keeps its compiled code between them."""

    def __init__(self, cores: int = len(CORES)) -> None:
        command = [sys.executable, "-m", "benchmarks.speed.jobs"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **_options(cores, {}))

    def __call__(self, job: str, *arguments: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        print(json.dumps([job, *arguments]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()
