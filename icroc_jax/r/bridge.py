"""The Python half of icroc.R. Only numbers, text and lists cross between the two, as reticulate misreads NA."""

import inspect
import json
import warnings
from collections.abc import Callable
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import icroc_jax as icroc
from icroc_jax.analysis.developing.model import model_from
from icroc_jax.analysis.reported import Reported, findings_for_r
from icroc_jax.data import surv
from icroc_jax.data.causes import is_censored_state
from icroc_jax.data.columns import refuse, with_quiet_nans
from icroc_jax.data.dates import DAY
from icroc_jax.data.doubts import deferred
from icroc_jax.data.matching import several
from icroc_jax.errors import READER, AnalysisWarning, InputError, Reader, listing, quote
from icroc_jax.r.durations import without_durations
from icroc_jax.report.files import check_folder, check_report
from icroc_jax.report.findings import Row

_OF_THE_FORMULA = {"left", "right", "time", "event", "censored", "marker", "risk", "predictors"}
_ON_THE_BOUNDS_SCALE = ("competing_time", "last_time")
_OF_THE_FILES = ("show_rows", "overwrite")
_DIGITS = 3  # of a duration's seconds; more are the rounding of R's conversion
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY, "weeks": 7 * DAY}
_IN_PLACE_OF = {
    "subset": "Pass subset(data, ...) as the data.",
    "na.action": "A subject is left out only for a marker that it lacks, with a warning.",
    "missing": "Set those values to NA.",
    "paper": 'The paper has estimator = "plugin", marker_scale = "raw" and method = "bca".',
    "level": "Did you mean confidence_level?",
    "seed": "Did you mean rng?",
}


def _parameters(*functions: Callable[..., object]) -> set[str]:
    return {name for function in functions for name in inspect.signature(function).parameters} - _OF_THE_FORMULA


def unknown_argument(analysis: str, names: list[str]) -> str | None:
    """An error, if one of these is the argument of no layout and not of the analysis."""
    known = _parameters(getattr(icroc, analysis), icroc.from_intervals, icroc.from_time_event) | set(_OF_THE_FILES)
    name = next((name for name in names if name not in known), None)
    if name is None:
        return None
    nearest = "".join(f"Did you mean {each}?" for each in get_close_matches(name, known, 1))
    return f"icroc_{analysis}() has no argument {quote(name)}. {_IN_PLACE_OF.get(name, nearest)}".strip()


def _doubles(values: ArrayLike) -> np.ndarray:
    return with_quiet_nans(np.atleast_1d(np.asarray(values, float)))


def column(kind: str, values: ArrayLike, levels: list[str], name: str | None) -> pd.Series:
    """From numbers alone: the values themselves, seconds (since 1970, for dates), or places among the `levels`."""
    found: Any = _doubles(values)
    if kind == "dates":
        found = pd.to_datetime(found, unit="s")
    elif kind == "durations":  # NaT stands for an open end, as NA does
        found = pd.to_timedelta(np.where(np.isfinite(found), found, np.nan).round(_DIGITS), unit="s")
    elif kind != "numbers":
        found = pd.Categorical.from_codes(np.nan_to_num(found).astype(int) - 1, levels, ordered=kind == "ordered")
    return pd.Series(np.asarray(found, object) if kind == "text" else found, name=name)


def frame(columns: list[pd.Series] | np.ndarray, names: list[str], rows: list[str] | None) -> pd.DataFrame:
    """From a matrix, or from a list of columns."""
    found = pd.concat(columns, axis=1) if isinstance(columns, list) else pd.DataFrame(_doubles(columns))
    return found.set_axis(names or range(found.shape[1]), axis=1).set_axis(rows or range(len(found)), axis=0)


def run(analysis: str, layout: str, outcome: dict[str, Any], arguments: dict[str, Any], files: dict[str, str]) -> Any:
    """An analysis of a formula."""
    return _answer(partial(_of_a_formula, analysis, layout, outcome), arguments, files)


def run_plan(
    asked: dict[str, Any], layout: str | None, outcome: dict[str, Any], arguments: dict[str, Any], files: dict[str, str]
) -> Any:
    """With a `layout`, the rest describe a pilot."""

    def planned(of_pilot: dict[str, Any]) -> Reported:
        if "unit" in asked and (
            "origin" in of_pilot
            or "time_unit" in of_pilot
            or any(getattr(each, "dtype", np.dtype(float)).kind == "m" for each in outcome.values())
        ):
            of_pilot = of_pilot | {"unit": asked["unit"]}  # which its dates or durations are converted to
        return icroc.plan(**asked, pilot=_of_a_formula("evaluate", layout, outcome, of_pilot) if layout else None)

    return _answer(planned, arguments, files)


def _of_a_formula(analysis: str, layout: str, outcome: dict[str, Any], arguments: dict[str, Any]) -> Any:
    layout, outcome = _of_a_surv(**outcome) if layout == "surv" else (layout, outcome)
    return _analysed(getattr(icroc, analysis), getattr(icroc, layout), outcome, arguments)


def _answer(make: Callable[[dict[str, Any]], Reported], arguments: dict[str, Any], files: dict[str, str]) -> Any:
    """The result's plain values."""
    writing = {name: bool(arguments.get(name)) for name in _OF_THE_FILES}
    arguments = {name: value for name, value in arguments.items() if name not in writing}

    def found_of() -> dict[str, Any]:
        if "report" in files:
            check_report(files["report"], (), writing["overwrite"])
        if "save" in files:
            check_folder(files["save"], writing["overwrite"])
        findings = findings_for_r(result := make(arguments))
        tables = {name.removesuffix("_drawn"): table.rows for name, table in findings.tables.items() if table.rows}
        found: dict[str, Any] = {"tables": {name: _columns(rows) for name, rows in tables.items()}}
        about = {"settings": findings.settings, "data": getattr(result, "data", findings.data)}
        found |= json.loads(json.dumps(about | {"methods": findings.methods}))
        found["model"] = result.model.to_json() if isinstance(result, icroc.Development) else None
        found |= {"text": result.to_text(warnings=False), "error": None, "source": result}
        _write(result, files, writing)
        return found

    return _in_rs_words(found_of)


def table(result: Any, name: str) -> Any:
    """One that takes further work, and so is made only when it is asked for."""
    return _in_rs_words(lambda: {"columns": _columns(result.to_frame(name).to_dict("records"))})


def predict(model: str, patients: pd.DataFrame, times: ArrayLike, as_read: list[str]) -> Any:
    """From a model's JSON."""
    return _in_rs_words(
        lambda: {"risks": model_from(model, "The file").predict(patients, _doubles(times), as_read=as_read)}
    )


def predictors_of(model: str) -> Any:
    return _in_rs_words(lambda: {"names": [each.name for each in model_from(model, "The file").predictors]})


def _in_rs_words(work: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """What it gives, or else its error; and the warnings in either case."""
    reader = READER.set(Reader(first_row=1, in_r=True, gives_surv=True))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AnalysisWarning)
        try:
            found = work()
        except InputError as error:
            found = {"error": str(error), "rows": np.array(error.rows, float) + 1}
        finally:
            READER.reset(reader)
    return found | {"warnings": list(dict.fromkeys(str(warning.message) for warning in caught))}


def _of_a_surv(
    name: str, kind: str, states: list[str], matrix: np.ndarray, unit: str
) -> tuple[str, dict[str, pd.Series]]:
    """The layout and the columns of one that was made beforehand. The first of its `states` is no event."""
    entry, left, right, state = surv.decoded(kind, states[1:], _doubles(matrix))
    refuse(np.isnan(entry + left + right), None, "The Surv is NA", "Correct it, or leave the row out.")
    surv.refuse_late_entry(entry, "The Surv", None)
    if kind in ("interval", "left"):
        return "from_intervals", {
            "left": pd.Series(left, name=f"{name}'s left"),
            "right": pd.Series(right, name=f"{name}'s right"),
        }
    levels = states if states[1:] else ["censored", "event"]
    status = np.where(np.isinf(right), levels[0], state if states[1:] else levels[1])
    time = left if not surv.duration_unit(unit) else pd.to_timedelta((left * _SECONDS[unit]).round(_DIGITS), unit="s")
    return "from_time_event", {
        "time": pd.Series(time, name="time"),
        "event": pd.Series(pd.Categorical(status, levels), name=name),
    }


def _analysed(
    analysis: Callable[..., Reported],
    layout: Callable[..., icroc.Intervals],
    outcome: dict[str, Any],
    arguments: dict[str, Any],
) -> Reported:
    """Each argument goes to whichever of the two functions has it."""
    timed = without_durations(outcome | arguments)
    outcome, arguments = ({name: timed[name] for name in part} for part in (outcome, arguments))
    in_data = arguments.pop("in_data", None)  # a panel whose rows are the data's own, and need no matching
    if "event" in outcome and outcome["event"].dtype == "category":
        outcome, arguments = _with_states(outcome, arguments)
    of_layout, of_analysis = _parameters(layout), _parameters(analysis) | {"marker", "risk", "predictors"}
    (of_layout if "cause" in arguments else of_analysis).discard("no_event")  # it is of the cause, or else the status
    if unusable := [name for name in arguments if name not in of_layout | of_analysis]:
        raise InputError(f"icroc_{analysis.__name__}() cannot use {listing(unusable)} with this kind of Surv.")
    with deferred():
        intervals = layout(**outcome | {name: value for name, value in arguments.items() if name in of_layout})
    scaled = {name: getattr(intervals, name) for name in _ON_THE_BOUNDS_SCALE if name in of_layout & set(arguments)}
    given = {name: value for name, value in arguments.items() if name in of_analysis}
    if analysis is icroc.develop:  # R's NULL leaves an argument out
        given = {"predictors": None} | given
    if in_data is not None:
        given |= {"markers": in_data, "subject": None}
    return analysis(intervals.left, intervals.right, **given | scaled)


def _with_states(outcome: dict[str, Any], arguments: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """For a status that is a factor: which levels are events and, if there are several kinds, the cause."""
    state, others = outcome["event"], {name: value for name, value in arguments.items() if name != "no_event"}
    none = _no_event_levels(state, list(map(str, several(arguments.get("no_event")))))
    events = [level for level in state.unique() if level not in none]
    if "event_is" in others:  # and the other events censor
        return outcome, others
    if len(events) > 1 or "cause_of_interest" in others:
        others = {"cause": state} | others | {"no_event": none}
    return outcome | {"event_is": events, "no_event": none}, others


def _no_event_levels(state: pd.Series, named: list[str]) -> list[str]:
    levels = state.cat.categories
    if absent := [level for level in named if level not in levels]:
        raise InputError(f"no_event holds {listing(absent)}, but the levels are {listing(levels)}.")
    none = [level for level in levels if is_censored_state(level) or level in named or level == levels[0] == "0"]
    if levels[0] not in none and not named:
        raise InputError(
            f"To Surv, the first level of {quote(state.name)} means that there was no event, and it is"
            f" {quote(levels[0])}. Its levels are {listing(levels)}: name those that mean no event, with no_event."
        )
    return none


def _write(result: Reported, files: dict[str, str], writing: dict[str, Any]) -> None:
    """A file that cannot be written does not lose the numbers."""
    try:
        if "report" in files:
            result.report(files["report"], command=files["call"], **writing)
        if "save" in files:
            result.save(files["save"], **writing)
        if "save_model" in files and isinstance(result, icroc.Development):
            result.model.save(files["save_model"], overwrite=writing["overwrite"])
    except InputError as error:
        warnings.warn(str(error), AnalysisWarning, stacklevel=1)


def _columns(rows: list[Row]) -> dict[str, Any]:
    """Numbers and flags as arrays, and text as a list with None for NA."""
    table = pd.DataFrame(rows)
    return {
        str(name): values.to_numpy(bool if values.dtype == bool else float)
        if values.dtype.kind in "biuf"
        else [None if pd.isna(cell) else cell for cell in values]
        for name, values in table.items()
    }
