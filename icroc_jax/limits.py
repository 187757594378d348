"""The sizes past which input is refused, before anything large is allocated."""

from icroc_jax.errors import InputError
from icroc_jax.remedies import argument

FILE_BYTES = 512 * 2**20  # also what a compressed file may unpack to
PANEL_BYTES = 8 * 2**30
LINE_CHARACTERS = 2**26  # room for the most markers, each with all its digits
TABLE_ROWS = 5_000_000
TABLE_CELLS = 50_000_000
SUBJECTS = 2_000_000
MARKERS = 1_000
PANEL_MARKERS, PANEL_SUBJECTS = 2_000_000, 50_000  # of a screen
PANEL_CELLS = 500_000_000
PANEL_RESULTS = 3_000_000  # markers × horizons, each a row of a table
GROUPS = 50  # subgroups × landmarks
COVARIATE_TERMS = 50  # a number has one, and labels one fewer than their levels
COVARIATE_CELLS = 150_000_000  # subjects × those terms, with their squares and products
MODEL_TERMS = 200
REPEATS = 10_000  # of cross-validation
HORIZONS = 200
CUTOFFS = 50
THRESHOLDS = 200
CAUSES = 10
RESAMPLES = 1_000_000  # or permutations
STUDIES = 1_000_000
PLANNED_SUBJECTS, PLANNED_ROWS = 20_000, 200
VALUES = 50_000_000  # subjects × horizons, subjects × markers, or results × resamples
ILLNESS_DEATH_VALUES = 2_500_000  # subjects × horizons
CELLS = 250_000_000  # of the design and of the ROC curves: subjects × what is kept for each
COEFFICIENTS = 25_000  # the quadratic model holds several for each pair of a marker basis's
HESSIAN_COEFFICIENTS = 4_500  # the derivative of a fit, and a penalty's curvature, hold the square of their number
REPORT_HORIZONS, REPORT_VALUES = 24, 1_000_000  # a report with more horizons may have this many subjects × horizons
POINTS = 15_000_000  # of ROC curves, as rows of a table
DRAWN_POINTS = 1001  # of one curve in a figure: more than a print can show
MEMORY_GIB = 16  # within all these limits; benchmarks/limits.py runs each corner under that cap
FEWER = "Use fewer horizons, markers or resamples in one call."


def require(what: str, size: int, limit: int, remedy: str) -> None:
    """Refuse a size above its limit."""
    if size > limit:
        raise InputError(f"Too many {what}: {size:,}, and the limit is {limit:,}. {remedy}")


def require_panel(rows: int, columns: int) -> None:
    """Refuse a matrix of markers that is too large, whichever way round it is."""
    remedy = "Screen it in parts, and adjust all their p-values together."
    require("markers", max(rows, columns) - 1, PANEL_MARKERS, remedy)
    require("values in the panel", rows * columns, PANEL_CELLS, remedy)


def require_design(subjects: int, time_bases: int, marker_bases: int, causes: int, more_columns: int = 0) -> None:
    """Refuse a sieve that is too large."""
    columns = time_bases * causes + 1
    remedy = f"Lower {argument('n_knots')}, join some competing causes, or analyse a sample of the subjects."
    require("coefficients", marker_bases * columns, COEFFICIENTS, remedy)
    require("subjects × spline bases", subjects * (columns + more_columns), CELLS, remedy)


def require_reportable(subjects: int, horizons: int, markers: int) -> None:
    """Refuse a report that would resample and draw too many ROC curves."""
    remedy = f"Give a report at most {REPORT_HORIZONS} horizons: it has the curve over time as well."
    if horizons > REPORT_HORIZONS:
        require("subjects × horizons for a report", subjects * horizons, REPORT_VALUES, remedy)
    require_points(min(subjects, DRAWN_POINTS), horizons, markers)


def require_points(subjects: int, horizons: int, markers: int) -> None:
    """Refuse a table of every point of every ROC curve."""
    remedy = "Tabulate or save fewer horizons or markers at once."
    require("points of ROC curves", subjects * horizons * markers, POINTS, remedy)
