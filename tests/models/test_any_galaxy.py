"""The age limit, the gas and the history prior, against plain calculations and galaxies of known truth."""

import numpy as np
import pytest
from astropy.cosmology import Planck18
from hypothesis import given
from hypothesis import strategies as st

import popfit
from any_galaxy import MODEL, as_arrays, mock_at, problem_of
from helpers import plain_nnls, write_text
from popfit.fitting.fitter import fit_problem
from popfit.fitting.scans.descent import Descent
from popfit.models.cosmology import universe_age_yr
from popfit.models.history import HISTORY_EDGES_YR, history_properties
from popfit.schema.methods import METHODS

TGASPEX = METHODS["tgaspex"]


def descended(index, redshift=0.1):
    problem = problem_of(mock_at(redshift, index).galaxy)
    descent = Descent(problem, problem.model(TGASPEX))
    return descent, descent.minimise(descent.start())


@pytest.mark.parametrize("redshift", [0, 0.3, 2.4, 11, 20])
def test_the_age_of_the_universe_is_astropys(redshift):
    assert universe_age_yr("Planck18", redshift) == pytest.approx(Planck18.age(redshift).to_value("yr"), 1e-6)


@given(st.floats(2e8, 1e10), st.integers(3, 40))
def test_a_constant_rate_has_its_closed_forms(life, bins):
    edges = np.r_[0, np.geomspace(1e6, life, bins)]
    expected = {
        "sfr_10": 2,
        "sfr_100": 2,
        "log_age_50": np.log10(life / 2),
        "log_age_90": np.log10(life / 10),
    }
    assert history_properties(2 * np.diff(edges), edges) == pytest.approx(expected)


def test_bins_of_age_keep_the_light_and_mass_of_a_constant_rate(library):
    ages = np.flatnonzero(library.ages < 1.3e10)
    binned = library.binned(ages, HISTORY_EDGES_YR)
    fine = np.diff(library.age_edges)[ages]
    coarse = np.diff(binned.age_edges)
    np.testing.assert_allclose(coarse @ binned.flux[4], fine @ library.flux[4, ages], rtol=1e-4, atol=1e-20)
    assert coarse @ binned.surviving[4] == pytest.approx(fine @ library.surviving[4, ages])


def test_the_gas_gives_the_known_h_alpha_of_a_constant_rate(library):
    h_alpha = library.read_gas().h_alpha(np.array([0, 1e7]))[4, 0] * 1e7 * 3.826e33
    assert np.log10(h_alpha) == pytest.approx(41.43, abs=0.04)


@pytest.mark.parametrize("index", range(3))
def test_the_descent_ends_on_scipys_solution_with_the_priors_as_rows(index):
    descent, state = descended(index)
    whole = descent.at(state.point, np.arange(len(descent.templates)), state)
    priors = state.priors
    dimming = whole.design.dimming / priors.dimming
    root = np.sqrt(priors.precision)
    design = np.hstack([whole.rows[: whole.size], dimming * np.diag(root), dimming * priors.constraints.T])
    _, chi2 = plain_nnls(design, np.r_[descent.data, root * priors.mean, np.zeros(len(priors.constraints))])
    assert state.chi2 - state.parameter_penalty == pytest.approx(chi2, abs=0.5)


@pytest.mark.parametrize("index", range(3))
def test_the_forward_model_gives_the_fits_chi2(index):
    descent, state = descended(index)
    solution = descent.solution(state)
    [spectrum] = descent.problem.spectra
    residual = (spectrum.flux - descent.model.predict(solution, spectrum.observation)) * spectrum.weight
    assert residual @ residual == pytest.approx(solution.chi2, rel=1e-5)


def test_galaxies_of_any_redshift_come_back():
    errors = []
    for index, redshift in enumerate(np.linspace(0, 7, 16)):
        mock = mock_at(redshift, index)
        problem = problem_of(mock.galaxy)
        found = problem.model(TGASPEX).describe(fit_problem(problem, [TGASPEX])["tgaspex"]).values
        assert 10 ** max(found["log_age_mass"], found["log_age_50"]) < Planck18.age(redshift).to_value("yr")
        errors.append([np.log10(found["mass_formed"]), found["a_v"] - mock.truth["a_v"]])
    assert np.median(np.abs(errors), axis=0) == pytest.approx([0, 0], abs=0.12)


def test_a_faint_spectrum_is_not_dimmed_by_the_prior():
    problem = problem_of(mock_at(6, 0, snr=0.4).galaxy)
    solution = fit_problem(problem, [TGASPEX])["tgaspex"]
    model = problem.model(TGASPEX).predict(solution, problem.spectra[0].observation) * problem.weight
    assert model @ problem.data / (model @ model) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("nitrogen", [0.3, 1.2])
def test_the_tie_to_young_stars_gives_way_in_an_active_galaxy(library, nitrogen):
    wavelength = np.arange(3700.0, 7000)
    old = 1e10 * np.interp(wavelength, library.wavelength, library.flux[4, library.ages.searchsorted(9e9)])
    lines = {4861.33: 0.35, 6562.8: 1, 6548.05: nitrogen / 2.96, 6583.45: nitrogen}
    gas = sum(
        flux * np.exp(-0.5 * ((wavelength - at) / (at / 2500)) ** 2) * 6563 / at for at, flux in lines.items()
    )
    flux = old + 2 * np.median(old) * gas
    fit = popfit.fit((wavelength, flux, old / 15), **MODEL).squeeze()
    young, other = fit["nebular_lines"].values[:2]
    assert (young > other) == (nitrogen < 0.5)


def test_fit_flags_an_impossible_age_and_keeps_its_default():
    arrays, options = as_arrays(
        next(m for n in range(50) if (m := mock_at(0, n)).truth["log_age_light"] > 9.6).galaxy
    )
    arrays["wavelength"] = 5 * arrays["wavelength"]
    options |= {"redshift": 4, "methods": "gaspex"}
    free, capped = (popfit.fit(arrays, cap_age=on, **options).squeeze() for on in (False, True))
    assert ["older_than_universe" in fit["flags"].item() for fit in (free, capped)] == [True, False]


def test_the_papers_methods_take_the_gas_and_the_bins():
    arrays, options = as_arrays(mock_at(0.5, 1).galaxy)
    fits = popfit.fit(arrays, **options | MODEL | {"methods": "dynbas3,gaspex,tgaspex"}).squeeze()
    assert (fits["chi2"] < 1.2 * fits["n_pixels"]).all()
    assert fits["n_components"].values[0] <= 3 < fits["n_components"].values[2]


def test_the_history_has_a_band_and_sums_to_the_mass(tmp_path):
    arrays, options = as_arrays(mock_at(2, 1).galaxy)
    path = write_text(tmp_path / "s.txt", *arrays.values(), header=" ".join(arrays))
    fits = popfit.fit(path, tmp_path / "f.zarr", **options | MODEL)
    rates = popfit.star_formation_history(fits)["sfr"].values.ravel()
    edges = np.minimum(fits["age_edge"].values, Planck18.age(2).to_value("yr"))
    assert rates @ np.diff(edges) == pytest.approx(fits["mass_formed"].values.item(), rel=1e-4)
    assert "68%: noise and prior" in popfit.plot_fit(fits).axes[0].get_legend_handles_labels()[1]
