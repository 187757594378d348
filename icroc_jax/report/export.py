"""Results for other programs: JSON, CSV and figure files."""

import csv
import io
import json
import math
import os
from typing import Any

from icroc_jax import defaults
from icroc_jax.errors import choose, printable
from icroc_jax.remedies import argument
from icroc_jax.report.files import write_folder
from icroc_jax.report.findings import Findings
from icroc_jax.report.text import as_text


def as_json(findings: Findings) -> str:
    """One object, which opens with the account of the data."""
    tables = {table.json_key: table.rows for table in findings.tables.values() if table.json_key}
    return strict_json(
        {"data": findings.data, **tables, "settings": findings.settings, "warnings": list(findings.warnings)}
    )


def strict_json(document: dict[str, Any]) -> str:
    """With null for a number that is missing or infinite."""
    return json.dumps(_finite(document), indent=2, allow_nan=False)


def as_csv(rows: list[dict[str, Any]]) -> str:
    """Rows as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return ("'" if value.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(value)
        return "" if value != value else value

    buffer = io.StringIO()
    # Quoted, so that a spreadsheet that splits on semicolons cannot start a cell inside a name.
    writer = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(rows[0])
    writer.writerows([cell(value) for value in row.values()] for row in rows)
    return buffer.getvalue()


def save_all(findings: Findings, folder: str | os.PathLike[str], format: str, overwrite: bool) -> None:
    """Every table and figure. File names are ours alone, never the user's text."""
    from icroc_jax.report.figures import figures

    choose(argument("format"), format, defaults.FIGURE_FORMATS)
    tables = {name: table.rows for name, table in findings.tables.items() if not table.internal}
    # The byte-order mark makes Excel read the names as UTF-8.
    texts = {f"{name}.csv": "\ufeff" + as_csv(rows) for name, rows in tables.items() if rows}
    texts["summary.txt"] = as_text(findings) + "\n"
    files = {name: text.encode() for name, text in texts.items()}
    files |= {f"{name}.{format}": figure.contents for name, figure in figures(findings, format).items()}
    write_folder(folder, files, findings.inputs, overwrite)


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
