"""A file that is a large matrix of numbers with labels on two sides. Text is read a line at a time."""

import array
import contextlib
import csv
import io
import itertools
import lzma
import os
import re
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np

from icroc_jax import limits
from icroc_jax.data.cells import is_missing, name_key, parse_number
from icroc_jax.data.columns import label_of
from icroc_jax.data.files import delimited
from icroc_jax.data.files.formats import COMPRESSIONS, format_of
from icroc_jax.data.files.header import filled
from icroc_jax.data.files.typed import FileRequest, optional
from icroc_jax.data.identifiers import identifier_name
from icroc_jax.data.kinds import FilePath
from icroc_jax.errors import InputError, count, printable, quote

if TYPE_CHECKING:
    import pandas as pd

LEADING = 6  # columns, among which exports put their identifiers
_FIRST_ROWS = 10
_HEAD = 64  # bytes, that tell a format
_COMMENTS = ("#", "!", "```")  # GEO's series matrices have the second
_MARKED_HEADER = re.compile(r"#[A-Za-z][\w ]{0,12}[\t,;]")  # as PLINK's #IID, or QIIME's #OTU ID
_GCT = re.compile(r"#1\.[23][\s,;]*")  # the first line of the Broad Institute's format
_SAMPLE = re.compile(r"#?(iid|sample[\W_]?(id|name)?|barcode)")
_USUAL_MISSING = dict.fromkeys(("", "NA", "N/A", "null", "NULL", "."), "nan")
_MOST_TEXTS = 5_000_000  # cells that are not plain numbers, each of which takes a hundred bytes

Texts = dict[tuple[int, int], str]


class Matrix(NamedTuple):
    """Every column is among the values, the one with the labels too."""

    header: list[str]
    label_column: int | None  # None if the rows' labels came from a data frame's index
    row_labels: list[str]
    values: np.ndarray  # as (rows, columns)
    texts: Texts  # the cells that are not plain numbers, and are NaN among the values


def read_matrix(path: FilePath, key: str, request: FileRequest) -> Matrix:
    """The rows' labels are in the column named `key`, or as an identifier, or else in the first."""
    try:
        with contextlib.ExitStack() as files:
            stream: Any = files.enter_context(open(path, "rb"))
            for magic, unpacked in COMPRESSIONS.items():
                if re.match(magic, stream.peek(_HEAD)):
                    stream = files.enter_context(unpacked(stream))
            head = stream.peek(_HEAD)[:_HEAD]
            if (kind := format_of(head).name) == "Parquet":
                return matrix_of(_parquet(stream, path), key)
            if kind != "text":
                raise InputError(f"A panel is read from delimited text or Parquet, but {quote(path)} is a {kind} file.")
            encoding = request.encoding or delimited.marked_encoding(head) or "utf-8"
            lines = io.TextIOWrapper(stream, encoding, "backslashreplace", newline="")
            return _from_text(lines, key, request, printable(os.path.basename(path)))
    except (OSError, EOFError, zlib.error, lzma.LZMAError, LookupError, csv.Error) as error:
        raise InputError(f"Cannot read {quote(path)}: {getattr(error, 'strerror', None) or error}.") from None


def matrix_of(frame: "pd.DataFrame", key: str) -> Matrix:
    """Of a pandas data frame. Without a column named `key`, the labels are its index, unless that only counts."""
    limits.require_panel(*frame.shape)
    header = [label_of(name) for name in frame.columns]
    numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes], bool)
    counts = type(frame.index).__name__ == "RangeIndex" and frame.index.name is None
    at = _named(header, key)
    at = 0 if at is None and counts and not numeric[:1].all() else at
    values, texts = np.full(frame.shape, np.nan), Texts()
    values[:, numeric] = frame.loc[:, numeric].to_numpy(float, na_value=np.nan)
    for column in np.flatnonzero(~numeric).tolist():
        if column != at:
            values[:, column], words = _parsed([label_of(cell) for cell in frame.iloc[:, column]])
            texts |= {(row, column): text for row, text in words}
    labels = frame.index if at is None else frame.iloc[:, at]
    return Matrix(header, at, [label_of(label) for label in labels], values, texts)


def _parquet(stream: BinaryIO, path: FilePath) -> "pd.DataFrame":
    reader = optional("pyarrow.parquet", "Parquet", "parquet")
    try:
        file = reader.ParquetFile(stream)
    except ValueError as error:
        raise InputError(f"{quote(path)} cannot be read as Parquet ({printable(error)}). Export it again.") from None
    limits.require_panel(file.metadata.num_rows, file.metadata.num_columns)
    return file.read().to_pandas()


def _named(header: list[str], key: str) -> int | None:
    """The column of that name, or else one of the first whose name is an identifier's."""
    keys, leading = [name_key(name) for name in header], header[:LEADING]
    if key and name_key(key) in keys:
        return keys.index(name_key(key))
    found = identifier_name(leading) or next((name for name in leading if _SAMPLE.fullmatch(name_key(name))), None)
    return None if found is None else header.index(found)


def _from_text(lines: Iterator[str], key: str, request: FileRequest, name: str) -> Matrix:
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip(" \t\r\n,;"))
    if len(top := _first_lines(numbered)) < 2:
        raise InputError(f"{quote(name)} has no rows of data. It needs a header row, and then a row for each label.")
    delimiter = delimited.named(request.delimiter) or max("\t;, ", key=lambda mark: _fit(mark, top))
    counts = [filled(_cells(line, delimiter)) for _, line in top]
    top = top[next((at for at in range(len(top) - 1) if 2 * counts[at] >= max(counts) - 1), 0) :]  # without any title
    header = [cell.strip() for cell in _cells(top[0][1], delimiter)]
    while len(header) > 1 and not header[-1]:
        header.pop()
    rows = (_cells(line, delimiter) for _, line in top[1:])
    widths = [len(cells) if cells[-1].strip() else len(cells) - 1 for cells in rows]
    if max(widths) == len(header) + 1:  # R leaves out the corner
        header = ["", *header]
    at, values, labels, texts = _named(header, key) or 0, array.array("d"), list[str](), Texts()
    for number, line in itertools.chain(top[1:], numbered):
        cells = _cells(line, delimiter)
        if len(cells) < len(header) or "".join(cells[len(header) :]).strip():
            if line.startswith(_COMMENTS):
                continue
            hint = " Look there for a stray quote." if line.count('"') % 2 else ""
            raise InputError(
                f"Line {number} of {quote(name)} has {count(len(cells), 'cell')}, but its header {len(header):,}.{hint}"
            )
        del cells[len(header) :]
        labels.append(cells[at].strip())
        limits.require_panel(len(labels), len(header))
        cells[at] = "nan"
        if request.decimal == ",":
            cells = [_with_a_point(cell, number, name) if "." in cell else cell.replace(",", ".") for cell in cells]
        numbers, words = _parsed(cells)
        values.frombytes(numbers.tobytes())
        texts |= {(len(labels) - 1, column): text for column, text in words}
        remedy = "Code genotypes as 0, 1 and 2, and name a decimal comma with --decimal."
        limits.require("cells of text in the panel", len(texts), _MOST_TEXTS, remedy)
    return Matrix(header, at, labels, np.frombuffer(values).reshape(len(labels), -1), texts)


def _with_a_point(cell: str, line: int, name: str) -> str:
    """A cell that holds a point, in a file of decimal commas, as the table's reader takes it."""
    if (number := parse_number(cell, ",")) is not None:
        return repr(number)
    if parse_number(cell.strip().lstrip("<>≤≥= "), ".") is not None:
        raise InputError(
            f"Line {line} of {quote(name)} holds {quote(cell)}, which is no number with a decimal comma. If the panel"
            " has decimal points, leave out decimal (--decimal): the outcomes' own mark is found without it."
        )
    return cell


def _first_lines(numbered: Iterator[tuple[int, str]]) -> list[tuple[int, str]]:
    """The header, and enough rows to tell an empty last cell from a delimiter that ends every line."""
    for number, line in numbered:
        if _GCT.fullmatch(line):
            next(numbered, None)  # its dimensions
        elif not line.startswith(_COMMENTS) or _MARKED_HEADER.match(line):
            return [(number, line), *itertools.islice(numbered, _FIRST_ROWS)]
    return []


def _fit(delimiter: str, top: list[tuple[int, str]]) -> tuple[bool, bool, int]:
    """The better delimiter splits most lines alike, into more cells."""
    widths = sorted(len(_cells(line, delimiter)) for _, line in top)
    usual = widths[len(widths) // 2]
    return usual > 1 and 2 * sum(abs(width - usual) <= 1 for width in widths) > len(top), delimiter != " ", usual


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.rstrip("\r\n")
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != "\t"))
    return line.split(None if delimiter == " " else delimiter)


def _parsed(cells: list[str]) -> tuple[np.ndarray, list[tuple[int, str]]]:
    """The cells as numbers, with the places and the text of those that are none."""
    for attempt in (cells, map(_USUAL_MISSING.get, cells, cells)):
        with contextlib.suppress(ValueError):
            return np.fromiter(map(float, attempt), float, len(cells)), []
    numbers, words = np.full(len(cells), np.nan), []
    for place, cell in enumerate(cells):
        try:
            numbers[place] = float(cell)
        except ValueError:
            words += [] if is_missing(cell) else [(place, cell.strip())]
    return numbers, words
