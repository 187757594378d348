"""The choices and defaults that the library and the command share. Nothing here imports JAX."""

from fractions import Fraction

ESTIMATOR = "conditional"
ESTIMATORS = (ESTIMATOR, "plugin")
MARKER_SCALE = "rank"
MARKER_SCALES = (MARKER_SCALE, "raw")
METHOD = "logit"
METHODS = (METHOD, "percentile", "bca", "influence")
RESAMPLING = "multinomial"
RESAMPLINGS = (RESAMPLING, "bayesian")
CONTROLS = "all"
KINDS_OF_CONTROLS = (CONTROLS, "event_free")
COMPETING_READING = "interval"
COMPETING_READINGS = (COMPETING_READING, "exact")
PENALTY = "ridge"
PENALTIES = (PENALTY, "lasso")
LINK = "cloglog"
LINKS = (LINK, "logit")
FIGURE_FORMAT = "svg"
FIGURE_FORMATS = (FIGURE_FORMAT, "pdf", "png")

MOST_CHOSEN_TIMES = 3
RESAMPLES = 1000
SEED = 0
CONFIDENCE_LEVEL = 0.95
SPECIFICITY = 0.9
TOLERANCE = 5e-5  # a replicate's optimality gap; it keeps 99% of their AUCs within 1e-3 (docs/performance.md)

PAPER = {"estimator": "plugin", "marker_scale": "raw", "method": "bca"}

# The units of time. Fractions, so that a visit at 12 months is at 1 year exactly, and on the right side of that
# horizon.
DAYS_IN = {
    "hours": Fraction(1, 24),
    "days": Fraction(1),
    "weeks": Fraction(7),
    "months": Fraction(1461, 48),
    "years": Fraction(1461, 4),
}
NEAR = 0.25  # a visit within this share of a horizon is near it
COVARIATE = "covariate "  # before its name, among a sample's further columns
UNNAMED_CAUSES = ("1", "2")  # the event and a competing one, by codes that may be ours and not the file's
