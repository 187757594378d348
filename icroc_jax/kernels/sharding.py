"""What the pure functions need in order to run inside a caller's `shard_map` or explicit mesh."""

import jax
import jax.numpy as jnp
from jax.core import ShapedArray
from jax.sharding import NamedSharding, PartitionSpec
from jax.typing import ArrayLike
from jaxtyping import Array

from icroc_jax.kernels.programs import Tree, explicit_axes


def is_distributed(array: Array) -> bool:
    """Whether an array's type says that it differs between devices, or may come to under a mesh's explicit axes."""
    kind = jax.typeof(array)
    varying = kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma  # renamed in JAX 0.10
    return bool(varying) or bool(kind.sharding.mesh.explicit_axes)


def reshaped(kind: ShapedArray, shape: tuple[int, ...]) -> ShapedArray:
    """The type of an array that is not distributed, with another shape."""
    return kind.update(shape=shape, weak_type=False, sharding=NamedSharding(kind.sharding.mesh, PartitionSpec()))


def whole(array: Array) -> Array:
    """An array that is split along an explicit mesh axis, gathered on every device."""
    if all(axis is None for axis in jax.typeof(array).sharding.spec):
        return array
    return jax.sharding.reshard(array, NamedSharding(jax.typeof(array).sharding.mesh, PartitionSpec()))


def on_the_mesh(tree: Tree) -> Tree:
    """Under explicit axes, with the mesh in every array's type. Without it JAX cannot vmap them over a sharded axis."""
    return jax.sharding.reshard(tree, PartitionSpec()) if explicit_axes() else tree


def varying_like(tree: Tree, example: ArrayLike | None) -> Tree:
    """A loop's first state with the type that its later ones will have: on the mesh, and varying as `example` does.

    Without an example it varies along all the axes of a caller's `shard_map`.
    """
    mesh = jax.sharding.get_abstract_mesh()
    if mesh.empty or (example is None and not mesh.manual_axes):
        return tree
    if example is None:
        example = jnp.asarray(sum(jax.lax.axis_index(axis) for axis in mesh.manual_axes))
    always = jnp.ones_like(example, bool, shape=())
    return jax.tree.map(lambda leaf: jnp.where(always, leaf, leaf), tree)
