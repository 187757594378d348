"""A term of the user's as an analysis first met it, so that whatever a result gives later agrees with it."""

from typing import Any

from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import gamma_shape
from icroc_jax.solver.objective import Term, UsersTerm


class Remembered:
    """It stands for the term, which it freezes once for each shape of the parameters."""

    def __init__(self, term: Term | None, role: str) -> None:
        self._term, self.role = term, role
        self._frozen: dict[Any, Term] = {}

    def frozen(self, design: Design, weights: Any) -> Term:
        shape = gamma_shape(design)
        if shape not in self._frozen:
            assert self._term is not None, "A result computes all that needs the user's functions before it lets go."
            self._frozen[shape] = self._term.frozen(design, weights)
        return self._frozen[shape]

    def seal(self) -> None:
        """Let go of the user's functions, so that nothing later can depend on them."""
        self._term = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A trace cannot be pickled."""
        return Remembered, (None, self.role)


def remembered(term: Term) -> Any:
    return Remembered(term, term.role) if isinstance(term, UsersTerm) else term
