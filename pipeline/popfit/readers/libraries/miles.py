"""MILES and E-MILES (Vazdekis et al. 2016): an image for each SSP, and a table of masses beside them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from popfit.errors import PopfitError
from popfit.models.constants import FWHM_PER_SIGMA, SOLAR_METALLICITY, SPEED_OF_LIGHT_KMS
from popfit.models.library import Library, sampled_fwhm
from popfit.readers.libraries.common import NO_MASSES, content_checksum
from popfit.readers.libraries.one_file_each import Ssp, SspGrid, matching_files, read_grid
from popfit.support.files.text import FormatError, read_text
from popfit.support.numerics.arrays import Floats

_NAME = re.compile(
    r"(?P<range>[A-Z])(?P<imf>un|bi|ku|kb|ch)(?P<slope>\d\.\d+)Z(?P<sign>[mp])(?P<metals>\d\.\d+)T(?P<age>\d+\.\d+)"
    r"(?P<isochrones>_i[PT])?(?P<rest>.*?)(\.fit.*)?$"
)
_IMFS = {
    "un": "unimodal",
    "bi": "bimodal",
    "ku": "Kroupa universal",
    "kb": "Kroupa revised",
    "ch": "Chabrier",
}
_ISOCHRONES = {"_iP": "Padova", "_iT": "BaSTI"}
_OWN_SUN = 0.019 / SOLAR_METALLICITY
_MASS_COLUMN = "M(*+remn)"
_NOT_TABLES = (".fits", ".fit", ".gz", ".tar", ".zip", ".npz", ".pdf")


def is_miles(path: Path) -> bool:
    return bool(matching_files(path, _NAME))


def _describe(file: Path, header: Any, axis: Floats, flux: Floats) -> Ssp:
    name = _NAME.match(file.name)
    assert name is not None
    family = "".join(name[part] or "" for part in ("range", "imf", "slope", "isochrones", "rest"))
    metals = float(name["metals"]) * (-1 if name["sign"] == "m" else 1)
    wavelength = axis if axis[0] > 100 else np.exp(axis) if axis[0] > 6 else 10**axis
    return Ssp(file, family, 1e9 * float(name["age"]), _OWN_SUN * 10**metals, wavelength, flux)


def _resolution(wavelength: Floats, name: re.Match[str]) -> Floats:
    """Return the FWHM at each wavelength.

    The web tool names any smoothing that it has applied.
    """
    per_kms = FWHM_PER_SIGMA * wavelength / SPEED_OF_LIGHT_KMS
    fwhm = np.select(
        [wavelength < 3060, wavelength < 3541, wavelength < 8950], [3.0, 5.0, 2.51], 60 * per_kms
    )
    fwhm = np.full(wavelength.size, 2.51) if name["range"] == "M" else fwhm
    if smoothed := re.search(r"(FWHM|LIS|sigma)_?(\d+\.?\d*)", name["rest"], re.IGNORECASE):
        fwhm = np.maximum(fwhm, float(smoothed[2]) * (per_kms if smoothed[1].lower() == "sigma" else 1))
    return sampled_fwhm(wavelength, fwhm)


def _table_masses(file: Path, name: re.Match[str], grid: SspGrid) -> Floats:
    """Read the grid's surviving masses from a table, with NaN where it has none.

    Rows begin with the IMF or a model's name, and then the slope, [M/H] and age.
    """
    masses = np.full(grid.present.shape, np.nan)
    try:
        lines = read_text(file).replace(",", " ").splitlines()
    except FormatError:
        return masses
    names = next((line.lstrip("# ").split() for line in lines if _MASS_COLUMN in line.split()), [])
    metals = np.log10(grid.metallicities / _OWN_SUN)
    if not names:
        return masses
    for cells in (line.split() for line in lines):
        try:
            slope, metal, age, mass = (float(cells[n]) for n in (1, 2, 3, names.index(_MASS_COLUMN)))
        except (IndexError, ValueError):
            continue
        imf = model["imf"] if (model := _NAME.match(cells[0])) else cells[0].lower()
        if imf == name["imf"] and abs(slope - float(name["slope"])) < 0.01:
            masses[np.ix_(np.abs(metals - metal) < 0.015, np.isclose(grid.ages, 1e9 * age, rtol=0.002))] = (
                mass
            )
    return masses


def _masses(folder: Path, name: re.Match[str], grid: SspGrid) -> Floats:
    files = [
        file
        for file in sorted(folder.iterdir())
        if file.is_file() and not file.name.lower().endswith(_NOT_TABLES)
    ]
    tables = {file: _table_masses(file, name, grid) for file in files}
    n_masses = {file: int(np.isfinite(masses[grid.present]).sum()) for file, masses in tables.items()}
    if not any(n_masses.values()):
        return np.full(grid.present.shape, np.nan)
    best = max(n_masses, key=n_masses.__getitem__)
    if n_masses[best] < grid.present.sum():
        raise PopfitError(
            f"{best}: has masses for {n_masses[best]} of the {grid.present.sum()} models; "
            "it is truncated, or is for other isochrones"
        )
    return np.where(grid.present, tables[best], np.nan)


def read_miles(path: Path) -> Library:
    first, grid = read_grid(path, matching_files(path, _NAME), _describe)
    name = _NAME.match(first.file.name)
    assert name is not None
    surviving = _masses(first.file.parent, name, grid)
    imf = f"{_IMFS[name['imf']]}, slope {name['slope']}"
    family = {"E": "E-MILES", "M": "MILES"}.get(name["range"], f"MILES ({name['range']})")
    fwhm = _resolution(grid.wavelength, name)
    return Library(
        name=", ".join(filter(None, [family, _ISOCHRONES.get(name["isochrones"])])),
        imf={"unimodal, slope 1.30": "Salpeter", "bimodal, slope 1.30": "Kroupa-like (bimodal, 1.30)"}.get(
            imf, imf
        ),
        stellar_mass_counts="living stars and remnants" if np.isfinite(surviving).any() else NO_MASSES,
        checksum=content_checksum(*grid[:4], fwhm, surviving),
        fwhm=fwhm,
        surviving=surviving,
        is_bc03=False,
        **grid._asdict(),
    )
