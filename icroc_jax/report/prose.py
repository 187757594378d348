"""The sentences that every output has: the account of the data, and how the numbers were made."""

from typing import Any

from icroc_jax.errors import count, quote

_MOST_VALUES = 20  # of an event column, in a sentence; the JSON has them all
CITATION = (
    "Wu Y, Wang X, Lin J, Jia B, Owzar K. Predictive Accuracy of Markers or Risk Scores for Interval Censored"
    " Survival Data."
)


def accounting(data: dict[str, Any], settings: dict[str, Any]) -> list[str]:
    """What was read, used and left out."""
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
        + events(data["events"], "died undiagnosed" if settings["illness_death"] else "had a competing event")
    )


def events(found: dict[str, Any], competed: str) -> list[str]:
    """Who was read as having the event and how many were censored; then how each value was read."""
    competing = f"; {found['competing']:,} {competed}" if found["competing"] else ""
    censored = f"{found['censored']:,} {'was' if found['censored'] == 1 else 'were'} censored"
    who = f"{count(found['events'], 'subject')} had the event (those with {found['rule']}){competing}; {censored}."
    values = "; ".join(
        f"{quote(entry['value']) if entry['value'] else 'empty'}: {entry['read_as']} ({entry['rows']:,})"
        for entry in found["values"][:_MOST_VALUES]
    )
    more = "; ..." if len(found["values"]) > _MOST_VALUES else ""
    return [who, f"Values read: {values}{more}."] if values else [who]


def estimation(settings: dict[str, Any]) -> str:
    """The estimator and the intervals, in one line."""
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
        "guided": " The fit was guided by a small smooth model.",
        "penalised": " The fit was penalised.",
        "constrained": " The fit was constrained.",
    }
    return text + "".join(sentence for key, sentence in extras.items() if settings[key])
