"""What the plots share. Users' text is drawn as it stands, in whichever fonts have its characters."""

import functools
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any, Literal, NamedTuple

import numpy as np

from icroc_jax.errors import printable
from icroc_jax.report.findings import Findings
from icroc_jax.report.library import Axes, Line2D, MaxNLocator, Text, font_manager

# Okabe and Ito's colours, which colour-blind readers can tell apart; the dashes carry a print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
GUIDE_LINE: dict[str, Any] = {"color": "0.8", "linewidth": 0.8, "zorder": 0}
_SHADE = 0.15  # the opacity of a band
_LONGEST_NAME = 40  # characters in a legend
_ROUND_STEPS = [1, 2, 5, 10]  # between ticks. matplotlib's 2.5 would give times such as 12.5

Legend = list[tuple[Line2D, str]]


class Captions(NamedTuple):
    """What a plot leaves to be written on its axes."""

    legend: Legend
    title: str
    place: Literal["best", "upper left", "upper center", "upper right", "lower left", "lower right"] = (
        "best"  # of the legend
    )


Plot = Callable[..., Captions]  # of the findings, the axes, and any marker and horizon


def short(text: str) -> str:
    text = printable(text)
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 3]}..."


def line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def series(
    findings: Findings, table: str, keys: tuple[str, ...], **only: str | float | None
) -> Iterator[tuple[Any, dict[str, np.ndarray]]]:
    rows = findings.tables[table].rows if table in findings.tables else []
    chosen = (row for row in rows if all(value is None or row[key] == value for key, value in only.items()))
    for key, group in groupby(chosen, lambda row: tuple(row[key] for key in keys)):
        members = list(group)
        yield key, {column: np.array([row[column] for row in members]) for column in members[0]}


def with_unit(findings: Findings, label: str) -> str:
    unit = findings.data and findings.data["time_unit"]
    return f"{label} ({short(unit)})" if unit else label


def time_axis(findings: Findings, ax: Axes) -> None:
    ax.set_xlabel(with_unit(findings, "Time"))
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=_ROUND_STEPS))


def time_title(findings: Findings, time: float) -> str:
    return with_unit(findings, f"Time {time:g}")


def shade(ax: Axes, x: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str) -> None:
    ax.fill_between(x, low, high, color=colour, alpha=_SHADE, lw=0)


def swatch(colour: str, layers: int | None = None) -> Line2D:
    """For a legend: a bar of the colour, or of so many layers of its shading."""
    alpha = 1 if layers is None else 1 - (1 - _SHADE) ** layers
    return Line2D([], [], color=colour, alpha=alpha, linewidth=7, solid_capstyle="butt")


def as_it_stands(text: Text) -> None:
    """Never as mathematics or TeX, and with further fonts where its own lacks a character."""
    fallbacks = [family for character in _lacking(text) if (family := _family_with(character))]
    text.set(parse_math=False, usetex=False, fontfamily=list(dict.fromkeys([*text.get_fontfamily(), *fallbacks])))


def undrawable(text: Text) -> list[str]:
    """The characters that no installed font has."""
    return [character for character in _lacking(text) if not _family_with(character)]


def _lacking(text: Text) -> list[str]:
    if text.get_text().isascii():
        return []
    font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    return [
        character
        for character in text.get_text()
        if not character.isspace() and not font.get_char_index(ord(character))
    ]


@functools.cache
def _family_with(character: str) -> str | None:
    for entry in font_manager.fontManager.ttflist:
        if entry.style == "normal" and "Last Resort" not in entry.name:  # which has a box for every character
            try:
                if font_manager.get_font(entry.fname).get_char_index(ord(character)):
                    return entry.name
            except (OSError, RuntimeError):  # a font that has been removed, or cannot be read
                continue
    return None
