"""Finding the header among a file's first rows."""

from collections import Counter
from collections.abc import Collection, Sequence

from icroc_jax.data.cells import is_missing, name_key, parse_number


def filled(row: Sequence[object]) -> int:
    """The number of cells that are not blank."""
    return sum(not isinstance(cell, str) or bool(cell.strip()) for cell in row)


def find_header(rows: Sequence[Sequence[object]], wanted: Collection[str]) -> int:
    """The first row with most of the wanted names; failing that, the last wide row of text above the data."""
    keys = {name_key(name) for name in wanted}
    best, most = None, 1  # one name alone may be a title, or a value
    for index, row in enumerate(rows):
        if most >= len(keys):
            break
        if len(row) > most and (hits := len(keys & {name_key(cell) for cell in row})) > most:
            best, most = index, hits
    if best is not None:
        return best
    usual = Counter(filled(row) for row in rows).most_common(1)[0][0]
    header = None
    for index, row in enumerate(rows):
        if filled(row) >= max(usual - 1, min(usual, 2)):
            if not any(_is_value(cell) for cell in row):
                header = index
            elif header is not None:
                break
    return header or 0


def _is_value(cell: object) -> bool:
    if not isinstance(cell, str):
        return True
    return not is_missing(cell) and any(parse_number(cell, mark) is not None for mark in ".,")
