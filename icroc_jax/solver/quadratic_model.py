"""Steps for a large design: many on a quadratic model, which costs the same whatever n is, to each pass over the data.

Most rows share their coefficients with hundreds of others, and one quadratic describes their sum well, in the sample
and in its replicates alike. A few delicate rows are nearly alone in what they draw on. A replicate that drops or
doubles one of those changes the curvature severalfold, so the model keeps them as they are.

A round takes conjugate steps on the model until that is well solved, moves toward the result, and takes the true
gradient there. The gradient certifies the point, corrects the model, and shows whether the move went too far. Nothing
is approximate: the model only proposes, and what does not converge this way goes on by plain steps.
"""

from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from icroc_jax.kernels.products import flip, lane_sum, lane_where, product, sliding_window
from icroc_jax.kernels.rows import Chosen, Rows, gram_blocks, row_map
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.conjugate import Conjugate
from icroc_jax.solver.nesterov import Nesterov
from icroc_jax.solver.objective import Likelihood, LikelihoodTerm, Objective, Scalar
from icroc_jax.solver.steps import ROUND, State, Stop

DELICATE = 32  # rows for each knot span of the marker

MOST_ROUNDS = 60
MOST_MODEL_STEPS = 1000  # in a round
FORCING = 0.05  # the model is solved to this share of the true gap
OVERSHOT = 0.5  # a move is taken back if the slope at its end is downhill by this share of the slope at its start
LEAST_REACH, MOST_REACH = 0.05, 0.999  # of the way to the model's solution; under 1, so that no likelihood reaches 0
EM_STEPS = 10  # before the first model, as the curvature at equal coefficients says little
MODEL_LIFE = 5  # rounds, after which a single fit takes a new one
MOST_STEPS_ON_ONE = 200  # model, of a fit with penalties or constraints
MOST_CENTRED = 1e-2  # the gap below which a fit keeps its model


class QuadraticModel(LikelihoodTerm):
    """In place of the rows that are not delicate: a term whose gradient is `offset - blocks · Θ`."""

    # Minus their Hessian. Marker bases that are `order` or more apart share no row, so each has blocks for its
    # neighbours.
    blocks: Float[Array, "marker_bases columns neighbours columns"]
    flipped: Float[Array, "marker_bases neighbours columns columns"]
    delicate: Chosen
    rows: Rows  # the delicate ones

    def gradient(self, objective: Objective, theta: Theta) -> Theta:
        neighbours = self.blocks.shape[2]
        near = sliding_window(theta, neighbours, neighbours // 2)
        return objective.weighing.offset - product(self.blocks, self.flipped, near, shared=1, summed=2)  # type: ignore[operator]

    def value(self, objective: Objective, theta: Theta) -> Scalar:
        return jnp.sum(theta * (self.gradient(objective, theta) + objective.weighing.offset)) / 2  # type: ignore[operator]

    def around(self, objective: Objective, theta: Theta, gradient: Theta) -> Objective:
        """The model as an objective, whose gradient at Θ is the true one."""
        weights = self.delicate.of(objective.weighing.weights)
        weighing = objective.weighing._replace(weights=weights, offset=jnp.zeros_like(theta))
        model = replace(objective, terms=(Likelihood(self.rows), self, *objective.terms[1:]), weighing=weighing)
        return replace(model, weighing=weighing._replace(offset=gradient - model.each(Objective.gradient, theta)))


def model_at(objective: Objective, theta: Theta) -> QuadraticModel:
    """The model of one objective, not of a batch, at a point where its weighted rows all have some likelihood."""
    design, weights = objective.design, objective.weighing.weights
    likelihood = jnp.where(weights > 0, row_map(design, alone=True)(theta), 1)
    pull = weights / likelihood  # about the row's share of the gradient, whose entries are near 1
    delicate = Chosen.largest(pull, DELICATE)
    blocks = gram_blocks(design, delicate.left_out_of(pull / likelihood), design.order)
    return QuadraticModel(blocks, flip(blocks, 1, 2), delicate, delicate.rows(design))


def information(objective: Objective, theta: Theta) -> Float[Array, "marker_bases columns marker_bases columns"]:
    """Minus the likelihood's Hessian, written out."""
    design, weights = objective.design, objective.weighing.weights
    likelihood = jnp.where(weights > 0, row_map(design, alone=True)(theta), 1)
    places = np.stack([np.eye(len(theta), k=apart) for apart in range(1 - design.order, design.order)], axis=1)
    blocks = gram_blocks(design, weights / likelihood**2, design.order)
    return jnp.einsum("kinj,knl->kilj", blocks, places.astype(theta.dtype), precision="highest")


class Progress(NamedTuple):
    """`theta` is the last point that was accepted, and `gap` certifies it. A round counts as `ROUND` steps."""

    theta: Theta
    gradient: Theta
    gap: Scalar
    steps: Int[Array, ""]
    reach: Scalar


class OnModel(Conjugate):
    patience: ClassVar[int] = MOST_ROUNDS * ROUND  # plain steps would gain less, and each is a pass over the data
    blend: ClassVar[float] = 1e-3  # as a model at the replicates' start must hold for their solutions

    def solve(self, objective: Objective, state: State, stop: Stop) -> State:
        def em_step(_: int, theta: Theta) -> Theta:
            return theta * objective.region.whole_gradient(objective, theta, objective.gradient(theta))

        def one_round(carry: tuple[Progress, QuadraticModel]) -> tuple[Progress, QuadraticModel]:
            progress, model = carry
            stale = (progress.gap > MOST_CENTRED) | (progress.steps % (MODEL_LIFE * ROUND) == 0)
            model = lax.cond(stale, lambda: model_at(objective, progress.theta), lambda: model)
            return _advance(objective, model, progress, stop), model

        start = lax.fori_loop(0, EM_STEPS, em_step, objective.varying(state.base, state.base, stop))
        shapes = jax.eval_shape(lambda: model_at(objective, start))
        no_model = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
        first = objective.varying((_begin(objective, start), no_model), start, stop)
        end, _ = lax.while_loop(lambda carry: _unfinished(carry[0], stop), one_round, first)
        return State(end.theta, end.gradient, end.theta, None, end.gap, end.steps)


class NesterovOnModel(Nesterov):
    """For one fit with penalties or constraints: its usual steps, on a model that is made anew now and then.

    They only bring it near. The steps on the data, which follow, give the certificate.
    """

    def solve(self, objective: Objective, state: State, stop: Stop) -> State:
        def on_a_new_model(carry: tuple[State, Array]) -> tuple[State, Array]:
            old = carry[0]._replace(gap=state.gap)
            model = model_at(objective, old.base).around(objective, old.base, objective.gradient(old.base))
            last = jnp.minimum(old.steps + jnp.clip(old.steps // 2, ROUND, MOST_STEPS_ON_ONE), stop.max_steps - ROUND)
            new = Nesterov().solve(model, old, stop._replace(max_steps=last))
            # A model is true only where it was made, so the gap counts if it is met at once.
            return new, (stop.unmet(new) | (new.steps > old.steps + ROUND)) & (new.steps < stop.max_steps - ROUND)

        first = objective.varying((state, jnp.array(True)), state.base, stop)
        return lax.while_loop(lambda carry: carry[1], on_a_new_model, first)[0]._replace(gap=state.gap)


def solve_batch(objective: Objective, model: QuadraticModel, start: Theta, stop: Stop) -> tuple[Theta, Scalar]:
    """The solutions and gaps of a batch of objectives, which share one model."""

    def one_round(old: Progress) -> Progress:
        going = _unfinished(old, stop)
        return jax.tree.map(partial(lane_where, going), _advance(objective, model, old, stop), old)

    end = lax.while_loop(lambda progress: jnp.any(_unfinished(progress, stop)), one_round, _begin(objective, start))
    return end.theta, end.gap


def _begin(objective: Objective, start: Theta) -> Progress:
    gradient = objective.each(Objective.gradient, start)
    gap = objective.each(Objective.optimality_gap, start, gradient)
    return Progress(start, gradient, gap, jnp.zeros_like(gap, jnp.int32), jnp.full_like(gap, MOST_REACH))


def _unfinished(progress: Progress, stop: Stop) -> Array:
    return stop.unmet(progress) & (progress.steps < MOST_ROUNDS * ROUND)


def _advance(objective: Objective, model: QuadraticModel, old: Progress, stop: Stop) -> Progress:
    enough = jnp.where(_unfinished(old, stop), jnp.maximum(FORCING * jnp.minimum(old.gap, 1), stop.target / 2), jnp.inf)
    proposed = _solve_model(model.around(objective, old.theta, old.gradient), old.theta, enough)

    move = old.reach[None, None] * (proposed - old.theta)
    theta = old.theta + move
    gradient = objective.each(Objective.gradient, theta)
    gap = objective.each(Objective.optimality_gap, theta, gradient)

    def slope(theta: Theta, gradient: Theta) -> Scalar:
        return lane_sum((objective.region.whole_gradient(objective, theta, gradient) - 1) * move)

    before, after = slope(old.theta, old.gradient), slope(theta, gradient)
    accepted = (after >= -OVERSHOT * before) | (gap < old.gap)
    # Where the slope would have crossed 0, were it linear. The next move goes about that far.
    crossing = jnp.where(before > after, before / (before - after), 2)
    reach = jnp.clip(old.reach * jnp.clip(jnp.nan_to_num(crossing), 0.25, 2), LEAST_REACH, MOST_REACH)
    return Progress(
        theta=lane_where(accepted, theta, old.theta),
        gradient=lane_where(accepted, gradient, old.gradient),
        gap=lane_where(accepted, gap, old.gap),
        steps=old.steps + ROUND,
        reach=reach,
    )


def _solve_model(objective: Objective, start: Theta, enough: Scalar) -> Theta:
    def unsolved(state: State) -> Array:
        return jnp.any((state.gap > enough) & (state.steps < MOST_MODEL_STEPS))

    def more(state: State) -> State:
        state = Conjugate().advance(objective, state)
        # Unlike a likelihood's, a quadratic's gradient can be low everywhere, so both of its conditions are measured.
        excess = objective.region.whole_gradient(objective, state.theta, state.gradient) - 1
        return state._replace(gap=jnp.max(excess, axis=(0, 1)) + jnp.abs(lane_sum(excess * state.theta)))

    first = Conjugate().init(objective, start)
    return lax.while_loop(unsolved, more, objective.varying(first, start, enough)).base
