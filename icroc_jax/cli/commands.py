"""What the two subcommands do. Each imports what it needs, as JAX takes long to load."""

import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from icroc_jax import defaults, limits
from icroc_jax.cli.progress import ProgressBar
from icroc_jax.errors import InputError, quote
from icroc_jax.report.files import check_target, write_whole


def auc(flags: Namespace, progress: ProgressBar, say: Callable[[str], None]) -> None:
    """Analyse a file."""
    from icroc_jax.cli.inputs import load
    from icroc_jax.data.intervals import checked_counts

    if flags.report is not None:
        check_target(flags.report, ["/dev/stdin" if path == "-" else path for path in (flags.file, flags.join) if path])
    data = load(flags)
    # A flag that is given wins over --paper.
    given = {key: getattr(flags, key) for key in defaults.PAPER if getattr(flags, key)}
    settings = (defaults.PAPER if flags.paper else {}) | given
    whole = flags.report is not None
    if whole:
        subjects = len(data["left"]) if data["count"] is None else int(checked_counts(data["count"]).sum())
        limits.require_reportable(subjects, len(flags.times or ()))
    cutoffs = _cutoffs(flags.cutoffs, list(data["marker"]))

    from icroc_jax.analysis.evaluation import evaluate
    from icroc_jax.cli.cache import compilation_cache

    with compilation_cache():
        result = evaluate(
            times=flags.times,
            n_resamples=flags.resamples,
            confidence_level=flags.confidence_level,
            rng=flags.seed,
            controls=flags.controls,
            competing_reading=flags.competing_reading,
            over_time=flags.over_time or whole,
            cutoffs=cutoffs or (whole and settings.get("method") != "influence"),
            specificity=flags.specificity,
            n_knots=flags.knots,
            guided=flags.guided,
            progress=progress,
            **settings,  # type: ignore[arg-type]
            **data,
        )
        progress.close()
        for warning in result.warnings:
            say(warning)
        try:
            if whole:
                result.report(flags.report)
            if flags.save is not None:
                result.save(flags.save, flags.figure_format)
        finally:  # a file that cannot be written does not lose the numbers
            print(result.to_json() if flags.json else result.to_text(warnings=False))


def simulate(flags: Namespace, progress: ProgressBar, say: Callable[[str], None]) -> None:
    """Write a simulated study."""
    from icroc_jax.data.simulate import simulate as draw

    study = draw(flags.n, flags.kendall_tau, flags.right_censoring, flags.seed)
    rows = zip(study.left.tolist(), study.right.tolist(), study.marker.tolist(), strict=True)
    text = "left,right,marker\n" + "".join(f"{left!r},{right!r},{marker!r}\n" for left, right, marker in rows)
    if flags.output in (None, "-"):
        sys.stdout.write(text)
    else:
        write_whole(flags.output, text)


def _cutoffs(given: list[str] | None, markers: list[str]) -> Any:
    from icroc_jax.cli.inputs import marker_name

    if not given:
        return given is not None
    found: dict[str, list[str]] = {}
    for text in given:
        name, _, value = text.rpartition("=")
        if not name and len(markers) > 1:
            raise InputError(f"With several markers, write each of --cutoffs as NAME=VALUE, not {quote(text)}.")
        found.setdefault(marker_name(name, markers) if name else markers[0], []).append(value)
    return found
