"""`make_design`: the caller's columns as a design, checked if they are concrete."""

from dataclasses import replace

import jax
import numpy as np

from icroc_jax import defaults, limits
from icroc_jax.data.alignment import aligned
from icroc_jax.data.causes import cause_codes, with_causes
from icroc_jax.data.columns import check_paired, lines_of, numbers
from icroc_jax.data.doubts import is_confirmed, refuse_doubts, warn
from icroc_jax.data.intervals import check_sample, checked_bounds, source_behind
from icroc_jax.data.kinds import AsRead, ColumnLike, Labels
from icroc_jax.data.markers import level_note, read_marker, require_measured
from icroc_jax.errors import InputError, as_integer, count, require_whole
from icroc_jax.kernels.arrays import is_traced
from icroc_jax.models import choose_model
from icroc_jax.models.designs import FEWEST_ROWS, as_subjects, traced_design
from icroc_jax.models.outcome_model import Request
from icroc_jax.processes import refuse_if_forked
from icroc_jax.sieve.building import Sieve, Subjects, sieve_of
from icroc_jax.sieve.design import ORDER, Design
from icroc_jax.sieve.knots import Knots


def make_design(
    left: ColumnLike,
    right: ColumnLike,
    marker: ColumnLike,
    marker_scale: str = defaults.MARKER_SCALE,
    *,
    order: int = ORDER,
    time_knots: Knots = None,
    marker_knots: Knots = None,
    cause: ColumnLike | None = None,
    cause_of_interest: Labels | None = None,
    causes: int | None = None,
    as_read: AsRead | None = None,
) -> Design:
    """The spline design for events in `(left, right]` and a marker whose high values mean high risk.

    Row i is `a_i = [I_j(right_i) - I_j(left_i), right_i = inf]` and `b_i = [M_k(marker_i)]`. By
    default each direction has `round(n^(1/3))` interior knots, at most 17, at quantiles of the visit
    times and of the marker.

    It works under `jit` and `vmap`. There the shapes depend on the number of rows alone, so knots that merge leave
    empty bases, and data that would be refused give a design whose fits do not converge.

    Args:
        left, right: 0 (or missing) and inf (or missing) are open ends; equal bounds are an exact time.
        marker: NaN leaves its subject out. Negate it if lower is worse.
        marker_scale: `"rank"` uses (mid-rank - 1/2) / n, and `"raw"` the marker itself.
        order: of the M-splines; 3 is quadratic.
        time_knots, marker_knots: a number of interior knots, or their positions (on `marker_scale`).
        cause, cause_of_interest: competing events, coded as in `evaluate`. γ then has a block for each
            cause: the event of interest, then the others in sorted order.
        causes: how many there are, if `cause` is traced. It then holds 0, 1 for the event of interest, 2, and so on.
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
    sieve = sieve_of(marker_scale, order, time_knots, marker_knots)
    if is_traced(left, right, marker, cause):
        return _traced(left, right, marker, cause, cause_of_interest, as_integer(causes), sieve)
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
    if (missing := np.isnan(values)).any():
        notes.append(f"marker is missing for {count(int(missing.sum()), 'subject')}, whose rows count for nothing.")
    codes, request = np.isfinite(high).astype(int), Request()
    if cause is not None:
        coded = cause_codes(cause, cause_of_interest)
        low, high, codes, _ = with_causes(low, high, coded, None, "exact", lines)
        request = Request(coded.names)
        notes += coded.doubts
    notes = [note for note in notes if not is_confirmed(note, as_read)]
    refuse_doubts(notes)
    warn(notes)
    check_sample(low[~missing], high[~missing], values[~missing], "marker", fewest=FEWEST_ROWS)
    sieve.require_room(len(low), max(len(request.cause_names), 1))
    design = choose_model(request).design(Subjects(low, high, values, codes), replace(sieve, trimmed=True))
    return jax.device_put(design)


def _traced(
    left: ColumnLike,
    right: ColumnLike,
    marker: ColumnLike,
    cause: ColumnLike | None,
    cause_of_interest: Labels | None,
    causes: int | None,
    sieve: Sieve,
) -> Design:
    columns = {"left": left, "right": right, "marker": marker}
    left, right, marker = (column if is_traced(column) else numbers(column, name) for name, column in columns.items())
    if cause is None:
        causes = 1
    elif not is_traced(cause):
        coded = cause_codes(cause, cause_of_interest)
        cause, causes = np.maximum(coded.codes, 0), len(coded.names)
    elif cause_of_interest is not None or causes is None:
        raise InputError(
            "A traced cause holds 0, 1 for the event of interest, 2, and so on. Say how many, with causes=."
        )
    require_whole("causes", causes, 1, limits.CAUSES)
    subjects, _ = as_subjects(left, right, marker, cause)
    sieve.require_room(len(subjects.left), causes)
    return traced_design(subjects, sieve=sieve, causes=causes)
