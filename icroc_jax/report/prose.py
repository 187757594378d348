"""The sentences that go with the tables."""

import math
from typing import TYPE_CHECKING, Any

from icroc_jax.errors import count, listing, quote

if TYPE_CHECKING:
    from icroc_jax.analysis.result import Result

_MOST_VALUES = 20  # of an event column, in a sentence; the JSON has them all
CITATION = (
    "Wu Y, Wang X, Lin J, Jia B, Owzar K. Predictive Accuracy of Markers or Risk Scores for Interval Censored"
    " Survival Data."
)


def accounting(result: "Result") -> list[str]:
    """What was read, used and left out."""
    data = result.data
    read = f"Read {count(data['rows_read'], 'row')}" + (f" from {quote(data['file'])}" if data["file"] else "")
    if data["rows_not_selected"]:
        read += f", and kept {data['rows_read'] - data['rows_not_selected']:,}"
    if data["counted"]:
        read += f", which stand for {count(data['subjects_read'], 'subject')}"
    elif data["visits"]:
        read += f", the visits of {count(data['subjects_read'], 'subject')}"
    reasons = "; ".join(f"{why}: {number:,}" for why, number in data["left_out"].items())
    used = f"used {count(data['subjects_used'], 'subject')}" + (
        f" in {data['clusters']:,} clusters" if data["clusters"] else ""
    )
    lines = [f"{read}; {used}; left out {sum(data['left_out'].values()):,}" + (f" ({reasons})." if reasons else ".")]
    missing = "; ".join(f"{quote(name)}: {number:,}" for name, number in data["missing_by_marker"].items() if number)
    met = "; ".join(f"{what}: {number:,}" for what, number in data["visits"].items() if number)
    return (
        lines
        + data["reading"]
        + [f"Left out for one marker, as it is missing: {missing}."] * bool(missing)
        + [f"In the visits, {met}."] * bool(met)
        + events(data["events"])
    )


def events(found: dict[str, Any]) -> list[str]:
    """Who was read as having the event and how many were censored; then how each value was read."""
    competing = f"; {found['competing']:,} had a competing event" if found["competing"] else ""
    censored = f"{found['censored']:,} {'was' if found['censored'] == 1 else 'were'} censored"
    who = f"{count(found['events'], 'subject')} had the event (those with {found['rule']}){competing}; {censored}."
    values = "; ".join(
        f"{quote(entry['value']) if entry['value'] else 'empty'}: {entry['read_as']} ({entry['rows']:,})"
        for entry in found["values"][:_MOST_VALUES]
    )
    more = "; ..." if len(found["values"]) > _MOST_VALUES else ""
    return [who, f"Values read: {values}{more}."] if values else [who]


def definitions(result: "Result") -> str:
    """Who the cases and the controls are."""
    settings = result.settings
    if not settings["competing_causes"]:
        return "Cases have had the event by the given time; controls have not."
    controls = "everyone else, including those who had a competing event"
    if settings["controls"] == "event_free":
        controls = "only those free of any event"
    return (
        f"Cases have had the event of interest (cause {quote(settings['cause_of_interest'])}) by the given time, before"
        f" any competing event ({listing(settings['competing_causes'])}). Controls are {controls}."
    )


def hidden_onset(result: "Result") -> str:
    """How competing events were dated, and what the model cannot know."""
    settings = result.settings
    if not settings["competing_causes"]:
        return ""
    reading = {
        "interval": "A competing event is taken to lie between the last clear visit and its recorded time. ",
        "exact": "A competing event is taken at its recorded time. ",
        None: "",
    }[settings["competing_reading"]]
    return (
        f"{reading}Anyone who had the event of interest unseen, before a competing event, is not counted as a"
        " case, which can lower the AUC."
    )


def auc_note(result: "Result") -> str:
    """How to read the main table."""
    lower = result.settings["lower_is_worse"]
    direction = f"Low values mean high risk for {listing(lower)}." if lower else "High marker values mean high risk."
    undetermined = "The visits leave an undetermined subject's status open; the fit gives it a probability."
    return " ".join(filter(None, [definitions(result), hidden_onset(result), undetermined, direction]))


def comparison_note(intervals: bool) -> str:
    """How to read the comparisons."""
    adjusted = " Resamples are paired, and the adjusted p-value allows for all the rows (Holm)." * intervals
    return f"The marker's AUC minus the reference's, on the subjects who have both.{adjusted}"


def cutoff_note(result: "Result") -> str:
    """How to read the cut-offs, and by how much the chosen ones flatter themselves."""
    rows = result._rows("cutoffs") if "cutoffs" in result._available() else []
    optimism = [row["optimism"] for row in rows if not math.isnan(row["optimism"])]
    size = f": the resamples put the excess in Youden's index at up to {max(optimism):.2f}" if optimism else ""
    return (
        "The Youden cut-off has the largest sum of sensitivity and specificity. A cut-off chosen on these same data"
        f" flatters itself, and will do less well in new patients{size}. The intervals take each cut-off as fixed."
        " Predictive values (PPV, NPV) hold only at this study's risk of the event."
    )


def estimation(result: "Result") -> str:
    """The estimator and the intervals, in one line."""
    settings = result.settings
    text = f"Estimator: {settings['estimator']}, on the {settings['marker_scale']} scale."
    if settings["method"] == "influence":
        text += " Intervals: logit, from influence values."
    elif settings["n_resamples"]:
        resampled = "clusters" if settings["clustered"] else "subjects"
        method = "BCa" if settings["method"] == "bca" else settings["method"]
        text += (
            f" Intervals: {method}, from {settings['n_resamples']:,} resamples of {resampled}, seed={settings['seed']}."
        )
    extras = {
        "weighted": " Sampling weights were used.",
        "penalised": " The fit was penalised.",
        "constrained": " The fit was constrained.",
    }
    return text + "".join(sentence for key, sentence in extras.items() if settings[key])


def methods(result: "Result") -> str:
    """A paragraph for a paper."""
    settings = result.settings
    knots = "the cube root of n (at most 17)" if settings["n_knots"] is None else str(settings["n_knots"])
    readout = (
        "Each subject was weighted as a case and as a control by its fitted probability of either, given"
        " its interval and marker."
        if settings["estimator"] == "conditional"
        else "ROC curves were computed from the fitted distribution."
    )
    student = (
        " Logit intervals use Student's quantile with Welch–Satterthwaite degrees of freedom."
        if settings["method"] in ("logit", "influence") and result._analysis.settings.has_intervals
        else ""
    )
    return (
        "The joint distribution of event time and marker was estimated by spline sieve maximum likelihood (Wu and"
        f" others), with quadratic M-splines and a number of interior knots equal to {knots}, at"
        " quantiles. This assumes"
        f" that visits are independent of the event time, given the marker. {definitions(result)} {readout}"
        f" {estimation(result)}{student} The confidence level is {100 * settings['confidence_level']:g}%."
        f" Computed with icroc_jax {settings['version']}."
    )
