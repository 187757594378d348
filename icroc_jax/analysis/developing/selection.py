"""Which terms each fit has: those that are always kept, and the best of the others by a score test."""

import numpy as np
from scipy.special import ndtri

from icroc_jax import limits
from icroc_jax.analysis.developing.cohort import Cohort
from icroc_jax.errors import InputError, count, require_whole
from icroc_jax.remedies import argument


class Selection:
    """Each fit has the same number of places: for the kept terms, and then for the most that can be selected."""

    def __init__(self, cohort: Cohort, select: int | None) -> None:
        self._cohort, self.select = cohort, select
        owner = np.append(cohort.owner, len(cohort.named) + np.arange(cohort.markers))
        in_baseline = np.isin(owner, [place for place, each in enumerate(cohort.named) if each.name in cohort.baseline])
        competes = ~in_baseline & ((owner >= len(cohort.named)) | cohort.selects_named) & (select is not None)
        self.kept, self.baseline, self.others = map(np.flatnonzero, (~competes, in_baseline, competes))
        _, self._first, self._widths = np.unique(owner[competes], return_index=True, return_counts=True)
        self.candidates = len(self._first)
        if select is not None:
            require_whole(argument("select"), select, 1, None)
            if select > self.candidates:
                raise InputError(
                    f"{argument('select')} is {select:,}, but there are {count(self.candidates, 'candidate')}."
                )
        self.places = len(self.kept) + int(np.sort(self._widths)[::-1][:select].sum())
        limits.require("terms in a model", self.places, limits.MODEL_TERMS, f"Keep fewer, with {argument('select')}.")
        limits.require("subjects × terms", len(cohort.row) * self.places, limits.VALUES, "Use fewer of either.")

    @property
    def is_selected(self) -> np.ndarray:
        """For each place."""
        return np.arange(self.places) >= len(self.kept)

    @property
    def charge(self) -> np.ndarray:
        """What noise alone adds to the chi-square of each place's term: 1, or more for one of the best of many."""
        share = (self.select or 1) / max(self.candidates, 1)
        threshold = -ndtri(share / 2)
        return np.where(
            self.is_selected, 1 + 2 * threshold * np.exp(-(threshold**2) / 2) / (2 * np.pi) ** 0.5 / share, 1
        )

    def only(self, terms: np.ndarray, lanes: int) -> np.ndarray:
        """The same terms for each lane, with -1 in the empty places."""
        return np.tile(np.pad(terms, (0, self.places - len(terms)), constant_values=-1), (lanes, 1))

    def best(self, weights: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """For lanes with these weights, in which a model of the kept terms has left these residuals."""
        residuals = residuals - weights * (residuals.sum(axis=1) / weights.sum(axis=1))[:, None]
        squares = np.hstack([_chi_squares(block, weights, residuals) for block in self._cohort.blocks(self.others)])
        # Factors have more degrees of freedom. The cube root of a chi-square is nearly normal (Wilson and Hilferty).
        spread = 2 / (9 * self._widths)
        normal = (np.cbrt(np.add.reduceat(squares, self._first, axis=1) / self._widths) - 1 + spread) / spread**0.5
        chosen = self.only(self.kept, len(weights))
        for lane, best in enumerate(np.argsort(-normal, axis=1, kind="stable")[:, : self.select]):
            terms = np.concatenate([self.others[self._first[each] :][: self._widths[each]] for each in np.sort(best)])
            chosen[lane, len(self.kept) :][: len(terms)] = terms
        return chosen


def _chi_squares(terms: np.ndarray, weights: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """As (lanes, terms). Each lane fills a missing value with its own mean, and sees no subject whose weight is 0."""
    present = ~np.isnan(terms)
    values = np.where(present, terms - terms[present.argmax(axis=0), np.arange(terms.shape[1])], 0)  # against rounding
    present = np.ones((len(terms), 1)) if present.all() else present.astype(float)
    total = np.maximum(weights @ present, 1e-300)
    means, squares = weights @ values / total, weights @ values**2
    spread = squares - total * means**2
    scores = residuals @ values - means * (residuals @ present)
    noise = np.sum(residuals**2, axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    return np.divide(scores**2, noise * spread, out=np.zeros_like(scores), where=spread > 1e-10 * squares)
