"""The forms in which any result can be shown: as text, JSON, a report, or a folder of files."""

import os
from dataclasses import replace
from typing import Literal

from icroc_jax import defaults
from icroc_jax.data.doubts import warn
from icroc_jax.errors import printable, quote
from icroc_jax.report.export import as_json, save_all
from icroc_jax.report.files import check_report
from icroc_jax.report.findings import Findings
from icroc_jax.report.text import as_text

Use = Literal["json", "text", "report", "save", "r"]
_NOT_HTML = (".pdf", ".doc", ".docx", ".rtf")


class Reported:
    """A subclass gives its findings, of which it need compute only those that one use shows."""

    warnings: tuple[str, ...]
    _inputs: tuple[str, ...] = ()  # the files that no output may replace

    def to_json(self, *, show_rows: bool = False) -> str:
        """What the command prints with `--json`. With `show_rows` it holds the example rows, and any identifiers."""
        return as_json(self._for("json", show_rows))

    def to_text(self, warnings: bool = True) -> str:
        """What `print` shows."""
        return as_text(self._for("text", show_rows=True), warnings)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        command: str | None = None,
        show_rows: bool = False,
        overwrite: bool = False,
    ) -> None:
        """Write the whole analysis as one self-contained HTML page.

        If it holds something that was not asked for, the same replicates are run again, on this host alone.
        The page ends with the `command` that made it: by default the call, with `...` for the data.
        It holds subjects' rows and identifiers only with `show_rows`, and replaces a file that is no report of ours
        only with `overwrite`.
        """
        from icroc_jax.report.html import write_report

        check_report(path, self._inputs, overwrite)
        if str(path).lower().endswith(_NOT_HTML):
            warn([f"The report is an HTML page, though it is named {quote(path)}. A browser can print it as a PDF."])
        findings = self._for("report", show_rows)
        write_report(findings if command is None else replace(findings, command=printable(command)), path)

    def save(
        self,
        folder: str | os.PathLike[str],
        format: str = defaults.FIGURE_FORMAT,
        *,
        show_rows: bool = False,
        overwrite: bool = False,
    ) -> None:
        """Write every table as CSV, and every figure as SVG, PDF or PNG, into a folder, in place of an earlier save's.

        A folder that holds other files needs `overwrite`. `show_rows` is as in `report`.
        """
        save_all(self._for("save", show_rows), folder, format, overwrite)

    def __repr__(self) -> str:
        return self.to_text()

    def _for(self, use: Use, show_rows: bool = False) -> Findings:
        raise NotImplementedError


def findings_for_r(result: Reported) -> Findings:
    """With the JSON's tables, and the points of the curves that R draws."""
    return result._for("r")  # noqa: SLF001
