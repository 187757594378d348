"""JAX's persistent compilation cache, turned on in a folder that is the user's alone."""

import os
import stat
import warnings
from pathlib import Path

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from icroc_jax.errors import AnalysisWarning, InputError, quote

SUBFOLDER = "icroc_jax_compiled"  # within a folder that the user names, which others may be able to write to
LEAST_SECONDS = 0.1  # of compiling, to be kept from a script: its single operations would fill the folder


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled code on disk, as the command does, so that a later process's first call is quick.

    This turns on JAX's persistent compilation cache, for your own functions too. It is the one function here that
    changes a global setting. Nothing removes old entries: delete the folder whenever you like.

    Args:
        folder: the cache goes into a subfolder of it. By default it is the command's, unless you have set up JAX's
            cache yourself.

    Returns:
        The cache's folder; or None, with a warning, if you cannot write to it or others can. It holds machine code.

    >>> import subprocess, sys, tempfile
    >>> script = "import sys, icroc_jax as icroc; print(icroc.enable_cache(sys.argv[1]).name)"
    >>> with tempfile.TemporaryDirectory() as folder:  # in a process of its own, as the setting lasts
    ...     print(subprocess.check_output([sys.executable, "-c", script, folder], text=True).strip())
    icroc_jax_compiled
    """
    if not (folder is None or isinstance(folder, str | os.PathLike)):
        raise InputError(f"folder must be a path, or None for your cache folder, not {folder!r}.")
    own = None if folder is None else Path(folder).expanduser().absolute() / SUBFOLDER
    if (used := use_cache(own, LEAST_SECONDS)) is None:
        message = (
            f"No cache can be kept in {quote(str(own or _usual_folder()))}, which you and nobody else must be able to"
            " write to. Each process will compile anew."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    return used


def use_cache(folder: Path | None = None, least_seconds: float = 0) -> Path | None:
    """Turn the cache on, in silence, and give its folder."""
    if folder is None and jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return Path(jax.config.jax_compilation_cache_dir)  # type: ignore[attr-defined]
    folder = folder or _usual_folder()
    if not _made_private(folder):
        return None
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", least_seconds)
    reset_cache()  # or JAX would keep to what it found at its first compilation
    return folder


def _usual_folder() -> Path:
    return Path(platformdirs.user_cache_dir("icroc_jax"))


def _made_private(folder: Path) -> bool:
    """Whether the folder is there now, and this user alone can write to it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except OSError:
        return False
    shared = os.name == "posix" and (found.st_uid != os.getuid() or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH))
    return os.access(folder, os.W_OK) and not shared
