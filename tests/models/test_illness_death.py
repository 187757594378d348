"""The illness-death model, against SciPy, the prototype's values and a known truth."""

import contextlib

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import icroc_jax as icroc
from benchmarks.validation.onset import DESIGNS, draw, truth
from icroc_jax.inference.engine import draws
from tests import oracles

TRIPLES = "illness triples deaths, visits 14 apart"


@pytest.fixture(scope="module")
def cohort():
    return draw(DESIGNS[TRIPLES], 300, np.random.default_rng(0))


@pytest.fixture(scope="module")
def large():
    return draw(DESIGNS[TRIPLES], 6000, np.random.default_rng(1))


def analysed(cohort, **settings):
    settings = {"last_time": cohort.last_time, "died": cohort.died, "n_resamples": 0} | settings
    return icroc.evaluate(cohort.left, cohort.right, cohort.marker, [14, 28], **settings)


def test_the_hazard_and_the_rows_are_scipys(x64, cohort):
    result = analysed(cohort)
    design, params = result.design(), result.fit().params
    left, right, marker, end, died = cohort
    z, last, ill = (
        stats.norm.ppf((stats.rankdata(marker) - 0.5) / 300),
        float(design.time_knots[-1]),
        np.isfinite(right),
    )

    def cumulative(b, z, start, stop):
        return np.exp(b[0] + b[1] * z) * (np.exp(b[2] * stop / last) - np.exp(b[2] * start / last)) / b[2]

    def cost(b):
        crude = np.log(died.sum() / (end / last).sum())
        ridge = np.dot([0.01, 0.1, 0.1], (b - [crude, 0, 0]) ** 2) / 2
        return (
            ridge
            + cumulative(b, z[ill], right[ill], end[ill]).sum()
            - (b[0] + b[1] * z + b[2] * end / last)[ill & died].sum()
        )

    b = optimize.minimize(cost, [1, 0.1, 0.1]).x
    np.testing.assert_allclose(
        result.to_frame("death_after_onset").estimate,
        [np.exp(b[0]) / last, np.exp(b[1]), np.exp(b[2] / last)],
        rtol=1e-3,
    )

    (m, i), by_marker = oracles.bases(design.time_knots), oracles.bases(design.marker_knots)[0](stats.norm.cdf(z))
    expected = []
    for row in range(60):
        onset, death = params.gamma @ by_marker[row]
        stop = right[row] if ill[row] else end[row]

        def unseen(until, row=row, onset=onset, stop=stop):
            grid = np.linspace(left[row], np.clip(until, left[row], stop), 2001)
            return integrate.simpson(m(grid) @ onset * np.exp(-cumulative(b, z[row], grid, stop)), x=grid)

        if ill[row]:
            expected.append(unseen(28) / unseen(stop))
        elif died[row]:
            rate = np.exp(b[0] + b[1] * z[row] + b[2] * stop / last) / last
            expected.append(rate * unseen(28) / (rate * unseen(stop) + m(stop) @ death))
        else:
            beyond = (1 - i(stop)) @ (onset + death) + params.omega @ by_marker[row]
            expected.append((unseen(28) + np.maximum(i(28) - i(stop), 0) @ onset) / (unseen(stop) + beyond))
    found = np.asarray(icroc.case_probability(params, design, 28.0))
    np.testing.assert_allclose(found[:60], expected, atol=5e-3)
    assert result.to_frame("hidden_onset").hidden_cases[1] == pytest.approx(found[died & ~ill].sum())


@pytest.mark.parametrize("controls", ["all", "event_free"])
@pytest.mark.slow
def test_a_large_cohort_recovers_the_truth_that_a_competing_event_misses(large, controls):
    row = analysed(large, controls=controls, n_knots=5).to_frame("hidden_onset").iloc[1]
    assert row.auc == pytest.approx(truth(TRIPLES, 28.0, controls), abs=0.025)
    assert row.auc_uncorrected < truth(TRIPLES, 28.0, controls) - (0.08 if controls == "all" else 0.01)


@pytest.mark.slow
def test_the_guide_counts_the_onsets_that_no_visit_saw(large):
    from icroc_jax.models.guide import cell_probabilities, guide_of

    design = analysed(large, n_knots=5, guided=True).design()
    score = np.array([-1.0, 0.0, 1.0])
    model = jax.jit(lambda design: guide_of(design).model(design.count))(design)
    cells = cell_probabilities(model, np.linspace(1, 28, 28) / design.time_knots[-1], score)
    onset, death = np.exp(0.8 * score) / 45, np.exp(0.5 * score) / 60
    by_28 = -np.expm1(-28 * (onset + death)) / (onset + death)
    np.testing.assert_allclose(cells[:, :28].sum(axis=1), onset * by_28, atol=0.025)
    np.testing.assert_allclose(cells[:, 28:56].sum(axis=1), death * by_28, atol=0.025)


@pytest.mark.slow
def test_the_check_of_the_fit_brackets_the_true_event_free_curve(large):
    result = analysed(large, n_knots=5)
    check = result.to_frame("fit_check").query("time == 28")
    thirds = np.split(np.sort(large.marker), 3)
    true = [np.exp(-28 * (np.exp(0.8 * marker) / 45 + np.exp(0.5 * marker) / 60)).mean() for marker in thirds]
    np.testing.assert_allclose(check.fitted, true, atol=0.025)
    assert (check.turnbull_low < true).all() and (true < check.turnbull_high).all()
    assert f"{np.sum(large.died & np.isinf(large.right)):,} died undiagnosed" in " ".join(str(result).split())


@pytest.mark.slow
def test_a_replicate_is_near_one_that_refits_the_hazard(cohort):
    """Weights stand in for a replicate's counts; a tiny one keeps the knots and ranks."""

    cause = np.where(np.isfinite(cohort.right), 1, 2 * cohort.died)
    order = np.lexsort((cohort.marker, cause, np.where(cause == 2, cohort.last_time, cohort.right), cohort.left))
    ordered = type(cohort)(*(column[order] for column in cohort))
    result, scheme = analysed(ordered, n_resamples=200), draws.make_scheme(draws.key_data(0), np.ones(300, bool))
    counts = np.asarray(jax.vmap(draws.counts, (None, 0))(scheme, np.arange(20)))[:, :300]
    refitted = np.transpose([analysed(ordered, weights=drawn + 1e-9).auc for drawn in counts])

    def area(params, design, weights):
        return icroc.auc(params, design, [14, 28], weights)

    design = result.design()
    held = np.transpose([area(icroc.fit(design, drawn).params, design, drawn) for drawn in counts])
    assert np.std(result.bootstrap_distribution[:, :20] - refitted) < 0.5 * np.std(held - refitted)
    np.testing.assert_allclose(icroc.bootstrap(area, design, 200).standard_error, result.standard_error, rtol=0.01)
    np.testing.assert_allclose(icroc.estimate_auc(design, [14, 28], 200).ci_low, result.ci_low, atol=1e-3)

    influence = analysed(ordered, method="influence")._analysis.fits["marker"].spreads["auc"].influence
    up, down = (analysed(ordered, weights=1 + step * (counts[0] - 1)).auc for step in (1e-3, -1e-3))
    np.testing.assert_allclose(influence[:, :300] @ (counts[0] - 1), (up - down) / 2e-3, atol=0.01)


@pytest.mark.slow
def test_the_guide_follows_the_hazard_whose_uncertainty_is_added(cohort, monkeypatch):
    from icroc_jax.inference import first_stage
    from icroc_jax.models import illness_death

    moved, run = [], first_stage.run

    def recorded(problem_of, statistic, hazards, *rest):
        moved.append((hazards, run(problem_of, statistic, hazards, *rest)))
        return moved[-1][1]

    monkeypatch.setattr(first_stage, "run", recorded)
    analysed(cohort, guided=True, n_resamples=100)
    hazards, sides = moved[0]
    monkeypatch.setattr(illness_death, "first_stage_of", lambda *_: (hazards[0], None, np.array(True)))
    np.testing.assert_allclose(sides.values["auc"][:2, 0], analysed(cohort, guided=True).auc, atol=1e-4)


def test_where_nobody_dies_it_is_the_ordinary_analysis(study):
    last_time = np.where(np.isinf(study.right), study.left + 3, study.right)
    ordinary, modelled = (
        icroc.evaluate(*study[:3], [12, 28], n_resamples=0, **more)
        for more in ({}, {"last_time": last_time, "died": np.zeros(100)})
    )
    np.testing.assert_allclose(modelled.auc, ordinary.auc, atol=1e-3)
    assert modelled.warnings == ordinary.warnings


def test_every_layout(cohort, command, tmp_path):
    left, right, end = (
        np.where(np.isfinite(times), np.ceil(times), np.nan)
        for times in (cohort.left, cohort.right, cohort.last_time + 1)
    )
    right = np.where(right == left, right + 1, right)

    def dated(weeks):
        return pd.Timestamp("2020-01-13") + pd.to_timedelta(weeks, unit="W")

    frame = pd.DataFrame(
        {"id": range(300), "m": cohort.marker, "end": dated(end), "dead": cohort.died, "start": dated(0 * end)}
    )
    visits = [frame.assign(time=dated(time), event=seen) for time, seen in ((0 * left, 0), (left, 0), (right, 1))]
    tables = {
        "": frame.assign(left=dated(left), right=dated(right)),
        "--layout visits": pd.concat(visits).dropna(subset="time"),
        "--layout wide --visits a=at_a b=at_b": frame.assign(a=0, at_a=dated(left), b=1 + 0 * right, at_b=dated(right)),
        "--layout surv": frame.assign(time=dated(left), time2=dated(right), status=3 * np.isfinite(right)),
    }
    expected = icroc.evaluate(left, right, cohort.marker, [14, 28], n_resamples=0, last_time=end, died=cohort.died).auc
    common = "--marker m --times 14 28 --last-time end --died dead --origin start --unit weeks --resamples 0 --json"
    for flags, table in tables.items():
        table.to_csv(tmp_path / "data.csv", index=False)
        found = command("auc", tmp_path / "data.csv", *f"{common} {flags}".split()).json
        np.testing.assert_allclose([row["auc"] for row in found["results"]], expected, atol=1e-6)
        table.assign(end=table.end.mask(table.id == 7, table.start - pd.Timedelta(days=1))).to_csv(
            tmp_path / "data.csv", index=False
        )
        assert (
            "A visit comes after" in (error := command("auc", tmp_path / "data.csv", *f"{common} {flags}".split()).err)
            and " 9" in error
        )


def test_what_cannot_be_told_is_said(cohort):
    ill = np.isfinite(cohort.right)
    lost = cohort._replace(last_time=np.where(ill, cohort.right, cohort.last_time), died=cohort.died & ~ill)
    with pytest.raises(icroc.InputError, match="None of the diagnosed.*competing event"):
        analysed(lost)
    few = np.cumsum(ill) <= 8
    with pytest.warns(icroc.AnalysisWarning, match="Too few of the diagnosed were followed"):
        analysed(
            lost._replace(
                last_time=np.where(few, cohort.last_time, lost.last_time), died=np.where(few, cohort.died, lost.died)
            )
        )
    for change, message in (
        ({"died": None}, "go together"),
        ({"cause": 1 * ill}, "not both"),
        ({"died": 2 * cohort.died}, "0 or 1"),
    ):
        with pytest.raises(icroc.InputError, match=message):
            analysed(cohort, **change)


@pytest.mark.parametrize("file", ["paq1000.csv", "cav_illness_death.csv"])
def test_the_prototypes_values(shared, command, file):
    reference, data = (
        pd.read_csv(shared / "reference/illness_death.csv").query("file == @file"),
        pd.read_csv(shared / "data" / file),
    )
    for row in reference.itertuples():
        flags = f"--marker {row.marker} --times {row.time} --controls {row.controls} --last-time last_time --died died"
        (found,) = command("auc", shared / "data" / file, *flags.split(), "--resamples", 0, "--json").json[
            "hidden_onset"
        ]
        assert (found["auc"], found["auc_uncorrected"]) == pytest.approx(
            (row.auc, row.auc_with_death_as_competing), abs=0.015
        )
    cause = np.where(np.isfinite(data.right), 1, 2 * data.died)
    deaths = {"cause": cause, "competing_time": data.last_time.where(cause == 2)}
    with pytest.raises(icroc.InputError, match="--last-time") if file == "paq1000.csv" else contextlib.nullcontext():
        icroc.evaluate(data.left, data.right, data[row.marker], 5, n_resamples=0, **deaths)
