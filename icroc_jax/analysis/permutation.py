"""`permutation_test`: whether a marker tells anything, by refitting the sieve to each shuffle of it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from icroc_jax import defaults, limits
from icroc_jax.analysis.horizons import checked_times
from icroc_jax.analysis.pipeline import counter, subjects_of
from icroc_jax.analysis.refused import refuse_others
from icroc_jax.analysis.sample import FEWEST_SUBJECTS, Given, Outcomes, Sample, Sampling, Times, prepare, settled
from icroc_jax.analysis.settings import FitChoices, IntervalChoices, Settings, check_size
from icroc_jax.data.doubts import warn
from icroc_jax.data.intervals import check_sample
from icroc_jax.data.kinds import AsRead, ColumnLike, ColumnsLike, Labels
from icroc_jax.errors import InputError, as_integer, choose, require_whole
from icroc_jax.inference.engine.draws import Seed, key_of
from icroc_jax.inference.engine.jobs import Problem
from icroc_jax.inference.engine.running import FINEST_IN_FLOAT32, Effort, run
from icroc_jax.kernels.arrays import is_traced
from icroc_jax.metrics.area import auc_at
from icroc_jax.models.outcome_model import OutcomeModel
from icroc_jax.report.progress import Progress, shown
from icroc_jax.sieve.building import Sieve, Subjects, sieve_of
from icroc_jax.sieve.design import ORDER

ALTERNATIVES = ("two-sided", "greater", "less")
_TIE = 1e-6  # AUCs this near are equal, but for the fits' rounding


class PermutationTest(NamedTuple):
    """What `permutation_test` returns. Each has a first axis of times.

    Attributes:
        times: the horizons.
        auc: the marker's.
        p_value: the share of the shuffles, with the marker itself as one, whose AUC is at least as extreme.
        null_distribution: the shuffles' AUCs, on a last axis; NaN for one whose fit did not converge.
    """

    times: np.ndarray
    auc: np.ndarray
    p_value: np.ndarray
    null_distribution: np.ndarray


def permutation_test(
    left: ColumnLike,
    right: ColumnLike,
    marker: ColumnLike,
    times: Times,
    n_permutations: int = 9999,
    rng: Seed = defaults.SEED,
    *,
    alternative: str = ALTERNATIVES[0],
    strata: ColumnsLike | None = None,
    estimator: str = defaults.ESTIMATOR,
    marker_scale: str = defaults.MARKER_SCALE,
    n_knots: int | None = None,
    cause: ColumnLike | None = None,
    cause_of_interest: Labels | None = None,
    no_event: Labels | None = None,
    controls: str = defaults.CONTROLS,
    as_read: AsRead | None = None,
    progress: Progress | bool = True,
    **refused: Any,
) -> PermutationTest:
    """Test that the marker is unrelated to the intervals, with the AUC at each time as the statistic.

    The marker is shuffled among the subjects, and the sieve is fitted anew to each shuffle. The test is exact at any
    sample size, and at a thin horizon too. It needs independent subjects whose visits do not depend on the marker:
    where they differ by site or arm, give that as `strata`.

    Args:
        left, right, marker, times: as in `evaluate`, with one marker.
        n_permutations: the least p-value is `1 / (n_permutations + 1)`.
        rng: a seed or a JAX key.
        alternative: `"two-sided"` for an AUC far from the shuffles' mean, `"greater"` for a high one, or `"less"`.
        strata: a label for each subject, or several columns of them. The marker is shuffled within each.
        estimator, marker_scale, n_knots, cause, cause_of_interest, no_event, controls, as_read: as in `evaluate`.
        progress: whether to show a bar at a terminal; or a function of (done, total).
        refused: any other argument of `evaluate` is refused by name.

    Returns:
        A `PermutationTest`: the AUCs, their p-values, and the shuffles' AUCs.

    >>> import icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(100)
    >>> print(icroc.permutation_test(left, right, marker, [12, 28], 999).p_value)
    [0.001 0.001]
    """
    if is_traced(left, right, marker, times, rng):
        raise InputError("permutation_test checks its data and shares out the work itself. Call it outside jit.")
    remedy = "It shuffles independent subjects of equal weight, and fits the plain sieve. Use evaluate's interval."
    refuse_others("permutation_test", "A permutation test", refused, remedy)
    choose("alternative", alternative, ALTERNATIVES)
    require_whole("n_permutations", shuffles := as_integer(n_permutations), 1, limits.RESAMPLES)
    data = Given(left, right, marker, times, Outcomes(cause, cause_of_interest, no_event), Sampling(strata=strata))
    sample, _ = settled(*prepare(data), as_read)
    if len(sample.markers) > 1 or sample.grouping is not None:
        raise InputError("permutation_test takes one marker, without landmarks. For many markers, use screen.")
    settings = Settings.of(
        sample,
        IntervalChoices(defaults.METHOD, defaults.CONFIDENCE_LEVEL, shuffles + 1, rng),
        FitChoices(controls, n_knots, estimator=estimator),
        {},
        own_sieve=sieve_of(marker_scale, ORDER, None, None),
    )
    horizons = checked_times(times, sample)
    check_size(sample, settings, len(horizons))
    with shown(progress) as report:
        areas = _areas(sample, settings, horizons, shuffles, report)

    auc, null = areas[:, 0], areas[:, 1:]
    if np.isnan(auc).any():
        raise InputError(f"At time {horizons[np.isnan(auc)][0]:g} there are no cases, or no controls.")
    if lost := int(np.isnan(null).sum(axis=1).max()):
        warn([f"{lost:,} of {shuffles:,} shuffles gave no AUC. They count as extreme, which raises the p-value."])
    return PermutationTest(horizons, auc, _p_values(areas, alternative), null)


def _areas(sample: Sample, settings: Settings, times: np.ndarray, shuffles: int, report: Progress | None) -> np.ndarray:
    """The marker's own comes first. It is fitted just as the shuffles are, which keeps the test exact."""
    ((name, marker),) = sample.markers.items()
    rows = sample.observed(name)
    check_sample(sample.left[rows], sample.right[rows], marker[rows], name, FEWEST_SUBJECTS)
    subjects = subjects_of(sample, marker, rows, settings.model)
    stratum = np.zeros(rows.sum(), np.int32) if sample.stratum is None else sample.stratum[sample.unit[rows]]
    problem_of = Partial(_shuffled, settings.model, subjects, settings.sieve, stratum, settings.key)
    effort = Effort(FINEST_IN_FLOAT32, width=len(times), advance=counter(shuffles + 1, report))
    numbers = np.arange(shuffles + 1, dtype=np.int32)
    return run(problem_of, Partial(auc_at, times, settings.readout), numbers, effort=effort).values


def _shuffled(
    model: OutcomeModel, subjects: Subjects, sieve: Sieve, stratum: Array, key: Array, number: Array
) -> Problem:
    """Number 0 leaves the marker as it is."""
    place = jnp.arange(len(stratum))
    chance = jnp.where(number == 0, place, jax.random.uniform(key_of(key, number), place.shape))
    giver, taker = jnp.lexsort((chance, stratum)), jnp.argsort(stratum, stable=True)
    return Problem(model.design(subjects._replace(marker=subjects.marker.at[taker].set(subjects.marker[giver])), sieve))


def _p_values(areas: np.ndarray, alternative: str) -> np.ndarray:
    """Within strata the shuffles' AUCs need not centre on 0.5."""
    centred = areas - np.nanmean(areas, axis=1, keepdims=True)
    extreme = {"two-sided": np.abs(centred), "greater": centred, "less": -centred}[alternative]
    return np.mean(~(extreme < extreme[:, :1] - _TIE), axis=1)
