import jax
import numpy as np
import pytest

import icroc_jax as icroc
from tests import oracles


@pytest.fixture(scope="module")
def first_events(study):
    death = np.random.default_rng(0).exponential(60, 100)
    time = np.minimum(study.event_time, death)
    left, right = oracles.known_status(time)
    return left, right, time, np.where(np.isinf(right), 0, np.where(death < study.event_time, 2, 1))


@pytest.mark.parametrize("controls", ["all", "event_free"])
def test_equals_the_empirical_auc(study, first_events, controls):
    left, right, time, cause = first_events
    case = (time <= 20) & (cause == 1)
    control = ~case if controls == "all" else time > 20
    result = icroc.evaluate(left, right, study.marker, [20], cause=cause, controls=controls, method="influence")
    row = result.to_frame().iloc[0]
    assert row.auc == pytest.approx(oracles.mann_whitney(study.marker[case], study.marker[control]))
    assert (row.known_cases, row.known_controls, row.controls) == (case.sum(), control.sum(), controls)
    assert row.standard_error == pytest.approx(
        oracles.delong(case[case | control], [study.marker[case | control]]) ** 0.5, rel=0.04
    )
    assert ("only those free of any event" in " ".join(str(result).split())) == (controls == "event_free")
    plugin = icroc.evaluate(
        left, right, study.marker, [20], False, "plugin", n_resamples=0, cause=cause, controls=controls
    )
    assert plugin.auc[0] == pytest.approx(row.auc, abs=0.03)
    incidence = result.to_frame("incidence").query("time == 20").incidence
    np.testing.assert_allclose(incidence, [case.mean(), ((time <= 20) & ~case).mean()], atol=0.02)


@pytest.mark.slow
def test_the_likelihood_its_maximum_and_its_gradient(x64, study, first_events):
    left, right, _, cause = first_events
    design = icroc.make_design(left, right, study.marker, cause=cause, marker_knots=2)
    single, size = oracles.matrix(design, left, right, study.marker), design.marker_bases
    blocks = [single[:, :-size] * np.isin(cause, [0, k])[:, None] for k in (1, 2)]
    rows, fitted = np.column_stack([*blocks, single[:, -size:]]), icroc.fit(design)
    assert fitted.params.gamma.shape == (2, design.time_bases, size)
    assert fitted.log_likelihood == pytest.approx(np.log(rows @ oracles.flat(fitted.params)).sum())
    assert fitted.log_likelihood == pytest.approx(oracles.maximum(rows), abs=1e-4)

    @jax.jit
    def area(strength):
        params = icroc.fit(
            design, penalty=lambda p: strength * (icroc.penalties.ridge(p) + icroc.penalties.time_roughness(p))
        ).params
        return icroc.auc(params, design, 15.0, estimator="plugin", controls="event_free")

    assert jax.grad(area)(50.0) == pytest.approx(float(area(50.1) - area(49.9)) / 0.2, rel=0.01)


def test_one_cause_changes_nothing(study):
    plain, coded = (icroc.evaluate(*study[:3], [12, 28], cause=cause) for cause in (None, np.isfinite(study.right) * 1))
    np.testing.assert_array_equal(plain.bootstrap_distribution, coded.bootstrap_distribution)


def test_labels_and_both_readings_of_a_competing_time(study, first_events):
    left, right, time, cause = first_events

    def area(left, right, **settings):
        return icroc.evaluate(left, right, study.marker, [15], **{"cause": cause, "n_resamples": 0} | settings).auc

    names = np.array(["Censored", "relapse", "Death"])[cause]
    assert area(left, right, cause=names, cause_of_interest="Relapse", competing_reading="interval") == area(
        left, right
    )
    dead, recorded = cause == 2, {"competing_time": np.where(cause == 2, time, np.nan)}
    assert area(left, np.where(dead, np.inf, right), competing_reading="interval", **recorded) == area(
        left, np.where(dead, time, right), competing_reading="interval"
    )
    exact = area(left, np.where(dead, np.inf, right), competing_reading="exact", **recorded)
    assert exact == area(np.where(dead, time, left), np.where(dead, time, right))
    with pytest.raises(ValueError, match="cause_of_interest"):
        area(left, right, cause=names)


def test_a_cause_that_contradicts_its_interval_names_the_rows(study, first_events):
    left, right, _, cause = first_events
    for row, code, message in (
        (np.argmax(cause == 0), 2, "right is infinite"),
        (np.argmax(cause == 1), 0, "right is finite"),
    ):
        with pytest.raises(ValueError, match=f"{message}, in row {row} "):
            icroc.evaluate(left, right, study.marker, [15], cause=np.where(np.arange(100) == row, code, cause))


def test_cutoffs_bands_and_clusters(study, first_events):
    left, right, time, cause = first_events
    settings = {
        "cutoffs": [4.0],
        "over_time": True,
        "cluster": np.arange(100) // 2,
        "method": "bca",
        "n_resamples": 200,
    }
    result = icroc.evaluate(left, right, study.marker, [20], cause=cause, controls="event_free", **settings)
    row, positive, case = result.to_frame("cutoffs").iloc[2], study.marker >= 4, (time <= 20) & (cause == 1)
    expected = [
        positive[case].mean(),
        1 - positive[time > 20].mean(),
        case[positive].mean(),
        (time > 20)[~positive].mean(),
    ]
    np.testing.assert_allclose([row.sensitivity, row.specificity, row.ppv, row.npv], expected)
    curve = result.to_frame("over_time")
    assert row.ppv_low < row.ppv < row.ppv_high and ((curve.band_low < curve.auc) & (curve.auc < curve.band_high)).all()


def test_deaths_long_after_the_last_visit_have_no_incidence(study):
    dead = np.isinf(study.right) & (np.arange(100) % 4 > 0)
    for delay, cell in ((0.01, "%"), (30, "cannot tell")):
        deaths = {
            "cause": np.isfinite(study.right) + 2 * dead,
            "competing_time": np.where(dead, study.left + delay, np.nan),
            "competing_reading": "interval",
        }
        result = icroc.evaluate(*study[:3], 20, n_resamples=0, **deaths)
        event, death = result._findings(lambda part: part.name == "incidence").tables["incidence"].cells
        assert event[-1].endswith("%") and death[-1].endswith(cell)
        table = result.to_frame("incidence")
        assert list(table.incidence.isna().groupby(table.cause, sort=False).mean()) == [0, delay == 30]
