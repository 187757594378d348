"""Why a constrained fit has failed, by linear programming."""

from typing import Any

import numpy as np

from icroc_jax.errors import InputError
from icroc_jax.kernels.arrays import Numbers
from icroc_jax.sieve.design import Design
from icroc_jax.solver.linear_terms import Bounds
from icroc_jax.solver.terms import FitOptions

_NO_ROOM = 1e-9  # a likelihood, as a share of the largest that its row could have
_INFEASIBLE = 2  # SciPy's status


def refuse_if_at_fault(options: FitOptions, design: Design, weights: Numbers, faulty: Numbers) -> None:
    """For a fit that has failed, an error if the user's terms are the cause. `weights` are by slot."""
    if options.penalised_or_constrained and design.has_empty_bases:
        raise InputError(
            "This design has empty bases, from knots that merged under jit, which a penalty or a"
            " constraint would take for real ones. Make it outside jit, or with knots that do not merge."
        )
    if faulty and not options.projects:
        raise InputError("The fit is not the maximum: a prox does not belong to its value. Check both, and the step.")
    if faulty:
        raise InputError(
            "The fit is not the maximum: the projection does not give the nearest point of a convex set. For linear"
            " constraints, use constraints=[icroc.constraints.linear(...)]."
        )
    bounds = [term for term in options.terms if isinstance(term, Bounds)]
    if not bounds:
        return
    from scipy import sparse  # slow to import, and needed only here
    from scipy.optimize import linprog

    rows = _likelihood_rows(design, np.asarray(weights) > 0, sparse)
    size = rows.shape[1]
    matrix = np.concatenate([*(np.reshape(term.function, (-1, size)) for term in bounds), np.ones((1, size))])
    high = np.concatenate([*(np.ravel(term.high) for term in bounds), [1]])
    low = np.concatenate([*(np.ravel(term.low) for term in bounds), [0]])
    limits = np.concatenate([high, -low])
    rules = sparse.csr_array(np.concatenate([matrix, -matrix])[np.isfinite(limits)])

    def most_room(rows: Any) -> float:
        """The largest r for which some feasible Θ has `rows · Θ ≥ r`."""
        table = sparse.block_array([[rules, None], [-rows, np.ones((rows.shape[0], 1))]])
        ends = np.concatenate([limits[np.isfinite(limits)], np.zeros(rows.shape[0])])
        found = linprog(-np.eye(size + 1)[-1], table, ends)
        if found.status == _INFEASIBLE:
            raise InputError("The constraints cannot all hold, with coefficients of at least 0 and a sum of at most 1.")
        return -found.fun if found.success else np.inf

    if most_room(rows) < _NO_ROOM:
        raise InputError("The constraints leave some subject's interval and marker no likelihood. Loosen them.")
    if options.guided and most_room(sparse.eye_array(size)) < _NO_ROOM:
        raise InputError(
            "guided keeps every coefficient above 0, and the constraints hold some at 0. Drop one of them."
        )


def _likelihood_rows(design: Design, used: np.ndarray, sparse: Any) -> Any:
    """Which coefficients each distinct kind of subject draws on."""
    markers = np.asarray(design.marker_rows.written_out())[used] > 0
    kinds = np.unique(np.concatenate([markers, np.asarray(design.time_factor)[used] > 0], axis=1), axis=0)
    markers, times = np.split(kinds, [design.marker_bases], axis=1)
    return sparse.csr_array((markers[:, :, None] & times[:, None, :]).reshape(len(kinds), -1), dtype=float)
