"""Real files of many instruments, and what their formats' own sources say of them."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import gaussian_filter1d
from scipy.signal import welch

import popfit
from helpers import C, plain_resample, write_sdss
from layouts import (
    BAD,
    ERROR,
    FLUX,
    SIZE,
    UNIT,
    WAVE,
    assert_read,
    image,
    read_items,
    read_one,
    spectrum_of,
    table,
    write_fits,
)
from popfit.readers.catalogue import read_catalogue
from popfit.readers.inputs import load_items, summarise_file
from popfit.readers.options import Overrides
from popfit.readers.spectra.dispersers import disperser_sigma_kms

CUBE_AXIS = {"CTYPE3": "WAVE", "CRVAL3": 4000.0, "CDELT3": 1.5, "CRPIX3": 1.0}


def power(sigma_kms):
    return C / 2.35482 / sigma_kms


def first_spaxel(path):
    return spectrum_of(read_items(path)[0])


def as_cube(values):
    return np.tile(np.asarray(values)[:, None, None], (1, 2, 2))


@pytest.mark.parametrize("name", ["prism", "g140m", "g235m", "g395m", "g140h", "g235h", "g395h"])
def test_nirspec_curves_are_stscis(data, name):
    curve = fits.getdata(data / "distant" / "nirspec-resolution" / f"jwst_nirspec_{name}_disp.fits")
    low, high = {"pris": (0.6, 5.3), "g140": (0.7, 1.89), "g235": (1.66, 3.1), "g395": (2.87, 5.2)}[name[:4]]
    curve = curve[(curve["WAVELENGTH"] > low) & (curve["WAVELENGTH"] < high)]
    np.testing.assert_allclose(
        power(disperser_sigma_kms(name, 1e4 * curve["WAVELENGTH"])), curve["R"], rtol=0.01
    )


@pytest.mark.parametrize(
    ("name", "microns", "at", "expected"),
    [
        ("g140m", np.arange(0.9, 3.3, 6.4e-4), 2.5, 1436 / 2.0 * 2.5),  # STScI's last value, in proportion
        ("g140m", np.geomspace(0.9, 3.3, 3000), 2.5, 1436 / 2.0 * 2.5),
        ("g235m", np.arange(1.5, 5.3, 10.7e-4), 4.5, 1500 / 3.5 * 4.5),
        ("g395m", np.arange(2.6, 5.6, 18e-4), 2.65, 631 / 2.5 * 2.65),
        ("g140m", np.r_[1.0:1.7:6.4e-4, 1.7:3.1:10.7e-4], 2.5, 1065),  # merged, as its pixels show
        ("g235m", np.r_[1.7:2.9:10.7e-4, 2.9:5.2:18e-4], 4.0, 1013),
        ("g395m", np.arange(1.0, 5.2, 10e-4), 2.5, 1065),  # merged, as its range shows
    ],
)
def test_a_grating_keeps_its_curve_beyond_its_nominal_range(name, microns, at, expected):
    found = power(disperser_sigma_kms(name, 1e4 * microns))
    assert np.interp(at, microns, found) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("low", "high", "band"), [(1300, 2400, 0.9), (2400, 3500, 0.9), (3600, 5000, 0.4)])
def test_the_default_library_is_as_sharp_as_it_says(library, low, high, band):
    """Stars' lines are all but white noise, so their power falls with frequency as the line profile's."""
    inside = (library.wavelength > low) & (library.wavelength < high)
    flux = library.flux[4, np.abs(library.ages - 3e8).argmin(), inside]
    step = np.median(np.diff(library.wavelength[inside]))
    frequency, strength = welch(flux / gaussian_filter1d(flux, 40), 1 / step, nperseg=128)
    used = (frequency > band / 3) & (frequency < band)
    sigma = np.sqrt(-np.polyfit(frequency[used] ** 2, np.log(strength[used]), 1)[0]) / (2 * np.pi)
    np.testing.assert_allclose(library.fwhm[inside], 2.355 * sigma, rtol=0.15)


def test_sigma_is_right_in_the_ultraviolet(library):
    span = library.span(2100, 3500)
    wavelength = np.arange(2200.0, 3400)
    instrument = C / 2.355 / 1500
    added = np.sqrt(100**2 + instrument**2 - (C * 1.0 / 2.355 / wavelength) ** 2)
    ssp = library.flux[4, np.abs(library.ages - 1e9).argmin(), span]
    flux = plain_resample(library.wavelength[span], ssp, wavelength - 0.5, wavelength + 0.5, added)
    options = {"wavelength_range": (2200, 3400), "resolving_power": 1500, "metallicities": [1.0]}
    fitted = popfit.fit((wavelength, flux, flux / 30), methods="tgaspex", **options)
    assert fitted["sigma_v"].item() == pytest.approx(100, abs=8)


def test_a_header_names_the_curve_and_the_user_may_scale_it(tmp_path):
    columns = table({"wave": WAVE + 3000, "flux": FLUX, "err": ERROR})
    muse = write_fits(tmp_path / "muse.fits", columns, INSTRUME="MUSE", SPEC_RES=3000)
    assert 7000 / power(read_one(muse).resolution_kms[0]) == pytest.approx(2.48, abs=0.01)
    assert 7000 / power(read_one(muse, resolution_scale=2).resolution_kms[0]) == pytest.approx(1.24, abs=0.01)
    other = write_fits(tmp_path / "other.fits", columns, INSTRUME="FIRE", GRATING="PRISM")
    assert read_one(other).resolution_kms is None


def test_sdss_resolution_gains_the_width_of_its_pixels(tmp_path):
    path = write_sdss(
        tmp_path / "s.fits", 4000 * 10 ** (1e-4 * np.arange(SIZE)), FLUX, ERROR**-2, 0.1, wdisp=1.0
    )
    np.testing.assert_allclose(read_one(path).resolution_kms, 69.03 * np.hypot(1, 12**-0.5), rtol=1e-3)


def test_a_jwst_cube_with_a_table_of_wavelengths(tmp_path):
    axis = {"CTYPE3": "WAVE-TAB", "CUNIT3": "um", "PS3_0": "WCS-TABLE", "PS3_1": "wavelength"}
    path = write_fits(
        tmp_path / "s3d.fits",
        image(as_cube(FLUX), "SCI", BUNIT=UNIT, **axis),
        image(as_cube(ERROR), "ERR"),
        image(as_cube(BAD + 4).astype("u4"), "DQ"),
        table({"wavelength": WAVE[None, :, None] / 1e4}, "WCS-TABLE"),
        TELESCOP="JWST",
    )
    assert_read(first_spaxel(path), 1e-17, bad=BAD)


def test_manga_masks_by_two_bits(tmp_path):
    bits = np.where(BAD, np.resize([1 << 3, 1 << 10], SIZE), 1 << 1).astype("i4")
    cubes = (
        image(as_cube(FLUX), "FLUX", **CUBE_AXIS),
        image(as_cube(ERROR**-2), "IVAR"),
        image(as_cube(bits), "MASK"),
    )
    assert_read(first_spaxel(write_fits(tmp_path / "m.fits", *cubes, INSTRUME="MaNGA")), bad=BAD)


@pytest.mark.parametrize("stray", ["deg", "pixel"])
def test_irafs_own_unit_wins_over_a_stray_one(tmp_path, stray):
    axis = {"CRVAL1": 400.0, "CD1_1": 0.15, "CUNIT1": stray, "WAT1_001": "wtype=linear units=nanometers"}
    np.testing.assert_allclose(read_one(write_fits(tmp_path / "i.fits", data=FLUX, **axis)).wavelength, WAVE)


@pytest.mark.parametrize("name", ["lamost_dr1.fits.gz", "units_flam.dat"])
def test_early_lamost_and_a_row_of_units(data, name):
    clean = read_one(data / "more-readers" / "clean.fits")
    other = read_one(data / "more-readers" / name, **({"flux_unit": UNIT} if "lamost" in name else {}))
    ratio = other.flux / np.interp(other.wavelength, clean.wavelength, clean.flux)
    assert np.median(ratio) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "folder", ["distant", "agn", "starbursts", "kinematics", "photometry/vandels", "photometry/legac"]
)
def test_each_real_file_is_one_spectrum_with_a_galaxys_flux(data, folder):
    for entry in read_catalogue(data / folder / "catalogue.csv"):
        [item] = load_items(entry, Overrides(), 0, summarise_file(entry, Overrides(), False).length)
        [spectrum] = item.galaxy.spectra
        assert spectrum.kind == "flux"
        assert 1e-22 < np.nanmedian(spectrum.flux) < 1e-14
        assert folder != "distant" or (spectrum.vacuum and spectrum.resolution_kms is not None)
