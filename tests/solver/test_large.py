"""Steps on a model, which large designs take, against plain steps and a dense Hessian."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import icroc_jax as icroc
from icroc_jax.analysis import pipeline
from icroc_jax.inference.engine import running as engine
from icroc_jax.sieve.params import pack, unpack
from icroc_jax.solver import fitting, quadratic_model
from icroc_jax.solver.quadratic_model import model_at
from icroc_jax.solver.terms import FitOptions
from tests import oracles


@pytest.fixture(scope="module")
def cohort():
    return icroc.simulate(6000, rng=2)[:3]


def true_gap(rows, params, weights=None):
    return np.average(rows / (rows @ oracles.flat(params))[:, None], axis=0, weights=weights).max() - 1


def test_the_model_has_the_true_gradient_and_hessian(x64, cohort):
    design = icroc.make_design(*cohort, time_knots=2, marker_knots=4)
    rows, random = oracles.matrix(design, *cohort), np.random.default_rng(0)
    point, direction = (icroc.Params(random.random((5, 7)), random.random(7)) for _ in range(2))

    @jax.jit
    def on_model(theta, tangent):
        problem = FitOptions().objective(design, design.count)
        model = model_at(problem, theta).around(problem, theta, problem.gradient(theta))
        return [unpack(part, (5, 7)) for part in jax.jvp(model.gradient, (theta,), (tangent,))]

    gradient, bend = on_model(pack(point), pack(direction))
    scaled = rows / (rows @ oracles.flat(point))[:, None]
    np.testing.assert_allclose(oracles.flat(gradient), scaled.mean(axis=0))
    np.testing.assert_allclose(oracles.flat(bend), -scaled.T @ (scaled @ oracles.flat(direction)) / 6000)


def test_the_certificate_is_true_and_takes_few_passes(cohort):
    result = icroc.evaluate(*cohort, [12, 28], n_resamples=0)
    with jax.enable_x64(True):
        fitted, rows = result.fit(), oracles.matrix(result.design(), *cohort)
    assert fitted.converged and true_gap(rows, fitted.params) < 2e-9 and fitted.steps < 300


@pytest.mark.slow
def test_replicates_on_the_model_are_exact_ones_and_fall_back(cohort, monkeypatch):
    def run():
        return icroc.evaluate(*cohort, [12, 28], n_resamples=16).bootstrap_distribution

    attempts, original = [], engine._run
    monkeypatch.setattr(
        engine,
        "_run",
        lambda tried, *rest: (
            attempts.append(isinstance(tried.job.steps, quadratic_model.OnModel)) or original(tried, *rest)
        ),
    )
    on_model = run()
    assert attempts == [True]
    usual = engine._attempts

    def cut_short(*arguments):
        first, *others = usual(*arguments)
        return [first._replace(job=replace(first.job, stop=first.job.stop._replace(max_steps=10))), *others]

    monkeypatch.setattr(engine, "_attempts", lambda *arguments: iter(cut_short(*arguments)))
    np.testing.assert_allclose(on_model, run(), atol=2e-4)
    assert attempts == [True, True, False]


@pytest.mark.slow
def test_a_fit_that_the_model_leaves_goes_on_by_plain_steps(cohort, monkeypatch):
    monkeypatch.setattr(quadratic_model, "MOST_ROUNDS", 1)
    design, weights = (
        icroc.make_design(*cohort, time_knots=2, marker_knots=4),
        np.random.default_rng(0).poisson(1, 6000),
    )
    fitted, slope = jax.jvp(lambda w: icroc.fit(design, w).params, (jnp.asarray(weights, float),), (1.0 * weights,))
    assert true_gap(oracles.matrix(design, *cohort), fitted, weights) < 2e-5
    assert abs(oracles.flat(slope)).max() < 1e-4  # the scale of the weights changes nothing


@pytest.mark.slow
def test_a_fit_that_the_model_leaves_nearly_done_takes_no_more_passes(x64, cohort, monkeypatch):
    monkeypatch.setattr(quadratic_model, "MOST_ROUNDS", 2)
    monkeypatch.setattr(quadratic_model.OnModel, "patience", 20)
    design = icroc.make_design(*cohort, time_knots=4, marker_knots=2)
    fitted = icroc.fit(design)
    assert fitted.converged and 1e-9 < true_gap(oracles.matrix(design, *cohort), fitted.params) < 1e-6
    assert fitted.steps <= 100


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        {"penalty": icroc.penalties.l1(lambda params: jnp.diff(params.gamma, axis=-1), 600.0)},
        {"constraints": [icroc.constraints.linear(lambda at, design: icroc.time_cdf(at, design, 28.0), 0.4, 0.4)]},
        {"penalty": lambda params: 2e4 * icroc.penalties.time_roughness(params), "guided": True},
    ],
)
def test_a_fit_with_terms_on_the_model_is_that_on_the_data(x64, cohort, monkeypatch, terms):
    design = icroc.make_design(*cohort, time_knots=4, marker_knots=3)
    on_data = icroc.fit(design, **terms)
    monkeypatch.setattr(fitting, "MODEL_FOR_TERMS", 0)
    jax.clear_caches()
    on_model = icroc.fit(design, **terms)
    assert on_model.converged and not np.array_equal(pack(on_model.params), pack(on_data.params))
    np.testing.assert_allclose(pack(on_model.params), pack(on_data.params), atol=1e-6)


@pytest.mark.parametrize(
    "options", [{"guided": True, "cutoffs": [2.0]}, {"method": "influence", "estimator": "plugin"}]
)
@pytest.mark.slow
def test_merged_rows_give_the_result_of_the_rows_written_out(monkeypatch, options):
    left, right, marker, time = icroc.simulate(1000, rng=3)
    sampled = {"weights": 1 + np.arange(1000) % 3, "cluster": np.arange(1000) // 2, "n_resamples": 20, "n_knots": 2}

    def run():
        result = icroc.evaluate(*oracles.known_status(time), (marker / 2).round(), [10, 20], **sampled | options)
        tables = ("auc", "roc", "cutoffs") if "cutoffs" in options else ("auc", "roc")
        return [result.to_frame(table).select_dtypes(["number", "bool"]).astype(float) for table in tables]

    sizes, make_task = [], pipeline.make_task
    monkeypatch.setattr(
        pipeline, "make_task", lambda design, *rest: sizes.append(design.size) or make_task(design, *rest)
    )
    merged = run()
    monkeypatch.setattr(pipeline, "MERGE_FROM", 10**6)
    written_out = run()
    assert sizes[0] <= 24 and sizes[-1] == 1000
    for one, other in zip(merged, written_out, strict=True):
        np.testing.assert_allclose(one, other, atol=2e-4)


def test_work_that_would_take_minutes_is_refused_at_once(cohort, command, tmp_path):
    with pytest.raises(icroc.InputError, match="for method 'influence': 10,712"):
        icroc.evaluate(*cohort, 12, method="influence", n_knots=100)
    np.savetxt(tmp_path / "cohort.csv", np.transpose(cohort), delimiter=",", header="left,right,m", comments="")
    flags = ["--marker", "m", "--times", *np.linspace(10, 30, 200), "--report", tmp_path / "page.html"]
    assert "at most 24 horizons" in command("auc", tmp_path / "cohort.csv", *flags).err
