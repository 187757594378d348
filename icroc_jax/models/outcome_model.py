"""The interface of an outcome model: how what was seen of the subjects becomes rows, and how a fit to them is read.

Each model refines another, its `inner`, down to the paper's. It overrides what it changes, and leaves the rest to that.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from icroc_jax import defaults
from icroc_jax.kernels.arrays import AnyArray, Numbers, namespace
from icroc_jax.kernels.programs import Part, computed, program
from icroc_jax.sieve.building import Sieve, Subjects
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Theta


class Request(NamedTuple):
    """What the user gave and asked for, from which each model knows whether it is wanted."""

    cause_names: tuple[str, ...] = ()
    competing_reading: str | None = None  # None unless competing events have dates of their own
    controls: str = defaults.CONTROLS
    columns: tuple[str, ...] = ()  # the names of `Subjects.columns`
    guided: bool = False
    estimator: str = defaults.ESTIMATOR

    @property
    def covariates(self) -> list[str]:
        return [key.removeprefix(defaults.COVARIATE) for key in self.columns if key.startswith(defaults.COVARIATE)]


class Horizons(NamedTuple):
    """What the read-outs need to know of the horizons. It does not depend on the fit."""

    times: Float[AnyArray, " horizons"]
    basis: Float[AnyArray, "horizons *spans time_bases"]  # the I-splines at t
    passed: Bool[AnyArray, " horizons *slots"]  # right ≤ t
    pending: Bool[AnyArray, " horizons *slots"]  # left < t < right
    rows: Any = None  # whatever else the model needs: arrays with a first axis of horizons
    # For a reading that brackets a thin horizon:
    as_of: Float[AnyArray, " horizons *slots"] | None = None  # the times, other than t, that `rows` were made for
    overdue: Bool[AnyArray, " horizons *slots"] | None = None  # who, if still free of any event, counts as a case


class Clock(NamedTuple):
    """Each slot's own time is `typical · exp(log_speed) · (t / typical)^power`."""

    log_speed: AnyArray
    power: AnyArray
    typical: AnyArray

    def of(self, slots: Numbers | slice) -> "Clock":
        return Clock(self.log_speed.ravel()[slots], self.power.ravel()[slots], self.typical)

    def at(self, time: Numbers) -> AnyArray:
        xp = namespace(self.log_speed, time)
        inside = (time > 0) & xp.isfinite(time)
        log_time = xp.log(xp.where(inside, time, 1) / self.typical)
        return xp.where(inside, self.typical * xp.exp(self.log_speed + self.power * log_time), time)

    def inverse(self, own: Numbers) -> AnyArray:
        """The study's time at which a slot's own is this."""
        return Clock(-self.log_speed / self.power, 1 / self.power, self.typical).at(own)


class FirstStage(NamedTuple):
    """Coefficients that are fitted before the sieve, and that the rows are made with."""

    coefficients: Float[AnyArray, " k"]
    information: Float[AnyArray, "k k"]
    converged: Bool[AnyArray, ""]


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
Fitter = Callable[[Design, Numbers], tuple[Numbers, Numbers]]


class OutcomeModel(Part):
    """A subclass's fields are arrays in its design's layout, which `design` fills in."""

    inner: Any

    @classmethod
    def refining(cls, inner: "OutcomeModel", request: Request) -> "OutcomeModel":
        """This model around `inner` if the request calls for it, and otherwise `inner`."""
        return cls(inner)

    # The rows

    def prepared(self, subjects: Subjects) -> Subjects:
        """Concrete subjects, checked, with whatever `design` needs of them that no marker changes."""
        return self.inner.prepared(subjects)

    def design(self, subjects: Subjects, sieve: Sieve, fit: Fitter | None = None) -> Design:
        """The rows, concrete or traced. If they need reading in their own way, the design's `model` is this one."""
        return self.inner.design(subjects, sieve, fit)

    def extra_rows(self) -> Callable[[Design], Any] | None:
        """For rows that depend on the weights, and so are made anew in each replicate: what makes them."""
        return self.inner.extra_rows()

    def room(self, subjects: int, bases: int, horizons: int) -> int:
        """How many more numbers it keeps for each subject, for the limits on memory."""
        return self.inner.room(subjects, bases, horizons)

    # Reading a fit

    def horizons(self, design: Design, times: Numbers) -> Horizons:
        return self.inner.horizons(design, times)

    def as_of(self, design: Design, horizons: Horizons, times: Numbers) -> Horizons:
        """The horizons, with each undetermined slot read at its own of these times, as (horizons, *slots)."""
        return self.inner.as_of(design, horizons, times)

    def status(self, theta: Theta, design: Design, horizons: Horizons, controls: str) -> tuple[Array, Array]:
        """Each slot's probability of being a case, and of being a control, as (horizons, *slots)."""
        return self.inner.status(theta, design, horizons, controls)

    def clock(self, design: Design) -> Clock | None:
        """The time in which the sieve is fitted, if that is not the study's."""
        return self.inner.clock(design)

    # What was seen, without a fit

    def known(self, design: Design, horizons: Horizons, controls: str) -> tuple[Any, Any, Any]:
        """Masks of the slots that are known to be cases, to be controls, and to be neither."""
        return self.inner.known(design, horizons, controls)

    def settling_causes(self) -> slice:
        """The causes whose time settles a subject's status, counting from 0."""
        return self.inner.settling_causes()

    def visits(self, design: Design) -> tuple[Any, Any]:
        """Each slot's two bounds in the study's time, with 0 for a right one that is no further visit."""
        return self.inner.visits(design)

    def in_study_time(self, design: Design) -> Design:
        """The design, with the bounds as they were seen."""
        return self.inner.in_study_time(design)

    def clear_until(self, left: np.ndarray, cause: np.ndarray, columns: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """Until when each subject was free of any event: one reading, or the two between which the truth lies."""
        return self.inner.clear_until(left, cause, columns)

    def histories(self, design: Design) -> tuple[Array, Array, Array, Array]:
        """What may have befallen each slot: each history's share, and the bounds and the cause of its first event."""
        return self.inner.histories(design)

    def imputed(self, design: Design, weights: Numbers, fit: Fitter) -> Design:
        """The design, with those shares as a fit gives them."""
        return self.inner.imputed(design, weights, fit)

    # A first stage

    def first_stage(self, design: Design, weights: Float[Array, " *slots"]) -> FirstStage | None:
        """Its fit for these weights, in pure JAX. The pipeline adds its uncertainty to every interval."""
        return self.inner.first_stage(design, weights)

    def moved(self, design: Design, coefficients: Numbers) -> Design:
        """The design with the rows that other coefficients would give."""
        return self.inner.moved(design, coefficients)

    def words(self, request: Request) -> Wording:
        return self.inner.words(request)


def first_stage_of(design: Design, weights: Numbers) -> FirstStage:
    return computed(_first_stage, design.slots_as_rows(), weights)


@program
def _first_stage(design: Design, weights: Array) -> FirstStage:
    return design.model.first_stage(design, weights)
