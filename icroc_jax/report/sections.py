"""The tables as a reader sees them, shared by the terminal and the HTML report."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from icroc_jax.errors import printable, quote
from icroc_jax.report import prose

if TYPE_CHECKING:
    from icroc_jax.analysis.result import Result

Columns = dict[str, Callable[[dict[str, Any]], str]]


class Section(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str


def sections(result: "Result") -> dict[str, Section]:
    """The section for each table that has rows."""
    settings = result.settings
    intervals = result._analysis.settings.has_intervals
    level = f"{100 * settings['confidence_level']:g}%"
    ci = f" ({level} CI)" if intervals else ""
    unit = result.data["time_unit"]

    def name(key: str) -> Callable[[dict[str, Any]], str]:
        return lambda row: printable(row[key])

    lead: Columns = {"Marker": name("marker"), f"Time ({unit})" if unit else "Time": lambda row: f"{row['time']:g}"}
    main: Columns = lead | {"AUC": _number("auc")}
    if intervals:
        main[f"{level} CI"] = lambda row: f"{row['ci_low']:.3f} to {row['ci_high']:.3f}"
    main |= {"n": _count("n"), "Known cases": _count("known_cases"), "Known controls": _count("known_controls")}
    if settings["controls"] == "event_free" and settings["competing_causes"]:
        main["Competing event"] = _count("known_neither")
    main["Undetermined"] = _count("undetermined")
    compared: Columns = lead | {
        "Reference": name("reference"),
        f"Difference{ci}": _estimate("difference", "ci", "+.3f"),
    }
    if intervals:
        compared |= {"p": _p_value("p_value"), "Adjusted p": _p_value("p_adjusted")}
    rules = {"youden": "Youden", "specificity": f"Spec. {100 * (settings['specificity'] or 0):g}%", "given": "Given"}
    layouts: dict[str, tuple[str, Columns, str]] = {
        "auc": ("Time-dependent AUC", main, prose.auc_note(result)),
        "comparisons": ("Comparison of markers", compared | {"n": _count("n")}, prose.comparison_note(intervals)),
        "integrated": (
            "Integrated AUC",
            {
                "Marker": name("marker"),
                "Window": lambda row: f"{row['start']:.5g} to {row['end']:.5g}",
                f"Mean AUC{ci}": _estimate("auc", "ci", ".3f"),
            },
            "The mean of the AUC over the window, with equal weight for equal lengths of time.",
        ),
        "cutoffs": (
            f"Cut-offs{ci}",
            lead
            | {"Rule": lambda row: rules[row["rule"]], "Positive if": _cutoff}
            | {
                title: _estimate(title.lower(), title.lower(), ".2f")
                for title in ("Sensitivity", "Specificity", "PPV", "NPV")
            },
            prose.cutoff_note(result),
        ),
        "partial": (
            f"At {100 * (settings['specificity'] or 0):g}% specificity{ci}",
            lead
            | {
                "Sensitivity": _estimate("sensitivity", "sensitivity", ".2f"),
                "Partial AUC": _estimate("partial_auc", "ci", ".4f"),
                "Standardised": _estimate("standardised", "standardised", ".3f"),
            },
            "The sensitivity is read off the curve, between cut-offs if need be. The partial AUC is the area at this"
            " specificity or higher; standardised, 0.5 is chance and 1 is perfect.",
        ),
    }
    return {
        key: Section(
            title, list(columns), [[cell(row) for cell in columns.values()] for row in result._rows(key)], note
        )
        for key, (title, columns, note) in layouts.items()
        if key in result._available() and result._rows(key)
    }


def _number(key: str) -> Callable[[dict[str, Any]], str]:
    return lambda row: f"{row[key]:.3f}"


def _count(key: str) -> Callable[[dict[str, Any]], str]:
    return lambda row: f"{row[key]:,}"


def _p_value(key: str) -> Callable[[dict[str, Any]], str]:
    return lambda row: "<0.001" if row[key] < 0.001 else f"{row[key]:.3f}"


def _estimate(key: str, bounds: str, style: str) -> Callable[[dict[str, Any]], str]:
    def text(row: dict[str, Any]) -> str:
        value, low, high = row[key], row[f"{bounds}_low"], row[f"{bounds}_high"]
        if math.isnan(value):
            return "undefined"
        return f"{value:{style}}" + ("" if math.isnan(low) else f" ({low:{style}} to {high:{style}})")

    return text


def _cutoff(row: dict[str, Any], /) -> str:
    if math.isinf(row["cutoff"]):
        return "nobody"
    label = row.get("cutoff_label")
    return f"{row['positive_if']} {quote(label) if label else format(row['cutoff'], '.6g')}"
