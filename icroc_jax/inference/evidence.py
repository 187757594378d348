"""How many subjects an AUC really rests on: the degrees of freedom of its standard error."""

from typing import NamedTuple

import numpy as np

from icroc_jax.inference.estimate import Estimate
from icroc_jax.inference.intervals import Evidence
from icroc_jax.inference.task import Task


class Tally(NamedTuple):
    """For each horizon: subjects by status, and the AUC's variance if the statuses were all known."""

    known_cases: np.ndarray
    known_controls: np.ndarray
    known_neither: np.ndarray  # had a competing event, where controls must be free of any
    undetermined: np.ndarray
    cases: np.ndarray  # effective numbers, allowing for unequal weights and for clusters
    controls: np.ndarray
    variance: np.ndarray
    freedom: np.ndarray

    @property
    def evidence(self) -> Evidence:
        pairs = np.maximum(self.cases * self.controls, 1)
        return Evidence(self.freedom, np.minimum(self.cases, self.controls), 0.25 / pairs)


def tally(task: Task, fit: Estimate, controls: str) -> Tally:
    """Count the statuses, and find the Welch-Satterthwaite degrees of freedom.

    The AUC's variance is a part from the cases plus a part from the controls (DeLong). Each part is
    estimated from the subjects, or clusters, of its own group, and often the few cases carry
    nearly all of it. A normal quantile would take that variance as known.
    """
    design, count = task.design, len(fit.auc)
    weights, unit, cause = np.ravel(task.weights), np.ravel(task.unit), np.ravel(design.cause)
    passed, pending = (
        np.reshape(a, (count, -1)) & (weights > 0) for a in (task.horizons.passed, task.horizons.pending)
    )
    competed = passed & (cause > 1)
    known_case, clear = passed & (cause == 1), ~passed & ~pending & (weights > 0)
    if controls == "all":  # whoever has a competing event is a control, whenever it came
        clear, pending, competed = clear | competed | (pending & (cause > 1)), pending & (cause <= 1), competed & False
    case, control = (np.reshape(p, (count, -1)) * weights for p in (fit.case, fit.control))

    def part(own: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        below = np.concatenate([np.zeros((count, 1)), np.cumsum(other, axis=1)], axis=1)
        placement = (below[:, design.tie_start] + below[:, design.tie_stop]) / np.maximum(2 * below[:, -1:], 1e-300)
        total = np.maximum(own.sum(axis=1), 1e-300)
        centred = placement - (own * placement).sum(axis=1, keepdims=True) / total[:, None]
        variance = (own * weights * centred**2).sum(axis=1) / total / total
        # Kish's effective number of units, with each status drawn from its probability.
        squares = np.array([np.sum(np.bincount(unit, row) ** 2) for row in own]) + (own * (weights - own)).sum(axis=1)
        size = total**2 / np.maximum(squares, 1e-300)
        return size, variance + 1e-30, np.maximum(size - 1, 1)

    cases, from_cases, case_freedom = part(case, control)
    controls_, from_controls, control_freedom = part(control, case)
    variance = from_cases + from_controls
    freedom = variance**2 / (from_cases**2 / case_freedom + from_controls**2 / control_freedom)
    counts = (rows.sum(axis=1) for rows in (known_case, clear, competed, pending))
    return Tally(
        *counts, cases, controls_, variance, np.clip(freedom, 1, max(len(np.unique(unit[weights > 0])) - 1, 1))
    )  # type: ignore[call-arg,arg-type]
