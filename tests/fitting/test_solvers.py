import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import brute_force, plain_nnls
from popfit.fitting.solvers.gram_kernels import dense_gram, factored_gram
from popfit.fitting.solvers.solver import Solver
from popfit.support.numerics.products import extend_orthonormal, gram_matrix, row_products


@st.composite
def problems(draw, most_templates=13):
    """Templates that are random, smooth like a library's or signed, with copies and near copies."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size, pixels = draw(st.integers(1, most_templates)), draw(st.integers(6, 60))
    kind = draw(st.sampled_from(["random", "smooth", "signed"]))
    if kind == "smooth":
        design = np.exp(np.outer(rng.uniform(-2, 2, size), np.linspace(0, 1, pixels)))
        design *= 1 + 0.01 * rng.standard_normal((size, pixels))
    else:
        design = rng.random((size, pixels)) - (0.5 if kind == "signed" else 0)
    for _ in range(draw(st.integers(0, 4))):
        tilt = draw(st.sampled_from([0, 1e-9, 1e-7, 1e-5, 1e-3]))
        design[rng.integers(size)] = design[rng.integers(size)] * (1 + tilt * rng.standard_normal(pixels))
    mix = rng.random(size) * (rng.random(size) < 0.5)
    data = mix @ design + draw(st.sampled_from([1e-6, 1e-3, 0.05, 2.0])) * rng.standard_normal(pixels)
    return design * 10 ** rng.uniform(-4, 4, (size, 1)), data


def equations(design, data):
    return dense_gram(design @ design.T), design @ data, data @ data


def true_chi2(design, data, subset):
    assert (subset.values > 0).all()
    return np.sum((data - subset.values @ design[subset.chosen]) ** 2)


@given(problems(most_templates=80))
def test_nnls_reaches_scipys_chi2(problem):
    design, data = problem
    found = Solver(len(design)).nnls(*equations(design, data))
    tolerance = 1e-10 * (data @ data)
    assert true_chi2(design, data, found) == pytest.approx(plain_nnls(design, data)[1], abs=tolerance)
    assert found.chi2 == pytest.approx(true_chi2(design, data, found), abs=tolerance)


@given(problems(most_templates=40))
def test_a_warm_start_from_another_problem_changes_nothing(problem):
    design, data = problem
    solver = Solver(len(design))
    solver.nnls(*equations(design[::-1].copy(), data[::-1] + 1))
    found = solver.nnls(*equations(design, data))
    assert true_chi2(design, data, found) == pytest.approx(
        plain_nnls(design, data)[1], abs=1e-10 * (data @ data)
    )


@pytest.mark.parametrize("most", [1, 2, 3, 4])
@given(problem=problems())
def test_dynbas_equals_brute_force(problem, most):
    design, data = problem
    found = Solver(len(design)).dynbas(*equations(design, data), most)
    assert found.chosen.size <= most
    expected = brute_force(design, data, most)[0]
    assert true_chi2(design, data, found) == pytest.approx(expected, abs=1e-10 * (data @ data))


@pytest.mark.parametrize(("most", "count"), [(2, 200), (3, 48), (4, 24)])
@pytest.mark.parametrize("snr", [5, 30, 300])
def test_dynbas_equals_brute_force_on_real_templates(library, most, count, snr):
    rng = np.random.default_rng([most, snr])
    spectra = library.flux[2:6, :195, library.span(3600, 7300)][..., ::6].reshape(780, -1).astype(float)
    galaxy = rng.random(780) ** 8 / spectra.mean(axis=1) @ spectra
    data = galaxy * snr / galaxy.mean() + rng.standard_normal(galaxy.size)
    design = spectra[np.sort(rng.choice(780, count, replace=False))]
    found = Solver(count).dynbas(*equations(design, data), most)
    assert true_chi2(design, data, found) == pytest.approx(
        brute_force(design, data, most)[0], abs=1e-11 * (data @ data)
    )


def test_dynbas_uses_fewer_components_where_more_cannot_help():
    design = np.random.default_rng(0).random((9, 40))
    data = 2 * design[3] + design[7]
    found = Solver(9).dynbas(*equations(design, data), 4)
    assert dict(zip(found.chosen, found.values, strict=True)) == pytest.approx({3: 2, 7: 1})


@given(problems())
def test_a_factored_gram_matrix_gives_the_dense_result(problem):
    design, data = problem
    gram = factored_gram(design.T, np.full((len(design),) * 2, np.nan))
    found = Solver(len(design)).dynbas(gram, design @ data, data @ data, 3)
    assert true_chi2(design, data, found) == pytest.approx(
        brute_force(design, data, 3)[0], abs=1e-10 * (data @ data)
    )


@given(st.integers(1, 70), st.integers(1, 70), st.integers(1, 1100), st.integers(0, 5))
def test_products_match_numpy_whatever_rows_come_with_them(rows, columns, length, shift):
    rng = np.random.default_rng(length)
    a, b = rng.random((rows, length + shift)).astype(np.float32), rng.random((columns, length))
    product = row_products(a, b, shift)
    np.testing.assert_allclose(product, a[:, shift:].astype(float) @ b.T, rtol=1e-13)
    np.testing.assert_array_equal(row_products(a[-1:], b, shift)[0], product[-1])
    np.testing.assert_allclose(gram_matrix(b), b @ b.T, rtol=1e-13)


@given(problems())
def test_orthonormal_rows_span_nearly_parallel_vectors(problem):
    design, _ = problem
    axes = extend_orthonormal(design[:0], design)
    np.testing.assert_allclose(axes @ axes.T, np.eye(len(axes)), atol=1e-12)
    left = design - design @ axes.T @ axes
    assert (np.linalg.norm(left, axis=1) <= 1e-11 * np.linalg.norm(design, axis=1)).all()
