"""Does a penalty, with its strength cross-validated, lower the AUC's error?"""

from collections.abc import Iterator

import jax
import numpy as np
from jax.tree_util import Partial

import icroc_jax as icroc
from benchmarks.designs import SCENARIOS, Random
from benchmarks.validation.runner import Record

STRENGTHS = {
    "time_roughness": (1e0, 1e1, 1e2, 1e3, 1e4),
    "marker_roughness": (1e0, 1e1, 1e2, 1e3, 1e4),
    "ridge": (1e1, 3e1, 1e2, 3e2, 1e3),
    "entropy": (0.3, 1.0, 3.0, 10.0, 30.0),
    "dependence": (1e1, 3e1, 1e2, 3e2, 1e3),
}


def _scaled(penalty: Partial, strength: float, params: "icroc.Params") -> jax.Array:
    return strength * penalty(params)


def penalised(design: str, n: int, generators: list[Random], resamples: int) -> Iterator[Record]:
    """Each shipped penalty at its best strength by five-fold likelihood, beside no penalty."""
    times = SCENARIOS[design].times
    for random in generators:
        study = SCENARIOS[design].draw(n, random)
        with jax.enable_x64(True):
            sieve = icroc.make_design(*study[:3])
            plain = icroc.fit(sieve)
            base = np.asarray(icroc.auc(plain.params, sieve, times)).tolist()
            for name, strengths in STRENGTHS.items():
                penalty = Partial(getattr(icroc.penalties, name))
                choice = icroc.cross_validate(sieve, penalty, strengths)
                fitted = icroc.fit(sieve, penalty=Partial(_scaled, penalty, choice.best_strength))
                failed = int((~choice.converged).sum()) + (not fitted.converged) + (not plain.converged)
                for time, auc, unpenalised in zip(
                    times, icroc.auc(fitted.params, sieve, times).tolist(), base, strict=True
                ):
                    yield {"arm": name, "time": time, "auc": auc, "unpenalised": unpenalised, "failed": failed}
