"""Time-dependent ROC curves and AUCs for interval-censored data. Start with `evaluate`."""

import importlib
from typing import TYPE_CHECKING, Any

from icroc_jax._version import __version__ as __version__

if TYPE_CHECKING:
    from icroc_jax.analysis.combination import combine as combine
    from icroc_jax.analysis.evaluation import evaluate as evaluate
    from icroc_jax.analysis.result import Result as Result
    from icroc_jax.analysis.scorer import make_scorer as make_scorer
    from icroc_jax.data.intervals import Intervals as Intervals
    from icroc_jax.data.layouts import from_current_status as from_current_status
    from icroc_jax.data.layouts import from_dates as from_dates
    from icroc_jax.data.layouts import from_intervals as from_intervals
    from icroc_jax.data.layouts import from_status_codes as from_status_codes
    from icroc_jax.data.layouts import from_time_event as from_time_event
    from icroc_jax.data.loading import read_table as read_table
    from icroc_jax.data.simulate import simulate as simulate
    from icroc_jax.data.simulate import true_auc as true_auc
    from icroc_jax.data.visits import from_visits as from_visits
    from icroc_jax.data.wide import from_wide as from_wide
    from icroc_jax.errors import AnalysisWarning as AnalysisWarning
    from icroc_jax.errors import InputError as InputError
    from icroc_jax.inference.cross_validation import cross_validate as cross_validate
    from icroc_jax.metrics.area import auc as auc
    from icroc_jax.metrics.area import case_probability as case_probability
    from icroc_jax.metrics.curves import roc_curve as roc_curve
    from icroc_jax.metrics.distribution import joint_cdf as joint_cdf
    from icroc_jax.metrics.distribution import marker_cdf as marker_cdf
    from icroc_jax.metrics.distribution import time_cdf as time_cdf
    from icroc_jax.metrics.loss import auc_loss as auc_loss
    from icroc_jax.sieve import constraints as constraints
    from icroc_jax.sieve import penalties as penalties
    from icroc_jax.sieve.design import Design as Design
    from icroc_jax.sieve.design import design_from_knots as design_from_knots
    from icroc_jax.sieve.fitting import Fit as Fit
    from icroc_jax.sieve.fitting import fit as fit
    from icroc_jax.sieve.from_data import make_design as make_design
    from icroc_jax.sieve.likelihood import log_likelihood as log_likelihood
    from icroc_jax.sieve.params import Params as Params
    from icroc_jax.sieve.splines import i_spline as i_spline
    from icroc_jax.sieve.splines import m_spline as m_spline

# Names load on first use, so that the command can answer --help or Ctrl-C before JAX is imported.
_NAMES = {
    "analysis.combination": ["combine"],
    "analysis.evaluation": ["evaluate"],
    "analysis.result": ["Result"],
    "analysis.scorer": ["make_scorer"],
    "data.intervals": ["Intervals"],
    "data.layouts": ["from_current_status", "from_dates", "from_intervals", "from_status_codes", "from_time_event"],
    "data.simulate": ["simulate", "true_auc"],
    "data.loading": ["read_table"],
    "data.visits": ["from_visits"],
    "data.wide": ["from_wide"],
    "errors": ["AnalysisWarning", "InputError"],
    "inference.cross_validation": ["cross_validate"],
    "metrics.area": ["auc", "case_probability"],
    "metrics.curves": ["roc_curve"],
    "metrics.distribution": ["joint_cdf", "marker_cdf", "time_cdf"],
    "metrics.loss": ["auc_loss"],
    "sieve.design": ["Design", "design_from_knots"],
    "sieve.fitting": ["Fit", "fit"],
    "sieve.from_data": ["make_design"],
    "sieve.likelihood": ["log_likelihood"],
    "sieve.params": ["Params"],
    "sieve.splines": ["i_spline", "m_spline"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted([*_HOMES, "constraints", "penalties"])


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'icroc_jax' has no attribute {name!r}")
    module = importlib.import_module(f"icroc_jax.{_HOMES.get(name, f'sieve.{name}')}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
