"""`plan`: the width and the power that a study would have, or the size that it needs."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from icroc_jax import defaults, limits
from icroc_jax._version import __version__
from icroc_jax.analysis.evaluation import Result
from icroc_jax.analysis.monte_carlo import Measure
from icroc_jax.analysis.planning import wording
from icroc_jax.analysis.planning.assumptions import Assumptions, Several, checked
from icroc_jax.analysis.planning.pilot import Pilot, pilot_of
from icroc_jax.analysis.planning.populations import Population, weibull
from icroc_jax.analysis.planning.sizes import LADDER, NO_SIZE, first_guess, least_size, rung_above
from icroc_jax.analysis.planning.trials import Outcome, Scenario, Trials, census
from icroc_jax.analysis.reported import Reported, Use
from icroc_jax.data.doubts import warn
from icroc_jax.errors import InputError, choose
from icroc_jax.inference.engine.draws import Seed, key_data
from icroc_jax.kernels.programs import tracing
from icroc_jax.report.findings import Findings, Row
from icroc_jax.report.progress import Progress, shown

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

USUAL_SHORTFALL = 1.3  # of the first guess, which takes every status as known
RUNS_TO_SOLVE = 3  # as a rule, for the progress bar
STUDIES_FOR_A_REMEDY = 100


class Plan(Reported):
    """What `plan` returns: a row for each combination, with its figures and a paragraph for the protocol.

    `protocol` is that paragraph, `settings` holds every assumption, and `warnings` any doubts.

    >>> import icroc_jax as icroc
    >>> found = icroc.plan(100, time=5, auc=0.75, risk=0.3, visit_every=1, follow_up=6, n_studies=100)
    >>> found.to_frame().n.tolist(), found.protocol.startswith("The study")
    ([100], True)
    """

    def __init__(self, findings: Findings, pilot: Pilot | None) -> None:
        self._findings, self._pilot, self._inputs = findings, pilot, findings.inputs
        self.warnings, self.settings, self.protocol = findings.warnings, findings.settings, " ".join(findings.methods)

    def to_frame(self, table: str = "plan") -> "pd.DataFrame":
        """`"plan"` has a row for each combination, and `"curves"` one for each size that was simulated.

        A name that ends in `_mcse` is a Monte Carlo standard error. `thin` and `failed` are shares of the studies.
        `known_cases` and `visits` are the numbers that the whole study can expect.
        """
        import pandas as pd

        choose("table", table, list(self._findings.tables))
        return pd.DataFrame(self._findings.tables[table].rows)

    def plot(self, kind: str | None = None, ax: "Axes | None" = None, *, auc: float | None = None) -> "Axes":
        """Draw the `"width"` or the `"power"` against n, with a curve for each schedule, and return the axes.

        By default it is the one that was asked for, at the first `auc`.
        """
        from icroc_jax.report.figures import draw

        kinds = [picture.name for picture in self._findings.pictures]
        choose("kind", kind := kind or kinds[0], kinds)
        aucs = np.array(self.settings["auc"])
        if auc is not None and not np.isclose(aucs, auc, atol=1e-3).any():
            raise InputError(f"auc must be one of {', '.join(f'{each:.3f}' for each in aucs)}.")
        place = 0 if auc is None else int(np.argmin(abs(aucs - auc)))
        return draw(self._findings, kind, ax, self._findings.markers[place], None)

    def _for(self, use: Use, show_rows: bool = False) -> Findings:
        return wording.with_pilots_data(self._findings, self._pilot, show_rows)


def plan(
    n: Several | None = None,
    *,
    time: float,
    auc: Several | None = None,
    risk: float | None = None,
    visit_every: Several,
    follow_up: Several,
    dropout: float = 0,
    missed: float = 0,
    jitter: float = 0.1,
    shape: float = 1,
    null: float = 0.5,
    other_auc: float | None = None,
    correlation: float = 0.5,
    power: float | None = None,
    width: float | None = None,
    pilot: Result | None = None,
    unit: str | None = None,
    n_studies: int = 1000,
    rng: Seed = defaults.SEED,
    progress: Progress | bool = True,
) -> Plan:
    """How many patients a study needs, and how often to see them, by simulating it with the interval of `evaluate`.

    Args:
        n: the number of patients. Without it, the least that gives `power` and `width` is found. It takes one value or
            several, as do `auc`, `visit_every` and `follow_up`.
        time: the horizon. It, `visit_every` and `follow_up` are in any one unit.
        auc: the AUC at that time that is hoped for.
        risk: the share who have had the event by then.
        visit_every: the gap between visits. The first is one gap after baseline.
        follow_up: no visit is planned after it.
        dropout: the share who would be lost by the end of follow-up, at a constant rate.
        missed: the share of visits that are missed, at random.
        jitter: each visit is early or late by up to this share of the gap.
        shape: of the Weibull event time. At 1 the hazard is constant, and above 1 it rises.
        null: the AUC that the 95% interval should exclude.
        other_auc: in place of `null`, the AUC of a second marker in the same patients, for a paired test.
        correlation: between the two markers.
        power: of that two-sided test, at 5%.
        width: the mean whole width of the AUC's 95% interval.
        pilot: a result of `evaluate`, in place of `auc`, `risk` and `shape`. The plan is made at its AUC, and at each
            bound of its interval.
        unit: of the times, such as `"years"`, for the protocol and the figures. By default a pilot's.
        n_studies: how many to simulate of each kind.
        rng: a seed or a JAX key.
        progress: whether to show a bar at a terminal; or a function of (done, total).

    Returns:
        A `Plan`: the table, its figures, and a paragraph for the protocol.

    >>> import icroc_jax as icroc
    >>> found = icroc.plan(time=5, auc=0.75, risk=0.3, visit_every=1, follow_up=6, power=0.9, n_studies=200)
    >>> bool(50 < found.to_frame().n[0] < 90)
    True
    """
    if tracing():
        raise InputError("plan shares out the work itself. Call it outside jit.")
    visits = visit_every, follow_up, dropout, missed, jitter
    test = null, other_auc, correlation, power, width
    asked = checked(Assumptions(n, time, auc, risk, *visits, shape, *test, n_studies, unit), pilot is not None)
    key, from_pilot = np.asarray(key_data(rng)), None if pilot is None else pilot_of(pilot, asked.time)
    settings = asked._asdict() | {"seed": int(key[0]) << 32 | int(key[1])}
    command = ", ".join(
        f"{'rng' if name == 'seed' else name}={value}" for name, value in settings.items() if value is not None
    )
    if from_pilot is not None:
        if asked.unit and from_pilot.result.data["time_unit"] not in (None, asked.unit):
            raise InputError(f"The pilot's times are in {from_pilot.result.data['time_unit']}. Plan in that unit.")
        asked = asked._replace(unit=asked.unit or from_pilot.result.data["time_unit"])
        asked = asked._replace(auc=list(from_pilot.aucs.values()), risk=from_pilot.population.risk)
        command += ", pilot=..."
    cells = list(_cells(asked, from_pilot))
    with shown(progress) as report:
        pace = _Pace(
            len(cells), len(asked.n or range(RUNS_TO_SOLVE)) * len(cells[0][1].markers) * asked.n_studies, report
        )
        trials = Trials(asked.n_studies, key, pace.advance)
        rows, curves = _simulated(asked, cells, trials, pace)
        remedy = _thick_schedule(asked, cells[0][1], rows, trials)
    findings = wording.findings(asked, from_pilot, rows, curves, remedy)
    settings |= {"auc": asked.auc, "risk": asked.risk, "unit": asked.unit, "version": __version__}
    found = Plan(wording.finished(findings, settings, f"icroc_jax.plan({command})"), from_pilot)
    if all(np.isnan(row["n"]) for row in rows):
        raise InputError(" ".join(found.warnings))
    warn(found.warnings)
    return found


def _cells(asked: Assumptions, pilot: Pilot | None) -> Iterator[tuple[Row, Scenario]]:
    for place, auc in enumerate(asked.auc):
        markers: list[Population] = (
            [pilot.population.with_auc(auc)]
            if pilot
            else [*weibull(auc, asked.risk, asked.shape, asked.other_auc, asked.correlation)]
        )
        of_pilot = {"pilot": list(pilot.aucs)[place]} if pilot else {}
        for gap, follow_up in itertools.product(asked.visit_every, asked.follow_up):
            label = {"time": asked.time, "auc": auc, **of_pilot, "visit_every": gap, "follow_up": follow_up}
            yield label, Scenario(markers, asked.schedule(gap, follow_up), auc, asked.against)


class _Pace:
    """Each cell has an equal part of the bar, however many sizes its search takes."""

    def __init__(self, cells: int, each: int, progress: Progress | None) -> None:
        self._cells, self._each, self._progress, self._cell, self._within = cells, each, progress, 0, 0

    def advance(self, studies: int) -> None:
        self._within = min(self._within + studies, self._each - 1)
        if self._progress is not None:
            total = self._cells * self._each
            self._progress(min(self._cell * self._each + self._within, total), total)

    def next_cell(self) -> None:
        self._cell, self._within = self._cell + 1, 0
        self.advance(0)


def _simulated(
    asked: Assumptions, cells: list[tuple[Row, Scenario]], trials: Trials, pace: _Pace
) -> tuple[list[Row], list[Row]]:
    """The rows of the plan, and those of its curves."""
    guesses = [0.0 if asked.n else first_guess(each, asked.risk, asked.correlation, asked.demands) for _, each in cells]
    likely = [LADDER[rung_above(USUAL_SHORTFALL * guess)] for guess in guesses if guess < limits.PLANNED_SUBJECTS]
    for size in sorted(asked.n or likely, reverse=True):
        trials.rows_for(int(size))
    pace.advance(0)
    rows, curves = [], []
    for (label, scenario), guess in zip(cells, guesses, strict=True):
        outcome_at, per_patient = partial(trials.outcome, scenario), census(scenario)
        if asked.n:
            tried = {size: outcome_at(size) for size in asked.n}
            rows += [_row(label, Measure(size, 0.0), outcome, per_patient) for size, outcome in tried.items()]
        else:
            hopeless = asked.power is not None and label.get("pilot") is not None and scenario.auc <= asked.null
            found = NO_SIZE if hopeless else least_size(outcome_at, asked.demands, guess)
            tried = found.tried
            rows.append(_row(label, found.n, found.outcome, per_patient))
        curves += [_row(label, Measure(size, 0.0), tried[size], per_patient) for size in sorted(tried)]
        pace.next_cell()
    return rows, curves


def _row(label: Row, n: Measure, outcome: Outcome, per_patient: tuple[float, float]) -> Row:
    if np.isnan(n.value):
        outcome = NO_SIZE.outcome._replace(thin=outcome.thin)
    row: dict[str, Any] = label | {"n": n.value, "n_mcse": n.error}
    for name in ("ci_width", "power", "coverage", "bias"):
        row[name], row[f"{name}_mcse"] = getattr(outcome, name)
    visits, known_cases = per_patient
    counts = {"known_cases": n.value * known_cases, "visits_each": visits, "visits": n.value * visits}
    return row | {"thin": outcome.thin.value, "failed": outcome.failed.value} | counts


def _thick_schedule(
    asked: Assumptions, scenario: Scenario, rows: list[Row], trials: Trials
) -> tuple[float, float] | None:
    """If any row is thin: a gap and a follow-up that are not: the plan's own, or with a visit at the horizon."""
    thin = [row for row in rows if row["thin"] >= wording.OFTEN_THIN]
    if not thin:
        return None
    schedules = list(itertools.product(asked.visit_every, asked.follow_up))
    if sound := set(schedules) - {(row["visit_every"], row["follow_up"]) for row in thin}:
        return max(sound, key=lambda each: (each[0], -each[1]))
    size = int(np.nanmax([LADDER[6], *(row["n"] for row in thin)]))
    steps, follow_up = np.ceil(asked.time / min(asked.visit_every) - 1e-9), max(asked.follow_up)
    for gap in asked.time / (steps * np.array([1, 2, 4])):
        for end in dict.fromkeys([follow_up, max(follow_up, asked.time + gap)]):
            trial = scenario._replace(schedule=asked.schedule(gap, end))
            if trials.outcome(trial, size, STUDIES_FOR_A_REMEDY).thin.value < wording.OFTEN_THIN / 2:
                return float(gap), float(end)
    return None
