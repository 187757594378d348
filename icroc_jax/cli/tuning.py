"""Settings for the command's own process, which the library may not make for its callers."""

import gc
import os

SMALL_WORK = 5_000_000  # subjects × resamples: about a second of compiled code
_COLLECT_EVERY = 200_000  # allocations. Importing and tracing make many objects and little garbage
_KNOWN_JAXLIBS = ("0.10.",)  # XLA stops the process at a flag that it does not know


def spare_the_collector() -> None:
    gc.set_threshold(_COLLECT_EVERY)


def take_gpu_memory_as_needed() -> None:
    """Call it before JAX starts, which would otherwise reserve three quarters of the card, whatever the study."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def compile_quickly_if_small(subjects: int, resamples: int) -> None:
    """Call it before JAX starts. Short work is mostly compiling, which XLA's older emitters do sooner."""
    from jaxlib.version import __version__

    if subjects * max(resamples, 1) <= SMALL_WORK and __version__.startswith(_KNOWN_JAXLIBS):
        flags = "--xla_cpu_use_fusion_emitters=false --xla_llvm_disable_expensive_passes=true"
        os.environ.setdefault("XLA_FLAGS", flags)
