"""The guide: a small smooth model, as coefficients of the sieve, to decide what the data leave open.

The guided sieve maximises `Σ w log f + 0.2 J Σ_j α_j log Θ_j`, for J coefficients, weights that sum to n and the guide
α on the simplex. That is J more rows, so the problem stays concave, and its maximum becomes unique.

With u the time as a share of follow-up and z the marker's normal score, the first event of any cause has

    link F(u | z) = β · (1, log u, u, z, (z² - 1) / 2, z (u - 0.3)),

for the complementary log-log link or the logit, whichever fits better. Given an event, its cause is chosen by a
chain of logistic regressions on (1, u - 0.3, z). All these likelihoods are concave.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float

from icroc_jax.kernels.products import dot, outer_rows
from icroc_jax.kernels.sharding import varying_like
from icroc_jax.models.newton import Quadratic, maximise, with_ridge
from icroc_jax.models.outcome_model import Fitter, OutcomeModel, Request, Wording
from icroc_jax.models.transformation import EARLIEST, LARGEST_PREDICTOR, slopes, widened
from icroc_jax.sieve.building import Sieve, Subjects
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Theta, uniform
from icroc_jax.sieve.splines import integrals

STRENGTH = 0.2  # subjects for each coefficient
TIME_CELLS, MARKER_GROUPS = 4, 3  # to a knot span, on the grid where the small model is tabulated
EM_STEPS = 20  # from equal coefficients; a smoother and no search, as more would only roughen the guide
LEAST_SHARE = 1e-4  # of equal coefficients in the guide, which keeps every one above 0
_COLUMNS = 60  # that the small model keeps for each subject
_TINY = 1e-20  # in place of the probability of a cell that is padding

# A ridge pulls β toward an exponential time that the marker does not affect, hardest in the terms that bend it.
_CENTRE = (0.0, 1.0, 0.0, 0.0, 0.0, 0.0)
_PRECISION = (1e-3, 0.5, 2.0, 0.1, 4.0, 2.0)  # the first only keeps a replicate without events finite
_CAUSE_PRECISION = (0.1, 0.5, 0.5)
_TYPICAL_TIME = 0.3


class Guided(OutcomeModel):
    """It adds rows and changes none, so a design is read as it would be without it."""

    @classmethod
    def refining(cls, inner: OutcomeModel, request: Request) -> OutcomeModel:
        return cls(inner) if request.guided else inner

    def design(self, subjects: Subjects, sieve: Sieve, fit: Fitter | None = None) -> Design:
        design = self.inner.design(subjects, sieve, fit)
        return design.model.imputed(design, design.in_slots(subjects.weights), fit)

    def extra_rows(self) -> Callable[[Design], "Guide"]:
        return guide_of

    def room(self, subjects: int, bases: int, horizons: int) -> int:
        return self.inner.room(subjects, bases, horizons) + _COLUMNS + (MARKER_GROUPS + 1) * bases

    def words(self, request: Request) -> Wording:
        words = self.inner.words(request)
        methods = (
            f"The sieve was guided by a six-parameter transformation model with the weight of {STRENGTH} subjects for"
            " each coefficient, refitted in every resample. Where the visits do not identify the answer, it rests on"
            " that model."
        )
        return words._replace(
            methods=f"{words.methods} {methods}".strip(),
            thin="the guide's small model, an assumption that the data cannot check",
            thin_remedy="",
            settings={**words.settings, "guided": True},
        )


class Coefficients(NamedTuple):
    time: Float[Array, "2 6"]  # for each link
    logit: Bool[Array, ""]  # whether the second link fits better
    cause: Float[Array, "causes-1 3"]
    converged: Bool[Array, ""]


class Observations(NamedTuple):
    """The design's slots as the small model sees them. Each is one history or, where onset may be hidden, two."""

    share: Float[Array, "histories slots"]  # of the slot's weight; the other fields have these axes as one
    at_left: Float[Array, "slots 6"]
    change: Float[Array, "slots 6"]  # of those terms, from the left bound to the right
    seen_clear: Bool[Array, " slots"]
    had_event: Bool[Array, " slots"]
    at_event: Float[Array, "slots 3"]
    cause_share: Float[Array, "causes slots"]  # 1 for the slot's own cause


class Guide(NamedTuple):
    """All that the guide needs of a design, whatever the weights."""

    seen: Observations
    subjects: Float[Array, ""]
    members: Float[Array, "slots groups"]  # 1 for the slot's group of the marker
    score: Float[Array, " groups"]
    marker_basis: Float[Array, "groups marker_bases"]
    ends: Float[Array, " cells"]  # as shares of follow-up
    time_basis: Float[Array, "columns outcomes"]  # each column's mass in each cell of each cause, and beyond
    even: Theta

    def model(self, weights: Float[Array, " *slots"], start: Coefficients | None = None) -> Coefficients:
        """The small model's fit."""
        return fit_small_model(self.seen, weights.ravel() * (self.subjects / jnp.sum(weights)), start)

    def prior(self, weights: Float[Array, " *slots"], start: Coefficients | None = None) -> tuple[Theta, Array]:
        """`0.2 J α / n`, the further rows' weights for each unit of the data's; and whether the model converged."""
        share, model = dot(weights.ravel(), self.members) / jnp.sum(weights), self.model(weights, start)
        target = share[:, None] * cell_probabilities(model, self.ends, self.score)

        def toward_target(_: int, alpha: Theta) -> Theta:
            fitted = dot(dot(self.marker_basis, alpha), self.time_basis)
            return alpha * dot(self.marker_basis.T, dot(target / jnp.maximum(fitted, _TINY), self.time_basis.T))

        alpha = lax.fori_loop(0, EM_STEPS, toward_target, varying_like(self.even, jnp.sum(target)))
        alpha = (1 - LEAST_SHARE) * alpha / jnp.sum(alpha) + LEAST_SHARE * self.even
        coefficients = jnp.sum((self.even > 0).astype(alpha.dtype))
        return STRENGTH * coefficients / self.subjects * alpha, model.converged


def guide_of(design: Design) -> Guide:
    """The guide for a design's subjects."""
    dtype = design.time_factor.dtype
    counted = design.count.ravel()
    subjects = jnp.sum(counted)
    before = jnp.cumulative_sum(counted, include_initial=True)
    # Counts are exact in any precision, so every precision makes the same groups.
    twice_rank = jnp.clip(before[design.tie_start] + before[design.tie_stop], 1, 2 * subjects - 1)
    score = ndtri(twice_rank / (2 * subjects))

    # Groups follow the subjects, not the knots, so that ties and the raw scale need no case of their own.
    knots = design.marker_knots
    groups = MARKER_GROUPS * jnp.sum(knots[:-1] < knots[-1], dtype=jnp.int32)
    group = twice_rank.astype(jnp.int32) * groups // (2 * subjects).astype(jnp.int32)
    members = (group[:, None] == jnp.arange(MARKER_GROUPS * (len(knots) - 1), dtype=jnp.int32)[None]).astype(dtype)
    means = (members * counted[:, None]).T / jnp.maximum(dot(counted, members), 1)[:, None]
    basis = design.marker_rows.written_out()

    ends, time_basis = _time_grid(design)
    marker_basis = dot(means, basis.reshape(len(counted), -1))
    return Guide(
        observe(design, score), subjects, members, dot(means, score), marker_basis, ends, time_basis, uniform(design)
    )


def _time_grid(design: Design) -> tuple[Array, Array]:
    knots = design.time_knots
    steps = jnp.arange(1, TIME_CELLS + 1, dtype=knots.dtype) / TIME_CELLS
    ends = (knots[:-1, None] + jnp.diff(knots)[:, None] * steps[None]).ravel()
    reached = integrals(jnp.concatenate([knots[:1], ends]), knots, design.order)
    by_cause = jnp.kron(jnp.eye(design.causes, dtype=knots.dtype), jnp.maximum(jnp.diff(reached, axis=0), 0).T)
    return ends / knots[-1], jnp.pad(by_cause, ((0, 1), (0, 1))).at[-1, -1].set(1)


def observe(design: Design, score: Float[Array, " slots"]) -> Observations:
    """`score` is each slot's normal score."""
    share, left, right, cause = design.model.histories(design)
    left, right = left / design.time_knots[-1], right / design.time_knots[-1]
    score = jnp.tile(score, len(share))
    had_event = jnp.isfinite(right)
    cause_share = cause[None] == jnp.arange(1, design.causes + 1, dtype=jnp.int32)[:, None]
    left, right = widened(left, right)
    at_event = _cause_terms((left + right) / 2, score)
    return Observations(
        share,
        _terms(left, score),
        _terms(right, score) - _terms(left, score),
        left > EARLIEST,
        had_event,
        at_event,
        cause_share.astype(score.dtype),
    )


def fit_small_model(seen: Observations, weights: Float[Array, " slots"], start: Coefficients | None) -> Coefficients:
    """The fit for weights that sum to the number of subjects. `start` is the sample's fit, for a replicate."""
    weights = (seen.share * weights[None]).ravel()
    by_link = jnp.tile(_exponential(seen, weights), (2, 1)) if start is None else start.time
    by_cause = jnp.zeros((len(seen.cause_share) - 1, 3), weights.dtype) if start is None else start.cause
    links = [maximise(partial(_time_quadratic, seen, weights, logit), by_link[int(logit)]) for logit in (False, True)]
    # Each cause against the later ones, among the events that are of no earlier cause.
    remaining = jnp.cumsum(seen.cause_share[::-1], axis=0)[::-1]
    causes = [
        maximise(partial(_cause_quadratic, seen.at_event, weights * own, weights * among), first)
        for own, among, first in zip(seen.cause_share, remaining, by_cause, strict=False)
    ]
    return Coefficients(
        time=jnp.stack([link.point for link in links]),
        logit=links[1].value > links[0].value,
        cause=jnp.stack([cause.point for cause in causes]) if causes else by_cause,
        converged=jnp.all(jnp.stack([found.converged for found in (*links, *causes)])),
    )


def _exponential(seen: Observations, weights: Array) -> Float[Array, " 6"]:
    """A constant hazard at about the data's rate, to start from. Half an event keeps it finite."""
    left, width = seen.at_left[:, 2], seen.change[:, 2]
    events = jnp.sum(weights, where=seen.had_event)
    followed = dot(weights, jnp.where(seen.had_event, left + width / 2, left))
    return jnp.array(_CENTRE, weights.dtype).at[0].set(jnp.log((events + 0.5) / (followed + 0.5)))


def cell_probabilities(
    model: Coefficients, ends: Float[Array, " cells"], score: Float[Array, " groups"]
) -> Float[Array, "groups outcomes"]:
    """For each score: the probability of each cause in each cell of time up to these `ends`, and then of no event."""
    time, score = jnp.broadcast_arrays(ends[None], score[:, None])
    predictor = dot(_terms(time, score), jnp.where(model.logit, model.time[1], model.time[0]))
    predictor = jax.lax.associative_scan(jnp.maximum, predictor, axis=1)  # F cannot fall
    odds = jnp.exp(jnp.minimum(predictor, LARGEST_PREDICTOR))
    survival = jnp.where(model.logit, 1 / (1 + odds), jnp.exp(-odds))
    remaining = jnp.maximum(-jnp.diff(survival, axis=1, prepend=jnp.ones_like(survival[:, :1])), 0)
    middle = (time + jnp.pad(time[:, :-1], ((0, 0), (1, 0)))) / 2
    blocks = []
    for coefficients in model.cause:
        share = jax.nn.sigmoid(dot(_cause_terms(middle, score), coefficients))
        blocks.append(remaining * share)
        remaining = remaining * (1 - share)
    return jnp.concatenate([*blocks, remaining, survival[:, -1:]], axis=1)


def _terms(time: Array, score: Array) -> Array:
    log_time = jnp.log(jnp.maximum(time, EARLIEST))
    return jnp.stack(
        [jnp.ones_like(time), log_time, time, score, (score**2 - 1) / 2, score * (time - _TYPICAL_TIME)], -1
    )


def _cause_terms(time: Array, score: Array) -> Array:
    return jnp.stack([jnp.ones_like(time), time - _TYPICAL_TIME, score], axis=-1)


def _time_quadratic(seen: Observations, weights: Array, logit: bool, beta: Array) -> Quadratic:
    left, change = seen.at_left, seen.change
    row = slopes(dot(left, beta), dot(change, beta), seen.seen_clear, seen.had_event, weights, logit)
    gradient = dot(row.by_left, left) + dot(row.by_rise, change)
    information = dot(row.in_left, outer_rows(left, left))
    information += dot(row.in_rise, outer_rows(change, change))
    information += dot(row.in_both, outer_rows(left, change) + outer_rows(change, left))
    found = Quadratic(jnp.sum(row.value), gradient, information.reshape(len(beta), -1))
    return with_ridge(found, beta - jnp.array(_CENTRE, beta.dtype), jnp.array(_PRECISION, beta.dtype))


def _cause_quadratic(terms: Array, own: Array, among: Array, coefficients: Array) -> Quadratic:
    predictor = dot(terms, coefficients)
    share = jax.nn.sigmoid(predictor)
    value = jnp.sum(own * predictor - among * jax.nn.softplus(predictor))
    information = dot(among * share * (1 - share), outer_rows(terms, terms)).reshape(len(coefficients), -1)
    found = Quadratic(value, dot(own - among * share, terms), information)
    return with_ridge(found, coefficients, jnp.array(_CAUSE_PRECISION, coefficients.dtype))
