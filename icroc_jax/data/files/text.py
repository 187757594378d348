"""Delimited text as rows of cells. charset-normalizer finds its encoding, and CleverCSV its delimiter."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain

from icroc_jax import limits
from icroc_jax.data.files.grid import COMMENTS, HEAD, CellRows, Grid, under_header
from icroc_jax.data.files.opening import START, require_bytes
from icroc_jax.data.files.typed import FileRequest
from icroc_jax.errors import InputError, quote
from icroc_jax.remedies import argument, flag

# Numbers read the same in every single-byte code page, so a wider choice could only garble a short file's names.
_NARROW, _WIDE = ["utf_8", "cp1252", "latin_1"], ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_SHOWN = 30_000  # characters, by which the delimiter is found


def read_text(stream: io.BufferedReader, request: FileRequest) -> Grid:
    encoding = request.encoding or _encoding(stream.peek())
    assumed = f"The file is not UTF-8, so it was read as Windows-1252. If names look wrong, give {flag('encoding')}."
    notes = [assumed] if not request.encoding and not encoding.startswith("utf") else []
    lines, head, plain = _lines(stream, encoding, request), list[str](), list[str]()
    while len(plain) < HEAD and sum(map(len, plain[2:])) < _SHOWN and (line := next(lines, None)) is not None:
        head.append(line)
        if line.strip() and not line.startswith(COMMENTS):
            plain.append(line)
    if any("\0" in line for line in head):
        raise InputError(
            "The file is neither text nor a workbook, Parquet, R, SAS, SPSS or Stata file. Export it as CSV."
        )
    delimiter = {"tab": "\t", "\\t": "\t"}.get(request.delimiter or "", request.delimiter) or _delimiter(plain or head)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"{argument('delimiter')} must be one character, or 'tab', not {quote(delimiter)}.")
    return under_header(_rows(chain(head, lines), delimiter), request, notes, is_text=True)


def _encoding(start: bytes) -> str:
    from charset_normalizer import from_bytes

    whole_characters = start if len(start) < START else start.rstrip(bytes(range(128, 256)))
    matches = from_bytes(whole_characters, cp_isolation=_WIDE if 0 in start[:100] else _NARROW, threshold=10)
    fitting = [name for match in matches for name in match.could_be_from_charset]
    return "utf_8" if "utf_8" in fitting or not fitting else fitting[0]  # no other text is valid UTF-8 by chance


def _delimiter(lines: list[str]) -> str:
    from clevercsv import Detector

    shown = "".join(re.sub(" +", " ", line[:_SHOWN].strip(" \n")) + "\n" for line in lines)
    if (dialect := Detector().detect(shown, delimiters=list(",;\t| "), method="consistency")) is None:
        raise InputError(f"The file's delimiter could be any of several. Name it with {flag('delimiter')}.")
    return dialect.delimiter or ","


def _lines(stream: io.BufferedReader, encoding: str, request: FileRequest) -> Iterator[str]:
    size = 0
    try:
        with io.TextIOWrapper(stream, encoding, "strict" if request.encoding else "backslashreplace") as text:
            while line := text.readline(limits.LINE_CHARACTERS + 1):
                if len(line) > limits.LINE_CHARACTERS:
                    raise InputError(f"A line is longer than the limit of {limits.LINE_CHARACTERS:,} characters.")
                require_bytes(size := size + len(line), request.most_bytes)
                line = "\n" if line.startswith("```") else line.lstrip("\ufeff").rstrip("\x1a\0")
                # What GEO writes after a keyword may hold a stray quote.
                yield line.split()[0] if request.panel and line[:1] == "!" else line
    except (LookupError, UnicodeError) as error:
        raise InputError(f"The file cannot be read as {quote(encoding)} ({error}). Check {flag('encoding')}.") from None


def _rows(lines: Iterator[str], delimiter: str) -> CellRows:
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            later = [part for cell in row for part in cell.split("\n")[1:]] if reader.line_num > line else []
            if any(part.count(delimiter) >= max(len(row) - 1, 2) for part in later):
                raise csv.Error("a quoted cell runs on over the following rows")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {line} cannot be read ({error}). Look there for a stray quote.") from None
