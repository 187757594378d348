"""A saved model, applied to the patients of a file."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from icroc_jax.cli.column_flags import of_the_panel
from icroc_jax.errors import InputError, printable, quote

if TYPE_CHECKING:
    from icroc_jax.analysis.developing.model import RiskModel


def predicted(flags: Namespace) -> str:
    """As CSV, with a row for each of the file's."""
    from icroc_jax.analysis.developing.model import load_model
    from icroc_jax.cli.inputs import new_patients
    from icroc_jax.data.columns import labels
    from icroc_jax.data.doubts import deferred, is_confirmed, refuse_doubts
    from icroc_jax.report.export import as_csv

    model = load_model(flags.model)
    with deferred():
        table = new_patients(flags, [] if flags.panel else [each.name for each in model.predictors])
    refuse_doubts(note for note in table.source.warnings if not is_confirmed(note, flags.as_read))
    identifier = flags.subject or (table.source.identifier and table.source.identifier.name)
    subject = table[identifier] if identifier else None
    in_panel = _of_the_panel(flags, model, subject)
    columns = {each.name: _column(table, each.name, flags) for each in model.predictors if each.name not in in_panel}
    columns |= in_panel
    risks = model.predict(columns, flags.times, as_read=flags.as_read)
    name, rows = (
        ("line", table.columns_read[0].lines) if subject is None else (subject.name, labels(subject, "subject"))
    )
    headings = [printable(name).lstrip("=+-@ "), *(f"risk_{time:.10g}" for time in flags.times), "note"]
    found = zip(rows.tolist(), risks.tolist(), model.notes(columns), strict=True)
    return as_csv([dict(zip(headings, (row, *own, note), strict=True)) for row, own, note in found])


def _column(table: Any, name: str, flags: Namespace) -> Any:
    try:
        return table[name]
    except InputError as error:
        if flags.panel is None:
            raise
        raise InputError(f"The model needs {quote(name)}, which the panel lacks too. {error}") from None


def with_risks(flags: Namespace) -> dict[str, Any]:
    """The data arguments of `validate`, with the model's risks before those of any columns."""
    from icroc_jax.analysis.developing.model import load_model
    from icroc_jax.cli.inputs import load

    model = load_model(flags.model)
    if flags.landmarks:
        raise InputError("A model predicts from baseline, so --model cannot be used with --landmarks.")
    names = [each.name for each in model.predictors]
    data = load(flags, names if flags.panel is None else _among_the_files(names, flags))
    if model.time_unit and data["source"].unit not in (None, model.time_unit):
        raise InputError(
            f"The model counts time in {model.time_unit}. Give --unit {model.time_unit}, and --times in that."
        )
    columns = data.pop("predictors", {}) | _of_the_panel(flags, model, data.pop("subject", None))
    risks = model.predict(columns, flags.times, as_read=flags.as_read)
    name = Path(flags.model).stem
    while name in (data["marker"] or ()):
        name += " (saved)"
    return data | {"marker": {name: risks} | (data["marker"] or {})}


def _among_the_files(names: list[str], flags: Namespace) -> list[str]:
    from icroc_jax.cli.column_flags import columns_among

    return columns_among(names, flags, [flags.file, flags.join])


def _of_the_panel(flags: Namespace, model: "RiskModel", subject: Any) -> dict[str, Any]:
    """Those of the model's predictors that are in it, for each subject."""
    if flags.panel is None:
        return {}
    from icroc_jax.data.doubts import is_confirmed, refuse_doubts, warn
    from icroc_jax.data.panels.reading import PanelRequest, read_panel

    if subject is None:
        raise InputError("A panel is matched by identifier: name that column with --subject.")
    panel = read_panel(flags.panel, len(subject), PanelRequest.of(subject, **of_the_panel(flags)))
    notes = [note for note in panel.notes if not is_confirmed(note, flags.as_read)]
    refuse_doubts(notes)
    warn(notes)
    numbers = {name: number for number, name in enumerate(panel.names)}
    names = [each.name for each in model.predictors if each.name in numbers]
    return dict(zip(names, panel.of_subjects([numbers[name] for name in names], panel.places).T, strict=True))
