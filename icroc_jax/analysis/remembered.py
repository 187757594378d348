"""A term of the user's as an analysis first met it, so that whatever a result gives later agrees with it."""

import hashlib
from collections.abc import Hashable
from typing import Any

import numpy as np

from icroc_jax.kernels.arrays import Numbers
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import gamma_shape
from icroc_jax.solver.linear_terms import LinearTerm
from icroc_jax.solver.objective import Term, UsersTerm


class Remembered:
    """It stands for the term, which it freezes once for each design that needs its own."""

    def __init__(self, role: str, name: str, term: UsersTerm | None = None) -> None:
        self._term, self.role, self.name = term, role, name
        self._by_splines = term is not None and (term.takes_design or isinstance(term, LinearTerm))
        self._frozen: dict[Hashable, Term] = {}

    def frozen(self, design: Design, weights: Numbers | None) -> Term:
        key = _splines_of(design) if self._by_splines else gamma_shape(design)
        if key not in self._frozen:
            assert self._term is not None, "A result computes all that needs the user's functions before it lets go."
            self._frozen[key] = self._term.frozen(design, weights)
        return self._frozen[key]

    def seal(self) -> None:
        """Let go of the user's functions, so that nothing later can depend on them."""
        self._term = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A trace cannot be pickled."""
        return Remembered, (self.role, self.name)


def _splines_of(design: Design) -> Hashable:
    columns = design.time_knots, design.marker_knots, design.direction, design.marker
    return design.causes, hashlib.sha256(b"".join(np.asarray(column).tobytes() for column in columns)).digest()


def remembered(term: Term) -> Any:
    return Remembered(term.role, term.name, term) if isinstance(term, UsersTerm) else term
