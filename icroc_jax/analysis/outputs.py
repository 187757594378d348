"""What every result can do: describe itself, and give its questions' tables and figures in each form."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import cloudpickle
import numpy as np

from icroc_jax.analysis.methods import paragraphs, settings_of
from icroc_jax.analysis.question import Analysis, FigureSpec, Question, TableSpec
from icroc_jax.analysis.reported import Reported, Use
from icroc_jax.analysis.sample import data_of
from icroc_jax.data.doubts import for_files
from icroc_jax.errors import InputError, choose
from icroc_jax.report import prose
from icroc_jax.report.findings import Findings, Picture, Row, Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Spec = TableSpec | FigureSpec


class Outputs(Reported):
    """A subclass lists its questions, and gives the words that head its report."""

    _QUESTIONS: ClassVar[tuple[Question, ...]]
    _TITLE: ClassVar[str]

    def __init__(self, analyses: Sequence[Analysis], notes: Iterable[str]) -> None:
        """Several analyses are of one sample at different horizons, and their tables are stacked."""
        self._analyses, self._analysis, self._notes = analyses, analyses[0], tuple(notes)
        self._inputs = self._analysis.sample.source.paths
        self._tables: dict[str, list[Row]] = {}
        self.times = np.concatenate([analysis.times for analysis in analyses])
        asked = [warning for analysis in analyses for warning in (*analysis.notes, *self._warnings(analysis))]
        self._said = (*self._notes, *dict.fromkeys(asked))
        self.warnings = tuple(map(str, self._said))
        self._whole: Any = None  # the same analysis with all that a report shows
        functions = self._analysis.settings.users_terms
        for part in self._parts():
            if functions and isinstance(part, TableSpec) and part.refits and self._asked(part):
                self._rows(part.name)
        for function in functions:
            function.seal()

    @property
    def settings(self) -> dict[str, Any]:
        """The choices behind the numbers."""
        return settings_of(self._analysis)

    @property
    def data(self) -> dict[str, Any]:
        """What was read, used and left out, and how the subjects are censored."""
        return data_of(self._analysis.sample)

    def __getstate__(self) -> bytes:
        """The traces of a penalty or a projection stay behind, so all that needs them is computed first."""
        if self._analysis.settings.users_terms:
            with contextlib.suppress(InputError):  # a report that is too large is refused when it is asked for
                self._complete()
        return cloudpickle.dumps(self.__dict__)

    def __setstate__(self, state: bytes) -> None:
        self.__dict__.update(cloudpickle.loads(state))

    def _for(self, use: Use, show_rows: bool = False) -> Findings:
        drawn = {table for part in self._parts() if isinstance(part, FigureSpec) for table in part.tables}
        drawn_in_r = ("roc_drawn", "decision_curve") if self._analysis.fits else ()  # which need no further fit
        as_asked = self._analysis.settings.as_asked

        def wanted(part: Spec) -> bool:
            if isinstance(part, FigureSpec):
                return use in ("report", "save")
            return {
                "json": part.json_key is not None,
                "r": part.json_key is not None or part.name in drawn_in_r,
                "text": part.printed and part.view is not None and self._question_of(part).asked(as_asked),
                "report": part.view is not None or part.name in drawn,
                "save": True,
            }[use]

        if use != "report":
            return self._findings(wanted, show_rows)
        whole = self._complete()
        return replace(whole._findings(wanted, show_rows), methods=whole._methods())  # noqa: SLF001

    def _account(self, show_rows: bool) -> tuple[dict[str, Any], tuple[str, ...]]:
        """The data and the warnings, with subjects' rows and identifiers only if those are wanted."""
        if show_rows:
            return self.data, self.warnings
        return self.data | {"examples": []}, tuple(map(str, map(for_files, self._said)))

    def _questions(self, analysis: Analysis) -> list[Question]:
        return [question for question in self._QUESTIONS if question.asked(analysis.settings)]

    def _warnings(self, analysis: Analysis) -> list[str]:
        return [
            text for question in self._questions(analysis) if question.warnings for text in question.warnings(analysis)
        ]

    def _methods(self) -> tuple[str, ...]:
        return paragraphs(self._analysis, self._questions(self._analysis))

    def _complete(self) -> Self:
        return self

    def _wording(self) -> tuple[tuple[str, ...], str, str]:
        """The names of what is assessed, the report's first sentence, and the call."""
        raise NotImplementedError

    def _frame(self, table: str) -> "pd.DataFrame":
        import pandas as pd

        choose(
            "table", table, [part.name for part in self._parts() if isinstance(part, TableSpec) and not part.internal]
        )
        return pd.DataFrame(self._rows(table))

    def _plot(self, kind: str, ax: "Axes | None", marker: str | None, time: float | None) -> "Axes":
        from icroc_jax.report.figures import draw

        figures = {part.name: part for part in self._parts() if isinstance(part, FigureSpec)}
        choose("kind", kind, list(figures))
        if kind in ("groups", "landmarks") and figures[kind].picture(self._analysis) is None:
            raise InputError("With by=, use plot('groups'). With landmarks alone, use plot('landmarks').")
        findings = self._findings(lambda part: isinstance(part, TableSpec) and part.name in figures[kind].tables)
        return draw(findings, kind, ax, marker, time)

    def _parts(self) -> list[Spec]:
        return [part for question in self._QUESTIONS for part in question.parts]

    def _asked(self, part: Spec) -> bool:
        return isinstance(part, FigureSpec) or self._question_of(part).asked(self._analysis.settings)

    def _question_of(self, part: Spec) -> Question:
        return next(question for question in self._QUESTIONS if part in question.parts)

    def _rows(self, table: str) -> list[Row]:
        specs = {part.name: part for part in self._parts() if isinstance(part, TableSpec)}
        if (need := self._question_of(specs[table]).needs) and not need.met(self._analysis.settings):
            raise InputError(f"For the table '{table}', run the analysis with {need.argument}.")
        if table not in self._tables:
            self._tables[table] = [row for analysis in self._analyses for row in specs[table].rows(analysis)]
        return self._tables[table]

    def _made(self, part: Spec) -> Table | Picture | None:
        if isinstance(part, FigureSpec):
            pictures = [picture for analysis in self._analyses if (picture := part.picture(analysis))]
            return (
                pictures[0]._replace(panels=[panel for each in pictures for panel in each.panels]) if pictures else None
            )
        rows = self._rows(part.name)
        return Table(
            part.name, rows, part.json_key, part.view(self._analysis, rows) if part.view else None, part.internal
        )

    def _findings(self, wanted: Callable[[Spec], bool], show_rows: bool = False) -> Findings:
        """Only the parts that are wanted are computed."""
        parts = [self._made(part) for part in self._parts() if wanted(part) and self._asked(part)]
        (names, lead, command), (data, warnings) = self._wording(), self._account(show_rows)
        return Findings(
            title=self._TITLE,
            lead=lead,
            parts=tuple(part for part in parts if part is not None),
            markers=names,
            times=tuple(self.times.tolist()),
            data=data,
            settings=self.settings,
            warnings=warnings,
            command=command,
            inputs=self._inputs,
            closing=prose.estimation(self.settings),
        )
