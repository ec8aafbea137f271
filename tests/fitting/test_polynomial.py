"""The polynomial, against SciPy's fit of the same model and against brute force."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import eval_legendre

import popfit
from helpers import FEW, assert_one_line, brute_force, design_matrix, plain_nnls, write_text
from popfit.analysis.prepare import prepare
from popfit.fitting.fitter import fit_problem
from popfit.models.effects.polynomial import legendre_terms
from popfit.models.galaxy import Galaxy, Spectrum
from popfit.models.settings import FitSettings
from popfit.models.templates import TemplateGrid

RANGE = (3800, 5600)


def rippled(mock, size=0.05):
    factor = 1 + size * np.sin(2 * np.pi * mock[0] / 1500)
    return mock[0], mock[1] * factor, mock[2] * factor


def plain_factor(wavelength, coefficients):
    x = np.interp(wavelength, wavelength[[0, -1]], [-1, 1])
    return np.exp(sum(c * np.sqrt(2 * k + 1) * eval_legendre(k, x) for k, c in enumerate(coefficients, 1)))


def solve(mock, library, method, **settings):
    grid = TemplateGrid(library, FitSettings((method,), wavelength_range=RANGE, **settings))
    problem = prepare(Galaxy((Spectrum(*rippled(mock)),)), grid).problem
    return (
        problem,
        grid.templates("gaspex" if method == "gaspex" else "full"),
        fit_problem(problem, grid.settings.fitters)[method],
    )


@given(st.integers(1, 30), st.floats(100, 1e4), st.floats(10, 1e4))
def test_the_terms_are_orthogonal_and_of_unit_rms(degree, start, width):
    nodes, weights = np.polynomial.legendre.leggauss(40)
    terms = legendre_terms(start + width * np.r_[-1, nodes, 1], degree)[:, 1:-1]
    np.testing.assert_allclose(terms * weights / 2 @ terms.T, np.eye(degree), atol=1e-8)


@pytest.mark.parametrize("prior", [None, 0.005])
def test_the_minimum_is_scipys(mock, library, prior):
    problem, templates, ours = solve(mock, library, "gaspex", polynomial=6, polynomial_prior=prior)

    def residuals(point):
        design = design_matrix(problem, templates, *point[:3]) * plain_factor(
            problem.first_pixels.wavelength, point[3:]
        )
        return np.r_[
            problem.data - plain_nnls(design, problem.data)[0] @ design, point[3:] / (prior or np.inf)
        ]

    bounds = ([0, 0, -500, *[-np.inf] * 6], [6, 500, 500, *[np.inf] * 6])
    theirs = scipy.optimize.least_squares(
        residuals, [0.5, 150, 0, *[0] * 6], bounds=bounds, x_scale="jac", ftol=1e-6
    )
    total = ours.chi2 + np.sum((ours.values["polynomial"] / (prior or np.inf)) ** 2)
    assert total == pytest.approx(2 * theirs.cost, abs=1)
    assert total == pytest.approx(
        np.sum(
            residuals(
                np.r_[
                    ours.values["a_v"],
                    ours.values["sigma_v"],
                    ours.values["velocity"],
                    ours.values["polynomial"],
                ]
            )
            ** 2
        )
    )


def test_dynbas_is_exact_for_its_polynomial(mock, library):
    problem, templates, ours = solve(
        mock, library, "dynbas2", polynomial=6, age_range=(5e8, 3e9), metallicities=(1.0,)
    )
    design = design_matrix(
        problem, templates, ours.values["a_v"], ours.values["sigma_v"], ours.values["velocity"]
    )
    best, _ = brute_force(
        design * plain_factor(problem.first_pixels.wavelength, ours.values["polynomial"]), problem.data, 2
    )
    assert ours.chi2 == pytest.approx(best, rel=1e-8)


def test_a_ripple_is_absorbed_and_a_huge_one_is_flagged(mock):
    def fit(spectrum, degree):
        return popfit.fit(spectrum, methods="tgaspex", polynomial=degree).squeeze()

    clean, bare, absorbed = fit(mock, 12), fit(rippled(mock), 0), fit(rippled(mock), 12)
    assert absorbed["chi2"] < clean["chi2"] + 50 < bare["chi2"] - 500
    assert float(absorbed["log_age_light"]) == pytest.approx(float(clean["log_age_light"]), abs=0.04)
    flagged = ["polynomial_large" in one["flags"].item() for one in (absorbed, fit(rippled(mock, 0.2), 12))]
    assert flagged == [False, True]


@pytest.mark.parametrize("save", [False, True])
def test_rebuilt_models_include_the_polynomial(mock, tmp_path, save):
    path, methods = write_text(tmp_path / "s.txt", *rippled(mock)), "gaspex,dynbas3,starlight-like,ssp"
    fits = popfit.fit(path, tmp_path / "f.zarr", methods=methods, polynomial=8, save_model=save, **FEW)
    spectrum = popfit.model_spectrum(fits)
    deviation = ((spectrum["flux"] - spectrum["model"]) / spectrum["error"]).where(spectrum["used"])
    np.testing.assert_allclose((deviation**2).sum("wavelength"), fits["chi2"].squeeze(), rtol=1e-6)
    assert fits["polynomial"].sizes == {"spectrum": 1, "method": 4, "degree": 8}
    one = popfit.model_spectrum(fits.sel({"method": "dynbas3"}))
    np.testing.assert_array_equal(one["model"], spectrum["model"].sel({"method": "dynbas3"}))


@pytest.mark.parametrize(
    "flags", ["--polynomial 4 --scan grid", "--polynomial 99", "--polynomial-prior 0", "--hot-stars"]
)
def test_what_cannot_be_done_gets_one_line(tmp_path, cli, flags):
    assert_one_line(cli("fit", "s.txt", "-o", tmp_path / "f.zarr", *flags.split()), 2, flags.split()[0])
