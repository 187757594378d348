"""The command as a process: its cache, standard input, a terminal, and Ctrl-C."""

import ctypes
import os
import pty
import signal
import subprocess
import sys

import pytest

import icroc_jax as icroc

ICROC = [sys.executable, "-m", "icroc_jax"]
# A shell's background job ignores Ctrl-C and passes that on, and these tests may be run as one.
RESET = "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL); os.execv(sys.argv[1], sys.argv[1:])"
IN_THE_FOREGROUND = [sys.executable, "-c", RESET, *ICROC]


@pytest.fixture
def start(tmp_path):
    subprocess.run([*ICROC, "simulate", "--n", "100", "--output", tmp_path / "study.csv"], check=True)

    def launch(*flags, folder=tmp_path / "cache", stderr=subprocess.PIPE):
        environment = os.environ | {"XDG_CACHE_HOME": str(folder), "TERM": "xterm"}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        with open(tmp_path / "study.csv") as data:
            arguments = [*IN_THE_FOREGROUND, "auc", "-", "--marker", "marker", "--times", "20", *flags]
            return subprocess.Popen(
                arguments,
                stdin=data,
                stdout=subprocess.PIPE,
                stderr=stderr,
                env=environment,
                text=True,
            )

    return launch


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache folder on Linux")
@pytest.mark.slow
def test_the_cache_never_changes_a_result(start, tmp_path):
    def finish(process):
        out, err = process.communicate(timeout=200)
        assert (process.returncode, err) == (0, "")
        return out

    def run(**options):
        return start("--json", "--resamples", "0", **options)

    first, second = map(finish, [run(), run()])
    entry = max((tmp_path / "cache/icroc_jax").glob("*-cache"), key=lambda path: path.stat().st_size)
    written = entry.stat().st_mtime_ns
    assert '"auc"' in first and finish(run()) == first == second and entry.stat().st_mtime_ns == written
    entry.write_bytes(entry.read_bytes()[:500])
    assert finish(run()) == first
    assert finish(run(folder=tmp_path / "study.csv")) == first  # no folder can be made there


def to_the_process(process):
    process.send_signal(signal.SIGINT)


def to_another_thread(process):
    """The system may give a process's signal to any of its threads."""
    if not hasattr(libc := ctypes.CDLL(None), "tgkill"):
        pytest.skip("this system cannot signal one thread of another process")
    others = sorted({int(thread) for thread in os.listdir(f"/proc/{process.pid}/task")} - {process.pid})
    assert libc.tgkill(process.pid, others[0], signal.SIGINT) == 0


def read_until(terminal, words, most=20_000):
    """A bar is drawn anew ten times a second, so other words than these soon pass the most."""
    shown = b""
    while words not in shown:
        shown += os.read(terminal, 4096)
        assert len(shown) < most, shown[-500:]
    return shown


@pytest.mark.parametrize("interrupt", [to_the_process, to_another_thread])
def test_a_terminal_shows_progress_and_ctrl_c_is_quiet(start, interrupt):
    ours, theirs = pty.openpty()
    process = start("--resamples", "1000000", stderr=theirs)
    os.close(theirs)
    try:
        shown = read_until(ours, b"Fitting")
        interrupt(process)
        shown += read_until(ours, b"interrupted")
        assert process.communicate(timeout=60)[0] == "" and process.returncode == 130 and b"Traceback" not in shown
    finally:
        process.kill()
        os.close(ours)


def test_version_and_help(command):
    assert command("--version").out == f"icroc {icroc.__version__}\n"
    assert "examples:" in command("auc", "--help").out


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(icroc, name).__doc__ for name in icroc.__all__)


def test_the_command_reserves_no_gpu_memory_unless_told_to():
    script = "import os; from icroc_jax.cli import main; main.main = lambda: print(os.environ[{!r}]) or 0; main.run()"
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    others = {key: value for key, value in os.environ.items() if key != name}
    for given, expected in (({}, "false"), ({name: "true"}, "true")):
        found = subprocess.check_output([sys.executable, "-c", script.format(name)], env=others | given, text=True)
        assert found.strip() == expected


FORKS = """
import multiprocessing, jax, icroc_jax as icroc
def work(_):
    return icroc.evaluate(*icroc.simulate(100)[:3], 12, n_resamples=0).auc
jax.numpy.ones(3).block_until_ready()
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.map(work, [0])
"""


def test_a_forked_worker_gets_an_error_and_not_a_hang():
    done = subprocess.run([sys.executable, "-c", FORKS], capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and "get_context('spawn')" in done.stderr
