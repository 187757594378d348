"""`simulation_study`: the bias, the spread and the coverage of the AUC over many simulated studies."""

import inspect
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax.typing import ArrayLike

from icroc_jax import defaults, limits
from icroc_jax.analysis.make_design import make_design
from icroc_jax.analysis.monte_carlo import mean_of, root_of_mean
from icroc_jax.analysis.pipeline import counter
from icroc_jax.data.doubts import warn
from icroc_jax.errors import AnalysisWarning, InputError, as_integer, count, listing, require_function, require_whole
from icroc_jax.inference.engine.draws import Seed, key_data
from icroc_jax.inference.estimate_auc import AucChoices, AucEstimate, checked_times, estimate_auc
from icroc_jax.inference.studies import COLUMNS, FURTHER_COLUMNS, Draw, Studies, drawing, estimates, keys_of
from icroc_jax.kernels.arrays import as_floats
from icroc_jax.kernels.programs import tracing
from icroc_jax.metrics.status import Readout
from icroc_jax.models import choose_model
from icroc_jax.models.outcome_model import Request
from icroc_jax.report.progress import Progress, shown
from icroc_jax.sieve.building import sieve_of
from icroc_jax.solver.terms import fit_options

if TYPE_CHECKING:
    import pandas as pd

_OF_THE_DESIGN = ("marker_scale", "order", "time_knots", "marker_knots")
_DEFAULTS = {name: inspect.signature(make_design).parameters[name].default for name in _OF_THE_DESIGN} | {
    name: each.default
    for name, each in inspect.signature(estimate_auc).parameters.items()
    if name not in ("design", "times", "rng", *FURTHER_COLUMNS)
}


class SimulationStudy:
    """What `simulation_study` returns. Print it, or call `to_frame`, for the table.

    Attributes:
        times, truth: the horizons, and the true AUC at each.
        estimates: an `AucEstimate` whose arrays have the shape (studies, times).
        warnings: of studies that failed.

    >>> import icroc_jax as icroc
    >>> found = icroc.simulation_study(lambda key: icroc.simulate(100, rng=key), 12, icroc.true_auc, 20, n_resamples=0)
    >>> study = icroc.simulate(100, rng=found.keys(7)[0])  # the data behind found.estimates.auc[7]
    """

    def __init__(self, studies: Studies, times: np.ndarray, truth: np.ndarray, found: AucEstimate) -> None:
        self._key, self.times, self.truth, self.estimates = studies.key, times, truth, found
        self.warnings: tuple[str, ...] = ()

    def keys(self, study: int) -> jax.Array:
        """Two JAX keys: the one that `draw` was given for that study, and the `rng` of its resamples."""
        require_whole("study", study, 0, len(self.estimates.auc) - 1)
        return keys_of(self._key, study)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each time, over the studies that did not fail. A name that ends in `_mcse` is a Monte Carlo error.

        `sd` is that of the estimates, and `standard_error` the root mean square of what the studies gave for it.
        `thin` is the share whose horizon was thin, and `failed` the number that gave no estimate.
        """
        import pandas as pd

        return pd.DataFrame([self._row(place) for place in range(len(self.times))])

    def _row(self, place: int) -> dict[str, float]:
        truth, usable = self.truth[place], self.estimates.converged[:, place]
        auc, low, high, error, thin, _ = (part[usable, place] for part in self.estimates)
        covered = np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high))
        centred = auc - mean_of(auc).value
        measures = {
            "bias": mean_of(auc - truth),
            "sd": root_of_mean(centred**2 * len(auc) / max(len(auc) - 1, 1)),
            "rmse": root_of_mean((auc - truth) ** 2),
            "standard_error": root_of_mean(error**2),
            "coverage": mean_of(covered),
            "ci_width": mean_of(high - low),
        }
        row = {"time": self.times[place], "truth": truth, "studies": len(usable)}
        for name, measure in measures.items():
            row |= {name: measure.value, f"{name}_mcse": measure.error}
        return row | {"thin": mean_of(thin).value, "failed": int(np.sum(~usable))}

    def __repr__(self) -> str:
        frame = self.to_frame()
        table = frame[["time", "truth"]].map("{:.4g}".format)
        for name, style in (("bias", "+.4f"), ("sd", ".4f"), ("rmse", ".4f"), ("coverage", ".3f"), ("ci_width", ".3f")):
            pairs = zip(frame[name], frame[f"{name}_mcse"], strict=True)
            table[name] = [f"{value:{style}} ({error:{style.lstrip('+')}})" for value, error in pairs]
        table = table.assign(thin=frame.thin.map("{:.0%}".format), failed=frame.failed)
        heading = f"{len(self.estimates.auc):,} studies, with Monte Carlo standard errors in brackets"
        return "\n".join([heading, table.to_string(index=False)])


def simulation_study(
    draw: Draw,
    times: ArrayLike,
    truth: ArrayLike | Callable[[float], float],
    n_studies: int = 1000,
    rng: Seed = defaults.SEED,
    *,
    causes: int | None = None,
    progress: Progress | bool = True,
    **options: Any,
) -> SimulationStudy:
    """Draw many studies, analyse each as `estimate_auc` does, and set the results against the truth.

    The studies run in batches of bounded memory, on every core or device. The same `rng` draws the same studies,
    whatever the options and however many there are, so two methods can be compared study by study. A new strength of a
    penalty compiles nothing.

    Args:
        draw: a JAX function from a key to `(left, right, marker)`. It may give a dict of those, with any of `cause`,
            `weights`, `cluster` and `strata`. A NaN marker leaves its subject out, so studies can differ in size.
        times: one horizon or several.
        truth: the true AUC at each, one for all, or a function of one time that gives it, such as `true_auc`.
        n_studies: how many to draw. With 1,000, a coverage of 0.95 has a Monte Carlo error of 0.007.
        rng: a seed or a JAX key.
        causes: how many there are, if `draw` gives a `cause`. That holds 0, 1 for the event of interest, 2, and so on.
        progress: whether to show a bar at a terminal; or a function of (done, total).
        options: those of `estimate_auc`, such as `method`, `n_resamples`, `penalty` and `constraints`; and
            `marker_scale`, `order`, `time_knots` and `marker_knots`, as in `make_design`.

    Returns:
        A `SimulationStudy`: the table, with its Monte Carlo errors, and every study's estimates.

    >>> import icroc_jax as icroc
    >>> def draw(key):
    ...     return icroc.simulate(100, rng=key)[:3]
    >>> table = icroc.simulation_study(draw, [12, 28], icroc.true_auc, 200, method="influence").to_frame()
    >>> bool((abs(table.bias) < 3 * table.bias_mcse).all()), table.failed.tolist()
    (True, [0, 0])
    """
    if tracing():
        raise InputError("simulation_study shares out the work itself. Within a program, use vmap and estimate_auc.")
    _refuse_unknown(options)
    given, n_studies = _DEFAULTS | options, as_integer(n_studies)
    require_whole("n_studies", n_studies, 2, limits.STUDIES)
    traced, columns = drawing(draw)
    if ("cause" in columns) != (causes is not None):
        raise InputError("A cause from draw, and causes= for how many there are, go together.")
    require_whole("causes", causes := as_integer(causes) or 1, 1, limits.CAUSES)
    horizons = checked_times(times, np.float64).ravel()
    true = _checked_truth(truth, horizons)
    sieve = sieve_of(*(given[name] for name in _OF_THE_DESIGN))
    sieve.require_room(columns["left"].size, causes)

    model = choose_model(Request(guided=bool(given["guided"])))
    terms = fit_options(given["penalty"], given["projection"], None, model, given["constraints"])
    interval = as_integer(given["n_resamples"]), given["method"], given["confidence_level"], given["resampling"]
    choices = AucChoices(*interval, Readout(given["estimator"], given["controls"]), given["tolerance"])
    studies = Studies(traced, key_data(rng), sieve, causes)
    at_visits = horizons.astype(np.result_type(columns["left"].dtype, columns["right"].dtype, np.float32))
    with shown(progress) as report:
        found = estimates(studies, n_studies, at_visits.astype(float), choices, terms, counter(n_studies, report))

    result = SimulationStudy(studies, horizons, true, found)
    if np.all(np.ptp(found.auc, axis=0) == 0) and np.any((found.auc > 0) & (found.auc < 1)) and _alike(studies):
        raise InputError("draw gives the same data for every key. Draw them with jax.random, from the key.")
    result.warnings = _failures(studies, found, at_visits, options)
    warn(result.warnings)
    return result


def _refuse_unknown(options: dict[str, Any]) -> None:
    if drawn := [name for name in options if name in FURTHER_COLUMNS]:
        raise InputError(f"Each study has its own {listing(drawn)}: let draw give a dict that holds it too.")
    if unknown := [name for name in options if name not in _DEFAULTS]:
        raise InputError(f"simulation_study has no option {listing(unknown)}. It has {listing(_DEFAULTS)}.")


def _checked_truth(truth: ArrayLike | Callable[[float], float], times: np.ndarray) -> np.ndarray:
    if callable(truth):
        require_function("truth", truth, "time")
    given = [truth(float(time)) for time in times] if callable(truth) else truth
    as_floats("truth", given)
    true = np.asarray(given, float).ravel()
    if true.size not in (1, times.size) or not np.all((true >= 0) & (true <= 1)):
        raise InputError(f"truth must be an AUC, from 0 to 1, for each of the {count(times.size, 'time')}.")
    return np.broadcast_to(true, times.shape).copy()


def _columns(studies: Studies, number: int) -> dict[str, Any]:
    return jax.device_get(studies.draw(jax.random.key_data(keys_of(studies.key, number)[0])))


def _alike(studies: Studies) -> bool:
    one, other = _columns(studies, 0), _columns(studies, 1)
    return all(np.array_equal(one[name], other[name], equal_nan=True) for name in one)


def _failures(studies: Studies, found: AucEstimate, times: np.ndarray, options: dict[str, Any]) -> tuple[str, ...]:
    """Within a program a failure has no words, so the first is analysed again outside one."""
    failed = np.flatnonzero(~found.converged.all(axis=1))
    if not len(failed):
        return ()
    columns, cause = _columns(studies, failed[0]), "Its fit did not converge."
    of_design = {name: value for name, value in options.items() if name in _OF_THE_DESIGN}
    others = {name: value for name, value in options.items() if name not in _OF_THE_DESIGN}
    others["n_resamples"] = 0
    try:
        if np.max(columns.get("cause", 0)) > studies.causes:
            raise InputError(f"Its cause is up to {np.max(columns['cause']):g}, but causes is {studies.causes}.")
        with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
            left, right, marker = map(columns.pop, COLUMNS)
            design = make_design(left, right, marker, cause=columns.pop("cause", None), **of_design)
            estimate_auc(design, times, **others | columns)
    except InputError as error:
        cause = str(error)
    if not found.converged.any():
        raise InputError(f"Every study failed. For the first: {cause}")
    return (
        f"{len(failed):,} of {len(found.auc):,} studies gave no estimate at some time, and are left out of its row,"
        f" which may flatter the method. The first is number {failed[0]}: {cause}",
    )
