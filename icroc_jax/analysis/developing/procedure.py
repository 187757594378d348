"""The procedure that makes a model from some subjects: imputation, selection, the choice of strength, and the fit."""

from typing import NamedTuple

import numpy as np

from icroc_jax.analysis.developing.cohort import BASELINE, DEVELOPED, Cohort
from icroc_jax.analysis.developing.selection import Selection
from icroc_jax.errors import InputError
from icroc_jax.inference.risk_fits import MOST_GAP, Fitted, Learning
from icroc_jax.models.risk import Baseline, absolute_risks, knots_for, outcomes_of
from icroc_jax.remedies import setting

_FEWEST_COLUMNS = 1024  # that are passed on after a selection, so that few shapes are compiled


class Choices(NamedTuple):
    """The arguments of `develop` that set the model."""

    select: int | None
    penalty: str | None
    link: str
    n_knots: int


class Models(NamedTuple):
    """One for each lane."""

    chosen: np.ndarray  # (lanes, places): each one's terms, with -1 for none
    fits: list[Fitted]  # for each cause
    knots: np.ndarray
    logit: bool

    def baselines(self, lane: int) -> list[Baseline]:
        return [Baseline(self.knots, float(fit.of_time[0, lane]), fit.of_time[1:, lane]) for fit in self.fits]

    def scores(self, lane: int, cohort: Cohort, rows: np.ndarray) -> np.ndarray:
        """As (causes, subjects)."""
        used = self.chosen[lane] >= 0
        own = cohort._replace(row=cohort.row[rows], named_terms=cohort.named_terms[rows], place=cohort.place[rows])
        centred = np.nan_to_num(own.terms(self.chosen[lane, used]) - self.fits[0].centres[used, lane])
        return np.array([centred @ fit.coefficients[used, lane] for fit in self.fits])

    def risks(self, lane: int, scores: np.ndarray, times: np.ndarray) -> np.ndarray:
        return absolute_risks(self.baselines(lane), scores, times, self.logit)


class Procedure:
    def __init__(self, cohort: Cohort, choices: Choices) -> None:
        sample = cohort.sample
        self.cohort, self.choices, self.selection = cohort, choices, Selection(cohort, choices.select)
        self.knots = knots_for(sample.left, sample.right, choices.n_knots)
        events = [sample.cause == 1, sample.cause > 1]  # all the competing causes are one
        self.causes = [outcomes_of(sample.left, sample.right, own, self.knots) for own in events if own.any()]
        self.weights = sample.weights / sample.weights.mean()

    def models(self, in_training: np.ndarray) -> dict[str, Models]:
        """By name, with a lane for each mask of subjects. Nothing of the others is used but the places of the knots."""
        selection, weights = self.selection, np.where(in_training, self.weights, 0)
        found, kept = {}, selection.only(selection.kept, len(weights))
        if self.cohort.baseline:
            found[BASELINE] = self._fitted(selection.only(selection.baseline, len(weights)), weights, False)
        if selection.select is None:
            return found | {DEVELOPED: self._fitted(kept, weights, False)}
        residuals = self._fitted(kept, weights, True, causes=1).fits[0].residuals.T
        return found | {DEVELOPED: self._fitted(selection.best(weights, residuals), weights, True)}

    def learning(self, chosen: np.ndarray, cause: int, selected: bool) -> tuple[Learning, np.ndarray]:
        """With only the columns that are needed, and the places of the chosen terms among those."""
        selection, cohort = self.selection, self.cohort
        used = selection.kept if selection.select is None else np.unique(chosen[chosen >= 0])
        room = len(used)
        if selection.select is not None:
            room = min(len(cohort.owner) + cohort.markers, max(_FEWEST_COLUMNS, 1 << len(used).bit_length()))
        columns = np.pad(cohort.terms(used), ((0, 0), (0, room - len(used))))
        factors = [place for place, each in enumerate(cohort.named) if each.levels]
        is_level = np.isin(np.pad(used, (0, room - len(used))), np.flatnonzero(np.isin(cohort.owner, factors)))
        everywhere = np.ones(selection.places)
        tuned = selection.is_selected if selected else everywhere > 0
        charge = selection.charge if selected and cause == 0 else everywhere
        shared = self.causes[cause], columns, is_level, cohort.sample.unit, tuned, charge
        learning = Learning(*shared, self.choices.link == "logit", self.choices.penalty)
        return learning, np.where(chosen >= 0, np.searchsorted(used, chosen), -1)

    def _fitted(self, chosen: np.ndarray, weights: np.ndarray, selected: bool, causes: int | None = None) -> Models:
        fits = []
        for cause in range(causes or len(self.causes)):
            learning, places = self.learning(chosen, cause, selected)
            fits.append(learning.in_folds(places, weights))
        if not all(np.all(fit.gap <= MOST_GAP) for fit in fits):
            remedy = "Use fewer predictors" if self.choices.penalty else f"Use {setting('penalty', 'ridge')}"
            raise InputError(
                f"A fit of the model did not converge, so it gives no number. {remedy}, or take the logarithm of any"
                " that has extreme values."
            )
        return Models(chosen, fits, self.knots, self.choices.link == "logit")
