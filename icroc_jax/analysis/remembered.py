"""A term of the user's as an analysis first met it, so that whatever a result gives later agrees with it."""

from typing import Any

from icroc_jax.kernels.arrays import Numbers
from icroc_jax.sieve.design import Design
from icroc_jax.solver.objective import Term, UsersTerm


class Remembered:
    """It stands for the term, which it freezes once for each design that needs its own."""

    def __init__(self, kind: type[UsersTerm], term: Term | None = None) -> None:
        self._kind, self._term, self.role, self.name = kind, term, kind.role, kind.name
        self._frozen: dict[Any, Term] = {}

    def frozen(self, design: Design, weights: Numbers | None) -> Term:
        key = self._kind.suits(design)
        if key not in self._frozen:
            assert self._term is not None, "A result computes all that needs the user's functions before it lets go."
            self._frozen[key] = self._term.frozen(design, weights)
        return self._frozen[key]

    def seal(self) -> None:
        """Let go of the user's functions, so that nothing later can depend on them."""
        self._term = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A trace cannot be pickled."""
        return Remembered, (self._kind,)


def remembered(term: Term) -> Any:
    return Remembered(type(term), term) if isinstance(term, UsersTerm) else term
