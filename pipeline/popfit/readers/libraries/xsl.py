"""The X-shooter Spectral Library's SSPs (Verro et al. 2022): an image for each, and no table of masses."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from popfit.models.constants import SOLAR_METALLICITY
from popfit.models.library import Library, sampled_fwhm
from popfit.readers.libraries.common import NO_MASSES, content_checksum, guess_imf
from popfit.readers.libraries.one_file_each import Ssp, matching_files, read_grid
from popfit.support.numerics.arrays import Floats

_NAME = re.compile("XSL_SSP_", re.IGNORECASE)
_PADOVA = re.compile(r"_T([\d.e+]+)_Z([\d.]+)_")  # in yr and as a mass fraction
_TO_SOLAR_PER_MASS = {"Kroupa": 5567946.09, "Salpeter": 9799552.50}
_RESOLVING_POWER = 10_000


def is_xsl(path: Path) -> bool:
    return bool(matching_files(path, _NAME))


def _describe(file: Path, header: Any, axis: Floats, flux: Floats) -> Ssp:
    if padova := _PADOVA.search(file.name):
        age = float(padova[1])
        metallicity = float(padova[2]) / SOLAR_METALLICITY
    else:
        age = 10 ** float(header["LOGAGE"])
        metallicity = 10 ** float(header["MH"])
    imf = guess_imf(str(header.get("IMF", file.name)))
    family = f"{imf}, {'Padova' if padova else 'PARSEC/COLIBRI'}"
    return Ssp(file, family, age, metallicity, 10 * 10**axis, flux * _TO_SOLAR_PER_MASS[imf])


def read_xsl(path: Path) -> Library:
    first, grid = read_grid(path, matching_files(path, _NAME), _describe)
    imf, isochrones = first.family.split(", ")
    return Library(
        name=f"XSL, {isochrones}",
        imf=imf,
        stellar_mass_counts=NO_MASSES,
        checksum=content_checksum(*grid[:4]),
        fwhm=sampled_fwhm(grid.wavelength, grid.wavelength / _RESOLVING_POWER),
        surviving=np.full(grid.present.shape, np.nan),
        is_bc03=False,
        **grid._asdict(),
    )
