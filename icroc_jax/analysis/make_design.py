"""`make_design`: concrete data, checked, as a design."""

from typing import Any

import jax
import numpy as np

from icroc_jax import defaults, limits
from icroc_jax.analysis.first_stage import plain_fit
from icroc_jax.data.alignment import aligned
from icroc_jax.data.causes import cause_codes, with_causes
from icroc_jax.data.columns import check_paired, lines_of, refuse
from icroc_jax.data.doubts import is_confirmed, refuse_doubts, warn
from icroc_jax.data.intervals import check_sample, checked_bounds, source_behind
from icroc_jax.data.markers import level_note, read_marker, require_measured
from icroc_jax.errors import InputError, as_integer, require_whole
from icroc_jax.models import choose_model
from icroc_jax.models.outcome_model import Observed, Request
from icroc_jax.processes import refuse_if_forked
from icroc_jax.sieve.design import HIGHEST_ORDER, ORDER, Design, Sieve
from icroc_jax.sieve.knots import Knots, knots_asked

FEWEST_ROWS = 5  # below evaluate's limit, so that a design can be small enough to check by hand


def make_design(
    left: Any,
    right: Any,
    marker: Any,
    marker_scale: str = defaults.MARKER_SCALE,
    *,
    order: int = ORDER,
    time_knots: Knots = None,
    marker_knots: Knots = None,
    cause: Any = None,
    cause_of_interest: Any = None,
    as_read: Any = None,
) -> Design:
    """The spline design for events in `(left, right]` and a marker whose high values mean high risk.

    Row i is `a_i = [I_j(right_i) - I_j(left_i), right_i = inf]` and `b_i = [M_k(marker_i)]`. By
    default each direction has `round(n^(1/3))` interior knots, at most 17, at quantiles of the visit
    times and of the marker. Inside `jit`, use `design_from_knots`.

    Args:
        left, right: 0 (or missing) and inf (or missing) are open ends; equal bounds are an exact time.
        marker: no missing values. Negate it if lower is worse.
        marker_scale: `"rank"` uses (mid-rank - 1/2) / n, and `"raw"` the marker itself.
        order: of the M-splines; 3 is quadratic.
        time_knots, marker_knots: a number of interior knots, or their positions (on `marker_scale`).
        cause, cause_of_interest: competing events, coded as in `evaluate`. γ then has a block for each
            cause: the event of interest, then the others in sorted order.
        as_read: as in `evaluate`.

    Returns:
        A `Design`, for `fit`, `bootstrap` and the read-outs.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(300)
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> design.time_bases, design.marker_bases
    (10, 10)
    """
    refuse_if_forked()
    if any(isinstance(column, jax.core.Tracer) for column in (left, right, marker)):
        raise InputError("make_design needs concrete data. Under jit, vmap or grad, use design_from_knots.")
    check_paired({"left": left, "right": right, "marker": marker, "cause": cause})
    limits.require("subjects", len(left), limits.SUBJECTS, "Analyse a sample of them.")
    given, notes = aligned({"marker": marker, "cause": cause}, source_behind(left, right).index, len(left))
    marker, cause = given.values()
    low, high = checked_bounds(left, right)
    coding, lines = read_marker(marker, "marker"), lines_of(left, marker)
    values = coding.values
    if marker_scale == "raw":
        require_measured(coding, "marker", "the raw scale", "Use marker_scale 'rank'.")
    notes += [*coding.notes, *level_note(coding)]
    refuse(np.isnan(values), lines, "marker is missing", "Remove those rows, or use evaluate, which leaves them out.")
    codes, request = np.isfinite(high).astype(int), Request()
    if cause is not None:
        coded = cause_codes(cause, cause_of_interest)
        low, high, codes, _ = with_causes(low, high, coded, None, "exact", lines)
        request = Request(coded.names)
        notes += coded.doubts
    notes = [note for note in notes if not is_confirmed(note, as_read)]
    refuse_doubts(notes)
    warn(notes)
    check_sample(low, high, values, "marker", fewest=FEWEST_ROWS)
    order, time_knots, marker_knots = map(as_integer, (order, time_knots, marker_knots))
    require_whole("order", order, 1, HIGHEST_ORDER)
    in_time, in_marker = (knots_asked(knots, len(low)) + order for knots in (time_knots, marker_knots))
    limits.require_design(len(low), in_time, in_marker, max(len(request.cause_names), 1))
    subjects = Observed(low, high, codes, values, np.ones(len(low)), np.ones(len(low), int))
    sieve = Sieve(marker_scale, order, time_knots, marker_knots)
    return jax.device_put(choose_model(request).design(subjects, sieve, plain_fit))
