"""A process that was forked after JAX had started lacks its threads, and would wait for them for ever."""

import os
import sys

_started_in_parent = False


def _note_fork() -> None:
    global _started_in_parent
    bridge = sys.modules.get("jax._src.xla_bridge")  # JAX has no public way to ask without starting
    _started_in_parent = bool(getattr(bridge, "_backends", None))


def refuse_if_forked() -> None:
    if _started_in_parent:
        raise RuntimeError(
            "This process was forked after JAX had started, so JAX would hang in it. Start workers with"
            " multiprocessing.get_context('spawn'), or with joblib's default back end."
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
