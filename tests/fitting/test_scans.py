"""The tuned scans against plain ones, and against the authors' code."""

import numpy as np
import pytest
import scipy.optimize

import popfit
from helpers import brute_force, design_matrix, plain_nnls, read_csv
from popfit.analysis.prepare import prepare
from popfit.fitting.fitter import fit_problem
from popfit.fitting.solvers.gram_kernels import dense_gram
from popfit.fitting.solvers.solver import Solver
from popfit.models.galaxy import Galaxy, Spectrum
from popfit.models.settings import GRID_AVS, GRID_SIGMAS, FitSettings
from popfit.models.templates import TemplateGrid

ALL = ("gaspex", "tgaspex", "dynbas1", "dynbas2", "dynbas3")


def fitted(library, spectrum, **settings):
    grid = TemplateGrid(library, FitSettings(**settings))
    problem = prepare(Galaxy((Spectrum(*spectrum),)), grid).problem
    return problem, grid, fit_problem(problem, grid.settings.fitters)


def full_search(design, data, most):
    return Solver(len(design)).dynbas(dense_gram(design @ design.T), design @ data, data @ data, most).chi2


@pytest.mark.parametrize("dust", ["cf00", "ccm"])
def test_each_scan_returns_the_full_grids_minimum(library, mock, dust):
    settings = {
        "wavelength_range": (3900, 4400),
        "age_range": (4e8, 1.7e9),
        "metallicities": (1.0,),
        "dust": dust,
    }
    problem, grid, found = fitted(library, mock, methods=ALL, scan="grid", **settings)

    def scan(solve, basis, avs, sigmas):
        templates = grid.templates(basis)
        return min((solve(design_matrix(problem, templates, a, s)), a, s) for s in sigmas for a in avs)

    def nnls(design):
        return plain_nnls(design, problem.data)[1]

    expected = {"gaspex": scan(nnls, "gaspex", GRID_AVS, GRID_SIGMAS)}
    sigma = expected["gaspex"][2:]
    expected["tgaspex"] = scan(nnls, "full", GRID_AVS, sigma)
    for n in (1, 2, 3):
        avs = GRID_AVS if n < 3 else expected["dynbas2"][1:2]
        expected[f"dynbas{n}"] = scan(
            lambda design, n=n: brute_force(design, problem.data, n)[0], "full", avs, sigma
        )
    for name, solution in found.items():
        assert (solution.chi2, solution.values["a_v"], solution.values["sigma_v"]) == pytest.approx(
            expected[name], abs=1e-6
        )


def test_the_dust_scan_is_exact_with_every_template(library, mock):
    problem, grid, found = fitted(
        library, mock, methods=ALL[1:], scan="grid", sigma=120.0, wavelength_range=(3700, 4500)
    )
    designs = [design_matrix(problem, grid.templates("full"), a_v, 120.0) for a_v in GRID_AVS]
    pairs = [full_search(design, problem.data, 2) for design in designs]
    chi2 = {"dynbas2": pairs, "tgaspex": [plain_nnls(design, problem.data)[1] for design in designs]}
    for name, values in chi2.items():
        assert (found[name].chi2, found[name].values["a_v"]) == pytest.approx(
            (min(values), GRID_AVS[np.argmin(values)]), abs=1e-6
        )
    assert found["dynbas3"].chi2 == pytest.approx(
        full_search(designs[np.argmin(pairs)], problem.data, 3), abs=1e-6
    )


@pytest.mark.parametrize("galaxy", range(6))
def test_refined_fits_are_exact_at_their_point_and_no_worse_than_the_grid(library, small_mocks, galaxy):
    one = popfit.open(small_mocks).isel(galaxy=galaxy, snr=galaxy % 2, realisation=0)
    spectrum = [one[name].values.astype(float) for name in ("wavelength", "flux", "error")]
    problem, grid, found = fitted(library, spectrum, methods=ALL, wavelength_range=(3700, 5400))
    on_grid = fitted(library, spectrum, methods=ALL, wavelength_range=(3700, 5400), scan="grid")[2]
    for method in grid.settings.fitters:
        solution, templates = found[method.name], grid.templates(method.basis)
        design = design_matrix(
            problem,
            templates,
            solution.values["a_v"],
            solution.values["sigma_v"],
            solution.values["velocity"],
        )
        n = method.components
        best = full_search(design, problem.data, n) if n else plain_nnls(design, problem.data)[1]
        model = solution.masses @ design[np.searchsorted(templates.cells, solution.cells)]
        assert (solution.chi2, np.sum((problem.data - model) ** 2)) == pytest.approx((best, best), abs=1e-5)
        assert solution.chi2 < on_grid[method.name].chi2 + 0.01


def test_the_refined_minimum_is_scipys(library, mock):
    problem, grid, found = fitted(library, mock, methods=("gaspex",), wavelength_range=(3800, 5400))

    def chi2(point):
        return plain_nnls(
            design_matrix(problem, grid.templates("gaspex"), *point * [0.01, 1, 1]), problem.data
        )[1]

    bounds = [(0, 600), (0, 500), (-500, 500)]
    start = np.array([[40, 150, 10], [80, 150, 10], [40, 200, 10], [40, 150, -30]])
    options = {"initial_simplex": start, "fatol": 1e-4, "xatol": 0.05}
    best = scipy.optimize.minimize(chi2, start[0], method="Nelder-Mead", bounds=bounds, options=options)
    assert found["gaspex"].chi2 == pytest.approx(best.fun, abs=0.01)


def test_a_noiseless_model_is_recovered(library, mock):
    grid = TemplateGrid(library, FitSettings(methods=("dynbas2", "tgaspex")))
    problem, templates = prepare(Galaxy((Spectrum(*mock),)), grid).problem, grid.templates("full")
    flux = (
        np.array([3e8, 1e10])
        @ design_matrix(problem, templates, 0.77, 213.0, -95.0)[[430, 480]]
        / problem.weight
    )
    for solution in fit_problem(problem.with_flux(flux), grid.settings.fitters).values():
        found = (
            solution.values["a_v"],
            solution.values["sigma_v"],
            solution.values["velocity"],
            solution.masses.sum(),
        )
        assert found == pytest.approx((0.77, 213, -95, 1.03e10), rel=2e-3)


@pytest.mark.parametrize("scan", ["grid", "refine"])
@pytest.mark.parametrize("number", range(1, 5))
def test_dynbas_picks_the_components_of_the_authors_code(data, number, scan):
    expected = [
        row for row in read_csv(data / "dynbas" / "expected.csv") if row["file"] == f"mock{number}.txt"
    ]
    fits = popfit.fit(
        data / "dynbas" / f"mock{number}.txt",
        library=data / "bc03-stelib",
        methods=[row["method"] for row in expected],
        scan=scan,
        av=float(expected[0]["a_v"]),
        sigma=0,
        mask="none",
        clip=0,
    ).squeeze("spectrum")
    for row in expected:
        fit = fits.sel({"method": row["method"]})
        z, age = np.nonzero(fit["coefficients"].values)
        picked = sorted(zip(fit["age"].values[age], fit["metallicity"].values[z], strict=True))
        theirs = sorted(zip(*(map(float, row[name].split()) for name in ("ages_yr", "z_solar")), strict=True))
        np.testing.assert_allclose(
            picked, theirs, rtol=2e-3
        )  # their ages are printed to three or four digits
        assert int(fit["n_pixels"]) == int(row["n_pixels"])
        assert float(fit["chi2"]) == pytest.approx(float(row["chi2"]), abs=0.1)
        assert float(fit["mass_formed"]) == pytest.approx(float(row["mass_formed"]), rel=1e-3)
        for name in ("log_age_mass", "log_z_mass"):
            assert float(fit[name]) == pytest.approx(float(row[name]), abs=1e-3)


def test_the_basis_keeps_the_youngest_of_each_set_of_copies(library):
    grid = TemplateGrid(library, FitSettings())
    assert grid.shape == (4, 195)
    assert 690 < len(grid.templates("full")) < 710
    assert {0, 195, 390, 585} <= set(grid.templates("full").cells)
    assert (len(grid.templates("gaspex")), grid.columns("starlight").size) == (48, 38)


def test_real_sdss_galaxies_are_well_fitted(data):
    galaxies = sorted((data / "starlight" / "runs").glob("[0-9]*.?xt"))
    fits = popfit.fit(galaxies, methods="tgaspex")
    assert len(galaxies) == 5
    assert (fits["chi2"] / fits["n_pixels"] < 1.5).all()
