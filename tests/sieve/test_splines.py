import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import icroc_jax as icroc
from icroc_jax.sieve import splines
from icroc_jax.sieve.building import Sieve, Subjects, build
from tests import oracles


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_bases_equal_scipys(x64, order):
    knots = np.array([-1, 0.3, 0.35, 2, 7])
    x = np.r_[np.linspace(-1, 7, 83), knots]
    m, i = oracles.bases(knots, order)
    np.testing.assert_allclose(jax.jit(icroc.m_spline, static_argnums=2)(x, knots, order), m(x), atol=1e-12)
    np.testing.assert_allclose(jax.jit(icroc.i_spline, static_argnums=2)(x, knots, order), i(x), atol=1e-12)


def test_outside_the_knots():
    np.testing.assert_array_equal(icroc.m_spline(np.array([-1.0, 3]), [0, 1, 2]), 0)
    np.testing.assert_allclose(icroc.i_spline(np.array([-1.0, np.inf]), [0, 1, 2]), [[0] * 4, [1] * 4])


@given(st.lists(st.floats(0.01, 10), min_size=1, max_size=8), st.integers(0, 3))
def test_repeating_the_upper_boundary_adds_empty_bases(gaps, extra):
    knots = np.r_[0, np.cumsum(gaps)]
    x = np.linspace(0, knots[-1], 30)
    padded = splines.integrals(x, np.pad(knots, (0, extra), mode="edge"), 3)
    np.testing.assert_allclose(padded, np.pad(oracles.bases(knots)[1](x), ((0, 0), (0, extra))), atol=1e-10)


@given(
    st.lists(st.integers(1, 60), min_size=2, max_size=12),
    st.integers(0, 20),
    st.sampled_from(["rank", "raw"]),
    st.integers(1, 4),
)
def test_tiles_hold_each_row_once_with_all_its_bases_whatever_the_ties(sizes, missing, scale, order):
    values = np.repeat(np.arange(len(sizes)) ** 2.0, sizes)
    marker = np.random.default_rng(0).permutation(np.append(values, np.full(missing, np.nan)))
    left, right, sieve = np.arange(len(marker)) % 7.0, np.arange(len(marker)) % 7 + 2.0, Sieve(scale, order)
    design = build(Subjects(left, right, marker), sieve)
    np.testing.assert_array_equal(np.sort(design.row[design.count > 0]), np.flatnonzero(~np.isnan(marker)))
    assert (np.diff(design.marker.ravel()) >= 0).all()

    scaled = (stats.rankdata(values) - 0.5) / len(values) if scale == "rank" else values
    expected = oracles.bases(np.unique(design.marker_knots), order)[0](scaled)
    found = design.marker_rows.written_out()[design.count > 0]
    np.testing.assert_allclose(found[:, : expected.shape[1]], expected / expected.max(axis=1, keepdims=True), atol=1e-9)
    untied = build(Subjects(left, right, np.arange(len(marker)) + 0.0), sieve)
    assert jax.tree.map(np.shape, design) == jax.tree.map(np.shape, untied)
