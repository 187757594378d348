"""The arguments of `plan`, checked."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from icroc_jax import defaults, limits
from icroc_jax.analysis.planning.schedules import Schedule
from icroc_jax.analysis.planning.sizes import LADDER, Demand
from icroc_jax.data.kinds import as_column
from icroc_jax.errors import InputError, as_integer, as_number, choose, require_whole
from icroc_jax.remedies import argument

Several = float | Any  # one number, or a list of them
FEWEST_STUDIES = 50
_SHARE = "at least 0 and below 1, such as 0.1 for 10%", lambda x: 0 <= x < 1
_POSITIVE = "above 0", lambda x: 0 < x < np.inf
_AUC = "at least 0.5 and below 1", lambda x: 0.5 <= x < 1
_RULES: dict[str, tuple[str, Callable[[float], bool]]] = {
    "n": (f"a whole number from {LADDER[0]} to {LADDER[-1]:,}", lambda x: LADDER[0] <= x <= LADDER[-1] and x % 1 == 0),
    "time": _POSITIVE,
    "auc": _AUC,
    "risk": ("between 0 and 1, such as 0.3 for 30%", lambda x: 0 < x < 1),
    "visit_every": _POSITIVE,
    "follow_up": _POSITIVE,
    "dropout": _SHARE,
    "missed": _SHARE,
    "jitter": ("a share of the gap, at least 0 and below 0.5", lambda x: 0 <= x < 0.5),
    "shape": ("from 0.1 to 10", lambda x: 0.1 <= x <= 10),
    "null": _AUC,
    "other_auc": _AUC,
    "correlation": ("between -1 and 1", lambda x: -1 < x < 1),
    "power": ("above 0.05 and at most 0.995, such as 0.8", lambda x: 0.05 < x <= 0.995),
    "width": ("between 0 and 1: the whole width, such as 0.1 for ± 0.05", lambda x: 0 < x < 1),
}
_SEVERAL = ("n", "auc", "visit_every", "follow_up")
_OPTIONAL = ("n", "auc", "risk", "other_auc", "power", "width")


class Assumptions(NamedTuple):
    """See `plan`."""

    n: Any
    time: float
    auc: Any
    risk: Any
    visit_every: Any
    follow_up: Any
    dropout: float
    missed: float
    jitter: float
    shape: float
    null: float
    other_auc: float | None
    correlation: float
    power: float | None
    width: float | None
    n_studies: int
    unit: str | None

    @property
    def demands(self) -> list[Demand]:
        asked = {"ci_width": self.width, "power": self.power}
        return [Demand(measure, value) for measure, value in asked.items() if value is not None]

    @property
    def against(self) -> float:
        return self.null if self.other_auc is None else self.other_auc

    def schedule(self, gap: float, follow_up: float) -> Schedule:
        return Schedule.of(self.time, gap, follow_up, self.dropout, self.missed, self.jitter)


def checked(given: Assumptions, has_pilot: bool) -> Assumptions:
    require_whole(argument("n_studies"), studies := as_integer(given.n_studies), FEWEST_STUDIES, limits.STUDIES)
    asked = given._replace(n_studies=studies, **{name: _checked(name, getattr(given, name)) for name in _RULES})
    own = [name for name in ("auc", "risk", "other_auc") if getattr(asked, name)] + ["shape"] * (asked.shape != 1)
    if has_pilot and own:
        raise InputError(
            f"A pilot gives the AUC, the risk and the shape, for one marker. Leave out {argument(own[0])}."
        )
    if asked.other_auc is None and asked.correlation != 0.5:
        raise InputError(f"{argument('correlation')} is that with a second marker. Give its {argument('other_auc')}.")
    if asked.other_auc is None and min(asked.auc or [1]) < asked.null:
        raise InputError(
            f"{argument('auc')} is {min(asked.auc):g}, below the null of {asked.null:g}. Are they swapped?"
        )
    if asked.unit is not None:
        choose(argument("unit"), asked.unit, list(defaults.DAYS_IN))
    if not has_pilot and (asked.auc is None or asked.risk is None):
        raise InputError(f"Give both {argument('auc')} and {argument('risk')}, or else a pilot study.")
    if (asked.n is None) == (not asked.demands):
        raise InputError(
            f"Give either {argument('n')}, to learn what that many patients give; or {argument('power')} or"
            f" {argument('width')}, to learn how many are needed."
        )
    if asked.other_auc is not None and asked.null != 0.5:
        raise InputError(f"The test is against {argument('null')} or {argument('other_auc')}. Give only one.")
    if asked.power is not None and asked.against in (asked.auc or ()):
        raise InputError(f"No number of patients can tell an AUC of {asked.against:g} from {asked.against:g}.")
    combinations = np.prod([len(getattr(asked, name) or [0]) for name in _SEVERAL])
    limits.require("combinations in a plan", int(combinations), limits.PLANNED_ROWS, "Make several plans.")
    for gap, follow_up in itertools.product(asked.visit_every, asked.follow_up):
        _require_visits_around(asked, gap, follow_up)
    return asked


def _checked(name: str, given: Any) -> Any:
    if given is None and name in _OPTIONAL:
        return None
    listed: Any = as_column(given) if name in _SEVERAL else [given]
    values = [as_number(argument(name), each) for each in listed]
    words, is_allowed = _RULES[name]
    if not values or (wrong := [value for value in values if not is_allowed(value)]):
        raise InputError(f"{argument(name)} must be {words}, not {f'{wrong[0]:g}' if values else 'empty'}.")
    values = [int(value) if name == "n" else value for value in values]
    return list(dict.fromkeys(values)) if name in _SEVERAL else values[0]


def _require_visits_around(asked: Assumptions, gap: float, follow_up: float) -> None:
    schedule, time = asked.schedule(gap, follow_up), asked.time
    if time > follow_up:
        raise InputError(f"The horizon of {time:g} is past the follow-up of {follow_up:g}. Give both in one unit.")
    slack = asked.jitter / 4  # within which over a third are seen on the horizon's other side
    if schedule.horizon < 1 - slack:
        raise InputError(
            f"With a visit every {gap:g}, nobody is seen by the horizon of {time:g}. Give a gap of at most {time:g}, in"
            " the horizon's unit."
        )
    if schedule.last_visit < schedule.horizon - slack:
        steps = np.ceil(schedule.horizon)
        raise InputError(
            f"With a visit every {gap:g} and a follow-up of {follow_up:g}, the last visit is at"
            f" {gap * schedule.last_visit:g}, before the horizon of {time:g}. Follow them until {gap * steps:g},"
            f" see them every {time / steps:.4g}, or take {gap * schedule.last_visit:g} as the horizon."
        )
