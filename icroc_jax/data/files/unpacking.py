"""A file's bytes, unpacked if they are compressed, and never more of them than the limit."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable
from typing import Any

from icroc_jax import limits
from icroc_jax.errors import InputError, quote

_PIECE = 2**20  # bytes read between two checks of the size
_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


def file_bytes(path: str | os.PathLike[str]) -> bytes:
    """The contents of a file, or of standard input for `-`."""
    try:
        if path == "-":
            data = _read(sys.stdin.buffer)
        else:
            _check(os.stat(path).st_size)
            with open(path, "rb") as stream:
                data = _read(stream)
        unpack = next((opener for magic, opener in _COMPRESSIONS.items() if re.match(magic, data)), None)
        return data if unpack is None else _read(unpack(io.BytesIO(data)))
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"Cannot read {quote(path)}: {getattr(error, 'strerror', None) or error}.") from None


def _check(size: int) -> None:
    limits.require("bytes in the file", size, limits.FILE_BYTES, "Export only the columns that are needed.")


def _read(stream: Any) -> bytes:
    data = bytearray()
    while piece := stream.read(_PIECE):
        data += piece
        _check(len(data))
    return bytes(data)
