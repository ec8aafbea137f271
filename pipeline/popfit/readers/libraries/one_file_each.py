"""What the readers of libraries with a FITS image for each SSP share."""

import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from popfit.errors import PopfitError, one_line
from popfit.readers.libraries.common import check_size
from popfit.support.numerics.arrays import Floats, Mask


class Ssp(NamedTuple):
    file: Path
    family: str  # its IMF, isochrones and whatever else all the SSPs of a library share
    age: float  # yr
    metallicity: float  # Z☉
    wavelength: Floats
    flux: Floats


class SspGrid(NamedTuple):
    wavelength: Floats
    ages: Floats
    metallicities: Floats
    flux: Floats
    present: Mask


def matching_files(path: Path, pattern: re.Pattern[str]) -> list[Path]:
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    return [
        file for file in files if pattern.match(file.name) and re.search(r"\.fits?(\.gz)?$", file.name, re.I)
    ]


def read_image(file: Path, describe: Callable[[Path, Any, Floats, Floats], Ssp]) -> Ssp:
    """Read one SSP from its FITS image.

    ``describe`` is given the header, the values of the linear axis, and the data.
    """
    from astropy.io import fits

    try:
        with warnings.catch_warnings(action="ignore"):
            data, header = fits.getdata(file, header=True, memmap=False)
        flux = np.asarray(data, float).ravel()
        step = header["CDELT1"] if "CDELT1" in header else header["CD1_1"]
        axis = header["CRVAL1"] + step * (np.arange(flux.size) + 1 - header.get("CRPIX1", 1))
        ssp = describe(file, header, axis, flux)
    except (OSError, KeyError, IndexError, TypeError, ValueError) as error:
        raise PopfitError(f"{file}: truncated, or not a model of this library ({one_line(error)})") from None
    if not (np.isfinite(flux).all() and flux.any()):
        raise PopfitError(f"{file}: damaged (its flux is not finite, or is zero throughout)")
    return ssp._replace(flux=ssp.flux.astype(np.float32))


def read_grid(
    folder: Path, files: Sequence[Path], describe: Callable[[Path, Any, Floats, Floats], Ssp]
) -> tuple[Ssp, SspGrid]:
    """Read every file, and return the first SSP and the grid of all of them."""
    first = read_image(files[0], describe)
    check_size(folder, len(files), first.flux.size)
    ssps = [first]
    for file in files[1:]:
        ssp = read_image(file, describe)
        same_pixels = ssp.flux.size == first.flux.size and np.allclose(
            ssp.wavelength, first.wavelength, rtol=1e-6
        )
        if ssp.family != first.family or not same_pixels:
            raise PopfitError(
                f"{folder}: {first.file.name} and {file.name} differ in their IMF, isochrones, abundances or "
                "wavelengths; keep one set of models in a folder"
            )
        ssps.append(ssp._replace(wavelength=first.wavelength))
    ages, columns = np.unique([float(f"{ssp.age:.6e}") for ssp in ssps], return_inverse=True)
    metallicities, rows = np.unique([round(ssp.metallicity, 6) for ssp in ssps], return_inverse=True)
    check_size(folder, ages.size * metallicities.size, first.flux.size)
    flux = np.zeros((metallicities.size, ages.size, first.flux.size), np.float32)
    present = np.zeros(flux.shape[:2], bool)
    for ssp, row, column in zip(ssps, rows, columns, strict=True):
        if present[row, column] and not np.array_equal(flux[row, column], ssp.flux):
            raise PopfitError(f"{ssp.file}: another file in its folder has the same age and metallicity")
        flux[row, column] = ssp.flux
        present[row, column] = True
    return first, SspGrid(first.wavelength, ages, metallicities, flux, present)
