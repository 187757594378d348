"""Terms of the form `-h(LΘ)`: a linear function of the user's, and a convex h with a kink or a wall.

Each kind of h says two things about a multiplier y for `x = LΘ`: how to improve it, and how far it is from being a
slope of h at x. `multipliers.py` makes steps and a certificate of those.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from icroc_jax.errors import InputError, require_function
from icroc_jax.kernels.arrays import Numbers, as_floats, is_traced, namespace
from icroc_jax.kernels.derivatives import with_checked_slopes
from icroc_jax.kernels.products import dot
from icroc_jax.kernels.programs import UNOPTIMISED, laid_out, program
from icroc_jax.kernels.singular import orthogonal_columns
from icroc_jax.kernels.snapshots import snapshot
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, pack, unpack
from icroc_jax.solver.objective import OF_PARAMS, PROBE, Scalar, Term, UsersTerm

MOST_ENTRIES = 2**25  # of L, which is held as a dense matrix
ANOTHER_DESIGN = "This constraint was made for another design. Make it from the same data and marker."
_PROBE_SIZES = (0.0, 0.01, 1.0, 100.0)  # of the parameters at which a function must equal its matrix
_ROUNDING = 1e-4  # of the size of a sum's terms, as the user's function may hold float32


class Sides(NamedTuple):
    """A piecewise linear h, as `Σ max y (x - level)` over `least ≤ y ≤ most`, with two such terms for each row."""

    level: Float[Array, "2 ..."]
    least: Float[Array, "2 ..."]
    most: Float[Array, "2 ..."]


class LinearTerm(UsersTerm):
    """Once it is frozen, `function` is the matrix L. Below, `unit` is the weight of a strength of 1."""

    shared_axes: ClassVar[int | None] = 0  # the last axes of x that h does not separate; None for all
    piecewise_linear: ClassVar[bool] = False  # and so has `sides`
    is_convex: ClassVar[bool] = True  # if not, it has `relief` and `least_rho`

    def cost(self, x: Array) -> Scalar | float:
        """h(x). A constraint has none."""
        return 0.0

    def relief(self, x: Array, unit: Scalar) -> Array | float:
        """For a penalty that is a convex h less a smooth remainder: the remainder's slope."""
        return 0.0

    def hold(self, y: Array, x: Array, margin: Array) -> Array:
        """A move of y, of up to the margin, toward the multipliers that keep x at its kink."""
        axes = None if self.shared_axes is None else tuple(range(-self.shared_axes, 0))
        size = jnp.maximum(jnp.max(jnp.abs(y), axes, keepdims=True), margin)
        return -y * margin / jnp.where(size > 0, size, 1)

    def least_rho(self, unit: Scalar) -> Scalar | float:
        return 0.0

    def improved(self, y: Array, x: Array, rho: Array, unit: Scalar) -> Array:
        """The proximal map of `rho · h*` at `y + rho · x`, for the convex conjugate h*."""
        raise NotImplementedError

    def mismatch(self, y: Array, x: Array, z: Array, unit: Scalar) -> Scalar:
        """`h(x) + h*(y) - ⟨y, x⟩`, where y is a slope of h at z, plus any breach of a constraint."""
        raise NotImplementedError

    def sides(self, unit: Scalar) -> Sides:
        raise NotImplementedError

    def slope_error(self, y: Array, z: Array, unit: Scalar) -> Scalar | float:
        """How far y is from being a slope of h at z, if that rests on the user's code."""
        return 0.0

    def traced(self, params: Params) -> Self:
        term = replace(self, function=matrix_of(self.function, params)) if callable(self.function) else self
        if term.function.shape[-2:] != jax.eval_shape(pack, params).shape:
            raise InputError(ANOTHER_DESIGN)
        if len(term.shape) < (self.shared_axes or 0):
            raise InputError(f"This norm is over {self.shared_axes} axes, but the linear function gives {term.shape}.")
        return term

    @property
    def shape(self) -> tuple[int, ...]:
        """Of x."""
        return tuple(self.function.shape[:-2])

    def _spread(self, name: str, value: Any) -> Any:
        try:
            return (jnp if isinstance(value, jax.Array) else np).broadcast_to(value, self.shape)
        except (ValueError, TypeError):
            shapes = f"has shape {jnp.shape(value)}, but the linear function gives {self.shape}"
            raise InputError(f"{name} {shapes}. Give one number, or one for each value.") from None


class Bounds(LinearTerm):
    """`low ≤ x ≤ high`."""

    low: Any
    high: Any

    role: ClassVar[str] = "constraint"
    piecewise_linear: ClassVar[bool] = True

    def traced(self, params: Params) -> Self:
        term = super().traced(params)
        return replace(term, low=term._spread("low", self.low), high=term._spread("high", self.high))  # noqa: SLF001

    def improved(self, y: Array, x: Array, rho: Array, unit: Scalar) -> Array:
        point = x + y / rho
        below = jnp.where((point < self.low) | (self.low == self.high), self._at(self.low, y, x, rho), 0)
        return jnp.where(point > self.high, self._at(self.high, y, x, rho), below)

    def hold(self, y: Array, x: Array, margin: Array) -> Array:
        return jnp.where(self.high - x < x - self.low, margin, -margin)

    @staticmethod
    def _at(bound: Array, y: Array, x: Array, rho: Array) -> Array:
        return y + rho * (x - jnp.where(jnp.isinf(bound), 0, bound))

    def mismatch(self, y: Array, x: Array, z: Array, unit: Scalar) -> Scalar:
        pressed = jnp.where(y > 0, self.high, jnp.where(y < 0, self.low, x))
        breach = jnp.abs(x - jnp.clip(x, self.low, self.high)) / largest_entries(self.function)
        return jnp.abs(jnp.sum(y * (pressed - x))) + jnp.max(jnp.where(self.low <= self.high, breach, jnp.nan))

    def sides(self, unit: Scalar) -> Sides:
        equal, nothing = self.low == self.high, jnp.zeros(self.shape, unit.dtype)
        level = jnp.stack([self.high, self.low])
        least = jnp.stack([jnp.where(equal, -jnp.inf, nothing), jnp.where(equal, nothing, -jnp.inf)])
        most = jnp.stack([nothing + jnp.inf, nothing])
        return Sides(*(jnp.where(jnp.isinf(level), 0, part) for part in (level, least, most)))


class Kink(LinearTerm):
    strength: Any

    def times(self, factor: ArrayLike) -> Self:
        return replace(self, strength=self.strength * factor)

    def __mul__(self, factor: ArrayLike) -> Self:
        return self.times(checked_strength(factor))

    __rmul__ = __mul__

    def __add__(self, other: Any) -> NoReturn:
        raise InputError("A penalty with a kink is added to others by listing them: penalty=[one, another].")

    __radd__ = __add__


class Norm(Kink):
    """`strength · ‖x‖`. Its slopes lie in the dual norm's ball of that radius, where h* is 0."""

    def norm(self, x: Array) -> Scalar:
        raise NotImplementedError

    def into_ball(self, point: Array, radius: Scalar) -> Array:
        raise NotImplementedError

    def cost(self, x: Array) -> Scalar:
        return self.strength * self.norm(x)

    def improved(self, y: Array, x: Array, rho: Array, unit: Scalar) -> Array:
        return self.into_ball(y + rho * x, unit * self.strength)

    def mismatch(self, y: Array, x: Array, z: Array, unit: Scalar) -> Scalar:
        return jnp.where(self.strength >= 0, unit * self.strength * self.norm(x) - jnp.sum(y * x), jnp.nan)


class AbsoluteSum(Norm):
    piecewise_linear: ClassVar[bool] = True

    def norm(self, x: Array) -> Scalar:
        return jnp.sum(jnp.abs(x))

    def into_ball(self, point: Array, radius: Scalar) -> Array:
        # `clip` has the wrong derivative at a radius of 0.
        return jnp.where(point > radius, radius, jnp.where(point < -radius, -radius, point))

    def sides(self, unit: Scalar) -> Sides:
        most = jnp.zeros((2, *self.shape), unit.dtype).at[0].set(unit * self.strength)
        return Sides(0 * most, -most, most)


class GroupNorm(Norm):
    shared_axes: ClassVar[int | None] = 1

    def norm(self, x: Array) -> Scalar:
        squares = jnp.sum(x**2, axis=-1)
        return jnp.sum(jnp.where(squares == 0, 0, jnp.sqrt(jnp.where(squares == 0, 1, squares))))  # a slope at 0 too

    def into_ball(self, point: Array, radius: Scalar) -> Array:
        squares = jnp.sum(point**2, axis=-1, keepdims=True)
        outside = squares > radius**2
        return point * jnp.where(outside, radius * jax.lax.rsqrt(jnp.where(outside, squares, 1)), 1)


class NuclearNorm(Norm):
    shared_axes: ClassVar[int | None] = 2

    def norm(self, x: Array) -> Scalar:
        return jnp.sum(_singular(x.mT if x.shape[-2] < x.shape[-1] else x)[1])

    def cost(self, x: Array) -> Scalar:
        return self.strength * jnp.sum(jnp.linalg.svdvals(x))  # which, unlike `norm`, has a derivative

    def into_ball(self, point: Array, radius: Scalar) -> Array:
        if point.shape[-2] < point.shape[-1]:
            return _clip_singular_values(point.mT, radius).mT
        return _clip_singular_values(point, radius)


def _singular(matrix: Array) -> tuple[Array, Array, Array]:
    """`AV`, the singular values, and `Vᵀ`."""
    turned, right = orthogonal_columns(matrix)
    return turned, jnp.linalg.norm(turned, axis=-2), right


@jax.custom_jvp
def _clip_singular_values(matrix: Array, radius: Scalar) -> Array:
    turned, values, right = _singular(matrix)
    return dot(turned * jnp.where(values > radius, radius / values, 1)[..., None, :], right)


@_clip_singular_values.defjvp
def _clip_tangent(arguments: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    """The map is `A φ(AᵀA)`, whose derivative takes φ's divided differences. The SVD's own has none at a tie."""
    (matrix, radius), (change, radius_change) = arguments, changes
    turned, values, right = _singular(matrix)
    cut = values > radius
    inverse = jnp.where(cut, 1 / jnp.where(cut, values, 1), 0)
    kept = jnp.where(cut, radius * inverse, 1)  # φ

    def pairs(each: Array) -> tuple[Array, Array]:
        return each[..., :, None], each[..., None, :]

    (a, b), (cut_a, cut_b) = pairs(values), pairs(cut)
    both_cut = -radius * jnp.multiply(*pairs(inverse)) / jnp.where(cut_a & cut_b, a + b, 1)
    one_cut = jnp.subtract(*pairs(kept)) / jnp.where(cut_a ^ cut_b, a**2 - b**2, 1)
    turned_change = dot(change, right.mT)
    cross = dot(turned.mT, turned_change)
    moved = dot(turned, jnp.where(cut_a ^ cut_b, one_cut, both_cut) * (cross + cross.mT))
    moved += turned_change * kept[..., None, :] + turned * inverse[..., None, :] * radius_change
    return dot(turned * kept[..., None, :], right), dot(moved, right)


class Proximal(Kink):
    """`strength · convex(x)`, where `prox(point, step)` minimises `convex(x) + ‖x - point‖² / (2 step)`."""

    convex: Any
    prox: Any

    shared_axes: ClassVar[int | None] = None

    def captured(self, design: Design) -> Term:
        return replace(self.frozen(design, None), function=super().captured(design).function)  # type: ignore[attr-defined, call-arg]

    def traced(self, params: Params) -> Self:
        if not callable(self.function):
            return self
        term = super().traced(params)
        x = np.zeros(term.shape, params.omega.dtype)
        (convex, total), (prox, nearest) = snapshot(self.convex, x), snapshot(self.prox, x, np.ones((), x.dtype))
        if getattr(total, "shape", None) != () or getattr(nearest, "shape", None) != term.shape:
            raise InputError(f"For a point of shape {term.shape}, value must give a scalar, and prox such a point.")
        return replace(term, convex=convex, prox=prox)

    def cost(self, x: Array) -> Scalar:
        return self.strength * self.convex(x).astype(x.dtype)

    def improved(self, y: Array, x: Array, rho: Array, unit: Scalar) -> Array:
        point = x + y / rho
        nearest = with_checked_slopes(self.prox, point, unit * self.strength / rho.ravel()[0])
        return rho * (point - nearest.astype(x.dtype))

    def mismatch(self, y: Array, x: Array, z: Array, unit: Scalar) -> Scalar:
        # A cost that is infinite beyond a wall is read just inside it, and the way there counts as a breach.
        at_x, at_z = (self.convex(self.prox(point, 0 * unit)).astype(x.dtype) for point in (x, z))
        breach = jnp.max(jnp.abs(self.prox(x, 0 * unit).astype(x.dtype) - x) / largest_entries(self.function))
        return jnp.abs(unit * self.strength * (at_x - at_z) - jnp.sum(y * (x - z))) + breach

    def slope_error(self, y: Array, z: Array, unit: Scalar) -> Scalar:
        """A prox that does not belong to the cost leaves a direction in which `cost - ⟨y, ·⟩` falls."""
        z = self.prox(z, 0 * unit).astype(y.dtype)
        moves = PROBE * jnp.concatenate([z[None], jnp.eye(z.size, dtype=z.dtype).reshape(-1, *z.shape) / z.size])

        def fall(move: Array) -> Scalar:
            return jnp.sum(y * move) - unit * self.strength * (self.convex(z + move) - self.convex(z)).astype(y.dtype)

        return jnp.maximum(jnp.max(jax.vmap(fall)(jnp.concatenate([moves, -moves]))), 0)


def require_linear(linear: object) -> None:
    if isinstance(linear, Params):
        raise InputError("linear must be a function, not Params. Call this with your function, and pass on the result.")
    require_function("linear", linear, *OF_PARAMS)


def as_numbers(name: str, given: object) -> Any:
    """A copy in NumPy, unless it is traced."""
    if is_traced(given):
        return jnp.asarray(given, float)
    as_floats(name, given)
    if np.asarray(given).dtype.kind not in "iuf" or np.isnan(np.asarray(given)).any():
        raise InputError(f"{name} must hold numbers, not {given!r}.")
    return np.array(given, float)


def checked_strength(given: object) -> Any:
    strength = as_numbers("strength", given)
    if strength.shape != ():
        raise InputError(
            "strength must be one number. To weigh the values apart, multiply them in the linear function."
        )
    if not is_traced(strength) and not 0 <= strength < np.inf:
        raise InputError(f"strength must be finite and at least 0, not {strength:g}.")
    return strength


def largest_entries(matrix: Array) -> Array:
    """Of each row of L: a breach divided by this is in units of probability."""
    largest = jnp.max(jnp.abs(matrix), axis=(-2, -1))
    return jnp.where(largest > 0, largest, 1)


def matrix_of(function: Callable[[Params], Any], params: Params) -> Any:
    """A linear function's values at each coefficient alone, on two last axes. NaN if it is traced and not linear."""
    shape, dtype = pack(params).shape, params.omega.dtype
    size = shape[0] * shape[1]
    if size**2 > MOST_ENTRIES:
        raise InputError(f"{size:,} coefficients are too many for a kink or a linear constraint. Use fewer knots.")

    def of_theta(theta: Array) -> Array:
        values = function(unpack(theta, params.gamma.shape))
        if not isinstance(values, jax.Array) or values.size == 0 or not jnp.issubdtype(values.dtype, jnp.floating):
            raise InputError("The linear function must give one JAX array of numbers. Use jnp.stack to join several.")
        if values.size * size > MOST_ENTRIES:
            raise InputError(f"The linear function's {values.size:,} values are too many. Use fewer knots.")
        return values.astype(dtype)

    probes = np.random.default_rng(0).normal(size=(len(_PROBE_SIZES), size)) * np.array(_PROBE_SIZES)[:, None]
    points = np.concatenate([np.eye(size), probes]).astype(dtype)
    traced = snapshot(jax.vmap(of_theta), points.reshape(-1, *shape))[0]
    # So that inside `jit` too a function that bends is an error, if it can be. A mesh's axes are known only within it.
    at_once = jax.sharding.get_abstract_mesh().empty and not is_traced(traced)
    with jax.ensure_compile_time_eval() if at_once else nullcontext():
        values = _called(traced, points.reshape(-1, *shape), compiling=UNOPTIMISED if at_once else ())
    as_matrix = partial(_as_matrix, points[size:], shape)
    return laid_out(as_matrix)(values) if is_traced(values) else as_matrix(np.asarray(values))


def _as_matrix(probes: np.ndarray, shape: tuple[int, ...], values: Numbers) -> Any:
    """From the function's values at each coefficient alone, and then at the probes."""
    xp, size = namespace(values), probes.shape[1]
    values = xp.moveaxis(xp.asarray(values), 0, -1)
    matrix, found, probes = values[..., :size, None], values[..., size:], probes.T[(None,) * (values.ndim - 1)]
    is_linear = xp.all(abs(found - xp.sum(matrix * probes, -2)) <= _ROUNDING * xp.sum(abs(matrix * probes), -2))
    if xp is np and not is_linear:
        cause = "is not 0 at 0. Move the constant into the bounds" if found[..., 0].any() else "bends"
        if not np.isfinite(values).all():
            cause = "is not finite at some. For a ratio, such as a risk, multiply through by its denominator"
        raise InputError(f"The function must be linear in the parameters, but it {cause}.")
    return xp.where(is_linear, matrix, xp.nan).reshape(*values.shape[:-1], *shape)


@program
def _called(function: Any, points: Array) -> Array:
    return function(points)
