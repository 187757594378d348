"""From subjects to a design: the one way in which it is done, for NumPy's arrays and within a program alike."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from icroc_jax import defaults, limits
from icroc_jax.errors import as_integer, choose, require_whole
from icroc_jax.kernels.arrays import AnyArray, Numbers, namespace, round_up, tied_runs
from icroc_jax.kernels.programs import is_worth_compiling, once, program
from icroc_jax.kernels.tiles import Tiling, cut, quantile_bounds
from icroc_jax.sieve import knots as placing
from icroc_jax.sieve.design import HIGHEST_ORDER, ORDER, Design, time_rows
from icroc_jax.sieve.knots import Knots
from icroc_jax.sieve.splines import densities, integrals, windowed_densities


class Subjects(NamedTuple):
    """Checked data, with an entry for each row."""

    left: AnyArray
    right: AnyArray
    marker: AnyArray  # NaN leaves its row out
    cause: AnyArray = None  # with competing events: 0 for none, 1 for the event of interest
    weights: AnyArray = None  # for a model that fits something first
    counts: AnyArray = None  # of the identical subjects that a row stands for, if not 1
    columns: Mapping[str, PyTree] = {}  # any others that a model needs
    knot_times: AnyArray = None  # what the time knots are quantiles of, in place of the visits

    @property
    def present(self) -> AnyArray:
        """How many subjects each row adds to the sample."""
        xp = namespace(self.marker)
        return xp.where(xp.isnan(self.marker), 0, 1 if self.counts is None else self.counts)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Sieve:
    """The choices that make a spline space. Knots are a number of quantiles, or their positions."""

    marker_scale: str = defaults.MARKER_SCALE
    order: int = ORDER
    time_knots: int | tuple[float, ...] | None = None
    marker_knots: int | tuple[float, ...] | None = None
    trimmed: bool = False  # of the empty bases that merged knots leave. The shapes then depend on the data
    capacity: int = 0  # of subjects to leave room for, so that smaller samples share a larger one's compiled code

    def require_room(self, rows: int, causes: int) -> None:
        in_time, in_marker = (placing.knots_asked(knots, rows) for knots in (self.time_knots, self.marker_knots))
        limits.require_design(rows, in_time + self.order, in_marker + self.order, causes)


def sieve_of(marker_scale: str, order: int, time_knots: Knots, marker_knots: Knots) -> Sieve:
    """From the caller's arguments, checked."""
    choose("marker_scale", marker_scale, defaults.MARKER_SCALES)
    require_whole("order", as_integer(order), 1, HIGHEST_ORDER)
    in_time, in_marker = (
        placing.checked_knots("time_knots", time_knots),
        placing.checked_knots("marker_knots", marker_knots),
    )
    return Sieve(marker_scale, int(order), in_time, in_marker)


def design_for(subjects: Subjects, sieve: Sieve) -> Design:
    """`build`, as a program if the subjects are many. Their rows are then padded, so that similar sizes share it."""
    size, at_quantiles = len(subjects.marker), tuple not in (type(sieve.time_knots), type(sieve.marker_knots))
    if not (is_worth_compiling(size) and at_quantiles and sieve.order > 1 and subjects.counts is None):
        return build(subjects, sieve)
    capacity = max(size, sieve.capacity)
    padded = (placing.knots_asked(sieve.marker_knots, capacity) + 1) * _tile_height(sieve.marker_knots, capacity)
    columns = Subjects(subjects.left, subjects.right, subjects.marker, knot_times=subjects.knot_times)
    columns = jax.tree.map(lambda column: np.pad(column, (0, padded - size), constant_values=np.nan), columns)
    design = once(_built, size, columns, replace(sieve, trimmed=False, capacity=0))
    if sieve.trimmed and design.has_empty_bases:
        return build(subjects, sieve)
    return replace(design, size=size, row=np.minimum(design.row, size))


def build(subjects: Subjects, sieve: Sieve) -> Design:
    """The paper's design. Its shapes depend on the number of rows and on the sieve alone, unless that is trimmed."""
    xp = namespace(*subjects[:3])
    order = xp.argsort(subjects.marker, stable=True)
    marker, counts = subjects.marker[order], subjects.present[order]
    present = xp.sum(counts > 0)
    capacity = max(sieve.capacity, len(marker) if subjects.counts is None else int(counts.sum()))

    if sieve.marker_scale == "rank":
        scaled, (low, high) = placing.sorted_ranks(marker, counts), xp.asarray([0, 1], marker.dtype)
    else:
        scaled, low, high = marker, marker[0], marker[present - 1]
    most = placing.knots_asked(sieve.marker_knots, capacity)
    spans = 1 + (placing.knot_count(xp.sum(counts)) if sieve.marker_knots is None else most)
    if isinstance(sieve.marker_knots, tuple):
        interior = placing.positions("marker_knots", sieve.marker_knots, low, high)
    else:
        interior = placing.quantiles(scaled, counts, spans, most)
    knots = time_knots(subjects, sieve.time_knots, capacity), placing.with_boundaries(interior, low, high)
    if sieve.trimmed:
        knots = np.unique(knots[0]), np.unique(knots[1])

    if subjects.counts is not None:  # such rows are concrete, and share no shape with others anyway
        bounds = np.append(np.searchsorted(scaled, np.unique(knots[1])[:-1]), present)
        tiling = cut(bounds, round_up(int(np.diff(bounds).max())))
    elif isinstance(sieve.marker_knots, tuple) or sieve.order == 1:  # no quantiles, or splines that jump at them
        tiling = cut(quantile_bounds(present, 1, 1), round_up(capacity))
    else:
        tiling = cut(quantile_bounds(present, spans, most + 1), _tile_height(sieve.marker_knots, capacity))
    design = on_knots(subjects, Tiling(order[tiling.row], tiling.real), scaled[tiling.row], *knots, sieve.order)
    return replace(design, marker_scale=sieve.marker_scale)


_built = program(build)


def time_knots(subjects: Subjects, asked: int | tuple[float, ...] | None, capacity: int) -> AnyArray:
    """From 0 to the last finite bound."""
    xp, counts = namespace(*subjects[:3]), subjects.present
    times = placing.visit_times(subjects.left, subjects.right) if subjects.knot_times is None else subjects.knot_times
    bounds = xp.fmax(xp.where(xp.isinf(subjects.right), subjects.left, subjects.right), times)
    last = xp.max(xp.where(counts > 0, bounds, 0))
    first = xp.zeros_like(last)
    if isinstance(asked, tuple):
        return placing.with_boundaries(placing.positions("time_knots", asked, first, last), first, last)
    spans = 1 + (placing.knot_count(xp.sum(counts)) if asked is None else asked)
    if subjects.counts is None:  # a sort of values alone is several times as fast
        times, each = xp.sort(xp.where(counts > 0, times, xp.nan)), 1
    else:
        order = xp.argsort(times)
        times, each = times[order], counts[order]
    informative = xp.where(xp.isnan(times), 0, each)
    interior = placing.quantiles(times, informative, spans, placing.knots_asked(asked, capacity))
    return placing.with_boundaries(interior, first, last)


@functools.lru_cache
def _tile_height(asked: int | None, capacity: int) -> int:
    """For any sample up to that size. The default knots are fewest for their sample just before there is one more."""
    sizes = [min(int((number + 0.5) ** 3), capacity) for number in range(placing.MOST_DEFAULT_KNOTS)]
    return round_up(max(-(-size // (placing.knots_asked(asked, size) + 1)) for size in (*sizes, capacity)))


def on_knots(
    subjects: Subjects, tiling: Tiling, scaled: Numbers, time_knots: Numbers, marker_knots: Numbers, order: int
) -> Design:
    """A design on the raw scale, with these rows in its slots. `scaled` has their places among the marker's knots."""
    xp, row = namespace(scaled, time_knots), tiling.row
    left, right, marker = subjects.left[row], subjects.right[row], subjects.marker[row]
    window, marker_factor = windowed_densities(scaled, marker_knots, order)
    before, time_factor = time_rows(left, right, time_knots, order)
    time_scale, marker_scale = time_factor.max(axis=-1), marker_factor.max(axis=-1)
    tie_start, tie_stop = tied_runs(marker.ravel())
    return Design(
        time_knots=time_knots,
        marker_knots=marker_knots,
        time_factor=time_factor / time_scale[..., None],
        marker_factor=marker_factor / marker_scale[..., None],
        time_scale=time_scale,
        log_scale=xp.log(time_scale) + xp.log(marker_scale),
        window=window,
        before=before,
        outranking=_outranking(marker_knots, order),
        left=left,
        right=right,
        marker=marker,
        direction=xp.ones((), marker.dtype),
        cause=xp.isfinite(right).astype(np.int32),
        row=xp.where(tiling.real, row, len(subjects.marker)).astype(np.int32),
        count=xp.where(tiling.real, subjects.present[row], 0).astype(marker.dtype),
        tie_start=tie_start,
        tie_stop=tie_stop,
        size=len(subjects.marker),
        order=order,
    )


def from_knots(subjects: Subjects, time_knots: Numbers, marker_knots: Numbers, order: int) -> Design:
    """The same for the caller's knots, with their boundaries. A marker beyond those counts as on the nearer."""
    xp = namespace(subjects.marker, marker_knots)
    row = xp.argsort(subjects.marker)[None]
    scaled = xp.clip(subjects.marker[row], marker_knots[0], marker_knots[-1])
    return on_knots(subjects, Tiling(row, xp.ones(row.shape, bool)), scaled, time_knots, marker_knots, order)


_gauss_points = functools.cache(np.polynomial.legendre.leggauss)


def _outranking(knots: Numbers, order: int) -> AnyArray:
    """`∫ M_k I_l`, which `order` Gauss points a span give exactly."""
    xp, knots = namespace(knots), knots - knots[0]
    nodes, weights = (xp.asarray(a, knots.dtype)[None] for a in _gauss_points(order))
    half = xp.diff(knots)[:, None] / 2
    x = knots[:-1, None] + half * (1 + nodes)
    weighted = (half * weights)[..., None] * densities(x, knots, order)
    return (weighted[..., :, None] * integrals(x, knots, order)[..., None, :]).sum(axis=(0, 1))
