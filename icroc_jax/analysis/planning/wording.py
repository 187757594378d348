"""A plan's table, figures and warnings, and its paragraph for the protocol."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from icroc_jax import limits
from icroc_jax._version import __version__
from icroc_jax.analysis.planning.assumptions import Assumptions
from icroc_jax.analysis.planning.pilot import Pilot
from icroc_jax.errors import quote
from icroc_jax.remedies import argument
from icroc_jax.report import formatting
from icroc_jax.report.findings import Cell, Findings, Picture, Row, Table, View

OFTEN_THIN = 0.2  # of the studies
OFTEN_LOST = 0.15  # of a pilot's subjects
OFTEN_FAILED = 0.01
LEAST_COVERAGE = 0.92
FEWEST_KNOWN_CASES = 10
MOST_SENTENCES = 9  # about the rows, in the protocol


def findings(
    asked: Assumptions, pilot: Pilot | None, rows: list[Row], curves: list[Row], remedy: tuple[float, float] | None
) -> Findings:
    panels = {row["auc"]: _auc_label(row) for row in rows}
    drawn: list[tuple[str | None, float | None]] = [
        (panels[auc], None) for auc in dict.fromkeys(row["auc"] for row in curves)
    ]
    caption = "A dot is a size that was simulated, and a diamond an answer. Visits end when the event is found."
    pictures = [
        Picture("width", "The interval's width", "The width against the number of patients", caption, drawn),
        Picture(
            "power",
            "Power",
            "The power against the number of patients",
            f"Power is that {_test(asked)}. {caption}",
            drawn,
        ),
    ]
    if asked.demands:  # the other would be flat, or beside the point
        pictures = [each for each, value in zip(pictures, (asked.width, asked.power), strict=True) if value]
    return Findings(
        title="Plan of a study",
        lead=f"How precisely a study would estimate a marker's AUC {_at(asked)}, and with what power.",
        parts=(
            Table("plan", rows, "plan", _view(asked, pilot), False),
            Table("curves", curves, "curves", None, False),
            *pictures,
        ),
        markers=tuple(panels.values()),
        times=(asked.time,),
        data=None,
        settings={},
        warnings=tuple(dict.fromkeys(_warnings(asked, pilot, rows, remedy))),
        command="",
        inputs=() if pilot is None else pilot.result._inputs,  # noqa: SLF001
        methods=(" ".join(_assumptions(asked, pilot)), " ".join(_results(asked, rows))),
        methods_title="For the protocol",
    )


def finished(found: Findings, settings: dict[str, Any], command: str) -> Findings:
    closing = (
        f"Each figure is from {settings['n_studies']:,} simulated studies, seed={settings['seed']}. The report has a"
        " paragraph for the protocol, with every assumption."
    )
    return replace(found, settings=settings, command=command, closing=closing)


def with_pilots_data(found: Findings, pilot: Pilot | None, show_rows: bool) -> Findings:
    if pilot is None:
        return found
    data, warnings = pilot.result._account(show_rows)  # noqa: SLF001
    return replace(found, data=data, data_title="The pilot's data", warnings=(*warnings, *found.warnings))


def _auc_label(row: Row) -> str:
    return f"AUC {row['auc']:.3f}, the pilot's {row['pilot']}" if "pilot" in row else f"AUC {row['auc']:g}"


def _view(asked: Assumptions, pilot: Pilot | None) -> View:
    def known(cell: Cell) -> Cell:
        return lambda row: "" if np.isnan(row["n"]) else cell(row)

    def patients(row: Row) -> str:
        return "none" if np.isnan(row["n"]) else f"{row['n']:,}" + ("" if asked.n else f" ± {row['n_mcse']:.0f}")

    columns = {"AUC": formatting.number("auc", ".3f" if pilot else "g"), "Gap": formatting.number("visit_every", "g")}
    columns |= {"Follow-up": formatting.number("follow_up", "g"), "Patients": patients}
    shown = {"Width": ("ci_width", ".3f"), "Power": ("power", ".3f"), "Coverage": ("coverage", ".3f")}
    shown |= {"Bias": ("bias", "+.3f"), "Cases": ("known_cases", ",.0f"), "Visits": ("visits", ",.0f")}
    columns |= {heading: known(formatting.number(*how)) for heading, how in shown.items()}
    columns["Power"] = known(lambda row: ">0.99" if row["power"] > 0.99 else f"{row['power']:.3f}")
    columns["Thin"] = lambda row: "" if np.isnan(row["thin"]) else f"{row['thin']:.0%}"
    note = (
        f"Width is that of the AUC's 95% interval, on average. Power is that {_test(asked)}. Cases are those known to"
        " have had the event by the horizon, and visits are the whole study's, after baseline. Thin is the share of"
        " studies whose visits leave the horizon open."
    )
    note += "" if asked.n else " ± is a Monte Carlo standard error."
    if pilot:
        note += f" The AUCs are the pilot's, and the lower and upper bounds of its {100 * pilot.level:g}% interval."
    return View("What each study would give" if asked.n else f"Patients needed for {_demand(asked)}", columns, note)


def _test(asked: Assumptions) -> str:
    if asked.other_auc is None:
        return f"of a two-sided test at 5% against an AUC of {asked.null:g}"
    return f"of a paired, two-sided test at 5% against a second marker with an AUC of {asked.other_auc:g}"


def _demand(asked: Assumptions) -> str:
    parts = {f"a width of {asked.width}": asked.width, f"a power of {100 * (asked.power or 0):g}%": asked.power}
    return " and ".join(words for words, value in parts.items() if value)


def _timed(asked: Assumptions, *times: float) -> str:
    return f"{_either(list(times))} {asked.unit or ''}".strip()


def _at(asked: Assumptions) -> str:
    return f"at {'' if asked.unit else 'time '}{_timed(asked, asked.time)}"


def _schedule(asked: Assumptions, gap: float, follow_up: float) -> str:
    return f"a visit every {_timed(asked, gap)} until {_timed(asked, follow_up)}"


def _either(values: list[float]) -> str:
    *others, last = (f"{value:g}" for value in values)
    return f"{', '.join(others)} or {last}" if others else last


def _warnings(
    asked: Assumptions, pilot: Pilot | None, rows: list[Row], remedy: tuple[float, float] | None
) -> Iterator[str]:
    for row in rows:
        schedule = _schedule(asked, row["visit_every"], row["follow_up"])
        if row["thin"] >= OFTEN_THIN:
            instead = (
                f"With {_schedule(asked, *remedy)} it is not."
                if remedy
                else "Less dropout, or an earlier horizon, may help."
            )
            yield (
                f"With {schedule}, the horizon is often thin: the visits leave open who had the event by then, so the"
                f" interval is widened, and more patients cannot remove that part of its width. {instead}"
            )
        if pilot and row["auc"] <= asked.null and (asked.power or asked.n):
            yield (
                f"The pilot's interval reaches down to {pilot.aucs['lower bound']:.3f}, which is not above the null of"
                f" {asked.null:g}. If the marker is no better than the null, no number of patients gives any power."
            )
        elif np.isnan(row["n"]):
            yield (
                f"No number of patients up to {limits.PLANNED_SUBJECTS:,} gives {_demand(asked)}, at an AUC of"
                f" {round(row['auc'], 3):g} with {schedule}."
            )
    if few := [row for row in rows if row["known_cases"] < FEWEST_KNOWN_CASES or row["failed"] > OFTEN_FAILED]:
        yield (
            f"With {max(row['n'] for row in few):,} patients a study may have under {FEWEST_KNOWN_CASES} known cases,"
            " or next to no controls, and its AUC is then unreliable. One without any counts against the power."
        )
    if poor := [row for row in rows if row["coverage"] + 2 * row["coverage_mcse"] < LEAST_COVERAGE]:
        worst = min(poor, key=lambda row: row["coverage"])
        yield (
            f"With {_schedule(asked, worst['visit_every'], worst['follow_up'])} and {worst['n']:,} patients, the"
            f" interval holds the true AUC in only {worst['coverage']:.0%} of studies, so its width and power flatter"
            " it."
        )
    if pilot and not asked.dropout and pilot.lost > OFTEN_LOST:
        yield (
            f"The pilot lost {pilot.lost:.0%} of its subjects well before the horizon, and this plan loses nobody. If"
            f" the new study will too, give {argument('dropout')}: it needs more patients then."
        )
    if pilot and pilot.thin:
        yield "The pilot's own visits leave this horizon open, so its AUC and its risk there are rough."


def _assumptions(asked: Assumptions, pilot: Pilot | None) -> Iterator[str]:
    yield (
        f"The study will estimate the area under the time-dependent ROC curve (AUC) {_at(asked)} (Heagerty et"
        " al., 2000), from event times that are known only to lie between two visits. It will use spline sieve maximum"
        " likelihood (Wu et al., 2018), with a 95% interval on the logit scale from a bootstrap standard error (Efron,"
        " 1979)."
    )
    yield f"Its size was planned with icroc_jax {__version__}, by simulating {asked.n_studies:,} studies of each kind."
    if pilot:
        auc, low, high = pilot.aucs.values()
        yield (
            f"Markers were drawn from those of {quote(pilot.marker)} in a pilot study of {pilot.subjects:,} subjects,"
            f" and event times from the distribution that was fitted to it, with a risk of {asked.risk:.1%} by the"
            f" horizon and no events after its last visit, at {_timed(asked, pilot.last_time)}. Their dependence was"
            f" scaled to the pilot's AUC of {round(auc, 3):g}, and to each bound of its {100 * pilot.level:g}%"
            f" interval, {low:.3f} to {high:.3f}."
        )
        yield from pilot.reading
    else:
        yield (
            f"We assumed a normal marker with an AUC of {_either(asked.auc)}, and a risk of {100 * asked.risk:g}% by"
            f" the horizon. Event times were Weibull with a shape of {asked.shape:g}, and hazards were proportional."
        )
    if asked.other_auc is not None:
        yield (
            f"A second normal marker in the same patients had an AUC of {asked.other_auc:g} and a correlation of"
            f" {asked.correlation:g} with the first, and the hazard depended on a weighted sum of the two."
        )
    timing = (
        f"each early or late by up to {100 * asked.jitter:g}% of the gap" if asked.jitter else "each exactly on time"
    )
    yield (
        f"Visits were planned every {_timed(asked, *asked.visit_every)} until {_timed(asked, *asked.follow_up)} or the"
        f" finding of the event, {timing}."
    )
    yield f"Each was missed with a probability of {100 * asked.missed:g}%." if asked.missed else "None was missed."
    lost = f"Patients dropped out at a constant rate, of {100 * asked.dropout:g}% by the end of follow-up."
    yield lost if asked.dropout else "Nobody dropped out."
    yield "Patients were independent and had no competing event, and their visits depended on neither marker nor event."
    yield f"Power is that {_test(asked)}."


def _results(asked: Assumptions, rows: list[Row]) -> Iterator[str]:
    for row in rows[:MOST_SENTENCES]:
        at = f"At an AUC of {round(row['auc'], 3):g}, with" if len(asked.auc) > 1 else "With"
        opening = f"{at} {_schedule(asked, row['visit_every'], row['follow_up'])}"
        if np.isnan(row["n"]):
            yield f"{opening}, no feasible number of patients gives {_demand(asked)}."
            continue
        error = "" if asked.n else f" (Monte Carlo standard error {row['n_mcse']:.0f})"
        power = "over 99%" if row["power"] > 0.99 else f"{row['power']:.0%}"
        yield (
            f"{opening}, {row['n']:,} patients{error} give a mean width of {row['ci_width']:.3f} and a power of"
            f" {power}, with about {row['known_cases']:,.0f} known cases and {row['visits']:,.0f} visits."
        )
        if row["thin"] >= OFTEN_THIN:
            yield f"In {row['thin']:.0%} of those studies the visits left the horizon open, which widened the interval."
    if len(rows) > MOST_SENTENCES:
        yield "The table has the other combinations."
