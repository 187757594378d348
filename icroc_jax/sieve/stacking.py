"""Several designs, padded to one shape for `vmap`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from icroc_jax.errors import InputError
from icroc_jax.kernels.arrays import AnyArray, Numbers, is_traced, namespace, tied_runs
from icroc_jax.kernels.programs import Tree
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params

_SHARED = ("order", "causes", "marker_scale")
_SLOT_VALUES = ("time_scale", "log_scale", "left", "right", "marker", "cause")


class _Shape(NamedTuple):
    size: int
    tiles: int
    rows: int
    window: int
    time_bases: int
    marker_bases: int


def stack_designs(designs: Iterable[Design]) -> Design:
    """One `Design` whose arrays have a leading axis over `designs`, to pass to `jax.vmap`.

    Each is padded to the largest with rows of weight 0 and with bases that are 0 everywhere, so its
    maximum and its read-outs are its own. Weights, and values for each row, have the length of the
    largest design: a smaller one uses the first entries. A penalty or a constraint is given each design's own
    coefficients, without the padding, and is compiled once for each number of them.

    Args:
        designs: concrete ones that share their order, causes and marker scale.

    Returns:
        A `Design` with a leading axis.

    >>> import jax, icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(200)
    >>> designs = icroc.stack_designs(icroc.make_design(left, right, m) for m in (marker, marker > 5, -marker))
    >>> areas = jax.vmap(lambda design: icroc.auc(icroc.fit(design).params, design, 12.0))(designs)
    >>> print(areas.argsort())
    [2 1 0]
    """
    designs = list(designs) if isinstance(designs, Iterable) else []
    if not designs or not all(isinstance(design, Design) and design.row.ndim == 2 for design in designs):
        raise InputError("designs must be one or more results of make_design or design_from_knots, not yet stacked.")
    if is_traced(designs):
        raise InputError("stack_designs needs concrete designs. Under jit, use jax.vmap over design_from_knots.")
    if any(jax.tree.leaves(design.model) for design in designs):
        raise InputError(
            "Designs that hold a first stage, as those with covariates or hidden onset do, cannot be stacked. Fit them"
            " one at a time."
        )
    for name in _SHARED:
        values = sorted({getattr(design, name) for design in designs})
        if len(values) > 1:
            raise InputError(f"The designs must share their {name}, but have {' and '.join(map(repr, values))}.")
    designs = jax.device_get(designs)
    largest = _Shape(*np.max([_shape(design) for design in designs], axis=0).tolist())
    shapes = tuple(sorted({tuple(design.bases_in_use.tolist()) for design in designs}))
    if shapes == ((largest.time_bases, largest.marker_bases),):
        shapes = ()
    padded = [replace(_padded(design, largest), shapes=shapes) for design in designs]
    return jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *padded))


def without_padding(design: Design, shape: tuple[int, int]) -> Design:
    """With these numbers of time and marker bases. It has no likelihood unless those are the ones that it uses."""
    xp, (times, markers) = namespace(design.time_factor), shape
    blocks = [block[..., :times] for block in xp.split(design.time_factor[..., :-1], design.causes, axis=-1)]
    is_its_own = xp.all(design.bases_in_use == xp.asarray(shape))
    return replace(
        design,
        time_knots=design.time_knots[: times + 2 - design.order],
        marker_knots=design.marker_knots[: markers + 2 - design.order],
        time_factor=xp.concatenate([*blocks, design.time_factor[..., -1:]], axis=-1),
        marker_factor=xp.where(is_its_own, design.marker_factor, xp.nan),
        window=design.window[..., :markers],
        before=design.before[..., :times],
        outranking=design.outranking[:markers, :markers],
        shapes=(),
    )


def on_own_bases(function: Callable[[Design], Tree], design: Design) -> Tree:
    """The function of one of a stack's designs, without the bases that it was padded with."""
    own = jnp.argmax(jnp.all(design.bases_in_use[None] == jnp.array(design.shapes), axis=1))
    branches = [lambda shape=shape: function(without_padding(design, shape)) for shape in design.shapes]
    if not is_traced(own):
        return branches[own]()
    if jax.sharding.get_abstract_mesh().empty:
        return lax.switch(own, branches)
    # Under a mesh JAX cannot batch a switch.
    found = [branch() for branch in branches]
    chosen = found[0]
    for place, other in enumerate(found[1:], start=1):
        chosen = jax.tree.map(partial(jnp.where, own == place), other, chosen)
    return chosen


def resized(params: Params, design: Design) -> Params:
    """Cut, or filled out with zeros, to this design's numbers of bases."""
    times, markers = design.time_bases, design.marker_bases
    gamma, omega = jnp.asarray(params.gamma)[..., :times, :markers], jnp.asarray(params.omega)[:markers]
    return Params(_widened(gamma, times, markers), _widened(omega, markers))


def _shape(design: Design) -> _Shape:
    tiles, rows, window = design.marker_factor.shape
    return _Shape(design.size, tiles, rows, window, design.time_bases, design.marker_bases)


def _padded(design: Design, shape: _Shape) -> Design:
    tiles, rows = design.row.shape
    tile, row = np.indices((shape.tiles, shape.rows))
    real = (tile < tiles) & (row < rows)
    # A spare slot repeats the one before it, so the slots stay sorted and hold valid numbers.
    source = np.minimum(tile, tiles - 1), np.where(tile < tiles, np.minimum(row, rows - 1), rows - 1)
    subject = design.row[source]
    tie_start, tie_stop = tied_runs(design.tie_start.reshape(tiles, rows)[source].ravel())

    time_factor = design.time_factor[source]
    blocks = np.split(time_factor[..., :-1], design.causes, axis=-1)
    blocks = [_widened(block, shape.time_bases) for block in blocks]
    return replace(
        design,
        size=shape.size,
        time_knots=np.pad(design.time_knots, (0, shape.time_bases - design.time_bases), mode="edge"),
        marker_knots=np.pad(design.marker_knots, (0, shape.marker_bases - design.marker_bases), mode="edge"),
        time_factor=np.concatenate([*blocks, time_factor[..., -1:]], axis=-1),
        marker_factor=_widened(design.marker_factor[source], shape.window),
        window=_widened(design.window[source[0][:, 0]], shape.window, shape.marker_bases),
        before=_widened(design.before[source], shape.time_bases),
        outranking=_widened(design.outranking, shape.marker_bases, shape.marker_bases),
        row=np.where(real & (subject < design.size), subject, shape.size).astype(np.int32),
        count=np.where(real, design.count[source], 0),
        tie_start=tie_start,
        tie_stop=tie_stop,
        **{name: getattr(design, name)[source] for name in _SLOT_VALUES},
    )


def _widened(array: Numbers, *lengths: int) -> AnyArray:
    """The array with zeros after its last axes, up to those lengths."""
    target = array.shape[: -len(lengths)] + lengths
    return namespace(array).pad(array, [(0, new - old) for old, new in zip(array.shape, target, strict=True)])
