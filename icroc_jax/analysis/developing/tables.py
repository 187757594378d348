"""A developed model's tables, warnings and Methods, as TRIPOD asks for them (Collins and others, 2015)."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from icroc_jax.analysis.developing.cohort import BASELINE, DEVELOPED
from icroc_jax.analysis.developing.final_model import Final
from icroc_jax.analysis.developing.model import RiskModel
from icroc_jax.analysis.developing.procedure import Choices
from icroc_jax.analysis.developing.repeats import MOST_REPEATS, SEED_ERROR
from icroc_jax.analysis.question import Analysis, Question, TableSpec
from icroc_jax.analysis.questions import risk_measures
from icroc_jax.analysis.tables import level, time_column
from icroc_jax.errors import count, listing, printable, quote
from icroc_jax.report import formatting
from icroc_jax.report.findings import Row, View

GAINS = ("auc", "brier", "net_benefit")
_RATIOS = ("ratio", "unshrunk_ratio", "ci_low", "ci_high")
MOST_SELECTED = 30  # markers that a reader is shown


class Account(NamedTuple):
    """How the model was made."""

    final: Final
    choices: Choices
    times: np.ndarray
    predictors: list[Row]
    baseline: list[str]
    candidates: int
    selection: list[Row]
    filled: int  # cells of the final model's predictors
    folds: int
    repeats: int
    repeats_chosen: bool  # by the caller
    seed_error: float


@dataclass(frozen=True, eq=False)
class Developed(Analysis):
    """The cross-validated analysis at one horizon."""

    apparent: Any = None  # the analysis of the final models' risks for their own subjects
    account: Any = None


def _once(rows: Callable[[Account], Iterable[Row]]) -> Callable[[Any], Iterable[Row]]:
    """For a table that does not differ between the horizons."""
    return lambda found: rows(found.account) if found.times[0] == found.account.times[0] else ()


def _result_rows(found: Any) -> Iterator[Row]:
    for row in risk_measures.result_rows(found):
        yield row | {"apparent": float(found.apparent.fits[row["model"]].values[row["measure"]][0])}


def _results_view(found: Any, rows: list[Row]) -> View:
    view, account = risk_measures.results_view(found, rows), found.account
    columns = {heading.replace("Estimate", "Cross-validated"): cell for heading, cell in view.columns.items()}
    columns = {
        heading: cell
        for heading, cell in columns.items()
        if heading != "n" and (heading != "Model" or account.baseline)
    }
    note = (
        f"Cross-validated: what to expect in new patients like these, from {count(account.repeats, 'repeat')} of"
        f" {account.folds} folds. Apparent: in the model's own subjects, which flatters it. {view.note}"
    )
    return View("Performance", columns | {"Apparent": formatting.number("apparent")}, note)


def _gain_rows(found: Any) -> Iterator[Row]:
    return (row for row in risk_measures.comparison_rows(found) if row["measure"] in GAINS)


def _gains_view(found: Any, rows: list[Row]) -> View:
    view = risk_measures.comparisons_view(found, rows)
    columns = {heading: cell for heading, cell in view.columns.items() if heading not in ("Model", "Reference")}
    note = (
        f"The developed model's cross-validated measure, less that of a model of {listing(found.account.baseline)}"
        " alone. A lower Brier score is better. The p-values are not adjusted for their number."
    )
    return View("Added value", columns, note + view.note.partition("their number.")[2])


def _cause_column(model: RiskModel) -> dict[str, Any]:
    return {"Cause": formatting.text("cause")} if len(model.equations) > 1 else {}


def _when(model: RiskModel, *times: float) -> str:
    listed = ", ".join(f"{time:g}" for time in times)
    return f"{listed} {printable(model.time_unit)}" if model.time_unit else f"time{'s' * (len(times) > 1)} {listed}"


def _ratio(model: RiskModel) -> str:
    return "odds ratio" if model.link == "logit" else "hazard ratio"


def _coefficient_rows(account: Account) -> Iterator[Row]:
    """Their ratios are for one unit. Only the table that is shown has them for `per` units."""
    return ({key: cell for key, cell in row.items() if key != "per"} for row in account.final.coefficients)


def _coefficients_view(found: Any, _: list[Row]) -> View:
    account: Account = found.account
    rows = account.final.coefficients
    model, shrunk = account.final.model, account.choices.penalty is not None

    def with_interval(row: Row) -> str:
        return "" if np.isnan(row["unshrunk_ratio"]) else formatting.estimate("unshrunk_ratio", style="#.4g")(row)

    columns = _cause_column(model) | {"Term": formatting.text("term")}
    if any(row["per"] != 1 for row in rows):
        columns["Per"] = formatting.number("per", "g")
    if shrunk or account.choices.select:
        columns[_ratio(model).capitalize()] = formatting.number("ratio", "#.4g")
    heading = "Without the penalty" if shrunk else _ratio(model).capitalize()
    if not all(np.isnan(row["unshrunk_ratio"]) for row in rows):
        columns[heading + f" ({level(found)} CI)" * found.settings.has_intervals] = with_interval
    references = [f"{printable(each.name)}: {printable(each.levels[0])}" for each in model.predictors if each.levels]
    sentences = [
        f"A number's ratio is for {'so many units' if 'Per' in columns else 'one unit'} of it, with the others held"
        " fixed.",
        "One unit of a logarithm is a 2.72-fold rise." * any(each.log for each in model.predictors),
        f"A level's is against its reference ({'; '.join(references)})." * bool(references),
        "Ratios are of each cause's own hazard, and not of its absolute risk." * (len(model.equations) > 1),
        f"The model uses those that the {account.choices.penalty} has shrunk, which predict better." * shrunk,
        "A marker that was selected has no interval, as its being chosen would make that wrong."
        * bool(account.choices.select),
    ]
    shown = [row | {key: np.float64(row[key]) ** row["per"] for key in _RATIOS} for row in rows]
    return View("The model", columns, " ".join(filter(None, sentences)), shown)


def _predictors_view(found: Any, rows: list[Row]) -> View:
    columns = {"Predictor": formatting.text("predictor"), "Role": formatting.text("role")}
    columns |= {"Values": formatting.text("values"), "Missing": formatting.count("missing")}
    note = "A number is shown by its median and quartiles."
    if found.account.filled:
        cells = count(found.account.filled, "cell")
        note += f" Nobody was left out for a missing predictor: the model filled {cells} with the mean."
    return View("Predictors", columns, note)


def _selection_view(found: Any, rows: list[Row]) -> View:
    columns = {"Marker": formatting.text("marker"), "Chosen in": formatting.number("share", ".0%")}
    columns["In the model"] = lambda row: formatting.Words("yes" if row["in_model"] else "no")
    note = (
        f"The share of the folds in which each was among the best {found.account.choices.select} of"
        f" {found.account.candidates:,}. Folds share most of their subjects, so noise too can be chosen often: judge"
        " the signature by its cross-validated measures."
    )
    shown = [row for place, row in enumerate(rows) if row["in_model"] or place < MOST_SELECTED]
    return View("How often each marker was chosen", columns, note, shown)


def _example(model: RiskModel) -> np.ndarray:
    """The terms of somebody made up: a round number a little above each mean, and each factor's second level."""
    terms, first = [], 0
    for each in model.predictors:
        value = 1.0
        if each.range:
            centre = np.exp(model.centres[first]) if each.log else model.centres[first]
            digits = -int(np.floor(np.log10(each.range[1] - each.range[0]))) + 2
            value = round(centre + (each.range[1] - centre) / 8, digits) or float(centre)
        terms.append(each.coded(np.array([value])))
        first += len(each.terms)
    return np.hstack(terms)


def _equation_rows(account: Account) -> Iterator[Row]:
    model = account.final.model
    for cause, _, coefficients in model.equations:
        for term, coefficient, centre, value in zip(
            model.terms, coefficients, model.centres, _example(model)[0], strict=True
        ):
            numbers = {
                "coefficient": coefficient,
                "centre": centre,
                "example": value,
                "part": coefficient * (value - centre),
            }
            yield {"cause": cause, "term": term} | {key: float(number) for key, number in numbers.items()}


def _equation_view(found: Any, rows: list[Row]) -> View:
    model, time = found.account.final.model, found.account.times[:1]
    columns = _cause_column(model) | {"Term": formatting.text("term")}
    headings = {"Coefficient": "coefficient", "Centre": "centre", "Example": "example", "Its part of the score": "part"}
    columns |= {heading: formatting.number(key, ".6g") for heading, key in headings.items()}
    scores, risk = model.scores(_example(model))[:, 0], model.risks(_example(model), time)[0, 0]
    note = (
        "The score is the sum of coefficient × (term − centre). A level's term is 1 or 0, a logarithm is natural, and a"
        " missing term adds nothing."
    )
    logged = {each.terms[0]: each.name for each in model.predictors if each.log}
    for term, value in zip(model.terms, _example(model)[0], strict=True):
        if term in logged:
            note += f" In the example, {quote(logged[term])} is {np.exp(value):.6g}."
    if len(model.equations) > 1:
        hazard = "log(1 + exp(g(t) + score))" if model.link == "logit" else "exp(g(t) + score)"
        note += (
            f" Each cause's cumulative hazard is H(t) = {hazard}, with its own g and score. The risk by time t is the"
            " integral of exp(−H₁ − H₂) dH₁ from 0 to t. The made-up patient of the example has scores of"
            f" {scores[0]:.4f} and {scores[1]:.4f}, and so a risk of {risk:.4f} by {_when(model, time[0])}."
        )
    else:
        formula = "1 / (1 + exp(−({})))" if model.link == "logit" else "1 − exp(−exp({}))"
        summed = f"{model.equations[0].baseline.at(time)[0]:.4f} + {scores[0]:.4f}".replace("+ -", "− ").replace(
            "-", "−"
        )
        note += (
            f" The risk by time t is {formula.format('g(t) + score')}. The made-up patient of the example has a score"
            f" of {scores[0]:.4f}, so the risk by {_when(model, time[0])} is {formula.format(summed)} = {risk:.4f}."
        )
    return View("The equation, with a worked example", columns, note)


def _baseline_rows(account: Account) -> Iterator[Row]:
    for cause, g, _ in account.final.model.equations:
        times = np.union1d(g.knots, account.times)
        slopes = np.interp(np.log(times), np.log(g.knots), g.slopes)
        for time, value, slope in zip(times.tolist(), g.at(times).tolist(), slopes.tolist(), strict=True):
            yield {"cause": cause, "time": time, "g": value, "slope": slope, "knot": time in g.knots}


def _baseline_view(found: Any, rows: list[Row]) -> View:
    columns = _cause_column(found.account.final.model) | time_column(found)
    columns |= {"g(t)": formatting.number("g", ".5f"), "Its slope in log t": formatting.number("slope", ".5f")}
    columns["Knot"] = lambda row: formatting.Words("yes" if row["knot"] else "no")
    note = (
        "For any other time: g's slope runs straight in log t between the knots, and is constant beyond them. So from"
        " the nearest row before, g rises by the difference in log t times the mean of the two slopes."
    )
    return View("", columns, note)


def _warnings(found: Any) -> Iterator[str]:
    account: Account = found.account
    yield from account.final.warnings
    if account.repeats >= MOST_REPEATS and not account.repeats_chosen and account.seed_error > SEED_ERROR:
        yield f"After {account.repeats} repeats, another seed could still move the AUC by {3 * account.seed_error:.3f}."
    for row in risk_measures.result_rows(found):
        if row["model"] == DEVELOPED and row["measure"] == "auc" and row["ci_low"] <= 0.5:
            yield f"At time {row['time']:g} the model may be no better than chance: its AUC's interval reaches 0.5."


def methods(found: Any) -> str:
    """The paragraph about the model. Those about the measures follow it."""
    account: Account = found.account
    model, (select, penalty, link, _), sample = account.final.model, account.choices, found.sample
    knots = model.equations[0].baseline.knots
    kind = "proportional odds" if link == "logit" else "proportional hazards"
    baseline = "log-logistic" if link == "logit" else "Weibull"
    if len(knots) > 1:
        baseline = f"a rising quadratic spline in log time, with knots at {_when(model, *knots)}"
        baseline += " and a weak penalty on its curvature (Royston and Parmar, 2002)"
    named = [row["predictor"] for row in account.predictors if row["role"] != "selected"]
    logged = [each.name for each in model.predictors if each.log]
    sentences = [
        f"A {kind} model was fitted by {'penalised ' * bool(penalty)}maximum likelihood to the interval-censored times"
        f" of {model.subjects:,} subjects, of whom {model.events:,} had the event. Its baseline was {baseline}.",
        f"The predictors were {listing(named, 200)}." * bool(named),
        f"Numbers entered linearly{f', after taking the logarithm of {listing(logged, 200)}' * bool(logged)}, and"
        " no interactions were added.",
        f"The model has {count(len(model.terms), 'term')}, and so {model.events / len(model.terms):.1f} events for"
        " each.",
    ]
    if select:
        sentences.append(f"Of {account.candidates:,} candidates, the {select} with the largest score tests were kept.")
    if len(model.equations) > 1:
        sentences.append(
            "The event and all competing events together each had a model of their cause-specific hazard, in which the"
            " other's events were censored at the middle of their intervals. The two were integrated to absolute risks."
        )
    if account.filled:
        sentences.append(
            f"Missing values, of which there were {account.filled:,}, were filled with the mean of their term."
        )
    if penalty:
        first, *others = (f"{each:.3g}" for each in account.final.strengths)
        strength = f"{first} for the event, and {others[0]} for the competing events" if others else first
        sentences.append(
            f"Coefficients of the standardised terms were shrunk by a {penalty} penalty. Its strength"
            f" ({strength}) maximised an approximation to the"
            f" leave-one-out likelihood (Stone, 1977){', with a further charge for the selection' * bool(select)}."
        )
    if found.settings.has_intervals:
        sentences.append("The ratios' intervals are from bootstrap standard errors, with next to no penalty.")
    steps = ["imputation", *["selection"] * bool(select), *["the choice of strength"] * bool(penalty)]
    sentences.append(
        f"Performance was estimated by {count(account.repeats, 'repeat')} of {account.folds}-fold cross-validation"
        f"{' of whole clusters' * sample.clustered}, stratified by outcome, with {', '.join(steps)} and the fit"
        " repeated in every fold. Each repeat's held-out risks were assessed as below, and the measures averaged."
    )
    if found.settings.has_intervals:
        sentences.append("Their variances were raised by the share of the scores' variance that was due to training.")
    if account.baseline:
        sentences.append(
            f"The model {quote(BASELINE)}, of {listing(account.baseline)} alone, was made likewise, in the same folds."
        )
    sentences.append(
        "This is an internal validation: the model has not been tried in another population (Collins et al., 2015)."
    )
    return " ".join(filter(None, sentences))


THE_MODEL = Question(
    (
        TableSpec("predictors", _once(lambda account: account.predictors), _predictors_view, json_key="predictors"),
        TableSpec("coefficients", _once(_coefficient_rows), _coefficients_view, "coefficients"),
        TableSpec("selection", _once(lambda account: account.selection), _selection_view, json_key="selection"),
        TableSpec("equation", _once(_equation_rows), _equation_view, json_key="equation", printed=False),
        TableSpec("baseline", _once(_baseline_rows), _baseline_view, json_key="baseline", printed=False),
    ),
    warnings=_warnings,
)
MEASURES = risk_measures.QUESTION._replace(
    parts=(
        TableSpec("results", _result_rows, _results_view, json_key="results"),
        TableSpec("added_value", _gain_rows, _gains_view, json_key="added_value"),
    )
)
