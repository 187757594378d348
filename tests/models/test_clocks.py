"""Covariates: the clocks against SciPy and the truth, the reading of the columns, and the other options."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import icroc_jax as icroc
from benchmarks.designs import empirical_auc
from benchmarks.validation.covariates import TIME, draw
from icroc_jax.analysis.questions import visit_timing
from icroc_jax.analysis.sample import Given, prepare
from icroc_jax.inference.engine.draws import counts, key_data, make_scheme
from icroc_jax.models import newton

N = 100


@pytest.fixture(scope="module")
def sites():
    outcome, cohort = draw("two sites", N, np.random.default_rng(0))
    return outcome | {"marker": cohort.marker, "times": TIME, "covariates": {"site": cohort.covariates["x"]}}


@pytest.fixture(scope="module")
def found(sites):
    return icroc.evaluate(**sites, n_resamples=200)


def auc_of(sites, **changes):
    return icroc.evaluate(**sites | {"n_resamples": 0} | changes).auc


def test_the_clocks_are_those_of_a_fit_by_scipy_and_the_rest_is_the_ordinary_analysis(sites, found):
    left, right, site = sites["left"], sites["right"], sites["covariates"]["site"]
    m = stats.norm.ppf((stats.rankdata(sites["marker"]) - 0.5) / N)
    own = np.column_stack([np.ones(N), m, (m**2 - 1) / 2])
    y = site - own @ np.linalg.lstsq(own, site)[0]
    product = y * m - own @ np.linalg.lstsq(own, y * m)[0]
    typical = stats.gmean(np.where(np.isinf(right), left, right))

    def log_u(time):
        return np.log(np.clip(time, 1e-9, 1e9) / typical)

    def minus_log_likelihood(b, cdf):
        low, high = (
            cdf(own @ b[:3] + b[3] * y + b[4] * product + (b[5] + b[6] * m + b[7] * y) * log_u(t))
            for t in (left, right)
        )
        mass = np.where(np.isinf(right), 1, high) - np.where(left == 0, 0, low)
        ridge = [1e-3, 0.1, 4, 0.1, 4, 0.5, 4, 4] @ (b - np.eye(8)[5]) ** 2 / 2
        return ridge - np.log(np.maximum(mass, 1e-300)).sum()

    fits = [
        optimize.minimize(minus_log_likelihood, np.eye(8)[5], link.cdf) for link in (stats.gumbel_l, stats.logistic)
    ]
    b = min(fits, key=lambda fit: fit.fun).x

    def own_time(t):
        return t * np.exp((b[3] * y + b[4] * product + b[7] * y * log_u(t)) / b[5])

    design = icroc.make_design(own_time(left), own_time(right), sites["marker"])
    horizons = np.minimum(own_time(np.full(N, TIME)), design.time_knots[-1])
    case = np.diag(icroc.case_probability(icroc.fit(design).params, design, horizons))
    beats = np.heaviside(np.subtract.outer(m, m), 0.5)
    assert found.auc[0] == pytest.approx(case @ beats @ (1 - case) / case.sum() / (1 - case).sum(), abs=3e-4)


@pytest.mark.slow
def test_the_bias_of_two_sites_goes():
    outcome, cohort = draw("two sites", 12_000, np.random.default_rng(1))
    truth = empirical_auc(cohort.marker[cohort.time <= TIME], cohort.marker[cohort.time > TIME])
    found = icroc.evaluate(**outcome, marker=cohort.marker, times=TIME, covariates=cohort.covariates, n_resamples=0)
    row = found.to_frame("covariates").iloc[0]
    assert abs(row.auc - truth) < 0.012 < truth - row.auc_without_covariates


def test_the_interval_is_that_of_refitting_the_clocks(sites, found):
    """Each replicate against a tenth of its change in the weights, with every stage refitted."""
    refitted, held = [], found.bootstrap_distribution[0]
    order, scheme = prepare(Given.of(**sites))[0].position, make_scheme(key_data(0), np.ones(N, bool))
    for replicate in range(30):
        weights = np.empty(N)
        weights[order] = 1 + 0.1 * (np.asarray(counts(scheme, replicate))[:N] - 1)
        refitted.append((auc_of(sites, weights=weights)[0] - found.auc[0]) / 0.1)
    assert np.corrcoef(refitted, held[:30])[0, 1] > 0.9
    assert np.std(held[:30]) == pytest.approx(np.std(refitted), rel=0.15)


def test_the_output_names_them_and_shows_the_auc_without(sites, found):
    beside = found.to_frame("covariates").iloc[0]
    assert beside.auc == found.auc[0] and beside.auc_without_covariates == pytest.approx(
        auc_of(sites, covariates=None)[0]
    )
    assert found.settings["covariates"] == ["site"] and "Visits may depend on the marker and on 'site'" in " ".join(
        str(found).split()
    )
    curve = found.to_frame("incidence").set_index("time").incidence
    case = icroc.case_probability(found.fit().params, found.design(), TIME)
    assert curve[TIME] == pytest.approx(float(case.mean()), abs=0.03)
    with pytest.raises(icroc.InputError, match="own clock"):
        icroc.predict_risk(found.fit().params, found.design(), 0.0, TIME)


def test_units_labels_order_and_needless_columns_change_nothing(sites, found):
    site, marker = sites["covariates"]["site"], sites["marker"]
    needless = {"site": np.where(site, "Referral", "local "), "again": 7 - site, "one": np.ones(N), "m": np.exp(marker)}
    order = np.random.default_rng(0).permutation(N)
    shuffled = {key: sites[key][order] for key in ("left", "right", "marker")}
    other = icroc.evaluate(**shuffled, times=TIME, covariates=pd.DataFrame(needless).iloc[order], n_resamples=200)
    np.testing.assert_allclose([other.auc, other.ci_low], [found.auc, found.ci_low], atol=1e-4)
    assert sum("so it is not used" in warning for warning in other.warnings) == 3
    in_days = {key: 365 * sites[key] for key in ("left", "right", "times")}
    assert auc_of(sites, **in_days) == pytest.approx(found.auc, abs=1e-5)
    # Among several markers, the one that is the covariate has the ordinary analysis.
    both = auc_of(sites, marker={"m": marker, "site": site})
    np.testing.assert_allclose(both, [found.auc, auc_of(sites, marker=site, covariates=None)], atol=1e-5)


def read(sites, **covariates):
    return prepare(Given.of(**sites | {"covariates": covariates}))


def test_a_missing_value_keeps_its_subject_and_is_counted(sites):
    age = np.where(np.arange(N) < 7, np.nan, np.random.default_rng(0).normal(60, 9, N))
    sample, notes = read(sites, age=age, sex=np.resize(["f", "m", "f", None], N))
    assert len(sample.left) == N and sample.covariate_levels == {"age": (), "sex": ("f", "m", "(missing)")}
    assert "'age' is missing for 7" in notes[0] and "'sex' is missing for 25" in notes[1]


@pytest.mark.parametrize(
    "covariates, message",
    [
        ({"row": np.arange(N)}, "is an identifier"),
        ({"patient": np.arange(N) // 2 * 7}, "is an identifier"),
        ({"town": [f"t{number % 40}" for number in range(N)]}, "'town' has 40 levels. Join levels"),
        ({"age": [*np.linspace(40, 80, N - 1), "old"]}, "covariate 'age'.*'old'"),
        ({"age": np.ones(N - 1)}, "differ in length"),
    ],
)
def test_what_cannot_be_a_covariate_is_refused(sites, covariates, message):
    with pytest.raises(icroc.InputError, match=message):
        read(sites, **covariates)


def test_a_column_that_gives_the_outcome_away_is_doubted(sites):
    left, right = sites["left"], sites["right"]
    for column in (
        np.where(np.isinf(right), left, right),
        np.round(left / 5),
        np.where(np.isinf(right), "well", "ill"),
    ):
        assert "gives the outcome away" in read(sites, x=column)[1][0]
    some = np.isfinite(right) & (np.arange(N) < 75)
    for column in (np.where(some, "progression", "other"), np.where(some, np.nan, np.sin(np.arange(N)))):
        assert "gives the outcome away" in read(sites, x=column)[1][-1]
    assert not read(sites, x=sites["marker"] + np.arange(N) % 3)[1]


def test_dates_and_counts_are_numbers_and_the_codes_of_sites_are_levels(sites):
    codes, days = 101 + np.arange(N) % 11, pd.date_range("2020-01-01", periods=N, freq="3D")
    sample, _ = read(sites, SiteNo=codes, site_volume=np.arange(N) % 13, enrolled=days.strftime("%d/%m/%Y"))
    assert [len(levels) for levels in sample.covariate_levels.values()] == [12, 0, 0]
    np.testing.assert_equal(sample.covariates["enrolled"].values, read(sites, x=days)[0].covariates["x"].values)


def test_a_visit_that_depends_on_a_covariate_raises_no_alarm():
    random = np.random.default_rng(0)
    site = random.random(2000) < 0.5
    visit = random.uniform(0.1, 8, 2000) * np.where(site, 0.3, 1)
    ill = random.exponential(np.where(site, 1, 30)) < visit
    outcome = np.where(ill, 0, visit), np.where(ill, visit, np.inf), random.normal(size=2000)
    for covariates in (None, {"site": site}):
        sample, _ = prepare(Given.of(*outcome, covariates=covariates))
        assert len(list(visit_timing.unexplained_falls(sample))) == (covariates is None)


def test_what_the_clocks_cannot_do_is_refused_by_name(sites):
    with pytest.raises(icroc.InputError, match="estimator 'plugin'"):
        auc_of(sites, estimator="plugin")
    last = np.where(np.isinf(sites["right"]), sites["left"], sites["right"]) + 1
    with pytest.raises(icroc.InputError, match="cannot be used with hidden onset"):
        auc_of(sites, last_time=last, died=np.arange(N) % 2)


def test_a_site_that_nobody_followed_so_long_is_thin(sites):
    left, right, cut = sites["left"], sites["right"], sites["covariates"]["site"] == 1
    short = {"left": np.where(cut, np.minimum(left, 8), left), "right": np.where(cut & (right > 10), np.inf, right)}
    found = icroc.evaluate(**sites | short | {"times": [6, TIME]}, n_resamples=0)
    assert found.to_frame().thin.tolist() == [False, True]
    assert any("at time 20 where 'site' is 1, so their risk is extrapolated" in warning for warning in found.warnings)
    late = {
        "left": np.where(cut, 60 * (left > 20), left),
        "right": np.where(cut, np.where(left > 20, np.inf, 60), right),
    }
    assert any(
        "where 'site' is 1" in warning
        for warning in icroc.evaluate(**sites | late, n_resamples=0, as_read="site").warnings
    )


def test_check_shows_follow_up_by_a_covariate_from_the_baseline_visit(sites, tmp_path, command):
    left, right, site = sites["left"], sites["right"], sites["covariates"]["site"]
    visits = pd.DataFrame({"id": np.tile(np.arange(N), 3), "time": np.r_[np.zeros(N), left, right]})
    visits = visits.assign(event=np.arange(3 * N) // (2 * N), m=np.tile(sites["marker"], 3))
    visits = visits.assign(ward=np.r_[np.where(site, "B", "A"), ["C"] * 2 * N]).query("time < inf")
    visits.drop_duplicates(["id", "time"])[::-1].to_csv(tmp_path / "visits.csv", index=False)
    flags = "check", tmp_path / "visits.csv", "--layout", "visits", "--marker", "m", "--covariates", "ward"
    assert "Follow-up by covariate" in command(*flags).out
    for row, members in zip(command(*flags, "--json").json["data"]["covariates"], (site == 0, site == 1), strict=True):
        ends = stats.CensoredData(left[members & np.isinf(right)], right=right[members & np.isfinite(right)])
        curve = stats.ecdf(ends).sf
        assert row["subjects"] == members.sum()
        assert row["median_follow_up"] == pytest.approx(curve.quantiles[curve.probabilities <= 0.5][0])


@pytest.mark.slow
def test_a_first_stage_that_has_not_converged_is_refused(sites, monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 2)
    three = {"site": np.arange(N) % 3, "arm": np.arange(N) % 2}  # a shape that no other test compiles
    with pytest.raises(icroc.InputError, match="did not converge"):
        icroc.evaluate(**sites | {"covariates": three}, n_resamples=0)


@pytest.mark.slow
def test_validate_reads_the_same_clocks(sites, found):
    arguments = {key: value for key, value in sites.items() if key != "marker"}
    checked = icroc.validate(**arguments, risk=stats.norm.cdf(sites["marker"]), n_resamples=200)
    rows, case = (
        checked.to_frame().set_index("measure"),
        icroc.case_probability(found.fit().params, found.design(), TIME),
    )
    risk = stats.norm.cdf(sites["marker"])
    assert rows.ci_low["auc"] == pytest.approx(found.ci_low[0], abs=1e-3)
    assert rows.estimate["brier"] == pytest.approx(
        float(np.mean(case * (1 - risk) ** 2 + (1 - case) * risk**2)), abs=1e-4
    )


@pytest.mark.slow
def test_a_screen_gives_each_marker_its_own_clocks():
    random = np.random.default_rng(3)
    outcome, cohort = draw("competing events", 150, random)
    panel = {
        "real": cohort.marker,
        "tied": cohort.marker.round(),
        "gaps": np.where(random.random(150) < 0.4, np.nan, random.normal(size=150)),
    }
    covariates = cohort.covariates | {"age": random.lognormal(size=150)}
    options = {"covariates": covariates, "times": [10, TIME], "weights": random.uniform(1, 2, 150)}
    found = icroc.screen(**outcome, markers=panel, **options).to_frame()
    alone = icroc.evaluate(**outcome, marker=panel, method="influence", **options)
    np.testing.assert_allclose(found.auc, alone.auc.ravel(), atol=1e-4)
    np.testing.assert_allclose(found.standard_error, alone.standard_error.ravel(), rtol=0.01)
    np.testing.assert_allclose(
        found.auc_without_covariates, alone.to_frame("covariates").auc_without_covariates, atol=1e-4
    )
    assert found.thin.tolist() == alone.to_frame().thin.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("design", ["one arm, among 12 covariates", "half of 30 sites"])
def test_the_marker_may_matter_at_some_values_of_one_among_many_terms(design):
    """Those at which it matters leave sooner. The oracle knows every status."""
    errors = []
    for seed in range(4):
        outcome, cohort = draw(design, 3000, np.random.default_rng(seed))
        case = cohort.time <= TIME
        found = icroc.evaluate(**outcome, marker=cohort.marker, times=TIME, covariates=cohort.covariates, n_resamples=0)
        both = found.auc[0], found.to_frame("covariates").auc_without_covariates[0]
        errors.append(np.subtract(both, empirical_auc(cohort.marker[case], cohort.marker[~case])))
    adjusted, plain = np.mean(errors, axis=0)
    assert abs(adjusted) < 0.015 and plain < -0.04


@pytest.mark.slow
@pytest.mark.parametrize("design", ["noise, 12 covariates", "noise, 30 sites"])
def test_many_terms_of_noise_hardly_move_the_auc(design):
    outcome, cohort = draw(design, 3000, np.random.default_rng(0))
    found = icroc.evaluate(**outcome, marker=cohort.marker, times=TIME, covariates=cohort.covariates, n_resamples=0)
    assert found.auc[0] == pytest.approx(found.to_frame("covariates").auc_without_covariates[0], abs=0.005)
