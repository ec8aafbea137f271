"""One short spectrum, and the pieces from which the tests of the readers write it in many layouts."""

import numpy as np
from astropy.io import fits
from astropy.table import Table

from popfit.readers.catalogue import Entry
from popfit.readers.inputs import load_items, summarise_file
from popfit.readers.options import Overrides

SIZE = 200
WAVE = 4000 + 1.5 * np.arange(SIZE)
ERROR = np.linspace(1, 2, SIZE)
FLUX = 30 + ERROR * np.random.default_rng(1).standard_normal(SIZE)
BAD = np.isin(np.arange(SIZE), [20, 21, 22, 90, 150])
UNIT = "1e-17 erg/s/cm2/Angstrom"
AXIS = {"CRVAL1": 4000.0, "CDELT1": 1.5, "CRPIX1": 1.0}
BLUE, RED = slice(0, 110), slice(90, None)


def image(data, name=None, **keywords):
    return fits.ImageHDU(np.asarray(data), fits.Header(keywords), name)


def table(columns, name=None, units=None, **keywords):
    hdu = fits.BinTableHDU(Table(columns), fits.Header(keywords), name=name)
    for column, unit in (units or {}).items():
        hdu.columns[column].unit = unit
    return hdu


def write_fits(path, *extensions, data=None, **keywords):
    fits.HDUList([fits.PrimaryHDU(data, fits.Header(keywords)), *extensions]).writeto(path, overwrite=True)
    return path


def read_items(path, **options):
    entry, overrides = Entry(str(path)), Overrides(**{"redshift": 0.0} | options)
    return load_items(entry, overrides, 0, summarise_file(entry, overrides, False).length)


def spectrum_of(item):
    """Give its only spectrum, or the reason why it has none."""
    if isinstance(item.galaxy, str):
        return item.galaxy
    [spectrum] = item.galaxy.spectra
    return spectrum


def read_one(path, **options):
    [item] = read_items(path, **options)
    return spectrum_of(item)


def read_galaxy(path, **options):
    [item] = read_items(path, **options)
    assert not isinstance(item.galaxy, str), item.galaxy
    return item.galaxy


def assert_read(spectrum, scale=1.0, wavelength=WAVE, bad=None):
    assert not isinstance(spectrum, str), spectrum
    np.testing.assert_allclose(spectrum.wavelength, wavelength, rtol=1e-6)
    np.testing.assert_allclose([spectrum.flux / scale, spectrum.error / scale], [FLUX, ERROR], rtol=1e-5)
    dropped = np.zeros(SIZE, bool) if spectrum.bad is None else spectrum.bad
    np.testing.assert_array_equal(dropped, np.zeros(SIZE, bool) if bad is None else bad)
