"""Newton's steps through the interior, for piecewise linear terms on which the method of multipliers crawls.

Many inequalities that are nearly dependent, as those of a monotone risk are, cost that method thousands of steps. This
is Mehrotra's primal-dual method, which takes about ten whatever the terms. It ends on the same certificate.

Each side of a row (see `Sides`) has a multiplier y between `least` and `most`. The conditions for the optimum are

    gradient - Lᵀ y + λ = 0        LΘ - level = over - under
    Θ λ = 0        under (y - least) = 0        over (most - y) = 0,

with all six factors at least 0. A step aims those products at a small common value, in place of 0.
"""

from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from icroc_jax.kernels.lapack import one_at_a_time
from icroc_jax.kernels.products import dot
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.linear_terms import Sides, largest_entries
from icroc_jax.solver.objective import Objective
from icroc_jax.solver.quadratic_model import information
from icroc_jax.solver.steps import ROUND, State, Steps

MOST_NEWTON_STEPS = 60
TO_THE_WALL = 0.99  # the share of the way to 0 that a factor may go in a step
FIRST_ROOM = 0.01  # between a row and its bound, in units of probability
FIRST_PRODUCT = 0.003  # about one subject's share of the objective in a small study
LEAST_AIM = 0.03  # of the gradient's error, which the bend of the logarithms leaves after a step
# Added to a row's give, so that an equality, or a row that others imply, leaves the equations solvable.
_SLACK = {"float32": 1e-5, "float64": 1e-10}


class Point(NamedTuple):
    primal: Float[Array, " products"]  # Θ, under and over, in one vector
    dual: Float[Array, " products"]  # λ, y - least and most - y
    y: Float[Array, "2 rows"]


class Interior(Steps):
    """The state's point is the best so far, and its memory the latest. A step counts as a round."""

    blend: ClassVar[float] = 0.3
    most_steps: ClassVar[int] = MOST_NEWTON_STEPS * ROUND
    tunes: ClassVar[bool] = False

    def begin(self, objective: Objective, start: Theta) -> Point:
        return objective.each(_first_point, start)

    def advance(self, objective: Objective, state: State) -> State:
        return objective.each(_advance, state)


def _rows(objective: Objective) -> tuple[Float[Array, "rows coefficients"], Sides, Array]:
    """L and its sides, with each row scaled to a largest entry of 1 and `ΣΘ ≤ 1` as the last; and the scales."""
    term = objective.augmented
    scale, unit = largest_entries(term.matrix), 1 / objective.weighing.total
    matrix = jnp.pad(term.matrix.reshape(len(scale), -1) / scale[:, None], ((0, 1), (0, 0)), constant_values=1)
    level, least, most = (
        jnp.concatenate([side.reshape(2, -1) for side in sides], axis=1)
        for sides in zip(*(part.sides(unit) for part in term.parts), strict=True)
    )

    def with_sum(values: Array, first_side: float) -> Array:
        return jnp.concatenate([values, jnp.array([[first_side], [0]], values.dtype)], axis=1)

    each = scale[None]
    return matrix, Sides(with_sum(level / each, 1), with_sum(least * each, 0), with_sum(most * each, jnp.inf)), scale


def _in_play(sides: Sides, coefficients: int) -> Array:
    """Which products there are: none for a multiplier that is held at 0, or on a side where it has no limit."""
    free = sides.least < sides.most
    limited = [(free & jnp.isfinite(limit)).ravel() for limit in (sides.least, sides.most)]
    return jnp.concatenate([jnp.ones(coefficients, bool), *limited])


def _first_point(objective: Objective, start: Theta) -> Point:
    (matrix, sides, _), theta = _rows(objective), start.ravel()
    excess, room = dot(matrix, theta)[None] - sides.level, FIRST_PRODUCT / FIRST_ROOM
    y = jnp.clip(0, sides.least + room, sides.most - room)
    y = jnp.where(sides.most - sides.least < 2 * room, 0, y)
    under, over = jnp.maximum(-excess, 0) + FIRST_ROOM, jnp.maximum(excess, 0) + FIRST_ROOM
    primal = jnp.concatenate([theta, under.ravel(), over.ravel()])
    dual = jnp.concatenate([FIRST_PRODUCT / theta, (y - sides.least).ravel(), (sides.most - y).ravel()])
    in_play = _in_play(sides, theta.size)
    return Point(jnp.where(in_play, primal, 0), jnp.where(in_play, dual, 1), y)


def _advance(objective: Objective, state: State) -> State:
    matrix, sides, scale = _rows(objective)
    point = _step(objective, matrix, sides, state.memory, state.theta.shape)
    theta = point.primal[: state.theta.size].reshape(state.theta.shape)
    multipliers = jnp.sum(point.y, axis=0)[:-1] / scale
    objective = objective.at(multipliers)
    gradient = objective.gradient(theta)
    new = State(
        theta,
        gradient,
        theta,
        None,
        objective.optimality_gap(theta, gradient),
        state.steps,
        multipliers,
        state.rho_factor,
    )
    best = jax.tree.map(partial(jnp.where, new.gap < state.gap), new, state._replace(memory=None))
    return best._replace(memory=point, steps=state.steps + ROUND)


def _step(objective: Objective, matrix: Array, sides: Sides, old: Point, shape: tuple[int, ...]) -> Point:
    size = matrix.shape[1]
    in_play, theta = _in_play(sides, size), old.primal[:size]
    smooth = replace(objective, terms=objective.terms[:-1])
    prior = objective.weighing.prior  # a guide's `Σ prior log Θ` is a barrier that stays
    prior = jnp.pad(0 * theta if prior is None else prior.ravel(), (0, len(in_play) - size))

    def by_side(values: Array) -> tuple[Array, Array]:
        under, over = values[size:].reshape(2, *old.y.shape)
        return under, over

    error = smooth.gradient(theta.reshape(shape)).ravel() - dot(jnp.sum(old.y, axis=0), matrix) + old.dual[:size]
    breach = dot(matrix, theta)[None] - sides.level + jnp.subtract(*by_side(old.primal))
    give = jnp.add(*by_side(old.primal / old.dual)) + _SLACK[theta.dtype.name]
    scaling = jnp.where(sides.least < sides.most, 1 / give, 0)
    curvature = _curvature(smooth, theta.reshape(shape)) + dot(matrix.T * jnp.sum(scaling, axis=0)[None], matrix)
    factor = one_at_a_time(jnp.linalg.cholesky, curvature + jnp.diag(old.dual[:size] / theta))

    def toward(products: Array) -> Point:
        change = jnp.where(in_play, products + prior - old.primal * old.dual, 0)
        offset = breach + jnp.subtract(*by_side(change / old.dual))
        pull = error + change[:size] / theta - dot(jnp.sum(scaling * offset, axis=0), matrix)
        move = one_at_a_time(lambda factor, pull: jax.scipy.linalg.cho_solve((factor, True), pull), factor, pull)
        y = scaling * (dot(matrix, move)[None] + offset)
        dual = jnp.concatenate([(change[:size] - old.dual[:size] * move) / theta, y.ravel(), -y.ravel()])
        dual = jnp.where(in_play, dual, 0)
        return Point(((change - old.primal * dual) / old.dual).at[:size].set(move), dual, y)

    def taken(move: Point) -> Point:
        steepest = jnp.maximum(
            jnp.max(-move.primal / jnp.where(in_play, old.primal, 1)), jnp.max(-move.dual / old.dual)
        )
        length = TO_THE_WALL / jnp.maximum(steepest, TO_THE_WALL)
        return jax.tree.map(lambda at, by: at + length * by, old, move)

    def mean_product(point: Point) -> Array:
        return jnp.sum(jnp.abs(point.primal * point.dual - prior)) / jnp.sum(in_play)

    guess, now = toward(0 * prior), mean_product(old)
    aim = now * jnp.minimum(mean_product(taken(guess)) / now, 1) ** 3
    aim = jnp.maximum(aim, jnp.minimum(now, LEAST_AIM * jnp.mean(jnp.abs(error * theta))))
    return taken(toward(aim - guess.primal * guess.dual))


def _curvature(smooth: Objective, theta: Theta) -> Float[Array, "coefficients coefficients"]:
    """Minus the Hessian."""
    penalties = [jax.jacfwd(partial(term.gradient, smooth))(theta) for term in smooth.terms[1:]]
    return (information(smooth, theta) - sum(penalties)).reshape(theta.size, -1)
