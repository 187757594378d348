"""Derivatives that are right, or NaN."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial
from jaxtyping import Array, Float, PyTree

from icroc_jax.kernels.products import dot
from icroc_jax.kernels.programs import Tree
from icroc_jax.kernels.sharding import varying_like

_COLUMNS_AT_ONCE = 16  # of a Jacobian: each may hold a value for every row of a design
# Of finite differences, as shares of an argument's largest entry. A long one may cross a kink; a short one is noisy.
_STEPS = {"float32": (1e-2, 1e-3, 1e-4), "float64": (1e-4, 1e-5, 1e-6)}
_ALIKE = 0.01  # autodiff's column and a finite difference are the same slope if they are this near
_SETTLED = 1e-3  # and two finite differences can stand in for it if they are this near


def closure(function: Callable[..., Any], *arguments: PyTree) -> Partial:
    """The function for arguments like these, as a pytree of all the arrays that it closes over."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    return Partial(partial(_evaluated, traced.jaxpr, jax.tree.structure(shapes)), list(traced.consts))


def _evaluated(jaxpr: Jaxpr, results: Any, constants: list[Array], *arguments: PyTree) -> Any:
    return jax.tree.unflatten(results, jaxpr_as_fun(ClosedJaxpr(jaxpr, constants))(*jax.tree.leaves(arguments)))


def of_moving(function: Callable[..., Tree], given: PyTree, changes: PyTree) -> tuple[Callable[..., Tree], Any, Any]:
    """Within a rule with symbolic zeros: `function(*given)` as one of the arrays that change; those; their changes."""
    leaves, structure = jax.tree.flatten(given)
    moving = {
        place: change
        for place, change in enumerate(jax.tree.leaves(changes))
        if not isinstance(change, SymbolicZero) and jnp.issubdtype(change.dtype, jnp.floating)
    }

    def of_those(arrays: dict[int, Array]) -> Tree:
        return function(*jax.tree.unflatten(structure, [arrays.get(place, leaf) for place, leaf in enumerate(leaves)]))

    return of_those, {place: jnp.asarray(leaves[place]) for place in moving}, moving


def columns_of(function: Callable[[Array], Tree], like: Float[Array, " size"]) -> Tree:
    """What it gives for each unit vector, on a first axis."""
    units = varying_like(jnp.eye(len(like), dtype=like.dtype), like)
    return lax.map(function, units, batch_size=_COLUMNS_AT_ONCE)


def nan_unless(sound: Array, change: Array) -> Array:
    """A tangent, or NaN in its place. Its transpose keeps a cotangent of 0 at 0, as a product with NaN would not."""

    def spoiled(_: object, change: Array) -> Array:
        return jnp.where(sound | jnp.all(change == 0), change, jnp.nan)

    return lax.custom_linear_solve(lambda same: same, varying_like(change, sound), spoiled, symmetric=True)


def with_checked_slopes(function: Callable[..., Tree], *arguments: PyTree) -> Tree:
    """`function(*arguments)`, for a user's projection or prox. Autodiff misses what a search, as by bisection, finds.

    So its Jacobian is held against finite differences. If it fails they take its place, or NaN if they are too noisy.
    """
    return _called(closure(function, *arguments), arguments)


@jax.custom_jvp
def _called(function: Partial, arguments: tuple[PyTree, ...]) -> PyTree:
    return function(*arguments)


@partial(_called.defjvp, symbolic_zeros=True)
def _checked_tangent(given: tuple[PyTree, ...], changes: tuple[PyTree, ...]) -> tuple[PyTree, PyTree]:
    function, moving, moves = of_moving(_called.fun, given, changes)
    found = _called(*given)
    (point, as_arguments), (value, as_results) = ravel_pytree(moving), ravel_pytree(found)
    point = varying_like(point, jnp.sum(value))

    def flat(point: Array) -> Array:
        return ravel_pytree(function(as_arguments(point)))[0]

    sizes = ravel_pytree(jax.tree.map(lambda array: jnp.full_like(array, jnp.max(jnp.abs(array))), moving))[0]
    sizes = lax.stop_gradient(jnp.where(sizes > 0, sizes, 1))
    shares = jnp.array([(share, -share) for share in _STEPS[value.dtype.name]], point.dtype).reshape(-1, 1)

    def column(unit: Array) -> tuple[Array, Array, Array]:
        automatic, size = jax.jvp(flat, (point,), (unit,))[1], jnp.sum(unit * sizes)
        moved = point[None] + shares * size * unit[None]
        differences = (jax.vmap(flat)(moved) - value[None]) / dot(moved - point[None], unit)[:, None]
        scale = jnp.maximum(jnp.linalg.norm(automatic), jnp.max(jnp.abs(value)) / size)
        alike = jnp.min(jnp.linalg.norm(differences - automatic[None], axis=1)) <= _ALIKE * scale
        central = lax.stop_gradient(differences[::2] + differences[1::2]) / 2
        apart = jnp.linalg.norm(jnp.diff(central, axis=0), axis=1)
        return automatic, jnp.where(jnp.min(apart) <= _SETTLED * scale, central[jnp.argmin(apart)], jnp.nan), alike

    automatic, by_differences, alike = columns_of(column, point)
    slopes = _first_order_unless(jnp.all(alike), jnp.where(jnp.all(alike), automatic, by_differences))
    known = jnp.all(jnp.isfinite(slopes))
    change = dot(ravel_pytree(moves)[0], jnp.where(known, slopes, 0))
    return found, as_results(nan_unless(known, change.astype(value.dtype)))


@jax.custom_jvp
def _first_order_unless(differentiable: Array, slopes: Array) -> Array:
    return slopes


_first_order_unless.defjvps(None, lambda change, _, differentiable, slopes: nan_unless(differentiable, change))
