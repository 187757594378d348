import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import icroc_jax as icroc
from icroc_jax.kernels import tiles
from icroc_jax.sieve import splines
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
    padded = splines.integrals(x, np.pad(knots, (0, extra), mode="edge"), 3, np)
    np.testing.assert_allclose(padded, np.pad(oracles.bases(knots)[1](x), ((0, 0), (0, extra))), atol=1e-10)


@given(st.lists(st.integers(0, 300), min_size=1, max_size=12).filter(any))
def test_tiles_hold_each_row_once_and_stay_within_a_span(sizes):
    span = np.repeat(np.arange(len(sizes)), sizes)
    slots, real = tiles.cut(span, len(sizes))
    np.testing.assert_array_equal(slots[real], np.arange(len(span)))
    assert (np.ptp(span[slots], axis=1) == 0).all() and (np.diff(slots.ravel()) >= 0).all()
