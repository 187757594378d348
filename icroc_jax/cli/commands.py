"""What the subcommands do. Each imports what it needs, as JAX takes long to load."""

import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from icroc_jax import defaults, limits
from icroc_jax.cli import models, tuning
from icroc_jax.cli.arguments import pilots_flags
from icroc_jax.cli.column_flags import of_the_panel, spelled
from icroc_jax.data.cells import name_key
from icroc_jax.errors import InputError, count, quote
from icroc_jax.report.files import check_folder, check_report, check_target, keep_unless, write_whole
from icroc_jax.report.progress import ProgressBar


def auc(flags: Namespace, progress: ProgressBar, say: Callable[[str], None]) -> None:
    """Analyse the markers of a file."""
    data, whole = _data(flags), flags.report is not None

    from icroc_jax.analysis.evaluation import evaluate
    from icroc_jax.data.intervals import checked_counts

    # A flag that is given wins over --paper.
    given = {key: getattr(flags, key) for key in defaults.PAPER if getattr(flags, key)}
    settings: dict[str, Any] = _settings(flags) | (defaults.PAPER if flags.paper else {}) | given
    markers = list(data["marker"])
    subjects = len(data["left"]) if data["count"] is None else int(checked_counts(data["count"]).sum())
    horizons = len(flags.times) if flags.times else defaults.MOST_CHOSEN_TIMES
    if whole:
        limits.require_reportable(subjects, horizons, len(markers))
    if flags.save is not None:
        limits.require_points(subjects, horizons, len(markers))
    settings |= {
        "lower_is_worse": _lower_is_worse(flags, markers),
        "over_time": flags.over_time,
        "cutoffs": _cutoffs(flags.cutoffs, markers),
        "specificity": flags.specificity,
    }
    _answer(partial(evaluate, **settings, **data, for_report=whole, progress=progress), flags, progress, say)


def validate(flags: Namespace, progress: ProgressBar, say: Callable[[str], None]) -> None:
    """Validate the predicted risks of a file."""
    flags.marker = flags.marker or []
    if not flags.marker and flags.model is None:
        raise InputError("Name the columns of predicted risks with --risk, or a saved model with --model.")
    if len(flags.times) > 1 and flags.marker:
        raise InputError(
            "A column of risks is for one horizon. Run the command for each of --times, with its own --risk."
        )
    if flags.model is None:
        if flags.panel is not None:
            raise InputError("--panel holds the markers of a --model.")
        data = _data(flags)
    else:
        _check_outputs(flags)
        data = models.with_risks(flags)

    from icroc_jax.analysis.validation import validate as assess

    risk = data.pop("marker")
    arguments: dict[str, Any] = _settings(flags) | data | {"thresholds": flags.thresholds, "progress": progress}
    _answer(partial(assess, risk=risk, **arguments), flags, progress, say)


def screen(flags: Namespace, progress: ProgressBar, say: Callable[[str], None]) -> None:
    """Screen the markers of a panel."""
    data = _data(flags, is_small=False)

    from icroc_jax.analysis.screening.screen import screen as screened

    names = "times", "method", "confidence_level", "controls", "competing_reading", "as_read"
    arguments = {name: getattr(flags, name) for name in names} | of_the_panel(flags) | data | {"n_knots": flags.knots}
    del arguments["marker"]
    arguments |= {"markers": flags.panel, "progress": progress}
    _answer(partial(screened, **arguments), flags, progress, say)


def develop(flags: Namespace, progress: ProgressBar, say: Callable[[str], None]) -> None:
    """Develop a risk model from the predictors of a file."""
    for name in ("covariates", "strata", "last_time", "died"):
        if getattr(flags, name):
            remedy = "Give a death as --cause." if name in ("last_time", "died") else "Name them among --predictors."
            raise InputError(f"icroc develop cannot use --{name.replace('_', '-')}. {remedy}")
    names = {name_key(name): name for key in ("baseline", "predictors", "log") for name in getattr(flags, key) or ()}
    if not names and flags.panel is None:
        raise InputError("Name the columns of the model with --predictors, or give a --panel.")
    if flags.save_model is not None:
        check_target(flags.save_model, _inputs(flags))
        if flags.save_model == flags.report:
            raise InputError("--save-model and --report must be two files.")
    data = {name: value for name, value in _data(flags, names=list(names.values())).items() if value is not None}

    from icroc_jax.analysis.developing.develop import develop as developed

    own = ["times", "baseline", "log", "select", "link", "folds", "repeats", "thresholds", "panel"]
    own += ["confidence_level", "controls", "competing_reading", "as_read"]
    arguments = {name: getattr(flags, name) for name in own} | (of_the_panel(flags) if flags.panel else {})
    arguments |= {"penalty": flags.penalty, "n_knots": flags.knots}
    arguments |= {"predictors": None, "n_resamples": flags.resamples, "rng": flags.seed, "progress": progress} | data
    arguments.pop("marker", None)
    made = _answer(partial(developed, **arguments), flags, progress, say)
    if flags.save_model is not None:
        made.model.save(flags.save_model, overwrite=flags.overwrite)


def predict(flags: Namespace, progress: ProgressBar, say: Callable[[str], None]) -> None:
    """Write the risks of a file's patients."""
    if flags.output not in (None, "-"):
        check_target(flags.output, _inputs(flags))
    _write(models.predicted(flags), flags)


def plan(flags: Namespace, progress: ProgressBar, say: Callable[[str], None]) -> None:
    """Plan a study, from a few numbers or from a pilot's file."""
    if flags.file is None and (given_alone := pilots_flags(flags)):
        raise InputError(
            f"There is no pilot's file for {', '.join(given_alone)}. The planned study has no such option."
        )
    if flags.file is not None and flags.marker is None:
        raise InputError(
            f"{quote(flags.file)} would be a pilot's file, which needs its --marker. --time takes one horizon."
        )
    _check_outputs(flags)
    data = None if flags.file is None else _data(flags, is_small=False)

    from icroc_jax.analysis.evaluation import evaluate
    from icroc_jax.analysis.planning.assumptions import Assumptions
    from icroc_jax.analysis.planning.plan import plan as planned

    given = vars(flags) | {"time": flags.horizon, "visit_every": flags.gaps}
    asked = {name: given[name] for name in Assumptions._fields if given[name] is not None}

    def analysis() -> Any:
        if data is not None:
            own = {"as_read": flags.as_read, "lower_is_worse": _lower_is_worse(flags, list(data["marker"]))}
            try:
                asked["pilot"] = evaluate(**data | own, times=flags.horizon, rng=flags.seed)
            except InputError as error:
                hint = "\nA plan has no competing events. To count them as lost to follow-up, give --as-read cause."
                raise InputError(f"The pilot: {error}{hint * ('--cause' in str(error))}") from None
        return planned(**asked, rng=flags.seed, progress=progress)

    _answer(analysis, flags, progress, say)


def check(flags: Namespace, progress: ProgressBar, say: Callable[[str], None]) -> None:
    """Print the whole account of the reading. Nothing here imports JAX, so it answers at once."""
    from icroc_jax.analysis.horizons import checked_times
    from icroc_jax.analysis.sample import Given, confirmed, data_of, prepare
    from icroc_jax.cli.inputs import load
    from icroc_jax.data.doubts import Doubt, for_files
    from icroc_jax.report.export import strict_json
    from icroc_jax.report.text import account_text

    if (flags.marker is None) == (flags.risk is None):
        raise InputError("Name the columns to check with either --marker, as for auc, or --risk, as for validate.")
    flags.marker = flags.marker or flags.risk
    data = load(flags)
    data |= {"lower_is_worse": _lower_is_worse(flags, list(data["marker"])), "risks": flags.risk is not None}
    sample, notes = prepare(Given.of(times=flags.times, competing_reading=flags.competing_reading, **data))
    sample, notes = confirmed(sample, notes, flags.as_read)
    warnings, account = [*sample.source.warnings, *notes], data_of(sample)
    doubts = [warning for warning in warnings if isinstance(warning, Doubt)]
    if flags.json:
        shown: Callable[[str], str] = str if flags.show_rows else for_files
        account |= {} if flags.show_rows else {"examples": []}
        print(
            strict_json({"data": account, "warnings": list(map(shown, warnings)), "doubts": list(map(shown, doubts))})
        )
    else:
        ending = f"{count(len(warnings), 'warning') if warnings else 'No warnings'} about the reading."
        if doubts:
            ending += f" An analysis would be refused for {len(doubts):,} of them."
        print(f"{account_text(account, full=True)}\n\n{ending} Nothing was fitted or written.")
    sys.stdout.flush()  # the warnings, and any error about the horizons, follow the account
    for warning in warnings:
        say(warning)
    checked_times(flags.times, sample)


def _lower_is_worse(flags: Namespace, markers: list[str]) -> bool | list[str]:
    return flags.lower_is_worse == [] or [spelled(name, markers) for name in flags.lower_is_worse or ()]


def _inputs(flags: Namespace) -> list[str]:
    paths = (getattr(flags, name, None) for name in ("file", "join", "assessments", "panel", "model"))
    return ["/dev/stdin" if path == "-" else path for path in paths if path]


def _check_outputs(flags: Namespace) -> None:
    if flags.report is not None:
        check_report(flags.report, _inputs(flags), flags.overwrite)
    if flags.save is not None:
        check_folder(flags.save, flags.overwrite)


def _data(flags: Namespace, is_small: bool = True, names: Sequence[str] = ()) -> dict[str, Any]:
    """The work `is_small` if its rows and resamples are few."""
    from icroc_jax.cli.inputs import load

    _check_outputs(flags)
    data = load(flags, names)
    if is_small:
        tuning.compile_quickly_if_small(len(data["left"]), flags.resamples)
    return data


def _settings(flags: Namespace) -> dict[str, Any]:
    from icroc_jax.solver.constraints import monotone_risk

    return {
        "times": flags.times,
        "n_resamples": flags.resamples,
        "method": flags.method or defaults.METHOD,
        "resampling": flags.resampling,
        "confidence_level": flags.confidence_level,
        "rng": flags.seed,
        "controls": flags.controls,
        "competing_reading": flags.competing_reading,
        "n_knots": flags.knots,
        "as_read": flags.as_read,
        "guided": flags.guided,
        "constraints": [monotone_risk] if flags.monotone else [],
    }


def _answer(analysis: Callable[..., Any], flags: Namespace, progress: ProgressBar, say: Callable[[str], None]) -> Any:
    from icroc_jax.kernels.cache import use_cache

    use_cache()
    result = analysis()
    progress.close()
    for warning in result.warnings:
        say(warning)
    files = {"show_rows": flags.show_rows, "overwrite": flags.overwrite}
    try:
        if flags.report is not None:
            result.report(flags.report, command=flags.typed, **files)
        if flags.save is not None:
            result.save(flags.save, flags.figure_format, **files)
    finally:  # a file that cannot be written does not lose the numbers
        print(result.to_json(show_rows=flags.show_rows) if flags.json else result.to_text(warnings=False))
    return result


def simulate(flags: Namespace, progress: ProgressBar, say: Callable[[str], None]) -> None:
    """Write a simulated study."""
    from icroc_jax.data.simulate import simulate as draw

    study = draw(flags.n, flags.kendall_tau, flags.right_censoring, flags.seed)
    rows = zip(study.left.tolist(), study.right.tolist(), study.marker.tolist(), strict=True)
    text = "left,right,marker\n" + "".join(f"{left!r},{right!r},{marker!r}\n" for left, right, marker in rows)
    _write(text, flags)


def _write(text: str, flags: Namespace) -> None:
    if flags.output in (None, "-"):
        sys.stdout.write(text)
    else:
        if not flags.overwrite:
            keep_unless(flags.output, lambda contents: contents == text.encode())
        write_whole(flags.output, text)


def _cutoffs(given: list[str] | None, markers: list[str]) -> bool | dict[str, list[str]]:
    if not given:
        return given is not None
    found: dict[str, list[str]] = {}
    for text in given:
        name, _, value = text.rpartition("=")
        if not name and len(markers) > 1:
            raise InputError(f"With several markers, write each of --cutoffs as NAME=VALUE, not {quote(text)}.")
        found.setdefault(spelled(name, markers) if name else markers[0], []).append(value)
    return found
