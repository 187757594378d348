"""The line that ends the printed result: how the numbers were made."""

from typing import Any


def estimation(settings: dict[str, Any]) -> str:
    """The estimator and the intervals, in one line."""
    text = f"Estimator: {settings['estimator']}, on the {settings['marker_scale']} scale."
    within = " within strata" if settings["stratified"] else ""
    if settings["method"] == "influence":
        text += f" Intervals: logit, from influence values{within}."
    elif settings["n_resamples"]:
        resampled = "clusters" if settings["clustered"] else "subjects"
        method = "BCa" if settings["method"] == "bca" else settings["method"]
        draws = "Bayesian bootstrap draws" if settings["resampling"] == "bayesian" else "resamples"
        text += (
            f" Intervals: {method}, from {settings['n_resamples']:,} {draws} of {resampled}{within},"
            f" seed={settings['seed']}."
        )
    extras = {
        "weighted": " Sampling weights were used.",
        "guided": " The fit was guided by a small smooth model.",
        "penalised": " The fit was penalised.",
        "constrained": " The fit was constrained.",
        "monotone": " Its risk never falls as the marker rises.",
    }
    return text + "".join(sentence for key, sentence in extras.items() if settings[key])
