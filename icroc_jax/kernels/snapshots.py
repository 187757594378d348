"""A user's function as it is now: its trace, with a copy of every array that it closes over.

`jax.jit` knows a function by its identity, so it would miss a change in a variable that the function closes over, such
as a strength set anew in a notebook's loop. A trace cannot change afterwards. And as tracing is quick and compiling
is slow, two traces that hold the same operations share compiled code.
"""

import inspect
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var, jaxpr_as_fun
from jax.tree_util import Partial
from jaxtyping import PyTree

from icroc_jax.kernels.programs import explicit_axes, full_products, in_callers_mesh
from icroc_jax.kernels.sharding import on_the_mesh, varying_like


@dataclass(frozen=True)
class _Trace:
    jaxpr: Jaxpr = field(compare=False)
    operations: Hashable
    results: Any  # their pytree structure
    explicit_axes: tuple[str, ...]  # of the mesh that it was traced under

    def __call__(self, constants: list[Any], *arguments: PyTree) -> Any:
        return in_callers_mesh(self._evaluated, self.explicit_axes)(constants, *arguments)

    def _evaluated(self, constants: list[Any], *arguments: PyTree) -> Any:
        given = zip(
            jax.tree.leaves((constants, varying_like(arguments, None))),
            (*self.jaxpr.constvars, *self.jaxpr.invars),
            strict=True,
        )
        values = [jnp.asarray(value, variable.aval.dtype) for value, variable in given]  # type: ignore[attr-defined]
        closed = len(self.jaxpr.constvars)
        return jax.tree.unflatten(
            self.results, jaxpr_as_fun(ClosedJaxpr(self.jaxpr, values[:closed]))(*values[closed:])
        )


def snapshot(function: Callable[..., Any], *arguments: PyTree) -> tuple[Partial, Any]:
    """The function for arguments like these, and the shapes of its results."""
    bound = function if isinstance(function, Partial) else Partial(function)  # whose arguments may change freely
    arguments = varying_like(arguments, None)  # a trace holds its arguments' types, and a lane's may differ by device
    with full_products():
        traced, shapes = jax.make_jaxpr(lambda call, *given: call(*on_the_mesh(given)), return_shape=True)(
            bound, *arguments
        )
    jaxpr, factors = _with_free_factors(traced.jaxpr)
    constants = [*traced.consts, *factors, *jax.tree.leaves(bound)]
    copies = [value if isinstance(value, jax.Array) else np.array(value) for value in constants]
    return Partial(_Trace(jaxpr, _contents(jaxpr), jax.tree.structure(shapes), explicit_axes()), copies), shapes


def required_arguments(function: object) -> int:
    """How many it must be given by position; 0 for what is no function, or does not say."""
    try:
        given = inspect.signature(function).parameters.values()  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return 0
    return sum(each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD for each in given)


def jaxprs_in(tree: PyTree) -> list[Jaxpr]:
    """Of every snapshot in a pytree."""
    parts = jax.tree.leaves(tree, is_leaf=lambda part: isinstance(getattr(part, "func", None), _Trace))
    return [part.func.jaxpr for part in parts if hasattr(part, "func")]


def _with_free_factors(jaxpr: Jaxpr) -> tuple[Jaxpr, list[Any]]:
    """With the numbers that it multiplies by as its first inputs, so that a new strength is no new trace."""
    factors: list[tuple[Var, Any]] = []

    def freed(atom: Any) -> Any:
        if not (isinstance(atom, Literal) and jnp.issubdtype(atom.aval.dtype, jnp.floating)):  # type: ignore[attr-defined]
            return atom
        factors.append((Var(atom.aval), np.asarray(atom.val)))
        return factors[-1][0]

    equations = [
        each.replace(invars=list(map(freed, each.invars))) if each.primitive.name == "mul" else each
        for each in jaxpr.eqns
    ]
    inputs = [*(variable for variable, _ in factors), *jaxpr.invars]
    return jaxpr.replace(invars=inputs, eqns=equations), [value for _, value in factors]


def _contents(jaxpr: Jaxpr) -> Hashable:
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
    return types, equations, operands(jaxpr.outvars)


def _setting(value: Any) -> Hashable:
    """Whatever has no equality of its own compares by identity, which at worst costs a compilation."""
    if isinstance(value, tuple):
        return tuple(map(_setting, value))
    if isinstance(value, ClosedJaxpr):
        return _contents(value.jaxpr), tuple(map(_value, value.consts))
    if isinstance(value, Jaxpr):
        return _contents(value)
    return value if isinstance(value, Hashable) else object()


def _value(constant: Any) -> Hashable:
    if jax.dtypes.issubdtype(jax.typeof(constant).dtype, jax.dtypes.prng_key):
        return constant.dtype, _value(jax.random.key_data(constant))
    array = np.asarray(constant)
    return jax.typeof(constant), array.tobytes()
