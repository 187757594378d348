"""A risk model that can be handed on: its equation, its predictions, and its file."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from icroc_jax import defaults
from icroc_jax._version import __version__
from icroc_jax.analysis.developing import predictors as reading
from icroc_jax.analysis.developing.predictors import Predictor
from icroc_jax.analysis.sample import Times, as_horizons
from icroc_jax.data.columns import lines_of
from icroc_jax.data.doubts import is_confirmed, refuse_doubts, warn
from icroc_jax.data.kinds import AsRead, ColumnsLike, FilePath, is_path, is_table
from icroc_jax.data.table import Table
from icroc_jax.errors import InputError, count, kind_of, listing, locate, printable, quote
from icroc_jax.models.risk import Baseline, absolute_risks
from icroc_jax.report.files import keep_unless, write_whole

FORMAT, FORMAT_VERSION = "icroc_jax risk model", 1


class Equation(NamedTuple):
    """For one cause: `link F(t) = g(log t) + Σ coefficient · (term - centre)`."""

    cause: str
    baseline: Baseline
    coefficients: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class RiskModel:
    """What `develop` fits, and `load_model` reads. It holds no patient's data.

    Attributes:
        predictors: each one's name, and its levels or its range.
        centres: the mean of each term. A missing value is filled with it.
        equations: that of the event of interest, and then that of any competing events.
        link: `"cloglog"` or `"logit"`.
        follow_up: the first and the last time that it was fitted on, rounded outward.
        time_unit: if the data said it.
        subjects, events: how many it was fitted on.
        array_columns: if the predictors were an array, its width.

    >>> import icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(100)
    >>> model = icroc.develop(left, right, {"crp": marker}, 12, n_resamples=0).model
    >>> model.predict({"crp": [3.0, 6.0]}, [12, 28]).shape
    (2, 2)
    """

    predictors: tuple[Predictor, ...]
    centres: np.ndarray
    equations: tuple[Equation, ...]
    link: str
    follow_up: tuple[float, float]
    time_unit: str | None
    subjects: int
    events: int
    array_columns: int | None = None

    @property
    def terms(self) -> list[str]:
        return [term for predictor in self.predictors for term in predictor.terms]

    def predict(self, frame: ColumnsLike, times: Times, *, as_read: AsRead | None = None) -> np.ndarray:
        """Each subject's risk of the event by each time, as (subjects, times). With competing events it is absolute.

        The columns of a data frame, a dict or a `Table` are matched by name, and others are ignored. A level that the
        model has not seen is refused. You are warned of missing values, which are filled, and of values and times
        outside those that it was fitted on. `as_read` overrules a doubt, as in `evaluate`.
        """
        horizons = as_horizons(times)
        if not len(horizons) or not np.all((horizons > 0) & np.isfinite(horizons)):
            raise InputError("times must be one or more horizons above 0.")
        columns = frame if isinstance(frame, Table) else reading.by_name(frame)
        if self.array_columns not in (None, len(columns)) and not is_table(frame):
            raise InputError(
                f"The model was fitted on an array of {self.array_columns:,} columns, not {len(columns):,}."
            )
        values, notes = reading.read_as(self.predictors, columns)
        notes = [note for note in notes if not is_confirmed(note, as_read)]
        refuse_doubts(notes)
        warn([*notes, *self._cautions(values, horizons, lines_of(next(iter(columns.values()))))])
        terms = np.hstack([each.coded(own) for each, own in zip(self.predictors, values, strict=True)])
        return self.risks(terms, horizons)

    def notes(self, frame: ColumnsLike) -> list[str]:
        """For each subject, the predictors that `predict` fills in, and those outside the model's range."""
        values, _ = reading.read_as(self.predictors, frame if isinstance(frame, Table) else reading.by_name(frame))
        found: list[list[str]] = [[] for _ in values[0]]
        for each, own in zip(self.predictors, values, strict=True):
            for remark, rows in (("filled in", np.isnan(own)), ("out of range", each.is_outside(own))):
                for row in np.flatnonzero(rows):
                    found[row].append(f"{remark}: {printable(each.name)}")
        return ["; ".join(remarks) for remarks in found]

    def scores(self, terms: np.ndarray) -> np.ndarray:
        """`β · (x - centre)` as (causes, subjects), from the coded terms."""
        return np.array([each.coefficients for each in self.equations]) @ np.nan_to_num(terms - self.centres).T

    def risks(self, terms: np.ndarray, times: np.ndarray) -> np.ndarray:
        baselines = [each.baseline for each in self.equations]
        return absolute_risks(baselines, self.scores(terms), times, self.link == "logit")

    def _cautions(self, values: list[np.ndarray], times: np.ndarray, lines: np.ndarray | None) -> list[str]:
        found, (first, last) = [], self.follow_up
        pairs = list(zip(self.predictors, values, strict=True))
        if filled := {each.name: int(np.isnan(own).sum()) for each, own in pairs if np.isnan(own).any()}:
            cells = count(sum(filled.values()), "missing value")
            rows = locate(np.isnan(values).sum(axis=0) > 0, lines)
            found.append(f"The model filled {cells} with its own means, in {listing(filled, 8)} ({rows}).")
        for each, own in pairs:
            if each.range and (outside := each.is_outside(own)).any():
                found.append(
                    f"The {reading.called(each.name)} is outside the range that the model was fitted on,"
                    f" {each.range[0]:g} to {each.range[1]:g}, in {count(int(outside.sum()), 'row')}"
                    f" ({locate(outside, lines)}). Those risks are extrapolated: check the unit."
                )
        if (outside := (times < first) | (times > last)).any():
            found.append(
                f"The time {times[outside][0]:g} is outside the follow-up that the model was fitted on, {first:g} to"
                f" {last:g}{f' {self.time_unit}' if self.time_unit else ''}. Its risks are extrapolated: check the"
                " unit."
            )
        return found

    def to_json(self) -> str:
        """The text of its file. docs/developing.md describes the format."""
        equations = [
            {"cause": cause, "knots": g.knots.tolist(), "start": g.start, "slopes": g.slopes.tolist()}
            | {"coefficients": coefficients.tolist()}
            for cause, g, coefficients in self.equations
        ]
        document = {"format": FORMAT, "format_version": FORMAT_VERSION, "made_by": f"icroc_jax {__version__}"}
        document |= vars(self) | {"predictors": [each._asdict() for each in self.predictors], "terms": self.terms}
        return json.dumps(document | {"centres": self.centres.tolist(), "equations": equations}, indent=2) + "\n"

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write it as JSON. Another model's file, or any other, is replaced only with `overwrite`."""
        if not is_path(path):
            raise InputError(f"path must be a file's name, not {kind_of(path)}.")
        text = self.to_json()
        if not overwrite:
            keep_unless(path, lambda contents: contents == text.encode())
        write_whole(path, text)

    def __repr__(self) -> str:
        names = printable(", ".join(each.name for each in self.predictors))
        return f"RiskModel of {names}, from {count(self.subjects, 'subject')} with {count(self.events, 'event')}"


def load_model(path: FilePath) -> RiskModel:
    """Read a model that `RiskModel.save` wrote. The file is plain JSON, and no code in it is run.

    Args:
        path: the file.

    Returns:
        The `RiskModel`, whose `predict` gives risks.

    >>> import pathlib, tempfile, icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(100)
    >>> made = icroc.develop(left, right, {"crp": marker}, 12, n_resamples=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     made.model.save(path := pathlib.Path(folder, "m.json"))
    ...     icroc.load_model(path).terms
    ['crp']
    """
    if not is_path(path):
        raise InputError(f"path must be a file's name, not {kind_of(path)}.")
    try:
        return model_from(Path(path).read_bytes(), quote(os.fspath(path)))
    except OSError as error:
        raise InputError(f"Cannot read {quote(path)}: {error.strerror}.") from None


def model_from(text: str | bytes, name: str) -> RiskModel:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{name} is not a saved model, or is not the whole of one.")
    if document.get("format_version") != FORMAT_VERSION:
        version = quote(document.get("format_version"))
        raise InputError(
            f"{name} has the format version {version}, which icroc_jax {__version__} cannot read. Upgrade it."
        )
    try:
        return _of_version_1(document)
    except KeyError as error:
        raise InputError(f"The model in {name} is damaged: it lacks {error}.") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"The model in {name} is damaged: {printable(error)}.") from None


def _of_version_1(document: dict[str, Any]) -> RiskModel:
    def vector(holder: dict[str, Any], key: str, length: int | None) -> np.ndarray:
        values = np.array(holder[key], float)
        if values.ndim != 1 or length not in (None, len(values)) or not len(values) or not np.isfinite(values).all():
            raise ValueError(f"{key} must hold {length or 'some'} finite numbers")
        return values

    def predictor(held: dict[str, Any]) -> Predictor:
        levels = tuple(map(str, held["levels"]))
        bounds: Any = None if levels else tuple(vector(held, "range", 2).tolist())
        return Predictor(str(held["name"]), levels, held["log"] is True, bounds)

    def equation(held: dict[str, Any]) -> Equation:
        knots = vector(held, "knots", None)
        g = Baseline(knots, float(held["start"]), vector(held, "slopes", len(knots)))
        if np.any(np.diff(knots, prepend=0) <= 0) or np.any(g.slopes < 0) or not np.isfinite(g.start):
            raise ValueError("its knots must rise, and its slopes be at least 0")
        return Equation(str(held["cause"]), g, vector(held, "coefficients", len(terms)))

    predictors = tuple(map(predictor, document["predictors"]))
    terms = [term for each in predictors for term in each.terms]
    if document["link"] not in defaults.LINKS or len(document["equations"]) not in (1, 2):
        raise ValueError("its link, or its number of equations, is unknown")
    first, last = vector(document, "follow_up", 2).tolist()
    unit, width = document["time_unit"], document["array_columns"]
    return RiskModel(
        predictors,
        vector(document, "centres", len(terms)),
        tuple(map(equation, document["equations"])),
        document["link"],
        (first, last),
        unit and printable(unit),
        int(document["subjects"]),
        int(document["events"]),
        width and int(width),
    )
