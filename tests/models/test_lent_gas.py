"""Gas with libraries that have none, which borrow it and perhaps its young stars."""

import logging
from dataclasses import replace

import numpy as np
import pytest

import popfit
from any_galaxy import MODEL, as_arrays, mock_at
from popfit.calibration.intervals import Names
from popfit.calibration.training import Instrument, Selection, TrainingSettings
from popfit.errors import PopfitError
from popfit.fitting.masks import OBSERVED
from popfit.graphs.fit_job import FitJob
from popfit.graphs.training_mocks import fit_training_mocks
from popfit.models.lent_gas import with_gas
from popfit.models.settings import FitSettings
from popfit.models.templates import TemplateGrid
from popfit.readers import libraries
from popfit.readers.libraries import LibraryRef
from toy_library import write_toy_library

RAW = {"calibration": "none", "report": False}
WITH_GAS = FitSettings(("tgaspex",), nebular=True, history_prior=3.0, metallicities=(0.4, 1.0))
DIMMER = 0.6
STAR_FORMING = ("0386-51788-0452", "0878-52353-0069", "1289-52734-0425", "1742-53053-0223")


def part_of(library, youngest):
    """The default library as if it had an IMF with more dwarfs, fewer pixels, and no gas."""
    ages, pixels = library.ages >= youngest, library.span(3600, 7300)
    return replace(
        library,
        wavelength=library.wavelength[pixels],
        fwhm=library.fwhm[pixels],
        ages=library.ages[ages],
        metallicities=library.metallicities[3:5],
        flux=DIMMER * library.flux[3:5, ages, pixels],
        surviving=1 - DIMMER * (1 - library.surviving[3:5, ages]),
        read_gas=None,
    )


@pytest.mark.parametrize("youngest", [0, 6e7])
def test_what_was_cut_from_the_default_library_is_given_back(library, youngest):
    lent = with_gas(part_of(library, youngest), library)
    assert ("younger than 64 Myr" in lent.borrowed) == bool(youngest)
    ours, whole = (TemplateGrid(one, WITH_GAS) for one in (lent, library))
    np.testing.assert_allclose(ours.age_edges, whole.age_edges, rtol=1e-6)
    np.testing.assert_allclose(ours.h_alpha, DIMMER * whole.h_alpha, rtol=1e-4)
    np.testing.assert_allclose(1 - ours.surviving, DIMMER * (1 - whole.surviving), atol=1e-3)
    cells, pixels = np.arange(whole.available.size), library.span(3600, 7300)
    np.testing.assert_allclose(ours.spectra(cells), DIMMER * whole.spectra(cells, pixels), rtol=5e-3)
    np.testing.assert_allclose(lent.read_gas().continuum, library.read_gas().continuum[:, pixels], rtol=5e-3)


def test_borrowed_stars_take_the_librarys_resolution(library):
    from scipy.ndimage import gaussian_filter1d

    sharp = part_of(library, 6e7)
    blurred = with_gas(replace(sharp, fwhm=np.full(sharp.fwhm.size, 10.0)), library).flux[1, 12]
    in_pixels = np.sqrt(10.0**2 - 2.5**2) / 2.35482 / 0.9
    expected = gaussian_filter1d(with_gas(sharp, library).flux[1, 12], in_pixels)
    np.testing.assert_allclose(blurred[30:-30], expected[30:-30], rtol=2e-3)


def test_a_library_with_holes_and_no_masses_keeps_both(library):
    old = part_of(library, 6e7)
    present = np.ones(old.surviving.shape, bool)
    present[0, :3] = False
    holed = replace(
        old, flux=old.flux * present[..., None], surviving=np.nan * old.surviving, present=present
    )
    lent = with_gas(holed, library)
    assert (np.count_nonzero(~lent.available), lent.has_masses) == (3, False)
    np.testing.assert_allclose(lent.flux[:, 0], with_gas(old, library).flux[:, 0], rtol=1e-4)


def test_each_template_has_the_attributes_of_its_spectrum(library):
    grid = TemplateGrid(library, FitSettings(("gaspex",)))
    templates = grid.templates("gaspex")
    rows = library.metallicities.searchsorted(templates.attributes.metallicity)
    columns = library.ages.searchsorted(templates.attributes.age)
    pixels = np.isin(library.wavelength, templates.wavelength)
    np.testing.assert_array_equal(templates.flux, library.flux[rows, columns][:, pixels])


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    return write_toy_library(tmp_path_factory.mktemp("library") / "toy")


def test_a_begun_survey_without_gas_stays_without(toy, tmp_path):
    arrays, options = as_arrays(mock_at(0.1, 1).galaxy)
    options |= RAW | {"library": toy, "lines": False}
    popfit.survey(arrays, tmp_path / "begun", nebular=False, **options)
    continued = popfit.survey(arrays, tmp_path / "begun", **options)
    assert not {"nebular_lines", "library_borrowed"} & {*continued, *continued.attrs}


def test_survey_masks_the_lines_if_the_default_library_is_missing(toy, tmp_path, monkeypatch, caplog):
    read = libraries._read

    def without_default(path, stamp):
        if path == libraries.DEFAULT:
            raise PopfitError("the default library is not installed")
        return read(path, stamp)

    arrays, options = as_arrays(mock_at(0.1, 1).galaxy)
    monkeypatch.setattr(libraries, "_read", without_default)
    fits = popfit.survey(arrays, tmp_path, library=toy, lines=False, **options | RAW)
    assert (fits["status"].values.item(), "nebular_lines" in fits) == ("ok", False)
    assert "Lines are masked" in caplog.text


def test_a_calibrations_mocks_have_the_borrowed_stars_and_gas(data):
    settings = replace(OBSERVED, **MODEL | {"metallicities": None})
    selection = Selection(settings.mask, settings.clip)
    training = TrainingSettings(
        12, (40, 40), (Instrument(3700, 7000, 3.0, 150),), (selection,), redshifts=(1,)
    )
    names = Names.of(settings)
    job = FitJob(LibraryRef.find(data / "emiles-basti"), settings)
    mocks = fit_training_mocks(job, training, names, "", range(12))
    widths = mocks["features"][:, 0, names.features.index("log_ew_hydrogen")]
    rate = names.properties.index("sfr_10")
    forms_stars = mocks["true"][:, rate] > 1e-10
    assert forms_stars.sum() >= 3
    assert (widths[forms_stars] > 1).all()
    ratios = mocks["fitted"][forms_stars, 0, rate] / mocks["true"][forms_stars, rate]
    assert abs(np.median(np.log10(ratios))) < 0.3


def test_h_alpha_of_real_galaxies_is_that_of_the_default_library(data, tmp_path, caplog):
    """benchmarks/borrowed_gas.py compares all the star-forming galaxies."""
    files = [data / "sdss" / "spectra" / f"spec-{name}.fits" for name in STAR_FORMING]
    default = popfit.survey(files, tmp_path / "default", **RAW)
    with caplog.at_level(logging.INFO, "popfit"):
        fits = popfit.survey(files, tmp_path / "lent", library=data / "emiles-padova", **RAW)
    assert "E-MILES, Padova borrows the stars younger than 63 Myr and their gas" in caplog.text
    assert "63 Myr" in fits.attrs["library_borrowed"]
    assert "library_borrowed" not in default.attrs
    assert "Stars younger than its youngest" in popfit.methods(fits)["text"]
    fits.attrs["library_borrowed"] = "the gas, from the default library"
    assert "Stars younger than its youngest" not in popfit.methods(fits)["text"]
    assert (default["bpt_class"] == "star-forming").all()
    offsets = np.log10(fits["flux_h_alpha"] / default["flux_h_alpha"]).values
    assert max(abs(np.median(offsets)), offsets.std()) < 0.03
    assert (fits["sfr_10"] > 0).all()
    ours, theirs = (popfit.model_spectrum(run.isel(spectrum=0, method=0)) for run in (fits, default))
    ratio = (ours["model"] / theirs["model"]).sel(wavelength=slice(3800, 7000))
    assert float(abs(ratio - 1).median()) < 0.02
