"""The authors' R package, intcensROC, where R has it installed."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

ABSENT = "intcensROC is not installed in R, so it is left out."

_SCRIPT = """
arguments <- commandArgs(TRUE)
studies <- read.csv(arguments[1])
loadNamespace("pracma"); loadNamespace("intcensROC")
for (d in split(studies, studies$study)) {
  seconds <- system.time(auc <- tryCatch(
    intcensROC::intcensAUC(intcensROC::intcensROC(d$U, d$V, d$Marker, d$Delta, as.numeric(arguments[2]))),
    error = function(e) NaN), gcFirst = FALSE)[["elapsed"]]
  cat("result", if (is.finite(auc)) auc else "nan", seconds, "\\n")
}
"""


@functools.cache
def installed(package: str = "intcensROC") -> bool:
    """Whether R can load the package."""
    check = ["Rscript", "-e", f"library({package})"]
    return shutil.which("Rscript") is not None and subprocess.run(check, capture_output=True).returncode == 0


def run(studies: list[tuple[np.ndarray, np.ndarray, np.ndarray]], time: float) -> tuple[np.ndarray, np.ndarray]:
    """Its AUC (NaN where it fails) and its seconds for each (left, right, marker), with R's start left out."""
    rows = []
    for number, (left, right, marker) in enumerate(studies):
        delta = np.where(np.isinf(right), 3, np.where(left == 0, 1, 2))
        u, v = np.where(delta == 1, right, left), np.where(delta == 3, left, right)
        # It takes a low marker for high risk and refuses a negative one. Given ours as it is, it would fit twice.
        rows.append(np.column_stack([np.full(len(u), number), u, v, marker.max() - marker + 0.01, delta]))
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "studies.csv"), Path(folder, "peer.R")
        np.savetxt(data, np.concatenate(rows), delimiter=",", header="study,U,V,Marker,Delta", comments="")
        script.write_text(_SCRIPT)
        output = subprocess.run(["Rscript", script, data, str(time)], capture_output=True, text=True, check=True).stdout
    found = np.array([line.split()[1:] for line in output.splitlines() if line.startswith("result")], float)
    return found[:, 0], found[:, 1]
