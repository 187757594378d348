"""JAX's persistent compilation cache, in the user's cache folder.

The cache holds machine code, so an entry is used only if it matches the checksum stored when it was
complete. Whatever goes wrong here costs a compilation, and nothing else.
"""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

import jax
import platformdirs

MOST_ENTRIES = 200  # a report compiles about ten


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """Use the cache within the block, unless the user has set up JAX's own."""
    folder = Path(platformdirs.user_cache_dir("icroc_jax"))
    if os.environ.get("JAX_COMPILATION_CACHE_DIR") or not _prepare(folder):
        yield
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    misses = []
    jax.monitoring.register_event_listener(
        lambda event, **_: misses.append(event) if event.endswith("cache_misses") else None
    )
    try:
        yield
    finally:
        if misses:
            _seal(folder)


def _seal(folder: Path) -> None:
    """Store the checksum of each new entry that is whole. The next run removes the others."""
    with contextlib.suppress(OSError):
        for entry in folder.glob("*-cache"):
            if not _checksum_path(entry).exists() and _is_whole(entry):
                _checksum_path(entry).write_bytes(_checksum(entry))


def _prepare(folder: Path) -> bool:
    """Remove old and damaged entries. False if that cannot be done."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        entries = sorted(folder.glob("*-cache"), key=lambda entry: -entry.stat().st_mtime)
        for age, entry in enumerate(entries):
            stored = _checksum_path(entry)
            if age >= MOST_ENTRIES or not stored.exists() or stored.read_bytes() != _checksum(entry):
                entry.unlink(missing_ok=True)
                stored.unlink(missing_ok=True)
        for stored in folder.glob("*.sha256"):
            if not stored.with_suffix("").exists():
                stored.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def _is_whole(entry: Path) -> bool:
    """A full disk, or another run that is still writing, leaves a part of an entry. JAX would never replace it."""
    try:
        from jax._src.compilation_cache import decompress_executable  # the format depends on what is installed

        return bool(decompress_executable(entry.read_bytes()))
    except Exception:
        return False


def _checksum_path(entry: Path) -> Path:
    return entry.with_name(f"{entry.name}.sha256")


def _checksum(entry: Path) -> bytes:
    return hashlib.sha256(entry.read_bytes()).hexdigest().encode()
