"""The command's flags and help."""

import argparse
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

from icroc_jax import defaults
from icroc_jax._version import __version__
from icroc_jax.errors import printable

LAYOUTS = ("intervals", "visits", "wide", "time-event", "current-status", "intcensroc", "surv")
AddFlag = Callable[..., argparse.Action]  # the `add_argument` of a group of flags

# A flag that takes a list may be given twice, and then adds to it.
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
_ANY: dict[str, Any] = _SEVERAL | {"nargs": "*"}
_UNGROUPED = {"by": None, "landmarks": None, "landmark_window": None, "versus_baseline": False}
_FIRST = "for most analyses (the event lies between the columns left and right)"
_FILE = "delimited text, Excel, Parquet, R, SAS, SPSS or Stata; - for standard input"
_REPORT = "write the whole analysis as one page"
_EXAMPLES = """\
examples:
  icroc plan --auc 0.75 --risk 0.3 --time 5 --visit-every 0.5 1 2.5 --follow-up 6 --width 0.1
  icroc simulate --n 300 --output study.csv
  icroc auc study.csv --marker marker --times 12 28
  icroc auc trial.xlsx --marker crp albumin --lower-is-worse albumin --report trial.html
  icroc auc visits.csv --layout visits --subject id --time date --event progressed \\
            --origin randomised --unit years --marker crp --times 1 2
  icroc auc pfs.csv --layout time-event --time AVAL --censored CNSR --subject USUBJID \\
            --assessments scans.csv --assessment-time ADY --marker CRP --report pfs.html
  icroc check cohort.csv --marker age --last-time last_time --died died
  icroc auc cohort.csv --marker age --times 5 --cause cause --competing-reading interval --json
  icroc auc cohort.csv --marker age --times 5 --last-time last_time --died died
  icroc validate cohort.csv --risk risk --times 5 --thresholds 0.2 --report model.html
  icroc develop cohort.csv --predictors age sex crp --times 5 --save-model model.json
  icroc predict model.json new.csv --times 5 --output risks.csv
  icroc screen trial.csv --panel genes.tsv.gz --subject id --times 12 --report genes.html --save genes
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {printable(message)}. See {self.prog} --help.\n")


def parsed(argv: Sequence[str] | None) -> argparse.Namespace:
    """The flags. One that only `auc` has is refused as such, and not as a slip of the pen."""
    top = parser()
    flags, others = top.parse_known_args(argv)
    if not others:
        return flags
    auc = _Parser()
    _add_auc(auc)
    known = re.findall(r"(?m)^ +(--[\w-]+)", auc.format_help())
    of_auc = [flag for flag in (other.partition("=")[0] for other in others) if flag in known]
    if of_auc and flags.command in ("screen", "validate", "develop", "plan"):
        remedy = ". Screen without, and then give the hits to icroc auc" if flags.command == "screen" else ""
        top.error(f"icroc {flags.command} cannot use {', '.join(of_auc)}, which icroc auc has{remedy}")
    top.error(f"unrecognized arguments: {' '.join(others)}")


def parser() -> argparse.ArgumentParser:
    """The parser for all the subcommands."""
    top = _Parser(
        prog="icroc", description="Time-dependent ROC curves and AUCs for interval-censored data.", epilog=_EXAMPLES
    )
    top.add_argument("--version", action="version", version=f"icroc {__version__}")
    commands = top.add_subparsers(dest="command", required=True, prog="icroc")

    def command(name: str, about: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=about, description=f"{about.capitalize()}.", epilog=_EXAMPLES)

    _add_plan(command("plan", "find how many patients a study needs, and how often to see them"))
    _add_auc(command("auc", "estimate how well markers tell who will have had the event by a time"))
    _add_validate(command("validate", "check a model's predicted risks: discrimination, calibration and net benefit"))
    _add_screen(command("screen", "find which of thousands of markers tell who will have had the event"))
    _add_develop(command("develop", "fit a risk model to several predictors, and cross-validate it"))
    _add_predict(command("predict", "give new patients their risks from a saved model"))
    _add_check(command("check", "show how a file is read, with any doubts, and fit nothing"))
    about = "write a study drawn from the paper's design, in which a high marker means high risk"
    add = command("simulate", about).add_argument
    add("-n", "--n", type=int, default=300, help="subjects (300)")
    add(
        "--kendall-tau",
        "--tau",
        type=float,
        default=0.4,
        metavar="TAU",
        help="how closely the marker follows the event time (0.4)",
    )
    add("--right-censoring", type=float, default=0.3, metavar="SHARE", help="the share that is right-censored (0.3)")
    add("--seed", type=int, default=defaults.SEED, metavar="N", help="(%(default)s)")
    add("-o", "--output", metavar="FILE", help="a CSV file (standard output)")
    add("--overwrite", action="store_true", help="replace that file, if there is one")
    return top


def _add_auc(auc: argparse.ArgumentParser, required: bool = True) -> None:
    auc.usage = "icroc auc FILE --marker NAME [NAME ...] [--times T [T ...]] [--report FILE.html] [options]"
    add = auc.add_argument_group(_FIRST).add_argument
    add("file", metavar="FILE", help=_FILE)
    add(
        "--marker",
        required=required,
        metavar="NAME",
        help="marker columns; the others are compared with the first",
        **_SEVERAL,
    )
    add("--times", type=float, metavar="T", help="horizons (chosen inside follow-up)", **_SEVERAL)
    add("--lower-is-worse", metavar="NAME", help="markers whose low values mean high risk; with no name, all", **_ANY)
    add("--report", metavar="FILE.html", help=_REPORT)
    _add_data(auc)
    _add_groups(auc)

    add = _add_estimation(auc)
    add("--estimator", choices=defaults.ESTIMATORS, help=f"({defaults.ESTIMATOR})")
    add("--marker-scale", choices=defaults.MARKER_SCALES, help=f"({defaults.MARKER_SCALE})")
    add("--paper", action="store_true", help="the paper's settings: --estimator plugin --marker-scale raw --method bca")

    add = _add_output(auc)
    add("--over-time", action="store_true", help="add the AUC curve, its band and the integrated AUC")
    add("--cutoffs", metavar="[NAME=]VALUE", help="add Youden's cut-off, the partial AUC and these cut-offs", **_ANY)
    add(
        "--specificity",
        type=float,
        metavar="SHARE",
        help=f"where to read the sensitivity and end the partial AUC ({defaults.SPECIFICITY})",
    )


def _add_screen(screen: argparse.ArgumentParser) -> None:
    screen.usage = "icroc screen FILE --panel FILE --subject COLUMN [--times T [T ...]] [--report FILE.html] [options]"
    add = screen.add_argument_group(_FIRST).add_argument
    add("file", metavar="FILE", help=f"the outcomes: {_FILE}")
    _add_panel(add, required=True)
    add("--times", type=float, metavar="T", help="horizons (chosen inside follow-up)", **_SEVERAL)
    add("--report", metavar="FILE.html", help="write the top of the list, with its figures, as one page")
    _add_data(screen)
    add = screen.add_argument_group("estimation").add_argument
    add("--method", metavar="influence", help="the only kind of interval that a screen has")
    _add_level_and_knots(add)
    _add_output(screen)
    screen.set_defaults(marker=[], **_UNGROUPED)


def _add_panel(add: AddFlag, required: bool = False) -> None:
    add("--panel", required=required, metavar="FILE", help="the markers, in any such format, or GCT, GEO's or PLINK's")
    add("--panel-missing", action="append", metavar="CODE", help="this value is missing in the panel alone; repeatable")
    add(
        "--panel-long",
        nargs=3,
        metavar=("SUBJECT", "MARKER", "VALUE"),
        help="the panel has a row for each subject and marker, in these columns",
    )
    add("--samples", metavar="ENDING", help="of a patient's samples, keep those that end so, as in --samples=-01")
    add("--subjects-in", choices=("rows", "columns"), help="of the panel (found by their identifiers)")


def _add_file(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("file (found from its contents by default)").add_argument
    add("--sheet", help="the name or number of a sheet, or of an R data frame")
    add("--delimiter", metavar="CHARACTER", help="such as ';' or tab")
    add("--decimal", metavar="MARK", help="'.' or ','")
    add("--encoding", help="such as cp1251")


def _add_develop(develop: argparse.ArgumentParser) -> None:
    develop.usage = (
        "icroc develop FILE --predictors NAME [NAME ...] --times T [T ...] [--save-model FILE.json] [options]"
    )
    add = develop.add_argument_group(_FIRST).add_argument
    add("file", metavar="FILE", help=_FILE)
    add("--predictors", metavar="NAME", help="columns of numbers or labels, known at baseline", **_SEVERAL)
    add("--times", type=float, required=True, metavar="T", help="the horizons at which to assess the model", **_SEVERAL)
    add(
        "--baseline",
        metavar="NAME",
        help="predictors in use already; the others are judged by what they add",
        **_SEVERAL,
    )
    add("--log", metavar="NAME", help="predictors that enter by their logarithms", **_SEVERAL)
    add("--save-model", metavar="FILE.json", help="write the model, for icroc predict and icroc validate")
    add("--report", metavar="FILE.html", help=_REPORT)
    add = develop.add_argument_group("selection").add_argument
    add("--select", type=int, metavar="K", help="keep the best K of the panel, or else of those not in --baseline")
    _add_panel(add)
    _add_data(develop)
    add = develop.add_argument_group("estimation").add_argument
    add(
        "--penalty",
        choices=(*defaults.PENALTIES, "none"),
        default=defaults.PENALTY,
        type=str.lower,
        help="(%(default)s)",
    )
    add("--link", choices=defaults.LINKS, default=defaults.LINK, help="for hazard or odds ratios (%(default)s)")
    add("--knots", type=int, default=1, metavar="N", help="interior knots of the baseline; 0 is the Weibull (1)")
    add("--folds", type=int, default=10, metavar="N", help="(%(default)s)")
    add("--repeats", type=int, metavar="N", help="of the cross-validation (until the seed hardly matters)")
    add("--thresholds", type=float, metavar="C", help="risks at which to treat (around the mean risk)", **_SEVERAL)
    add("--resamples", type=int, default=defaults.RESAMPLES, metavar="N", help="0 for estimates only (%(default)s)")
    add("--confidence-level", type=float, default=defaults.CONFIDENCE_LEVEL, metavar="LEVEL", help="(%(default)s)")
    add("--seed", type=int, default=defaults.SEED, metavar="N", help="(%(default)s)")
    _add_output(develop)
    develop.set_defaults(marker=[], **_UNGROUPED)


def _add_predict(predict: argparse.ArgumentParser) -> None:
    predict.usage = "icroc predict MODEL.json FILE --times T [T ...] [--output FILE.csv] [options]"
    add = predict.add_argument
    add("model", metavar="MODEL.json", help="from icroc develop --save-model")
    add("file", metavar="FILE", help=f"the new patients, with a row for each: {_FILE}")
    add("--times", type=float, required=True, metavar="T", help="the horizons, in the model's unit", **_SEVERAL)
    add("--subject", metavar="COLUMN", help="whose row it is, which is copied to the output (found by its name)")
    add("-o", "--output", metavar="FILE.csv", help="(standard output)")
    add("--overwrite", action="store_true", help="replace that file, if there is one")
    _add_rows(predict.add_argument_group("coding").add_argument)
    _add_panel(predict.add_argument_group("for a model whose markers are in a panel").add_argument)
    _add_file(predict)
    predict.set_defaults(marker=[], time=None)


def _add_validate(validate: argparse.ArgumentParser) -> None:
    validate.usage = "icroc validate FILE (--risk NAME [NAME ...] | --model MODEL.json) --times T [options]"
    add = validate.add_argument_group(_FIRST).add_argument
    add("file", metavar="FILE", help=_FILE)
    add(
        "--risk",
        dest="marker",
        metavar="NAME",
        help="each model's column of predicted risks; the others are compared with the first",
        **_SEVERAL,
    )
    add("--model", metavar="MODEL.json", help="in place of --risk, or beside it: a model from icroc develop")
    add("--times", type=float, required=True, metavar="T", help="the horizon that they are for", **_SEVERAL)
    add("--thresholds", type=float, metavar="C", help="risks at which to treat (around the mean risk)", **_SEVERAL)
    add("--report", metavar="FILE.html", help=_REPORT)
    _add_panel(validate.add_argument_group("for a --model whose markers are in a panel").add_argument)
    _add_data(validate)
    _add_groups(validate)
    _add_estimation(validate)
    _add_output(validate)


def _add_plan(plan: argparse.ArgumentParser) -> None:
    plan.usage = (
        "icroc plan (--auc AUC --risk RISK | PILOT_FILE --marker NAME) --time T --visit-every GAP [GAP ...]\n"
        "                  --follow-up T (--width W | --power P | --n N [N ...]) [options]"
    )
    add: AddFlag = partial(plan.add_argument_group("the study, in any one unit of time").add_argument, type=float)
    add("--time", dest="horizon", required=True, metavar="T", help="the horizon")
    add("--auc", help="the AUC that is hoped for", **_SEVERAL)
    add("--risk", help="the share who have had the event by the horizon")
    add("--visit-every", dest="gaps", required=True, metavar="GAP", help="the gap between visits", **_SEVERAL)
    add("--follow-up", required=True, metavar="T", help="no visit is planned after it", **_SEVERAL)
    add("--dropout", metavar="SHARE", help="lost by the end of follow-up (0)")
    add("--missed", metavar="SHARE", help="of the visits (0)")
    add("--jitter", metavar="SHARE", help="of the gap, by which a visit may be early or late (0.1)")
    add("--shape", help="of the Weibull event time; above 1 the hazard rises (1)")
    add = partial(plan.add_argument_group("the question").add_argument, type=float)
    add("--width", help="find the size at which the 95%% interval has this whole width, on average")
    add("--power", help="find the size at which a two-sided test at 5%% has this power")
    add("-n", "--n", help="in place of those, numbers of patients to try", **_SEVERAL)
    add("--null", metavar="AUC", help="to test against (0.5)")
    add("--other-auc", metavar="AUC", help="in place of --null, that of a second marker in the same patients")
    add("--correlation", help="between the two markers (0.5)")
    add("--n-studies", "--studies", metavar="N", help="to simulate of each kind (1000)")
    add("--seed", type=int, default=defaults.SEED, metavar="N", help="(%(default)s)")
    _add_output(plan)("--report", metavar="FILE.html", help="write the plan as one page, with a protocol's paragraph")
    add = plan.add_argument_group("a pilot, in place of --auc and --risk (the groups below read its file)").add_argument
    add("file", nargs="?", metavar="PILOT_FILE", help=_FILE)
    add("--marker", nargs=1, metavar="NAME", help="its marker's column")
    add("--lower-is-worse", metavar="NAME", help="if low values mean high risk", **_ANY)
    add("--weights", metavar="COLUMN", help="its sampling weights")
    add("--cluster", metavar="COLUMN", help="its clusters; the planned patients are independent all the same")
    _add_reading(plan, "--pilot-")
    _add_design(lacking := _Parser())
    plan.set_defaults(**vars(lacking.parse_args([])), **_UNGROUPED, resamples=defaults.RESAMPLES)


def pilots_flags(flags: argparse.Namespace) -> list[str]:
    """Those that were given, and say how to read a pilot."""
    _add_reading(reading := _Parser(), "--pilot-")
    unset = vars(reading.parse_args([])) | dict.fromkeys(("marker", "lower_is_worse", "weights", "cluster"))
    given = [name for name, default in unset.items() if getattr(flags, name) != default and name != "unit"]
    return [f"--{'pilot-' * (name in ('time', 'visit_every'))}{name.replace('_', '-')}" for name in given]


def _add_check(check: argparse.ArgumentParser) -> None:
    _add_auc(check, required=False)
    check.usage = "icroc check FILE [the flags of auc or of validate]"
    add = check.add_argument_group("in place of --marker").add_argument
    add("--risk", metavar="NAME", help="columns of predicted risks", **_SEVERAL)
    add("--thresholds", type=float, metavar="C", help="as for validate", **_SEVERAL)


def _add_data(command: argparse.ArgumentParser) -> None:
    _add_reading(command)
    _add_design(command)


def _add_reading(command: argparse.ArgumentParser, prefix: str = "--") -> None:
    """The `prefix` is for the two flags whose names a plan has for the study itself."""
    add = command.add_argument_group("layout").add_argument
    add(
        "--layout",
        choices=LAYOUTS,
        default="intervals",
        type=str.lower,
        help="intcensroc and surv are R's status codes (intervals)",
    )
    add("--left", metavar="COLUMN", help="the last time without the event (left)")
    add("--right", metavar="COLUMN", help="the first time with it (right)")
    add("--subject", metavar="COLUMN", help="whose row it is (id for visits; otherwise found by its name)")
    add(
        f"{prefix}time",
        dest="time",
        metavar="COLUMN",
        help="the time or date of the visit or event (time; U for intcensroc)",
    )
    add("--start", metavar="COLUMN", help="of start-stop rows, whose markers hold from then; --time is their stop")
    add("--time2", metavar="COLUMN", help="the second time of a status code (time2; V for intcensroc)")
    add("--status", metavar="COLUMN", help="the status code (status; Delta for intcensroc)")
    add(
        "--visits",
        metavar="COLUMN=TIME",
        help="with --layout wide, each status column and its time: a number, or a column of times or dates",
        **_SEVERAL,
    )
    add("--count", metavar="COLUMN", help="how many subjects the row stands for")

    add = command.add_argument_group("events that are dated at the visit which found them").add_argument
    add("--assessments", metavar="FILE", help="with --layout time-event, a table with a row for each assessment")
    add("--assessment-time", metavar="COLUMN", help="its times or dates, with the unit and origin of --time")
    add("--assessments-where", action="append", metavar="COLUMN=VALUE", help="the rows of it that count; repeatable")
    add(
        f"{prefix}visit-every",
        dest="visit_every",
        type=float,
        metavar="GAP",
        help="in place of the table: the gap, in the horizons' unit",
    )
    add("--exact", action="store_true", help="events happened at their recorded time; with intervals, at right")

    add = command.add_argument_group("coding").add_argument
    add("--event", metavar="COLUMN", help="whether the event had been seen (event; none for intervals)")
    add("--censored", metavar="COLUMN", help="in place of --event: 0 is the event, above 0 censoring, as in CNSR")
    add("--event-is", action="append", metavar="LABEL", help="this value is the event, and others are not; repeatable")
    add("--no-event", action="append", metavar="LABEL", help="this value of --event or --cause is no event; repeatable")
    _add_rows(add)

    add = command.add_argument_group("time").add_argument
    add(
        "--origin",
        metavar="COLUMN",
        help="what times count from: a column, a date, or a number such as 1 for study days",
    )
    add("--unit", help="of the horizons: hours, days, weeks, months or years")
    add("--time-unit", metavar="UNIT", help="of the file's numeric times, which are converted to --unit")
    add("--date-order", metavar="ORDER", help="dmy or mdy, where the dates do not show it")

    _add_file(command)


def _add_design(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("study design").add_argument
    add(
        "--covariates",
        metavar="NAME",
        help="baseline columns on which follow-up may depend, such as the site",
        **_SEVERAL,
    )
    add("--weights", metavar="COLUMN", help="sampling weights")
    add("--cluster", metavar="COLUMN", help="resample these clusters whole")
    add("--strata", metavar="COLUMN", help="resample within each group, or each combination of several", **_SEVERAL)
    add(
        "--cause",
        metavar="COLUMN",
        help="0 for no event, 1 for the event of interest, other codes or labels for competing events",
    )
    add(
        "--last-time",
        metavar="COLUMN",
        help="with --died, counts the onsets that deaths hid: the last time known alive",
    )
    add("--died", metavar="COLUMN", help="whether --last-time is a death")
    add("--cause-of-interest", action="append", metavar="LABEL", help="(1); repeatable")
    add(
        "--controls",
        choices=defaults.KINDS_OF_CONTROLS,
        default=defaults.CONTROLS,
        type=lambda text: text.replace("-", "_"),
        help="everyone who is not a case, or only those free of any event (all)",
    )
    add(
        "--competing-time",
        metavar="COLUMN",
        help="when a competing event came (with --cause: competing_time, if there is one)",
    )
    add(
        "--competing", metavar="COLUMN", help="in a table of visits, 0 if --competing-time is only the end of follow-up"
    )
    add(
        "--competing-reading",
        choices=defaults.COMPETING_READINGS,
        help="the competing event is somewhere after the last clear visit, or at its time; the first, if left out",
    )


def _add_rows(add: AddFlag) -> None:
    add("--missing", action="append", metavar="[COLUMN=]CODE", help="this value is missing; repeatable")
    add("--where", action="append", metavar="COLUMN=VALUE", help="keep these rows, or with != all others; repeatable")
    add("--as-read", action="append", metavar="WORD", help="overrule the doubt whose refusal names this; repeatable")
    add("--join", metavar="FILE", help="take further columns from a table with one row for each --subject")
    add("--join-on", metavar="COLUMN", help="that table's name for --subject, where it differs")


def _add_groups(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("subgroups and landmarks").add_argument
    add("--by", metavar="COLUMN[=CUT,...]", help="also analyse each group: labels, or a number in thirds or cut there")
    add(
        "--landmarks",
        type=float,
        metavar="TIME",
        help="with --layout visits, use the markers as measured again then; --times count from that visit",
        **_SEVERAL,
    )
    add("--landmark-window", type=float, metavar="W", help="how near a visit must be (half the median gap)")
    add("--versus-baseline", action="store_true", help="at landmarks, compare each marker with its own first value")


def _add_estimation(command: argparse.ArgumentParser) -> AddFlag:
    add = command.add_argument_group("estimation").add_argument
    add("--method", choices=defaults.METHODS, help=f"the kind of interval ({defaults.METHOD})")
    add("--guided", action="store_true", help="let a small smooth model decide what the visits leave open")
    add("--monotone", action="store_true", help="constrain the fitted risk never to fall as the marker rises")
    add("--resamples", type=int, default=defaults.RESAMPLES, metavar="N", help="0 for estimates only (%(default)s)")
    add(
        "--resampling", choices=defaults.RESAMPLINGS, default=defaults.RESAMPLING, help="of the bootstrap (%(default)s)"
    )
    add("--seed", type=int, default=defaults.SEED, metavar="N", help="(%(default)s)")
    _add_level_and_knots(add)
    return add


def _add_level_and_knots(add: AddFlag) -> None:
    add("--confidence-level", type=float, default=defaults.CONFIDENCE_LEVEL, metavar="LEVEL", help="(%(default)s)")
    add("--knots", type=int, metavar="N", help="interior knots in each direction (the cube root of n)")


def _add_output(command: argparse.ArgumentParser) -> AddFlag:
    add = command.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object in place of the tables")
    add("--save", metavar="FOLDER", help="write the tables as CSV, and the figures")
    add("--show-rows", action="store_true", help="put example rows and identifiers into files and the JSON too")
    add(
        "--overwrite", action="store_true", help="let --report and --save write where there are files that are not ours"
    )
    add(
        "--figure-format",
        choices=defaults.FIGURE_FORMATS,
        default=defaults.FIGURE_FORMAT,
        help="for --save (%(default)s)",
    )
    return add
