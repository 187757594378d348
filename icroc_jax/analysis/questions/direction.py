"""Does the marker run the way that a monotone fit assumes?"""

from icroc_jax.analysis.question import Analysis, Question
from icroc_jax.analysis.questions.other_reading import free_auc
from icroc_jax.errors import InputError
from icroc_jax.remedies import argument, worded

WEAK = 0.6  # the constraint leaves the AUC of a marker that runs the other way below this
CLEARLY = 3  # standard errors below 0.5, which a marker that tells nothing hardly ever is


def _check(analysis: Analysis) -> None:
    sample, settings, times = analysis.sample, analysis.settings, analysis.times
    if not any(term.name == "monotone" for term in settings.options.terms):
        return
    for name, fit in analysis.fits.items():
        if fit.values["auc"][analysis.at_times].min() > WEAK:
            continue
        values, errors = free_auc(analysis, sample, name)
        highest = values + CLEARLY * errors
        if highest.min() < 0.5:
            remedy = "Reverse it with" if name not in sample.lower_is_worse else "Leave it out of"
            remedy = "Give 1 minus its values" if sample.risks else f"{remedy} {argument('lower_is_worse')}"
            raise InputError(
                f"A monotone fit{worded(' (--monotone)')} assumes that risk never falls as {sample.called(name)} moves"
                f" toward high risk, but without it the AUC at time {times[highest.argmin()]:g} is"
                f" {values[highest.argmin()]:.3f}, so it runs the other way. {remedy}, or leave out the constraint."
            )


QUESTION = Question((), check=_check)
