"""Cells of text as numbers: missing values, open ends, decimal and thousands marks."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from icroc_jax.errors import InputError, locate, quote
from icroc_jax.remedies import argument, as_missing, flag, origin_and_unit, worded

_MISSING = {"", "na", "n/a", "#n/a", "#na", "<na>", "nan", "nat", "null", ".", "._"}
_MISSING |= {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}  # SAS and Stata
_MISSING |= {  # TCGA, and so cBioPortal
    f"[{why}]" for why in ("not available", "not applicable", "not evaluated", "unknown", "discrepancy", "pending")
}
R_MISSING = -(2**31)  # what an NA among R's integers arrives as
_ASCII = {0x2212: "-"} | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # minus, and full-width forms
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞)")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_SPACES = "[ '\u00a0\u2009\u202f\u2019]"
_SPACED = re.compile(rf"[+-]?[1-9]\d{{0,2}}({_SPACES}\d{{3}})+([.,]\d*)?")
# 1,234 or 1.234: a fraction in one country and a whole number in the next.
_EITHER = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}\{mark}\d{{3}}") for mark in ".,"}
HUNDREDS = re.compile(r"(?m)^ *[+-]?[1-9]\d\d *$")  # beside which 1.130 may well be a thousand and some
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_YEAR, _UNKNOWN = r"(19|20)\d\d", r"(un|uk|unk|nk|xx|00|\?\?|--?)"
_MONTH = rf"(0?[1-9]|1[0-2]|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*|{_UNKNOWN})"
_PARTIAL_DATE = re.compile(rf"{_YEAR}([-/]{_MONTH}([-/]{_UNKNOWN}?)?)?|({_UNKNOWN}[-/. ]?)?{_MONTH}[-/. ]?{_YEAR}")
# A cell of R's Surv, as R prints it: 5+, 5-, 5:relapse, [3, 5] or (0, 5+].
_TIME = r" *(-?[\d.]+(?:e[+-]?\d+)?|inf) *"
SURV_CELL = re.compile(rf"(?:([(\[]){_TIME},)?{_TIME}([-+?]|:.*?)? *\]?", re.IGNORECASE)
PARTIAL_DATE_REMEDY = "It is a partial date, which lacks the day, and a day is never made up. Complete it in the file."


def name_key(name: object) -> str:
    """A name without what does not tell columns apart: letter case, stray spaces, Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", cell_text(name)).casefold().split())


def words_of(text: str) -> str:
    """Lower-case words, split at punctuation and at the capitals of camelCase."""
    return re.sub(r"[\W_]+", " ", name_key(re.sub("(?<=[a-z])(?=[A-Z])", " ", text))).strip()


def cell_text(cell: object) -> str:
    """A cell as text. The numbers 7 and 7.0 both give '7'."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def lacks_the_day(cell: object) -> bool:
    """Whether a cell is a partial date, such as 2022-05, May 2022 or UN-MAY-2022."""
    return isinstance(cell, str) and bool(_PARTIAL_DATE.fullmatch(cell.strip().lower()))


def marks_censoring(cell: object) -> bool:
    """Whether a cell is a censored time as R's Surv prints it."""
    match = SURV_CELL.fullmatch(cell) if isinstance(cell, str) else None
    return bool(match and (match[1] or match[4] in ("+", "-") or re.match(":[a-z]{3}", match[4] or "", re.IGNORECASE)))


def is_missing(cell: object) -> bool:
    """Whether a cell is one of the ways in which programs write a missing value."""
    if isinstance(cell, str):
        return cell.strip().lower() in _MISSING
    if isinstance(cell, float | int):
        return bool(cell != cell)
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant") or bool(np.any(cell != cell))


def parse_number(text: str, decimal: str) -> float | None:
    """The number in a cell, NaN if it is missing, or None if it is other text."""
    if decimal == "." and _PLAIN.fullmatch(text):
        return float(text)
    text = text.strip().translate(_ASCII).lower()
    if text in _MISSING:
        return np.nan
    if _INFINITE.fullmatch(text):
        return -np.inf if text[0] == "-" else np.inf
    if _SPACED.fullmatch(text):
        text = re.sub(_SPACES, "", text)
    thousands = "," if decimal == "." else "."
    if thousands in text:
        if not _GROUPED[decimal].fullmatch(text):
            return None
        text = text.replace(thousands, "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def holds_a_value(cells: Iterable[object]) -> bool:
    """Whether any is a number or a date, as those of a header are not."""
    return any(
        not isinstance(cell, str) or not (is_missing(cell) or all(parse_number(cell, mark) is None for mark in ".,"))
        for cell in cells
    )


def may_be_thousands(text: str) -> bool:
    return any(_EITHER[mark].fullmatch(text.strip()) for mark in ".,")


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The marks that some cell can only be using as its decimal mark."""
    found: set[str] = set()
    for cell in cells:
        if isinstance(cell, str):
            for mark, other in (".,", ",."):
                unsure = mark in found or mark not in cell
                if not unsure and parse_number(cell, mark) is not None and parse_number(cell, other) is None:
                    found.add(mark)
    return found


def parse_numbers(
    cells: Sequence[object], name: str, lines: np.ndarray | None, decimal: str | None, in_file: frozenset[str]
) -> np.ndarray:
    """A column's cells as floats. `in_file` holds the decimal marks seen anywhere in its file."""
    try:
        distinct = set(cells)
    except TypeError:
        raise InputError(f"{name} must be one column of numbers, not nested lists.") from None
    texts = {cell for cell in distinct if isinstance(cell, str)}
    mark = decimal or _decimal_mark(texts, cells, name, lines, in_file)
    values = {cell: parse_number(cell, mark) for cell in texts}
    parsed = [values[cell] if isinstance(cell, str) else _number(cell) for cell in cells]
    bad = np.array([value is None for value in parsed], bool)
    if bad.any():
        first = cells[int(bad.argmax())]
        dated = hasattr(first, "year") or re.search(r"\d+[-/. ]?([a-z]{3,9}|\d+[-/.])[-/. ]?\d\d", str(first), re.I)
        remedy = (
            f"For dates, give the origin and the unit{origin_and_unit()}."
            if dated or re.fullmatch(r"[a-z]+\.? \d+,? \d{4}", str(first), re.I)
            else f"Replace it by a number or, if it means that the value is unknown, {as_missing()}."
        )
        if lacks_the_day(first):
            remedy = PARTIAL_DATE_REMEDY
        elif mark == "," and isinstance(first, str) and parse_number(first, ".") is not None:
            remedy = (
                f"It has a decimal point, but the decimal mark was taken to be a comma. Check {argument('decimal')}."
            )
        elif marks_censoring(first):
            alone = worded(
                "give it alone as the time, with --layout surv (from_time_event)", r="put it on the formula's left side"
            )
            remedy = f"If the column is an R Surv, {alone}."
        raise InputError(f"{name} holds {quote(first)}, which is not a number, in {locate(bad, lines)}. {remedy}")
    return np.array(parsed, float)


def _number(cell: Any) -> float | None:
    if is_missing(cell):
        return np.nan
    try:
        return None if isinstance(cell, np.datetime64 | np.timedelta64 | bytes) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return None


def _decimal_mark(
    texts: set[str], cells: Sequence[object], name: str, lines: np.ndarray | None, in_file: frozenset[str]
) -> str:
    joined = "\n".join(texts)
    if "," not in in_file and "," not in joined and ("." in in_file or not HUNDREDS.search(joined)):
        return "."
    marks = decimal_marks(texts)
    if len(marks) == 1:
        return marks.pop()
    if marks:
        doubtful = {text for text in texts if "," in text}
        problem = "mixes decimal points and decimal commas"
    else:
        doubtful = set(filter(may_be_thousands, texts))
        if not doubtful or (len(in_file) == 1 and ("." in in_file or not any("." in text for text in doubtful))):
            return "," if in_file == {","} else "."
        problem = "has a mark that may set off either decimals or thousands"
    bad = np.array([cell in doubtful for cell in cells])
    raise InputError(
        f"{name} {problem}: {quote(cells[int(bad.argmax())])} in {locate(bad, lines)}. Name the decimal mark with"
        f" {flag('decimal')}, or correct the values."
    )
