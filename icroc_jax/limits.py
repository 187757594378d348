"""The sizes past which input is refused, before anything large is allocated."""

from icroc_jax.errors import InputError

FILE_BYTES = 512 * 2**20  # also what a compressed file may unpack to
TABLE_ROWS = 5_000_000
TABLE_CELLS = 50_000_000
SUBJECTS = 2_000_000
MARKERS = 1_000
HORIZONS = 200
CUTOFFS = 50
THRESHOLDS = 200
CAUSES = 10
RESAMPLES = 1_000_000
VALUES = 50_000_000  # subjects × horizons, subjects × markers, or results × resamples
ILLNESS_DEATH_VALUES = 2_500_000  # subjects × horizons
INFLUENCE_COEFFICIENTS = 4_500  # the derivative of a fit takes the cube of their number
REPORT_HORIZONS, REPORT_VALUES = 24, 1_000_000  # a report with more horizons may have this many subjects × horizons


def require(what: str, size: int, limit: int, remedy: str) -> None:
    """Refuse a size above its limit."""
    if size > limit:
        raise InputError(f"Too many {what}: {size:,}, and the limit is {limit:,}. {remedy}")


def require_reportable(subjects: int, horizons: int) -> None:
    """Refuse a report that would resample a ROC curve of many subjects at each of many horizons."""
    if horizons > REPORT_HORIZONS:
        remedy = f"Give a report at most {REPORT_HORIZONS} horizons: it has the curve over time as well."
        require("subjects × horizons for a report", subjects * horizons, REPORT_VALUES, remedy)
