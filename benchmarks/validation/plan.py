"""Which cells each part of the validation runs."""

from benchmarks import panels, peer
from benchmarks.designs import BROKEN, HARDER, MISGUIDED, ONE_VISIT, PAPER, THIN
from benchmarks.validation import (
    accuracy,
    analyses,
    clusters,
    covariates,
    groups,
    models,
    onset,
    penalties,
    plans,
    posterior,
    risks,
    scans,
    screens,
    training,
    widened,
)
from benchmarks.validation.runner import Cell

SIZES = (100, 300)


def cells(part: str, quick: bool) -> list[Cell]:
    """The full cells, or for `quick` the first one with a few studies."""

    def grid(
        analyse: object, designs: object, studies: int, resamples: int = 0, sizes: tuple[int, ...] = SIZES
    ) -> list[Cell]:
        return [Cell(part, analyse, design, n, studies, resamples) for design in designs for n in sizes]  # type: ignore

    full = {
        "paper": grid(accuracy.paper, PAPER, 1000, 1000),
        "defaults": grid(accuracy.defaults, PAPER, 2000, 1000, (100,))
        + grid(accuracy.defaults, PAPER, 1000, 1000, (300,)),
        "harder": grid(accuracy.defaults, HARDER, 1000, 500),
        "broken": grid(accuracy.defaults, list(BROKEN)[:2], 300, 500, (300,))
        + grid(accuracy.defaults, ["few cases"], 500, 500, (25,)),
        "thin": grid(accuracy.both_sieves, [*THIN, *MISGUIDED, "no visit near t"], 400, 192, (300,))
        + grid(accuracy.defaults, [*THIN, *MISGUIDED, "no visit near t"], 400, 128, (1500,)),
        "widened": grid(widened.analyse, widened.POPULATIONS, 200, 128, (300, 1500)),
        "clusters": grid(clusters.analyse, clusters.SIZES, 1000, 192, (300,)),
        "guided": grid(accuracy.both_sieves, PAPER, 400, 192),
        "alarms": grid(accuracy.estimates, ONE_VISIT, 400),
        "alternatives": grid(accuracy.alternatives, PAPER | HARDER, 250),
        "authors": grid(accuracy.authors, PAPER | HARDER, 20) if part == "authors" and peer.installed() else [],
        "tests": grid(analyses.comparison, ["equal markers"], 2000, 500, (200,))
        + grid(analyses.band, ["Weibull"], 600, 500, (200,)),
        "permutations": grid(
            analyses.permutations, [list(PAPER)[-1], "sparse visits", *list(THIN)[:1]], 2000, 99, (100,)
        ),
        "models": grid(models.analyse, models.DESIGNS | models.NOISE, 200, 128, (200,))
        + grid(models.analyse, models.DESIGNS, 150, 128, (1000,)),
        "nested": grid(models.analyse, models.NESTED, 200, 128, (200,))
        + grid(models.analyse, list(models.NESTED)[:1], 150, 128, (1000,)),
        "plans": [Cell(part, plans.looped, design, n, 1000) for design, (n, _) in plans.DESIGNS.items()],
        "sampling": grid(analyses.sampling, ["pairs"], 1000, 500, (200,))
        + grid(analyses.sampling, ["case-cohort"], 500, 500, (400,)),
        "competing": grid(analyses.competing, ["competing"], 1000, 500, (300,)),
        "scans": grid(scans.analyse, scans.DESIGNS, 1000, 192, (300,)),
        "onset": grid(onset.analyse, onset.DESIGNS, 1000, 256, (300,))
        + grid(onset.analyse, onset.MARKOV, 50, 0, (3000,)),
        "training": grid(training.analyse, training.LOG_HAZARDS, 10, 0, (5000,)),
        "posterior": grid(posterior.analyse, ["τ 0.6, 30% censored"], 100, 0, (300,))
        + grid(posterior.analyse, ["τ 0.2, 50% censored"], 50, 0, (300,)),
        "screen": grid(screens.null, panels.KINDS, 10)
        + grid(screens.null_on_clocks, ["mixed, with covariates"], 4, 0, (300,)),
        "discoveries": grid(screens.discoveries, ["τ 0.6, 30% censored"], 40),
        "covariates": grid(covariates.analyse, covariates.DESIGNS, 400, 128, (300, 1500))
        + grid(covariates.analyse, covariates.MANY_TERMS, 200, 128, (300, 1500)),
        "site_risks": grid(covariates.risks, ["two sites"], 200, 128, (1500,)),
        "groups": grid(groups.subgroups, ["clusters that span three groups"], 400, 128, (300,))
        + grid(groups.landmarks, groups.DRIFTS, 400, 128, (200,)),
        "risks": grid(risks.analyse, risks.SCENARIOS, 400, 128, (300,)),
        "slope": grid(risks.slopes, ["Weibull"], 1000, 256),
        "readings": grid(analyses.illness_death, analyses.ILLNESS_DEATH, 200, 0, (300,)),
        "penalties": grid(penalties.penalised, [*penalties.DESIGNS, penalties.MONOTONE_IS_WRONG], 200, 128, (100,)),
    }[part]
    if quick:
        firsts = {cell.analyse: cell for cell in reversed(full)}.values()
        return [cell._replace(studies=4, resamples=min(cell.resamples, 100)) for cell in firsts]
    return full
