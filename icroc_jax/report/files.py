"""Writing a file whole or not at all, and never over the input."""

import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from icroc_jax.errors import InputError, quote


def check_target(path: str | os.PathLike[str], inputs: Iterable[str] = ()) -> None:
    """Refuse a path that is the input file or cannot be written, before any work is done."""
    if os.path.exists(path) and any(os.path.exists(read) and os.path.samefile(path, read) for read in inputs):
        raise InputError(f"{quote(path)} is the input file, which is never overwritten. Choose another name.")
    if os.path.isdir(path):
        raise InputError(f"Cannot write {quote(path)}: it is a folder. Give a file's name.")
    if not os.path.exists(path) and not Path(path).resolve().parent.is_dir():
        raise InputError(f"Cannot write {quote(path)}: its folder does not exist.")


def write_whole(path: str | os.PathLike[str], contents: str | bytes, inputs: Iterable[str] = ()) -> None:
    """Write beside the target and then rename, so that a failure leaves what was there."""
    check_target(path, inputs)
    data = contents.encode() if isinstance(contents, str) else contents
    target = Path(path).resolve()
    partial = target.with_name(f".icroc-{secrets.token_hex(6)}.part")
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device cannot be replaced
            Path(path).write_bytes(data)
            return
        try:
            partial.write_bytes(data)
            if target.exists():
                partial.chmod(target.stat().st_mode)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {quote(path)}: {error.strerror}.") from None
