"""Arithmetic in lanes against NumPy's."""

import math

import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from popfit.support.numerics.lane_matrices import Matrix, multiply, padded
from popfit.support.numerics.lanes import LANES, as_lanes, gather, new_lanes, numbers, with_lanes


@numba.njit
def functions(table, any_values, any_out):
    x, out = with_lanes(any_values)[0], with_lanes(any_out)
    out[0], out[1], out[2] = math.exp(x), math.log(x), gather(table, x)


@numba.njit
def product(matrix, vector, out):
    multiply(matrix, with_lanes(vector), with_lanes(out))


def applied(values):
    out = new_lanes(3)
    functions(np.arange(10, dtype=np.float32), as_lanes(np.resize(values, (1, LANES))), out)
    return numbers(out)[:, : len(values)]


@given(st.floats(-86, 86, width=32))
def test_exp_and_log_are_good_to_single_precision(x):
    positive = np.float32(math.exp(x))
    found = applied([x, positive])
    np.testing.assert_allclose([found[0, 0]], math.exp(x), rtol=3e-7)
    np.testing.assert_allclose([found[1, 1]], math.log(positive), rtol=3e-7, atol=1e-9)


def test_what_is_not_a_number_stays_so_and_reads_nothing_beyond_a_table():
    powers, logarithms, gathered = applied([math.nan, -math.inf, math.inf, -1, 1e20, 3.5])
    assert np.isnan(powers[0]) and 0 <= powers[1] < 1e-37 and powers[2] > 1e37
    assert not np.isfinite(logarithms[:4]).any()
    assert gathered.tolist() == [9, 0, 9, 0, 9, 3]


@given(st.integers(1, 30), st.integers(0, 30), st.integers(-30, 30), st.integers(0, 2**16))
def test_a_product_with_any_triangle_of_zeros(n_rows, n_columns, diagonal, seed):
    rng = np.random.default_rng(seed)
    matrix = (np.triu if seed % 2 else np.tril)(rng.standard_normal((n_rows, n_columns)), diagonal)
    vectors, out = rng.standard_normal((n_columns, LANES)), as_lanes(np.ones((padded(n_rows), 1)))
    product(Matrix.of(matrix), as_lanes(vectors), out)
    np.testing.assert_allclose(numbers(out)[:n_rows], matrix @ vectors, atol=1e-5)
    assert not numbers(out)[n_rows:].any()
