"""How a message names what to type: a flag and Python's argument, or R's. Call these when the message is made."""

from icroc_jax.errors import READER

EMPTY = "''"
_OF_LABELS = ("no_event", "event_is", "cause_of_interest", "samples", "encoding")  # which R must quote
_FLAGS = {
    "n_resamples": "resamples",
    "n_knots": "knots",
    "rng": "seed",
    "window": "landmark-window",
    "format": "figure-format",
}


def worded(usual: str, *, r: str = "") -> str:
    """For a user of Python or the command, or else for one of R."""
    return r if READER.get().in_r else usual


def _flag(name: str) -> str:
    return f"--{_FLAGS.get(name, name.replace('_', '-'))}"


def argument(name: str) -> str:
    """`visit_every (--visit-every)`."""
    return worded(f"{name} ({_flag(name)})", r=name)


def flag(name: str, value: object = None) -> str:
    """`--visit-every GAP (visit_every=)`. A switch has the value True."""
    if value is None or value is True:
        return worded(f"{_flag(name)} ({name}=)", r=f"{name} = TRUE" if value else name)
    typed, is_word = str(value), name in _OF_LABELS and not str(value).startswith("'") and not str(value).isdigit()
    # The command would take a value such as -01A for another flag.
    usual = f"{_flag(name)}{'=' if typed.startswith('-') else ' '}{typed} ({name}=)"
    return worded(usual, r=f"{name} = {repr(typed) if is_word else typed}")


def setting(name: str, value: str | int) -> str:
    """`method='percentile' (--method percentile)`."""
    if value is True:
        return worded(f"{name}=True ({_flag(name)})", r=f"{name} = TRUE")
    return worded(f"{name}={value!r} ({_flag(name)} {value})", r=f"{name} = {value!r}")


def as_missing(*codes: str) -> str:
    """Each code is quoted, as in 'crp=999'."""
    flags = " ".join(f"--missing {code}" for code in codes) or "--missing"
    return worded(f"name it with {flags} (missing= in read_table; NaN in an array)", r="set it to NA")


def by_position() -> str:
    return worded("pass .to_numpy()", r="take the names off with unname()")


def for_visits(further: str = "") -> str:
    return worded(f"--layout visits {further}".strip(), r="the icroc command, which reads a table of visits")


def origin_and_unit() -> str:
    return worded(
        " (origin= and unit= in from_dates; --origin and --unit)",
        r=', as in origin = entry, unit = "years"',
    )


def own_time() -> str:
    return worded("--time", r="the Surv's time")
