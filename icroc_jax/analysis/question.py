"""What a question is made of: a statistic, the tables and figures made from it, and its warnings."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jax.tree_util import Partial

from icroc_jax.analysis.record import Analysis
from icroc_jax.analysis.sample import Sample
from icroc_jax.analysis.settings import Settings
from icroc_jax.inference.task import Task
from icroc_jax.report.findings import Picture, Row, View


class Fitted(NamedTuple):
    """A marker that has been fitted and is about to be resampled."""

    name: str
    sample: Sample
    settings: Settings
    times: np.ndarray
    grid: np.ndarray
    task: Task
    theta: np.ndarray


class Plan(NamedTuple):
    """`statistic(params, design, weights)` gives a dict of arrays, for the sample and for each replicate."""

    statistic: Partial
    kept: Mapping[str, Any] = {}  # for the question's own tables


class TableSpec(NamedTuple):
    """A table, declared once. `to_frame`, the CSV files, the JSON, the terminal and the report follow from it."""

    name: str
    rows: Callable[[Analysis], Iterable[Row]]
    view: Callable[[Analysis, list[Row]], View | None] | None = None  # without one, no reader is shown it
    json_key: str | None = None
    needs: str | None = None  # the setting that asks for it
    printed: bool = True  # or in the report alone
    internal: bool = False  # for a figure alone


class FigureSpec(NamedTuple):
    """A figure, which `report.plots` draws under the same name from these tables."""

    name: str
    tables: tuple[str, ...]
    picture: Callable[[Analysis], Picture | None]


class Question(NamedTuple):
    parts: tuple[TableSpec | FigureSpec, ...]
    plan: Callable[[Fitted], Plan | None] | None = None
    warnings: Callable[[Analysis], Iterable[str]] | None = None
