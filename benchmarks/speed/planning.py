"""`icroc plan`, as a user runs it."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.pages import markdown

PLANS = {
    "100, 200 and 400 patients, by three schedules": "--auc 0.75 --n 100 200 400 --visit-every 0.5 1 2.5",
    "Solving for a width, with n near 300": "--auc 0.75 --width 0.12 --visit-every 1",
    "Solving for a paired test's power, with n near 300": "--auc 0.78 --other-auc 0.68 --power 0.85 --visit-every 1",
    "Solving for a width on three schedules, with n near 500": "--auc 0.75 --width 0.1 --visit-every 0.5 1 2.5",
}


def planning() -> str:
    rows = []
    for words, flags in PLANS.items():
        command = [sys.executable, "-m", "icroc_jax", "plan", *f"--risk 0.3 --time 5 --follow-up 6 {flags}".split()]
        with tempfile.TemporaryDirectory() as empty:
            started = time.perf_counter()
            subprocess.run(
                command, env=os.environ | {"JAX_COMPILATION_CACHE_DIR": empty}, check=True, stdout=sys.stderr
            )
        rows.append({"Plan": words, "Seconds": f"{time.perf_counter() - started:.0f}"})
    return markdown(rows)
