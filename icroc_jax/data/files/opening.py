"""A file's bytes, unpacked as they are read."""

import bz2
import functools
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from icroc_jax import limits
from icroc_jax.data.kinds import FilePath
from icroc_jax.errors import InputError, quote

START = 2**22  # bytes that can be looked at before they are read
_PACKED: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY&SY": bz2, rb"\xfd7zXZ\x00": lzma}


@contextmanager
def opened(path: FilePath, most: int) -> Iterator[io.BufferedReader]:
    """The file, or standard input for `-`."""
    try:
        with ExitStack() as files:
            require_bytes(0 if path == "-" else os.stat(path).st_size, most)
            raw: Any = io.BytesIO(_kept(sys.stdin.buffer)) if path == "-" else files.enter_context(open(path, "rb"))
            stream = io.BufferedReader(raw, START)
            for first_bytes, module in _PACKED.items():
                if re.match(first_bytes, stream.peek()):
                    stream = io.BufferedReader(files.enter_context(module.open(stream)), START)
            yield stream
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"Cannot read {quote(path)}: {getattr(error, 'strerror', None) or error}.") from None


def all_of(stream: IO[bytes], most: int = limits.FILE_BYTES) -> bytes:
    data = bytearray()
    while piece := stream.read(START):
        data += piece
        require_bytes(len(data), most)
    return bytes(data)


_kept = functools.lru_cache(1)(all_of)  # as standard input can be read only once


def require_bytes(size: int, most: int) -> None:
    limits.require("bytes in the file", size, most, "Export only the columns that are needed.")
