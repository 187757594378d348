"""Sharing numbered work between every device or core, in queues of one length."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, PyTree

from icroc_jax.inference.engine.devices import Layout, thread_count
from icroc_jax.kernels.arrays import AnyArray, Numbers
from icroc_jax.kernels.programs import Tree
from icroc_jax.kernels.sharding import varying_like
from icroc_jax.processes import result_of

_AXIS = "lanes"


class Numbered(Protocol):
    """What tells the problems apart: an array, or anything that gives rows as one does."""

    def __len__(self) -> int: ...

    def __getitem__(self, numbers: AnyArray, /) -> AnyArray: ...


def in_queues(
    work: Callable[[np.ndarray, np.ndarray], Tree],
    numbers: Numbered,
    wanted: Numbers,
    layout: Layout,
    devices: tuple[jax.Device, ...],
    advance: Callable[[int], None] | None,
) -> Tree:
    """What `work(queues, lengths)` gives for each wanted number, on a last axis. A call gives each device one."""
    places = np.flatnonzero(wanted)
    workers = min(thread_count(devices), max(_parts(len(places), layout.lanes), 1))
    calls = workers * max(_parts(len(places), layout.capacity * len(devices) * workers), 1)

    def call(share: np.ndarray) -> Tree:
        parts = np.array_split(share, len(devices))
        lengths = np.array([len(part) for part in parts], np.int32)
        # Spare lanes wait for no stranger.
        queues = np.array([np.resize(part if len(part) else places[:1], layout.capacity) for part in parts])
        found = work(numbers[queues], lengths)
        real = np.arange(layout.capacity) < lengths[:, None]
        return jax.tree.map(lambda leaf: np.moveaxis(leaf[real], 0, -1), found)

    results, pool = None, ThreadPoolExecutor(workers)
    try:
        pending = [(share, pool.submit(call, share)) for share in np.array_split(places, calls)][::-1]
        while pending:
            share, future = pending.pop()
            found = result_of(future)
            if results is None:
                results = jax.tree.map(lambda leaf: np.empty((*leaf.shape[:-1], len(numbers))), found)
            for whole, leaf in zip(jax.tree.leaves(results), jax.tree.leaves(found), strict=True):
                whole[..., share] = leaf
            if advance is not None:
                advance(len(share))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    assert results is not None
    return results


def within_program(work: Callable[[Array, Array], Tree], numbers: Numbered, wanted: Numbers, layout: Layout) -> Tree:
    """The same for `work(queue, length)`, in a loop of the caller's program."""
    queues = _parts(len(numbers), layout.capacity)
    length = _parts(len(numbers), queues)
    capacity = layout.lanes * _parts(length, layout.lanes)

    order, count = jnp.argsort(~jnp.asarray(wanted), stable=True), jnp.sum(wanted, dtype=jnp.int32)
    first = length * jnp.arange(queues, dtype=jnp.int32)
    places = jnp.minimum(first[:, None] + jnp.arange(capacity)[None], count - 1)
    entries = varying_like((jnp.asarray(numbers)[order[places]], jnp.clip(count - first, 0, length)), None)

    def in_order(leaf: Array) -> Array:
        return jnp.moveaxis(lax.collapse(leaf[:, :length], 0, 2)[jnp.argsort(order)], 0, -1).astype(float)

    return jax.tree.map(in_order, lax.map(lambda entry: work(*entry), entries))


def _parts(total: int, size: int) -> int:
    return -(-total // size)


def on_each(
    function: Callable[..., Tree], devices: tuple[jax.Device, ...], gather: bool, shared: PyTree, split: PyTree
) -> Tree:
    """`function(*shared, *split)` on each device, with its own entry of each array in `split`.

    With `gather`, every host receives all the results.
    """
    gather = gather and len({device.process_index for device in devices}) > 1

    def local(shared: PyTree, split: PyTree) -> Tree:
        found = function(*shared, *jax.tree.map(lambda leaf: leaf[0], split))
        found = jax.tree.map(lambda leaf: leaf[None], found)
        return jax.lax.all_gather(found, _AXIS, tiled=True) if gather else found

    if len(devices) == 1:
        return local(shared, split)
    by_device, everywhere = PartitionSpec(_AXIS), PartitionSpec()
    return jax.shard_map(
        local,
        mesh=Mesh(np.array(devices), (_AXIS,)),
        in_specs=(everywhere, by_device),
        out_specs=everywhere if gather else by_device,
        check_vma=False,
    )(shared, split)
