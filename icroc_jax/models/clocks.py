"""Covariates: each subject has a clock of its own, so that visits may depend on more than the marker.

A first stage fits a transformation model to the first event of any cause, with the better of two links:

    link F(t | m, z) = a + b log u + α · (m, (m² - 1) / 2, m log u) + β · x + δ · y log u.

Here u is the time over a typical visit's, m is the marker's normal score, and x and y are terms of the covariates, less
all that m explains of them. A subject's own time τ is the one at which x and y of 0 would give the same risk:

    log τ = log t + (β · x + δ · y log u) / b.

The sieve is fitted to the bounds on those clocks, and reads each subject at its own τ of the horizon. So the estimand
stays, the marker's effect is as free as ever, and with β and δ at 0 this is the ordinary analysis.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import helmert

from icroc_jax import defaults, limits
from icroc_jax.errors import InputError, listing
from icroc_jax.kernels.arrays import AnyArray, Numbers, namespace, round_up, special
from icroc_jax.kernels.products import dot, outer_rows
from icroc_jax.kernels.programs import UNOPTIMISED, computed, on_cpu, program
from icroc_jax.models import transformation
from icroc_jax.models.competing import by_cause
from icroc_jax.models.newton import Quadratic, maximise, solve, with_ridge
from icroc_jax.models.outcome_model import Clock, FirstStage, Fitter, Horizons, OutcomeModel, Request, Wording
from icroc_jax.remedies import argument, worded
from icroc_jax.sieve.building import Sieve, Subjects
from icroc_jax.sieve.design import Design, time_rows
from icroc_jax.sieve.knots import mid_ranks
from icroc_jax.sieve.splines import integrals

# The ridge's precisions. It pulls toward an exponential time that nothing affects, hardest in the terms that bend it.
_LINEAR, _BENDING = 0.1, 4.0
_OF_THE_MARKER = (1e-3, 0.5, _LINEAR, _BENDING, _BENDING)  # a, b - 1 and α
FEW_TERMS = 4  # of the covariates. With more, the products that the data do not call for are shrunk away
MOST_CROSSED = 100  # products of different covariates: those of 14 numbers, or of 30 sites and two numbers
_CLEARLY = 2  # standard deviations of a chi-square, by which a block of products must pass its mean to escape that
_LEAST_VARIANCE = 1e-6  # of the prior of one that does not
_LEAST_SHAPE = 0.2  # of b. Less means that time hardly matters, and would set the clocks infinitely far apart
_POWERS = (0.25, 4.0)  # of t in τ, which must rise with it
_COLLINEAR = 1e-9  # a ridge for a marker of two values, whose square is a linear function of it
_NOTHING_LEFT = 1e-6  # of a term that is the marker's own. Its traces would pull apart visits at one time
_FEW_SUBJECTS = 2000  # for whom compiling the first stage takes longer than running it
_ASSUMPTION = (
    "Visits may depend on the marker and on {0}, but on nothing else that foretells the event. Those covariates are"
    " taken to speed or slow each subject's time. The results are still for the marker alone, in all the subjects."
)
_METHODS = (
    "That assumption was weakened by the covariates {0}, on which visits may depend as well. Each subject's time was"
    " rescaled by a transformation model of the event on the marker and those covariates, and the intervals include"
    " that model's uncertainty."
)


class Coded(NamedTuple):
    """The covariates, as far as they do not depend on who has the marker."""

    main: list[AnyArray]  # a number's values, or for levels a matrix of contrasts
    seen: list[AnyArray]  # for each number that is missing for some

    @classmethod
    def of(cls, columns: Mapping[str, np.ndarray], left: np.ndarray, right: np.ndarray) -> "Coded":
        """Levels are whole numbers."""
        main, seen = [], []
        for values in (values for key, values in columns.items() if key.startswith(defaults.COVARIATE)):
            if values.dtype.kind == "i":
                _, level = np.unique(values, return_inverse=True)
                values = _contrasts(level, left, right)[level]
            elif np.isnan(values).any():
                seen.append(~np.isnan(values))
            main.append(values)
        return cls(main, seen)

    def widths(self) -> list[int]:
        return [math.prod(values.shape[1:]) for values in self.main]

    def pairs(self) -> list[tuple[int, int]]:
        """Those whose products are terms: from the covariates that were named first, as far as there is room."""
        found, room, widths = [], MOST_CROSSED, self.widths()
        for later in range(len(widths)):
            for earlier in range(later):
                if widths[earlier] * widths[later] <= room:
                    found.append((earlier, later))
                    room -= widths[earlier] * widths[later]
        return found

    def blocks(self) -> np.ndarray:
        """The block of each term of β and δ, which are shrunk a block at a time; 0 for one that is not."""
        widths = self.widths()
        curved = [1 for values in self.main if values.ndim == 1]
        crossed = [widths[one] * widths[other] for one, other in self.pairs()]
        parts = [part for width in widths for part in ((1, width - 1) if width > FEW_TERMS else (width,))]
        sizes = [*curved, *crossed, *parts, *parts]
        return np.pad(np.repeat(np.arange(1, len(sizes) + 1), sizes), (sum(widths) + len(self.seen), 0))

    def terms(self, present: Numbers) -> "Covariates":
        """Among the subjects who are present. A number that is missing counts as the median, with a term to say so."""
        xp, main, curved = namespace(present), [], []

        def centred(columns: Numbers) -> AnyArray:
            return columns - xp.mean(columns, axis=0, where=present[:, None], keepdims=True)

        for values in self.main:
            if values.ndim == 2:
                main.append(centred(values))
                continue
            seen = present & ~xp.isnan(values)
            score = special(present).ndtri(mid_ranks(xp.where(seen, values, xp.nan)))
            main.append(score[:, None])
            curved.append(xp.where(seen, (score**2 - 1) / 2, 0)[:, None])
        gaps = [centred(seen[:, None].astype(float)) for seen in self.seen]
        crossed = [outer_rows(main[one], main[other]) for one, other in self.pairs()]
        nothing = xp.empty((len(present), 0))
        return Covariates(*(xp.column_stack([nothing, *terms]) for terms in (main, gaps, curved, crossed)))


class Covariates(NamedTuple):
    """Their terms."""

    linear: AnyArray  # a number's normal score, and contrasts between levels
    gaps: AnyArray  # for a number that is missing
    curved: AnyArray  # the squares of those scores
    crossed: AnyArray  # the products of different covariates

    def precisions(self) -> np.ndarray:
        """Of β and δ."""
        others = sum(terms.shape[-1] for terms in (self.curved, self.crossed, self.linear, self.linear))
        return np.repeat([_LINEAR, _BENDING], [self.linear.shape[-1] + self.gaps.shape[-1], others])


def _contrasts(level: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A row for each level, of which any two lie 1 apart.

    Among many levels, the first contrast is between those that are followed for long and those that are not. Only its
    products can bias the AUC much, and as a block of their own they show even where each level is small.
    """
    contrasts = helmert(level.max() + 1).T / np.sqrt(2)
    if contrasts.shape[1] <= FEW_TERMS:
        return contrasts
    censored, followed = np.bincount(level, np.isinf(right)), np.bincount(level, np.where(np.isinf(right), left, right))
    log_rate = np.log((censored + 1) / (followed + followed.sum() / (censored.sum() + 1)))  # with one more of each
    rotation, _ = np.linalg.qr((log_rate @ contrasts)[:, None], mode="complete")
    return contrasts @ rotation


class Setting(NamedTuple):
    """The clocks of some subjects."""

    x: AnyArray
    y: AnyArray
    typical: AnyArray  # the time at which u is 1
    coefficients: AnyArray  # β / b, and then δ / b
    influence: AnyArray  # of each subject on those: their change if it had all the weight
    information: AnyArray
    converged: AnyArray

    def clock(self) -> Clock:
        of_x, of_y = self.coefficients[: self.x.shape[-1]], self.coefficients[self.x.shape[-1] :]
        return Clock(self.x @ of_x, namespace(self.y, of_y).clip(1 + self.y @ of_y, *_POWERS), self.typical)

    def rearranged(self, function: Callable[[Numbers], Numbers]) -> "Setting":
        """With the subjects in another layout."""
        return self._replace(x=function(self.x), y=function(self.y), influence=function(self.influence))


class Clocks(OutcomeModel):
    """Its design's bounds and time knots are on the clocks."""

    left: Any = None  # these two in real time
    right: Any = None
    setting: Any = None

    @classmethod
    def refining(cls, inner: OutcomeModel, request: Request) -> OutcomeModel:
        if not request.covariates:
            return inner
        if "last_time" in request.columns:
            raise InputError(
                f"{argument('covariates')} cannot be used with hidden onset (last_time and died), as one clock cannot"
                " describe death after onset too. Leave one out, or analyse death as a competing event, with"
                f" {argument('cause')}."
            )
        if request.estimator == "plugin":
            raise InputError(
                f"{argument('covariates')} cannot be used with the estimator 'plugin'{worded(' (or --paper)')}, which"
                " reads all subjects at one time. Use 'conditional'."
            )
        return cls(inner)

    def prepared(self, subjects: Subjects) -> Subjects:
        coded = Coded.of(subjects.columns, subjects.left, subjects.right)
        if any(np.unique(values[~np.isnan(values)]).size > 1 for values in coded.main):  # in a subgroup, none may vary
            remedy = "Name only the covariates on which follow-up depends, or analyse a sample of the subjects."
            cells = len(subjects.left) * len(coded.blocks())
            limits.require("subjects × terms of the covariates", cells, limits.COVARIATE_CELLS, remedy)
            subjects = subjects._replace(columns={"covariates": coded})
        return self.inner.prepared(subjects)

    def design(self, subjects: Subjects, sieve: Sieve, fit: Fitter | None = None) -> Design:
        if "covariates" not in subjects.columns:
            return self.inner.design(subjects, sieve, fit)
        setting = _setting(subjects, round_up(max(len(subjects.left), sieve.capacity)))
        clock = setting.clock()
        own = subjects._replace(left=clock.at(subjects.left), right=clock.at(subjects.right))
        design = self.inner.design(own, sieve, fit)
        left, right = design.at_slots(subjects.left), design.at_slots(subjects.right)
        return replace(design, model=Clocks(design.model, left, right, setting.rearranged(design.at_slots)))  # type: ignore[call-arg]

    def room(self, subjects: int, bases: int, horizons: int) -> int:
        return 3 * bases * horizons  # each horizon has rows of its own

    def clock(self, design: Design) -> Clock:
        return self.setting.clock()

    def first_stage(self, design: Design, weights: Float[Array, " *slots"]) -> FirstStage:
        """To first order, as its effect on a replicate is."""
        setting, share = self.setting, (weights / jnp.sum(weights)).ravel()
        change = dot(share, setting.influence.reshape(len(share), -1))
        return FirstStage(setting.coefficients + change, setting.information, setting.converged)

    def moved(self, design: Design, coefficients: Numbers) -> Design:
        """The last knot follows the last bound, unless that would pass another. The others stay."""
        xp, knots = namespace(coefficients, design.left), design.time_knots
        model = replace(design.model, setting=design.model.setting._replace(coefficients=coefficients))
        left, right = (model.clock(design).at(bound) for bound in (model.left, model.right))
        last = xp.max(xp.where(xp.isinf(right), left, right))
        is_last = knots == knots[-1]
        knots = xp.where(is_last & (last > xp.max(xp.where(is_last, 0, knots))), last, knots)
        before, rows = time_rows(left, right, knots, design.order)
        design = replace(design, left=left, right=right, time_knots=knots, before=before, model=model)
        return design.with_rows(by_cause(rows, design.cause, design.causes))

    def horizons(self, design: Design, times: Numbers) -> Horizons:
        horizons = self.inner.horizons(self.in_study_time(design), times)
        return horizons._replace(rows=self._rows_until(design, times[:, None, None]))

    def as_of(self, design: Design, horizons: Horizons, times: Numbers) -> Horizons:
        return horizons._replace(rows=self._rows_until(design, times), as_of=times)

    def visits(self, design: Design) -> tuple[Any, Any]:
        return self.inner.visits(self.in_study_time(design))

    def in_study_time(self, design: Design) -> Design:
        return replace(design, left=self.left, right=self.right)

    def _rows_until(self, design: Design, times: Numbers) -> AnyArray:
        """The part of each row that lies up to its own time."""
        reached = integrals(self.clock(design).at(times), design.time_knots, design.order)
        return namespace(reached).maximum(reached - design.before[None], 0) / design.time_scale[None, ..., None]

    def words(self, request: Request) -> Wording:
        words, names = self.inner.words(request), listing(request.covariates)
        return words._replace(
            caveat=f"{words.caveat} {_ASSUMPTION.format(names)}".strip(),
            methods=f"{_METHODS.format(names)} {words.methods}".strip(),
            fit_check="The steps know nothing of the covariates, so they are biased wherever those are needed.",
            thin="the shape of the splines and on the model of the covariates",
            settings={**words.settings, "covariates": list(request.covariates)},
        )


def _setting(subjects: Subjects, padded: int) -> Setting:
    """With the subjects padded to that number, so that similar data share compiled code."""
    xp, size, coded = namespace(subjects.marker), len(subjects.left), subjects.columns["covariates"]
    covariates = coded.terms(subjects.present > 0)
    weights = subjects.weights * subjects.present
    weights = xp.pad(weights * (xp.sum(subjects.present) / xp.sum(weights)), (0, padded - size))
    score = special(subjects.marker).ndtri(mid_ranks(subjects.marker))
    rows = np.minimum(np.arange(padded), size - 1)
    columns = jax.tree.map(lambda column: column[rows], (subjects.left, subjects.right, score, covariates))
    is_quick = padded <= _FEW_SUBJECTS and covariates.linear.shape[1] <= FEW_TERMS and on_cpu()
    found = computed(_set_clocks, coded.blocks(), *columns, weights, compiling=UNOPTIMISED if is_quick else ())
    return found.rearranged(lambda terms: terms[:size])


@program
def _set_clocks(
    blocks: Array, left: Array, right: Array, score: Array, covariates: Covariates, weights: Array
) -> Setting:
    """The first stage, for weights that sum to the number of subjects. `score` is m."""
    share, had_event = weights / jnp.sum(weights), jnp.isfinite(right)
    own = jnp.stack([jnp.ones_like(score), score, (score**2 - 1) / 2], axis=1)
    projection = solve(dot(own.T * share[None], own) + _COLLINEAR * jnp.eye(3), own.T * share[None])

    def unexplained(terms: Array) -> Array:
        rest = terms - dot(own, dot(projection, terms))
        return jnp.where(jnp.any((jnp.abs(rest) > _NOTHING_LEFT) & (weights > 0)[:, None], axis=0)[None], rest, 0)

    y = unexplained(covariates.linear)
    x = unexplained(jnp.concatenate([*covariates, y * score[:, None]], axis=1))
    last = jnp.where(had_event, right, left)
    typical = jnp.exp(dot(share, jnp.log(jnp.where(last > 0, last, 1))) / jnp.sum(share, where=last > 0))

    def terms_at(time: Array) -> Array:
        log_u = jnp.log(jnp.maximum(time, transformation.EARLIEST))[:, None]
        return jnp.concatenate([own[:, :1], log_u, own[:, 1:], score[:, None] * log_u, x, y * log_u], axis=1)

    low, high = transformation.widened(left / typical, right / typical)
    at_left, change = terms_at(low), terms_at(high) - terms_at(low)
    ridge = jnp.asarray(np.append(_OF_THE_MARKER, covariates.precisions()))
    centre = jnp.zeros(len(ridge)).at[1].set(1)

    def expanded(logit: Array, ridge: Array, point: Array) -> tuple[Quadratic, Array]:
        """With each subject's score."""
        predictors = dot(at_left, point), dot(change, point), low > transformation.EARLIEST, had_event, jnp.ones(())
        of_logit, of_log_log = (jnp.stack(transformation.slopes(*predictors, link)) for link in (True, False))
        row = transformation.Slopes(*jnp.where(logit, of_logit, of_log_log)[..., None])
        scores = row.by_left * at_left + row.by_rise * change
        information = dot(at_left.T, weights[:, None] * (row.in_left * at_left + row.in_both * change))
        information += dot(change.T, weights[:, None] * (row.in_both * at_left + row.in_rise * change))
        found = Quadratic(dot(weights, row.value.ravel()), dot(weights, scores), information)
        return with_ridge(found, point - centre, ridge), scores

    start = centre.at[0].set(jnp.log((jnp.sum(weights, where=had_event) + 0.5) / (dot(weights, last / typical) + 0.5)))
    links = jax.lax.map(
        lambda logit: maximise(lambda at: expanded(logit, ridge, at)[0], start), jnp.array([False, True])
    )
    logit = links.value[1] > links.value[0]
    point = jnp.where(logit, links.point[1], links.point[0])
    found, scores = expanded(logit, ridge, point)
    converged = jnp.all(links.converged)
    if covariates.linear.shape[-1] > FEW_TERMS:
        shrinking = _learned_ridge(point, found.information, ridge, jnp.pad(blocks, (len(_OF_THE_MARKER), 0)))
        point, _, settled = maximise(lambda at: expanded(logit, shrinking, at)[0], start)
        (found, scores), converged = expanded(logit, shrinking, point), converged & settled

    def over_b(point: Array) -> Array:
        return point[len(_OF_THE_MARKER) :] / jnp.maximum(point[1], _LEAST_SHAPE)

    slopes = jax.jacfwd(over_b)(point)
    moves = solve(found.information, slopes.T)
    influence = jnp.sum(weights) * dot(scores - dot(share, scores)[None], moves)
    information = solve(dot(slopes, moves), jnp.eye(len(slopes)))
    return Setting(x, y, typical, over_b(point), influence, information, converged)


def _learned_ridge(point: Array, information: Array, ridge: Array, blocks: Array) -> Array:
    """Each block's precision by empirical Bayes, from a fit under `ridge`.

    A block's prior variance is the mean square of its estimates, less all that noise may have given, and with the
    shrinkage of that first fit undone.
    """
    size = jax.ops.segment_sum(jnp.ones_like(point), blocks, len(blocks))[blocks]

    def mean(values: Array) -> Array:
        return jax.ops.segment_sum(values, blocks, len(blocks))[blocks] / size

    posterior = solve(information, jnp.eye(len(point)))
    kept = mean(1 - ridge * jnp.diagonal(posterior))  # the share of a coefficient that the ridge leaves
    noise = mean(jnp.diagonal(posterior) - dot(posterior**2, ridge))  # the estimates' sampling variance
    excess = mean(point**2) - noise * (1 + _CLEARLY * jnp.sqrt(2 / size))
    variance = excess / jnp.maximum(kept, _NOTHING_LEFT) ** 2
    return jnp.where(blocks > 0, 1 / jnp.maximum(variance, _LEAST_VARIANCE), ridge)
