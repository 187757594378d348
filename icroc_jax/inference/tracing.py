"""A plain function that shares compiled code between calls, but only while it computes the same thing.

`jax.jit` knows a function by its identity, so it would miss a change in a variable that the function
closes over, such as a horizon set anew in a notebook. Tracing is quick and compiling is slow. So the
function is traced on every call, and known by what that trace holds.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jax.tree_util import Partial


@dataclass(frozen=True)
class _Traced:
    function: Callable[..., Any] = field(compare=False)
    contents: Hashable

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def known_by_trace(function: Callable[..., Any], *arguments: Any) -> tuple[Partial, Any]:
    """The function as a `Partial`, for arguments like these, and the shapes of its results."""
    traced, shapes = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)
    if isinstance(function, Partial):
        return function, shapes
    return Partial(_Traced(function, (_contents(traced), jax.tree.structure(shapes)))), shapes


def _contents(traced: ClosedJaxpr) -> Hashable:
    jaxpr = traced.jaxpr
    inputs = [*jaxpr.constvars, *jaxpr.invars]
    variables = [*inputs, *(variable for equation in jaxpr.eqns for variable in equation.outvars)]
    number = {id(variable): position for position, variable in enumerate(variables)}

    def operands(atoms: Any) -> Hashable:
        return tuple(_value(atom.val) if isinstance(atom, Literal) else number[id(atom)] for atom in atoms)

    def settings(equation: Any) -> Hashable:
        # An inner `jit` keeps its own trace, so identity is enough there. A loop is traced afresh, and is opened.
        items = tuple(equation.params.items())
        return items if equation.primitive.name == "jit" else _setting(items)

    equations = tuple((equation.primitive, settings(equation), operands(equation.invars)) for equation in jaxpr.eqns)
    types = tuple(variable.aval for variable in inputs)
    return types, tuple(map(_value, traced.consts)), equations, operands(jaxpr.outvars)


def _setting(value: Any) -> Hashable:
    """Whatever has no equality of its own compares by identity, which at worst costs a compilation."""
    if isinstance(value, tuple):
        return tuple(map(_setting, value))
    if isinstance(value, ClosedJaxpr):
        return _contents(value)
    if isinstance(value, Jaxpr) and not value.constvars:
        return _contents(ClosedJaxpr(value, ()))
    return value if isinstance(value, Hashable) else object()


def _value(constant: Any) -> Hashable:
    if jax.dtypes.issubdtype(jax.typeof(constant).dtype, jax.dtypes.prng_key):
        return constant.dtype, _value(jax.random.key_data(constant))
    array = np.asarray(constant)
    return jax.typeof(constant), array.tobytes()
