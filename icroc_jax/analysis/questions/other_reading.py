"""What a marker's AUC would be if the data were read otherwise, or an assumption were dropped."""

from dataclasses import replace

import numpy as np

from icroc_jax.analysis.pipeline import analyse
from icroc_jax.analysis.question import Analysis
from icroc_jax.analysis.questions import auc
from icroc_jax.analysis.sample import Sample
from icroc_jax.inference.confidence import standard_error


def free_auc(analysis: Analysis, sample: Sample, name: str) -> tuple[np.ndarray, np.ndarray]:
    """At each horizon, the AUC in this sample, with no penalty or constraint, and its standard error."""
    options = analysis.settings.options.without("constraint").without("penalty")
    free = replace(analysis.settings, options=options, method="influence", cutoffs=None, over_time=False, n_knots=None)
    rows, no_grid = sample.observed(name), np.empty(0)
    found = analyse([auc.QUESTION], sample, name, rows, analysis.times, no_grid, free, lambda _: None)
    return found.values["auc"], standard_error(found.values["auc"], found.spreads["auc"])
