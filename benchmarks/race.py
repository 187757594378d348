"""Bootstrap a hundred different statistics while the interpreter switches threads as often as it can.

Three processes run at once, so that the system interrupts them too. Any crash fails the run.
"""

import argparse
import faulthandler
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import icroc_jax as icroc

PROCESSES, OPERATIONS, RESAMPLES = 3, 300, 128


def _statistic(number: int) -> Callable[..., Any]:
    """They differ in their last operation, so that telling two apart takes long."""

    def statistic(params: icroc.Params, design: icroc.Design, weights: Any) -> Any:
        value = params.omega[0]
        for step in range(OPERATIONS // 2):
            value = value * 0.99 + step
        return value + number

    return statistic


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--statistics", type=int, default=100)
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.here:
        faulthandler.enable()
        design = icroc.make_design(*icroc.simulate(60)[:3])
        sys.setswitchinterval(1e-6)
        for number in range(flags.statistics):
            icroc.bootstrap(_statistic(number), design, RESAMPLES)
        return
    command, died = [sys.executable, "-P", __file__, "--here", "--statistics", str(flags.statistics)], 0
    for run in range(1, flags.runs + 1):
        died += sum(process.wait() != 0 for process in [subprocess.Popen(command) for _ in range(PROCESSES)])
        print(f"After {run} runs, {died} of {run * PROCESSES} processes have died.", flush=True)
    sys.exit(died > 0)


if __name__ == "__main__":
    main()
