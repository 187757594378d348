"""The interface of an outcome model: how what was seen of the subjects becomes rows, and how a fit to them is read.

Each model refines another, its `inner`, down to the paper's. It overrides what it changes, and leaves the rest to that.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from icroc_jax import defaults
from icroc_jax.kernels.programs import Part, precision, program
from icroc_jax.kernels.tiles import slots_as_rows
from icroc_jax.sieve.design import Design, Sieve
from icroc_jax.sieve.params import Theta


class Observed(NamedTuple):
    """Checked data as NumPy arrays, with an entry for each row."""

    left: np.ndarray
    right: np.ndarray
    cause: np.ndarray  # 0 for none, 1 for the event of interest
    marker: np.ndarray
    weights: np.ndarray
    counts: np.ndarray  # of the identical subjects that a row stands for
    columns: Mapping[str, np.ndarray] = {}  # any others that the user gave, by the name of their argument


class Request(NamedTuple):
    """What the user gave and asked for, from which each model knows whether it is wanted."""

    cause_names: tuple[str, ...] = ()
    competing_reading: str | None = None  # None unless competing events have dates of their own
    controls: str = defaults.CONTROLS
    columns: tuple[str, ...] = ()  # the names of `Observed.columns`
    guided: bool = False
    estimator: str = defaults.ESTIMATOR

    @property
    def covariates(self) -> list[str]:
        return [key.removeprefix(defaults.COVARIATE) for key in self.columns if key.startswith(defaults.COVARIATE)]


class Horizons(NamedTuple):
    """What the read-outs need to know of the horizons. It does not depend on the fit."""

    times: Float[Array, " horizons"]
    basis: Float[Array, "horizons *tiles time_bases"]  # the I-splines at t
    passed: Bool[Array, "horizons tiles rows"]  # right ≤ t
    pending: Bool[Array, "horizons tiles rows"]  # left < t < right
    rows: Any = None  # whatever else the model needs: arrays with a first axis of horizons
    # For a reading that brackets a thin horizon:
    as_of: Float[Array, "horizons tiles rows"] | None = None  # the times, other than t, that `rows` were made for
    overdue: Bool[Array, "horizons tiles rows"] | None = None  # who, if still free of any event, counts as a case


class Clock(NamedTuple):
    """Each slot's own time is `typical · exp(log_speed) · (t / typical)^power`."""

    log_speed: Any
    power: Any
    typical: Any

    def of(self, slots: Any) -> "Clock":
        return Clock(self.log_speed.ravel()[slots], self.power.ravel()[slots], self.typical)

    def at(self, time: Any, xp: Any) -> Any:
        inside = (time > 0) & xp.isfinite(time)
        log_time = xp.log(xp.where(inside, time, 1) / self.typical)
        return xp.where(inside, self.typical * xp.exp(self.log_speed + self.power * log_time), time)

    def inverse(self, own: Any, xp: Any) -> Any:
        """The study's time at which a slot's own is this."""
        return Clock(-self.log_speed / self.power, 1 / self.power, self.typical).at(own, xp)


class FirstStage(NamedTuple):
    """Coefficients that are fitted before the sieve, and that the rows are made with."""

    coefficients: Float[Array, " k"]
    information: Float[Array, "k k"]
    converged: Bool[Array, ""]


class Wording(NamedTuple):
    """What the outputs say of a model. Each of the last four is whole sentences, or nothing."""

    cases: str  # who they are, and who the controls are
    thin: str  # what the estimate at a thin horizon rests on
    settings: Mapping[str, Any] = {}  # its entries among the JSON's
    caveat: str = ""  # under a table
    methods: str = ""
    fit_check: str = ""  # under that figure
    thin_remedy: str = ""


# The plain maximum of a design's likelihood for these weights in its layout, and whether it converged.
Fitter = Callable[[Design, np.ndarray], tuple[np.ndarray, bool]]


class OutcomeModel(Part):
    """A subclass's fields are arrays in its design's layout, which `design` fills in."""

    inner: Any

    @classmethod
    def refining(cls, inner: "OutcomeModel", request: Request) -> "OutcomeModel":
        """This model around `inner` if the request calls for it, and otherwise `inner`."""
        return cls(inner)

    # The rows

    def design(self, subjects: Observed, sieve: Sieve, fit: Fitter) -> Design:
        """The rows, with NumPy. If they need reading in a way of their own, the design's `model` is this one."""
        return self.inner.design(subjects, sieve, fit)

    def extra_rows(self) -> Callable[[Design], Any] | None:
        """For rows that depend on the weights, and so are made anew in each replicate: what makes them."""
        return self.inner.extra_rows()

    def room(self, subjects: int, bases: int, horizons: int) -> int:
        """How many more numbers it keeps for each subject, for the limits on memory."""
        return self.inner.room(subjects, bases, horizons)

    # Reading a fit

    def horizons(self, design: Design, times: Any, xp: Any) -> Horizons:
        """With NumPy or `jax.numpy`."""
        return self.inner.horizons(design, times, xp)

    def as_of(self, design: Design, horizons: Horizons, times: Any, xp: Any) -> Horizons:
        """The horizons, with each undetermined slot read at its own of these times, as (horizons, tiles, rows)."""
        return self.inner.as_of(design, horizons, times, xp)

    def status(self, theta: Theta, design: Design, horizons: Horizons, controls: str) -> tuple[Array, Array]:
        """Each slot's probability of being a case, and of being a control, as (horizons, tiles, rows)."""
        return self.inner.status(theta, design, horizons, controls)

    def clock(self, design: Design, xp: Any) -> Clock | None:
        """The time in which the sieve is fitted, if that is not the study's."""
        return self.inner.clock(design, xp)

    # What was seen, without a fit

    def known(self, design: Design, horizons: Horizons, controls: str) -> tuple[Any, Any, Any]:
        """Masks of the slots that are known to be cases, to be controls, and to be neither."""
        return self.inner.known(design, horizons, controls)

    def settling_causes(self) -> slice:
        """The causes whose time settles a subject's status, counting from 0."""
        return self.inner.settling_causes()

    def visits(self, design: Design, xp: Any) -> tuple[Any, Any]:
        """Each slot's two bounds in the study's time, with 0 for a right one that is no further visit."""
        return self.inner.visits(design, xp)

    def clear_until(self, left: np.ndarray, cause: np.ndarray, columns: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """Until when each subject was free of any event: one reading, or the two between which the truth lies."""
        return self.inner.clear_until(left, cause, columns)

    def histories(self, design: Design) -> tuple[Array, Array, Array, Array]:
        """What may have befallen each slot: each history's share, and the bounds and the cause of its first event."""
        return self.inner.histories(design)

    def imputed(self, design: Design, weights: np.ndarray, fit: Fitter) -> Design:
        """The design, with those shares as a fit gives them."""
        return self.inner.imputed(design, weights, fit)

    # A first stage

    def first_stage(self, design: Design, weights: Float[Array, "tiles rows"]) -> FirstStage | None:
        """Its fit for these weights, in pure JAX. The pipeline adds its uncertainty to every interval."""
        return self.inner.first_stage(design, weights)

    def moved(self, design: Design, weights: np.ndarray, coefficients: np.ndarray, fit: Fitter) -> Design:
        """The design with the rows that other coefficients would give."""
        return self.inner.moved(design, weights, coefficients, fit)

    def words(self, request: Request) -> Wording:
        return self.inner.words(request)


def first_stage_of(design: Design, weights: Any) -> FirstStage:
    """The first stage of a design of NumPy arrays, in double precision."""
    with precision(np.float64):
        return jax.device_get(_first_stage(slots_as_rows(design), weights))


@program
def _first_stage(design: Design, weights: Array) -> FirstStage:
    return design.model.first_stage(design, weights)
