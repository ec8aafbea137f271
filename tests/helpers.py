"""Plain versions of the fitters, and writers of input files."""

import csv
from itertools import combinations

import numpy as np
import scipy.optimize
import xarray as xr
from astropy.io import fits
from scipy.special import ndtr

from popfit.models.dust import dust_rate

C = 299_792.458
# Few templates keep a test quick where the size of the basis is not its subject.
FEW = {"age_range": (1e8, 3e9), "metallicities": (0.4, 1.0)}
# Each σ that a grid scan meets costs a set of Gram matrices; these galaxies meet a few.
FEW_SIGMAS = {"sigma_v": [260, 400]}
FEW_FLAGS = ("--age-range", "1e8,3e9", "--metallicities", "0.4,1")


def plain_nnls(design, data):
    """``design`` has a template per row."""
    norm = np.linalg.norm(design, axis=1)
    values, _ = scipy.optimize.nnls((design / norm[:, None]).T, data, maxiter=100 * len(design))
    return values / norm, float(np.sum((data - values / norm @ design) ** 2))


def brute_force(design, data, most):
    """The lowest χ² of any subset of at most ``most`` templates with coefficients ≥ 0, and that subset."""
    # A QR factorisation shortens the vectors without changing any angle between them.
    *columns, target = np.linalg.qr(np.vstack([design, data]).T, mode="r").T
    short = np.array(columns)
    subsets = combinations(range(len(design)), min(most, len(design)))
    return min((plain_nnls(short[list(subset)], target)[1], subset) for subset in subsets)


def plain_resample(wavelength, flux, lower, upper, sigma):
    """A Gaussian of ``sigma`` km/s over a spectrum that is constant in each pixel, averaged by quadrature."""
    edges = np.r_[-np.inf, (wavelength[1:] + wavelength[:-1]) / 2, np.inf]
    nodes, weights = np.polynomial.legendre.leggauss(24)
    out = []
    for low, high, width in zip(lower, upper, (lower + upper) / 2 * sigma / C, strict=True):
        points = low + (high - low) * (nodes + 1) / 2
        out.append(weights / 2 @ np.diff(ndtr((edges - points[:, None]) / width), axis=1) @ flux)
    return np.array(out)


def design_matrix(problem, templates, a_v, sigma, velocity=0.0):
    [(pixels, _, weight)] = problem.at_rest
    rows = pixels.resampler(templates.edges, sigma, velocity).rows(templates.flux)
    return rows * np.exp(-a_v * dust_rate(problem.setup.settings.dust, pixels.wavelength)) * weight


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def write_text(path, *columns, header=""):
    np.savetxt(path, np.column_stack(columns), header=header, fmt="%.10e")
    return path


def write_sdss(path, wavelength, flux, ivar, redshift, wdisp=0.9):
    columns = {
        "flux": flux,
        "loglam": np.log10(wavelength),
        "ivar": ivar,
        "wdisp": np.broadcast_to(wdisp, flux.shape),
    }
    coadd = [fits.Column(name, "E", array=values) for name, values in columns.items()]
    coadd.append(fits.Column("and_mask", "J", array=np.zeros(flux.size, int)))
    header = fits.Header({"TELESCOP": "SDSS 2.5-M", "VACUUM": True, "BUNIT": "1E-17 erg/cm^2/s/Ang"})
    hdus = [fits.PrimaryHDU(header=header), fits.BinTableHDU.from_columns(coadd, name="COADD")]
    if redshift is not None:
        row = [fits.Column("CLASS", "6A", array=["GALAXY"]), fits.Column("Z", "E", array=[redshift])]
        hdus.append(fits.BinTableHDU.from_columns(row, name="SPECOBJ"))
    fits.HDUList(hdus).writeto(path)
    return path


def assert_same_store(first, second):
    a, b = (xr.open_zarr(str(path), consolidated=False).load() for path in (first, second))
    xr.testing.assert_equal(a, b)
    assert a.attrs["state"] == b.attrs["state"] == "complete"


def assert_one_line(result, code, *words):
    """The command failed with one line of explanation, which has these words."""
    actual, _, messages = result
    lines = [
        line
        for line in messages.splitlines()
        if not any(map(line.__contains__, ("━", "0:00", "columns used")))
    ]
    assert (actual, len(lines)) == (code, 1), messages
    for word in words:
        assert str(word) in lines[0]
