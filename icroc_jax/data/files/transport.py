"""The frame of a SAS transport file, which pyreadstat does not check: its members, and where their rows end.

The file is a run of 80-byte cards (SAS's technical paper TS-140). Three open the library. Each member then has
header cards, a description of each column, and its rows, padded with blanks to a whole card.
"""

import re
from typing import NamedTuple

from icroc_jax.errors import InputError

CARD = 80
_LIBRARY_BYTES = 3 * CARD
_DESCRIPTIONS_START = 5 * CARD  # within a member
_CUT_SHORT = "The SAS transport file cannot be used: it is cut short"


class Member(NamedTuple):
    """One table."""

    file: bytes  # a transport file of this member alone
    columns: list[str]
    row_bytes: int
    rows: bytes
    stated_rows: int | None  # version 8 states them


def members(data: bytes) -> dict[str, Member]:
    """The members by name."""
    starts = _cards(data, b"MEMB")
    if not starts:
        raise InputError(f"{_CUT_SHORT}, before its first table. Copy or export it again.")
    found: dict[str, Member] = {}
    for start, end in zip(starts, [*starts[1:], len(data)], strict=True):
        name, member = _member(data[:_LIBRARY_BYTES], data[start:end])
        found[f"{name} ({len(found) + 1})" if name in found else name] = member
    return found


def check_whole(member: Member) -> list[str]:
    """Refuse a member that ends within a row; and warn of one that may have lost whole rows."""
    whole, rest = divmod(len(member.rows), member.row_bytes)
    tail = member.rows[len(member.rows) - rest :]
    if tail.strip(b" \0\x1a\r\n") or whole < (member.stated_rows or 0):
        stated = f" of {member.stated_rows:,}" if member.stated_rows else ""
        raise InputError(f"{_CUT_SHORT}: it ends after {whole:,}{stated} whole rows. Copy or export it again.")
    if len(member.rows) % CARD and not member.stated_rows:
        return ["The SAS transport file lacks its closing padding, so it may be cut short. Check the rows read."]
    return []


def _cards(data: bytes, kind: bytes) -> list[int]:
    """Where the header cards of a kind start."""
    header = re.escape(b"HEADER RECORD*******" + kind)
    return [match.start() for match in re.finditer(header, data) if match.start() % CARD == 0]


def _member(library: bytes, data: bytes) -> tuple[str, Member]:
    row_headers = _cards(data, b"OBS")
    if not row_headers or len(data) < row_headers[0] + CARD:
        raise InputError(f"{_CUT_SHORT}, before its first row. Copy or export it again.")
    version_8 = data[20:26] == b"MEMBV8"
    name = _text(data[2 * CARD + 8 :][: 32 if version_8 else 8])
    description_bytes = int(data[74:78])
    count = int(data[4 * CARD + 48 : 4 * CARD + 58])
    starts = [_DESCRIPTIONS_START + index * description_bytes for index in range(count)]
    descriptions = [data[start : start + description_bytes] for start in starts]
    columns = [(_text(entry[88:120]) if version_8 else "") or _text(entry[8:16]) for entry in descriptions]
    row_bytes = sum(int.from_bytes(entry[4:6], "big") for entry in descriptions)
    stated = data[row_headers[0] + 48 :][:15].strip()
    stated_rows = int(stated) if version_8 and stated.isdigit() else None
    return name, Member(library + data, columns, row_bytes, data[row_headers[0] + CARD :], stated_rows)


def _text(field: bytes) -> str:
    return field.decode("latin-1").strip(" \0")
