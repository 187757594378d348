"""The illness-death model (Joly, Commenges, Helmer and Letenneur, 2002): onset that a death may have hidden.

A first stage fits the hazard of death after onset, `h(t | z) = exp(b0 + b1 z + b2 t)`, to those who were diagnosed.
Given it, a row is again linear in Θ, which has a block for onset and one for death without onset. With
`S(u, v) = exp(-∫ h)` from u to v, `A_j(v) = ∫ M_j(u) S(u, v) du` from `left` to v, and e the last time alive:

    diagnosed at `right`:   A_j(right)            0            0
    died undiagnosed:       A_j(e) h(e)           M_j(e)       0
    alive undiagnosed:      A_j(e) + 1 - I_j(e)   1 - I_j(e)   1
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from icroc_jax import limits
from icroc_jax.errors import InputError
from icroc_jax.kernels.arrays import AnyArray, Numbers, fold, namespace, special
from icroc_jax.kernels.products import dot, outer_rows
from icroc_jax.kernels.programs import computed, program
from icroc_jax.kernels.rows import row_values
from icroc_jax.models.newton import Quadratic, maximise, with_ridge
from icroc_jax.models.outcome_model import FirstStage, Fitter, Horizons, OutcomeModel, Request, Wording, first_stage_of
from icroc_jax.models.plain import Plain, inverse_likelihood, share_of
from icroc_jax.remedies import argument
from icroc_jax.sieve.building import Sieve, Subjects
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.knots import mid_ranks, visit_times
from icroc_jax.sieve.params import Theta, blocks_of
from icroc_jax.sieve.splines import densities, integrals

CELLS = 16  # of the integral A. Each has its exact mass of M, so without deaths the rows are the ordinary ones
_NARROWING = 1.5  # the power by which the cells narrow toward the end
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)  # for the cumulative hazard of the diagnosed
# A weak ridge, with time as a share of follow-up. It pulls the hazard toward the crude rate of death among all.
_PRECISION = (0.01, 0.1, 0.1)
_LEAST_DEATHS = 1e-3  # in that rate, where nobody died
_LEAST_SLOPE = 1e-4  # in time: below it, a series replaces the quotient that divides by the slope
_ASSUMPTION = (
    "An illness-death model counts the onsets that deaths between visits hid{source}. It assumes that the ill die at"
    " a rate that is log-linear in time and in the marker's normal score, whatever the time since onset, and the same"
    " whether or not they have been diagnosed."
)


class IllnessDeath(OutcomeModel):
    """It refines a design of two causes: a diagnosis, and a death without one."""

    last_time: Any = None  # until which the subject is known to have lived
    died: Any = None  # 1 if that was a death
    score: Any = None  # the marker's normal score
    hazard: Any = None  # the coefficients b, for time as a share of follow-up
    onset: Any = None  # the probability of onset by the last time
    converged: Any = None  # whether the fits behind those two have

    @classmethod
    def refining(cls, inner: OutcomeModel, request: Request) -> OutcomeModel:
        return cls(inner) if "last_time" in request.columns else inner

    def prepared(self, subjects: Subjects) -> Subjects:
        last_time, died, ill = subjects.columns["last_time"], subjects.columns["died"], subjects.cause == 1
        if died.any():  # knots follow the usual time for the diagnosed, and the last for the rest
            subjects = subjects._replace(
                knot_times=np.where(ill, visit_times(subjects.left, subjects.right), last_time)
            )
        if died.any() and not np.any(ill & (last_time > subjects.right)):
            raise InputError(
                "None of the diagnosed was followed past the diagnosis, so how fast the ill die, and with it how many"
                f" onsets death hid, cannot be told. Analyse death as a competing event, with {argument('cause')} and"
                f" {argument('competing_time')}."
            )
        return self.inner.prepared(subjects)

    def design(self, subjects: Subjects, sieve: Sieve, fit: Fitter | None = None) -> Design:
        design = self.inner.design(subjects, sieve, fit)
        score = special(subjects.marker).ndtri(mid_ranks(subjects.marker))
        columns = map(design.at_slots, (subjects.columns["last_time"], subjects.columns["died"].astype(float), score))
        unfitted, diagnosed = np.full(3, np.nan), (design.cause == 1).astype(float)
        design = replace(design, model=IllnessDeath(design.model, *columns, unfitted, diagnosed, np.array(True)))  # type: ignore[call-arg]
        hazard, _, converged = first_stage_of(design, design.in_slots(subjects.weights))
        return self.moved(replace(design, model=replace(design.model, converged=converged)), hazard)

    def room(self, subjects: int, bases: int, horizons: int) -> int:
        what = "subjects × horizons for an illness-death model"
        limits.require(what, subjects * horizons, limits.ILLNESS_DEATH_VALUES, limits.FEWER)
        return 4 * bases * horizons  # each horizon has rows of its own

    def moved(self, design: Design, coefficients: Numbers) -> Design:
        design = replace(design, model=replace(design.model, hazard=coefficients))
        xp, knots, end = namespace(coefficients, design.left), design.time_knots, _end(design)
        alive, dead = ((design.cause == cause)[..., None] for cause in (0, 2))
        outlived = xp.where(alive, 1 - integrals(end, knots, design.order), 0)
        death = xp.where(dead, densities(end, knots, design.order), outlived)
        (onset,) = _onset_by(design, knots[-1:, None, None])
        return design.with_rows(xp.concatenate([onset, death, alive.astype(onset.dtype)], axis=-1))

    def first_stage(self, design: Design, weights: Float[Array, " *slots"]) -> FirstStage:
        """The hazard of death after onset. Someone diagnosed at death, as at a post-mortem, was never at risk."""
        end, died, score = self.last_time.ravel() / design.time_knots[-1], self.died.ravel(), self.score.ravel()
        weights = weights.ravel() * (jnp.sum(design.count) / jnp.sum(weights))
        start = jnp.where(design.cause.ravel() == 1, design.right.ravel() / design.time_knots[-1], end)

        def terms(time: Array, score: Array) -> Array:
            return jnp.stack(jnp.broadcast_arrays(jnp.ones((), time.dtype), score, time), axis=-1).reshape(-1, 3)

        nodes, node_weights = (
            jnp.asarray(column, end.dtype)[:, None] for column in ((1 + _NODES) / 2, _NODE_WEIGHTS / 2)
        )
        at_risk = terms(start[None] + nodes * (end - start)[None], score[None])
        exposure = (node_weights * (weights * (end - start))[None]).ravel()
        at_deaths = dot(jnp.where(end > start, weights * died, 0), terms(end, score))
        crude = jnp.log((jnp.sum(weights * died) + _LEAST_DEATHS) / jnp.sum(weights * end))
        centre = jnp.array([1, 0, 0], end.dtype) * crude

        def expand(b: Array) -> Quadratic:
            expected = exposure * jnp.exp(dot(at_risk, b))
            information = dot(expected, outer_rows(at_risk, at_risk)).reshape(3, 3)
            found = Quadratic(dot(at_deaths, b) - jnp.sum(expected), at_deaths - dot(expected, at_risk), information)
            return with_ridge(found, b - centre, jnp.array(_PRECISION, b.dtype))

        b, _, converged = maximise(expand, jnp.where(jnp.isnan(self.hazard), centre, self.hazard))
        return FirstStage(b, expand(b).information, converged & self.converged)

    def horizons(self, design: Design, times: Numbers) -> Horizons:
        return self.inner.horizons(design, times)._replace(rows=_blocks_until(design, times[:, None, None]))

    def as_of(self, design: Design, horizons: Horizons, times: Numbers) -> Horizons:
        times = namespace(times).where(horizons.pending, times, horizons.times[:, None, None])
        return horizons._replace(rows=_blocks_until(design, times), as_of=times)

    def status(self, theta: Theta, design: Design, horizons: Horizons, controls: str) -> tuple[Array, Array]:
        """The share of each row's likelihood that has an onset by t; event-free controls lose a death's too."""

        def share(block: int) -> Array:
            return jnp.clip(share_of(horizons.rows[block], blocks_of(theta, design)[:, block], theta, design), 0, 1)

        case = jnp.where(horizons.passed & (design.cause == 1)[None], 1, share(0))
        case = jnp.where(jnp.isnan(horizons.basis[:, :1, None]), jnp.nan, case)  # a traced time outside follow-up
        control = 1 - case - (share(1) if controls == "event_free" else 0)
        return case, jnp.where(control < 0, 0, control)

    def known(self, design: Design, horizons: Horizons, controls: str) -> tuple[Any, Any, Any]:
        return Plain().known(design, horizons, controls)  # a death after the last clear visit settles nothing

    def settling_causes(self) -> slice:
        return slice(1)

    def visits(self, design: Design) -> tuple[Any, Any]:
        left, right = self.inner.visits(design)
        return left, namespace(right).where(design.cause == 1, right, 0)

    def clear_until(self, left: np.ndarray, cause: np.ndarray, columns: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """Stopping the living at their last visit, but not the dead, makes events too early; the other, too late."""
        return [left, np.where(cause == 1, left, columns["last_time"])]

    def histories(self, design: Design) -> tuple[Array, Array, Array, Array]:
        """Either onset followed the last clear visit, or the subject stayed well to the last time."""
        cause, end, onset = design.cause.ravel(), _end(design).ravel(), self.onset.ravel()
        ill = (design.left.ravel(), end, jnp.ones_like(cause))
        well = (end, jnp.where(cause == 0, jnp.inf, end), cause)
        left, right, cause = (jnp.concatenate(both) for both in zip(ill, well, strict=True))
        return jnp.stack([onset, 1 - onset]), left, right, cause

    def imputed(self, design: Design, weights: Numbers, fit: Fitter) -> Design:
        theta, converged = fit(design, weights)
        onset = computed(_onset_probability, theta, design.slots_as_rows())
        return replace(design, model=replace(self, onset=onset, converged=self.converged & converged))

    def words(self, request: Request) -> Wording:
        controls = {"all": "everyone else, living or dead", "event_free": "only those alive and free of it"}
        return self.inner.words(request)._replace(
            cases="Cases have had the onset by the given time, seen at a visit or not."
            f" Controls are {controls[request.controls]}.",
            caveat=_ASSUMPTION.format(source=""),
            methods=_ASSUMPTION.format(source=" (Jacqmin-Gadda et al., 2016)"),
            fit_check="Deaths hide onsets, so the block runs from the undiagnosed being well until their last visit to"
            " their being well until last known alive.",
            settings={"illness_death": True},
        )


@program
def _onset_probability(theta: Theta, design: Design) -> Float[Array, " *slots"]:
    """The share of each row's likelihood that has an onset by the last time."""
    onset, death = jnp.split(design.time_factor[..., :-1], 2, axis=-1)
    # For the living, the part of the onset block that lies after the last time equals the death block.
    by_end = jnp.where(design.cause[..., None] == 0, jnp.maximum(onset - death, 0), onset)
    return row_values(design, theta[:, : design.time_bases], by_end) * inverse_likelihood(theta, design)


def _end(design: Design) -> AnyArray:
    """By when any onset that the row records, or that its death hid, had come."""
    xp = namespace(design.right)
    return xp.where(design.cause == 1, design.right, xp.minimum(design.model.last_time, design.time_knots[-1]))


def _blocks_until(design: Design, times: Numbers) -> list[AnyArray]:
    """The part of each row's onset block, and of its death block, that lies up to times that broadcast to the slots."""
    xp, end = namespace(design.left, times), _end(design)
    died = ((design.cause == 2)[None] & (end[None] <= times))[..., None]
    death = xp.where(died, densities(end, design.time_knots, design.order)[None], _after_end(design, times))
    return [block / design.time_scale[None, ..., None] for block in (_onset_by(design, times), death)]


def _after_end(design: Design, times: Numbers) -> AnyArray:
    """For the living, each basis's mass between the last time and each later one."""
    xp = namespace(design.left, times)
    by_end, by_time = (integrals(at, design.time_knots, design.order) for at in (_end(design), times))
    return xp.where((design.cause == 0)[None, ..., None], xp.maximum(by_time - by_end[None], 0), 0)


def _onset_by(design: Design, times: Numbers) -> AnyArray:
    xp, knots, left, end = namespace(design.left, times), design.time_knots, design.left, _end(design)
    base, by_score, by_time = design.model.hazard
    rate = xp.exp(base + by_score * design.model.score + by_time * end / knots[-1]) / knots[-1]  # h(end)
    reached = integrals(times, knots, design.order)

    # Cells run back from the end, and narrow toward it, as a high hazard leaves only a late onset likely.
    ago = (end - left)[None] * xp.asarray(np.linspace(1, 0, CELLS + 1) ** _NARROWING, left.dtype)[:, None, None]
    lived = xp.exp(-rate[None] * _shrunk((ago[:-1] + ago[1:]) / 2, by_time / knots[-1]))

    def with_cell(so_far: tuple[Numbers, Numbers], cell: tuple[Numbers, Numbers]) -> tuple[Numbers, Numbers]:
        (total, before), (edge, survived) = so_far, cell
        after = xp.minimum(integrals(edge, knots, design.order)[None], reached)
        return total + xp.maximum(after - before, 0) * survived[None, ..., None], after

    first = xp.minimum(design.before[None], reached)
    total, _ = fold(with_cell, (first * xp.zeros_like(lived[:1, ..., None]), first), (end[None] - ago[1:], lived))

    exact = (design.cause == 1) & (end - left <= np.finfo(left.dtype).eps ** 0.5 * end)
    at_end = xp.where((end[None] <= times)[..., None], densities(end, knots, design.order)[None], 0)
    total = xp.where(exact[None, ..., None], at_end, total * xp.where(design.cause == 2, rate, 1)[None, ..., None])
    return total + _after_end(design, times)


def _shrunk(length: Numbers, slope: Numbers) -> AnyArray:
    """`∫ exp(-slope · s) ds` from 0 to `length`."""
    xp, exponent = namespace(length), slope * length
    small = xp.abs(exponent) < _LEAST_SLOPE
    return length * xp.where(small, 1 - exponent / 2, -xp.expm1(-exponent) / xp.where(small, 1, exponent))
