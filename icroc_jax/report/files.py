"""Writing a file whole or not at all: never over the input, nor unasked over anything that is not ours."""

import contextlib
import hashlib
import os
import secrets
from collections.abc import Callable, Iterable
from pathlib import Path

from icroc_jax.errors import InputError, listing, quote
from icroc_jax.remedies import setting

MANIFEST = ".icroc-files"  # in a saved folder, a line for each file as we wrote it
_SEAL = "<!-- icroc_jax report, sha256 "
_OF_THE_SYSTEM = (".", "~$", "Thumbs.db", "desktop.ini")  # the starts of names that nobody put there, and we never use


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


def keep_unless(path: str | os.PathLike[str], is_ours: Callable[[bytes], bool]) -> None:
    """Refuse to replace a file that holds anything else."""
    if os.path.isfile(path) and os.path.getsize(path):
        with contextlib.suppress(OSError):
            if is_ours(Path(path).read_bytes()):
                return
        raise InputError(
            f"{quote(path)} exists already. Choose another name or, to replace it, give {setting('overwrite', True)}."
        )


def check_report(path: str | os.PathLike[str], inputs: Iterable[str], overwrite: bool) -> None:
    """A report may replace an earlier one that nobody has edited."""
    check_target(path, inputs)
    if not overwrite:
        keep_unless(path, _is_report)


def sealed(page: str) -> str:
    """A report with its checksum, by which we know later that nobody has edited it."""
    return f"{page}{_SEAL}{hashlib.sha256(page.encode()).hexdigest()} -->\n"


def _is_report(contents: bytes) -> bool:
    text = contents.decode(errors="replace")
    return sealed(text.rpartition(_SEAL)[0]) == text


def check_folder(folder: str | os.PathLike[str], overwrite: bool) -> list[Path]:
    """The files that an earlier save left there, and that nobody has changed. Any others are refused, but a report."""
    if not os.path.isdir(folder):
        return []
    ours, others = [], []
    try:
        manifest = Path(folder, MANIFEST)
        lines = manifest.read_text("utf-8", "replace").splitlines() if manifest.is_file() else []
        names = {line.partition("  ")[2] for line in lines}
        for path in sorted(Path(folder).iterdir()):
            if not path.is_file() or path.name.startswith(_OF_THE_SYSTEM):
                continue
            if path.name in names and _line(path.name, path.read_bytes()) in lines:
                ours.append(path)
            elif not (path.suffix == ".html" and _is_report(path.read_bytes())):
                others.append(path.name)
    except OSError as error:
        raise InputError(f"Cannot read the folder {quote(folder)}: {error.strerror}.") from None
    if others and not overwrite:
        raise InputError(
            f"The folder {quote(folder)} holds files that are not ours, or were changed since: {listing(others, 3)}."
            " Choose another folder or, to write into it and replace any of the same name, give"
            f" {setting('overwrite', True)}."
        )
    return ours


def write_folder(
    folder: str | os.PathLike[str], files: dict[str, bytes], inputs: Iterable[str], overwrite: bool
) -> None:
    """These files in place of all that an earlier save left."""
    earlier, inputs = check_folder(folder, overwrite), list(inputs)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {quote(folder)}: {error.strerror}.") from None
    stale = [path for path in earlier if path.name not in files]
    for path in (*(Path(folder, name) for name in files), *stale):
        check_target(path, inputs)
    lines = [_line(name, contents) for name, contents in files.items()]
    # Until all are written, the manifest lists both sets, so that a save which is cut short leaves only our own.
    write_whole(Path(folder, MANIFEST), "\n".join([*lines, *(_line(path.name, path.read_bytes()) for path in earlier)]))
    for name, contents in files.items():
        write_whole(Path(folder, name), contents)
    for path in stale:
        path.unlink(missing_ok=True)
    write_whole(Path(folder, MANIFEST), "\n".join(lines) + "\n")


def _line(name: str, contents: bytes) -> str:
    """As `sha256sum` writes it."""
    return f"{hashlib.sha256(contents).hexdigest()}  {name}"
