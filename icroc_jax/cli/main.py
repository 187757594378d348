"""The command's entry: exit statuses, Ctrl-C, and errors as one message."""

import contextlib
import io
import os
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from concurrent.futures import Future
from typing import NoReturn

from icroc_jax.cli import tuning
from icroc_jax.processes import result_of

_interrupts: list[int] = []  # noted by the console script's handler


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    from icroc_jax.cli import commands
    from icroc_jax.cli.arguments import parsed
    from icroc_jax.cli.terminal import Notices
    from icroc_jax.errors import InputError
    from icroc_jax.report.progress import ProgressBar

    flags = parsed(argv)
    flags.typed = shlex.join(["icroc", *(sys.argv[1:] if argv is None else argv)])
    progress = ProgressBar()
    notices = Notices()
    outcome: Future[None] = Future()

    def work() -> None:
        try:
            outcome.set_result(getattr(commands, flags.command)(flags, progress, notices.say))
        except BaseException as error:
            outcome.set_exception(error)

    try:
        with notices.collected(), contextlib.closing(progress):
            warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
            # Compiled code does not hear Ctrl-C, so it runs in a thread while this one waits.
            threading.Thread(target=work, daemon=True).start()
            result_of(outcome, interrupted=lambda: bool(_interrupts))
    except InputError as error:
        notices.say_collected()  # a note about the reading may be what explains the error
        for message in str(error).splitlines():
            print(f"icroc: error: {message}", file=sys.stderr)
        return 2
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        print("icroc: error: Out of memory. Use fewer subjects, markers, horizons or resamples.", file=sys.stderr)
        return 2
    notices.say_collected()  # those about the figures
    return 0


def run() -> NoReturn:
    """The console script."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # XLA's own logging is not for our users
    tuning.spare_the_collector()
    tuning.take_gpu_memory_as_needed()
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # as it is for a shell's background job
        # An exception from a handler is lost if it lands in a callback of the garbage collector, and JAX has one.
        signal.signal(signal.SIGINT, lambda number, frame: _interrupts.append(number))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = main()
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("icroc: interrupted.", file=sys.stderr)
        status = 130
    except BrokenPipeError:
        status = 141
    except OSError as error:
        print(f"icroc: error: {error}", file=sys.stderr)
        status = 1
    sys.stderr.flush()
    os._exit(status)  # without waiting for compiled code that may still be running
