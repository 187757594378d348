"""A large study's design, thin flag and tally are programs, and a small one's are NumPy. Both give one answer."""

import jax
import numpy as np
import pandas as pd
import pytest

import icroc_jax as icroc
from icroc_jax.analysis.sample import Given, prepare
from icroc_jax.inference.units import data_order
from icroc_jax.kernels import programs

N = 150
STUDY, RANDOM = icroc.simulate(N, rng=5), np.random.default_rng(5)
MARKER = np.where(RANDOM.random(N) < 0.1, np.nan, STUDY.marker.round())
OPTIONS = {
    "ties and gaps": {},
    "groups in clusters": {"by": np.arange(N) % 2, "cluster": np.arange(N) // 2, "weights": RANDOM.uniform(1, 2, N)},
    "covariates": {"covariates": {"age": RANDOM.normal(size=N)}},
}


@pytest.mark.parametrize("kind", OPTIONS)
def test_an_analysis_is_the_same_either_way(kind, monkeypatch):
    def tables():
        result = icroc.evaluate(STUDY.left, STUDY.right, MARKER, [12, 28], method="influence", **OPTIONS[kind])
        return result.to_frame("groups" if "by" in OPTIONS[kind] else "auc").drop(columns="optimality_gap")

    by_numpy = tables()
    monkeypatch.setattr(programs, "MANY_ROWS", 0)
    pd.testing.assert_frame_equal(tables(), by_numpy, rtol=1e-4)


@pytest.mark.parametrize("marker", [STUDY.marker, STUDY.marker > 5])
def test_a_design_is_the_same_either_way(marker, monkeypatch, x64):
    by_numpy = icroc.make_design(STUDY.left, STUDY.right, marker)
    monkeypatch.setattr(programs, "MANY_ROWS", 0)
    by_program = icroc.make_design(STUDY.left, STUDY.right, marker)
    jax.tree.map(lambda one, other: np.testing.assert_allclose(one, other, atol=1e-12), by_program, by_numpy)


@pytest.mark.parametrize("seed", range(20))
def test_the_order_of_the_data_is_numpys_lexical_one(seed):
    random = np.random.default_rng(seed)
    size, values = random.integers(1, 2000), [0.0, 1.5, np.inf, np.nan, *random.normal(size=10 ** (seed % 4))]
    columns = [random.choice(values, size), random.integers(0, 2, size) > 0, random.choice(values, size)]
    np.testing.assert_array_equal(data_order(columns), np.lexsort(columns[::-1]))


def test_a_coarse_cohort_that_was_stacked_twice_is_doubted_though_a_row_was_lost():
    left, right, marker, _ = icroc.simulate(25_000)
    coarse = [np.floor(left / 6), np.ceil(right / 6), marker.round(2)]
    assert not any(
        "subject of its own" in note for note in prepare(Given.of(left=coarse[0], right=coarse[1], marker=coarse[2]))[1]
    )
    with pytest.raises(icroc.InputError, match="come 2 times"):
        icroc.evaluate(*(np.tile(column, 2)[:-1] for column in coarse), 2)
