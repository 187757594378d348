"""A user's function as it is now: its trace, with a copy of every array that it closes over.

`jax.jit` knows a function by its identity, so it would miss a change in a variable that the function closes over, such
as a strength set anew in a notebook's loop. A trace cannot change afterwards. And as tracing is quick and compiling
is slow, two traces that hold the same operations share compiled code.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun
from jax.tree_util import Partial

# These versions split a batch of LAPACK calls over XLA's threads, and wait for the parts on one of those threads. Once
# all of them wait, the process hangs. So such calls must take turns.
_LAPACK_HANGS = (0, 10) <= jax.__version_info__ < (0, 11, 2)
_LAPACK = {"cholesky", "eig", "eigh", "geqrf", "lu", "qr", "svd", "triangular_solve", "tridiagonal_solve"}


@dataclass(frozen=True)
class _Trace:
    jaxpr: Jaxpr = field(compare=False)
    operations: Hashable
    results: Any  # their pytree structure

    def __call__(self, constants: list[Any], *arguments: Any) -> Any:
        given = zip(jax.tree.leaves((constants, arguments)), (*self.jaxpr.constvars, *self.jaxpr.invars), strict=True)
        values = [jnp.asarray(value, variable.aval.dtype) for value, variable in given]  # type: ignore[attr-defined]
        closed = len(self.jaxpr.constvars)
        return jax.tree.unflatten(
            self.results, jaxpr_as_fun(ClosedJaxpr(self.jaxpr, values[:closed]))(*values[closed:])
        )


def snapshot(function: Callable[..., Any], *arguments: Any) -> tuple[Partial, Any]:
    """The function for arguments like these, and the shapes of its results."""
    bound = function if isinstance(function, Partial) else Partial(function)  # whose arguments may change freely
    traced, shapes = jax.make_jaxpr(lambda call, *given: call(*given), return_shape=True)(bound, *arguments)
    constants = [*traced.consts, *jax.tree.leaves(bound)]
    copies = [value if isinstance(value, jax.Array) else np.array(value) for value in constants]
    return Partial(_Trace(traced.jaxpr, _contents(traced.jaxpr), jax.tree.structure(shapes)), copies), shapes


def may_hang(tree: Any) -> bool:
    """Whether a snapshot in this pytree calls LAPACK, on a JAX where that is not safe beside another call."""

    def calls(jaxpr: Any) -> bool:
        steps = getattr(jaxpr, "eqns", ())
        return any(step.primitive.name in _LAPACK or any(map(calls, jax.tree.leaves(step.params))) for step in steps)

    parts = jax.tree.leaves(tree, is_leaf=lambda part: isinstance(getattr(part, "func", None), _Trace))
    return _LAPACK_HANGS and any(calls(part.func.jaxpr) for part in parts if hasattr(part, "func"))


class Snapshots:
    """A penalty or a projection, traced for each shape of the parameters that an analysis meets."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function: Any = function
        self._traces: dict[Any, Partial] = {}

    def for_shape(self, params: Any) -> Partial:
        shape = params.gamma.shape
        if shape not in self._traces:
            self._traces[shape] = snapshot(self._function, params)[0]
        return self._traces[shape]

    def seal(self) -> None:
        """Let go of the function, so that nothing later can depend on it."""
        self._function = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A trace cannot be pickled. A result computes all that needs one before it is."""
        return Snapshots, (_unused,)


def _unused(params: Any) -> Any:
    raise RuntimeError("A pickled result holds no penalty or projection, and should never need one.")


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
