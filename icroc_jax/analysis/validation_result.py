"""The result of `validate`, and the questions that it answers."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from icroc_jax.analysis import description
from icroc_jax.analysis.outputs import Outputs
from icroc_jax.analysis.questions import (
    auc,
    calibration,
    convergence,
    hidden_onset,
    net_benefit,
    risk_measures,
    thin,
    visit_timing,
)
from icroc_jax.analysis.record import Analysis
from icroc_jax.errors import printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# In the order of the report.
QUESTIONS = (
    convergence.QUESTION,
    visit_timing.QUESTION,
    auc.QUESTION._replace(parts=()),  # its statistic and warnings; the AUC is a row of the first table
    thin.QUESTION,
    risk_measures.QUESTION,
    hidden_onset.QUESTION,
    calibration.QUESTION,
    net_benefit.QUESTION,
)
_MEASURES = (
    " The marker was each model's predicted risk, and every measure took that probability in place of the status. The"
    " concordance is over pairs whose earlier event came by the horizon. The calibration slope and curve are"
    " complementary log-log regressions on the transformed risk, the curve with a restricted cubic spline of four"
    " knots."
)


class Validation(Outputs):
    """A risk model's measures with their intervals, and the figures and report made from the same replicates.

    `models`, `times`, `settings`, `data` and `warnings` describe the run.
    """

    _QUESTIONS = QUESTIONS
    _TITLE = "Validation of predicted risks"

    def __init__(self, analyses: Sequence[Analysis], notes: Iterable[str]) -> None:
        super().__init__(analyses, notes)
        self.models = tuple(analyses[0].fits)

    def to_frame(self, table: str = "results") -> "pd.DataFrame":
        """One table: `"results"`, `"comparisons"`, `"net_benefit"`, or the points of a figure.

        Those are `"calibration"`, `"risk_spread"` and `"decision_curve"`.
        """
        return self._frame(table)

    def plot(
        self,
        kind: str = "calibration",
        ax: "Axes | None" = None,
        *,
        model: str | None = None,
        time: float | None = None,
    ) -> "Axes":
        """Draw `"calibration"` or `"net_benefit"` on `ax`, or on new axes, and return the axes.

        `model` narrows the plot to one model, and `time` picks a horizon other than the first.
        """
        return self._plot(kind, ax, model, self.times[0] if time is None else time)

    def _wording(self) -> tuple[tuple[str, ...], str, str]:
        lead = (
            f"How well the risks predicted by {', '.join(map(printable, self.models))} rank the subjects, match what"
            " happened, and would guide a decision."
        )
        return self.models, lead, description.methods(self.settings, _MEASURES)
