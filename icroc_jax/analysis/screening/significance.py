"""Each marker's test against an AUC of 0.5, and the false discovery rate. docs/validation.md has the error rates."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtr

from icroc_jax.analysis.screening.reading import Reading

FEWEST_EXPECTED = 5  # Cochran's rule for a table of counts
# Carriers are few below this number, and this share of the subjects: a marker without ties has over half. With sparse
# visits their inflation is often under 1, where it is truly near 2.
FEW_CARRIERS, SMALL_SHARE = 120, 0.4
_UNRELATED, _UNRELATED_CARRIERS = 48, 25
_STEADYING = 0.01  # of the null variance. Where a marker separates the cases, its own two variances are both 0


def unrelated_markers(subjects: int) -> np.ndarray:
    """Rare genotypes that tell nothing, as (markers, subjects). They are the same in every call."""
    carriers = np.arange(subjects) < min(_UNRELATED_CARRIERS, subjects // 2)
    return np.random.default_rng(0).permuted(np.tile(carriers, (_UNRELATED, 1)), axis=1)


def p_values(found: Reading, sizes: np.ndarray, unrelated: Callable[[], Reading]) -> np.ndarray:
    """Two-sided, and NaN where too few subjects tell the marker's values apart.

    A marker's own standard error is smallest when its AUC is most extreme, which would swell the far tail. So, as in
    the Mann-Whitney test, the statistic uses the variance that the ranks have if the marker tells nothing. The
    marker's own says by how much the unknown statuses, and any clusters, inflate that. Few carriers cannot show it,
    so theirs is at least the median inflation of the `unrelated_markers`.
    """
    few = (found.tied > 0) & (found.carriers < np.minimum(FEW_CARRIERS, SMALL_SHARE * sizes)[:, None])
    with np.errstate(invalid="ignore", divide="ignore"):
        usual = np.ma.median(np.ma.masked_invalid(_inflation(unrelated())), axis=0).filled(1) if few.any() else 1
        inflation = np.maximum(_inflation(found), np.where(few, usual, 0))
        p_value = 2 * stdtr(found.tally.freedom, -abs(found.auc - 0.5) / np.sqrt(inflation * found.null_variance))
    return np.where(found.expected >= FEWEST_EXPECTED, p_value, np.nan)


def _inflation(found: Reading) -> np.ndarray:
    steadying = _STEADYING * found.null_variance
    return (found.standard_error**2 + steadying) / (found.tally.variance + steadying)


def q_values(p_value: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's at each horizon, among the markers that have a p-value."""
    from scipy.stats import false_discovery_control  # slow to import

    q_value = np.full(p_value.shape, np.nan)
    for at, tested in enumerate(~np.isnan(p_value.T)):
        q_value[tested, at] = false_discovery_control(p_value[tested, at])
    return q_value
