"""A STARLIGHT base: a list of components, each with a two-column spectrum file."""

from pathlib import Path

import numpy as np

from popfit.errors import PopfitError
from popfit.models.constants import SOLAR_METALLICITY
from popfit.models.library import Library
from popfit.readers.libraries.common import check_size, content_checksum, guess_fwhm, guess_imf
from popfit.support.files.text import (
    FormatError,
    Row,
    content_lines,
    numeric_columns,
    read_columns,
    read_text,
)
from popfit.support.numerics.arrays import Floats

_SPECTRUM_FOLDERS = (".", "bases", "BasesDir")


def _base_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    bases = sorted(file for file in path.iterdir() if file.name.lower().startswith("base") and file.is_file())
    if len(bases) != 1:
        names = f"several base files ({', '.join(file.name for file in bases[:4])}); name one"
        raise PopfitError(
            f"{path}: holds {names if bases else 'no .ised file, nor any other library popfit knows'}"
        )
    return bases[0]


def _components(path: Path) -> list[Row]:
    lines = [(number, line.split()) for number, line in content_lines(read_text(path))]
    if not lines or not lines[0][1][0].isdecimal() or int(lines[0][1][0]) == 0:
        raise FormatError(
            "not a library: neither an .ised file nor a STARLIGHT base, which starts with a count"
        )
    count = int(lines[0][1][0])
    rows = lines[1 : 1 + count]
    if len(rows) < count:
        raise FormatError(f"truncated: it lists {len(rows)} of its {count} components")
    for number, cells in rows:
        if len(cells) < 5:
            raise FormatError(f"line {number} lacks one of file, age, Z, name and surviving mass")
    return rows


def _spectrum(base: Path, name: str) -> list[Floats]:
    for folder in _SPECTRUM_FOLDERS:
        if (file := base.parent / folder / name).is_file():
            return read_columns(file, 2)
    raise PopfitError(f"{base}: its spectrum {name} is neither beside it nor in bases/ or BasesDir/")


def read_starlight_base(location: Path) -> Library:
    path = _base_file(location)
    try:
        rows = _components(path)
        age, z, mass = numeric_columns(rows, [1, 2, 4])
    except FormatError as error:
        raise PopfitError(f"{path}: {error}") from None
    if not (valid := (age > 0) & (z > 0) & (mass > 0)).all():
        raise PopfitError(f"{path}: line {rows[int(valid.argmin())][0]} needs an age, Z and mass above zero")
    ages, columns = np.unique(age, return_inverse=True)
    metallicities, tracks = np.unique(np.round(z / SOLAR_METALLICITY, 9), return_inverse=True)
    wavelength = _spectrum(path, rows[0][1][0])[0]
    check_size(path, metallicities.size * ages.size, wavelength.size)
    flux = np.zeros((metallicities.size, ages.size, wavelength.size), np.float32)
    surviving = np.full(flux.shape[:2], np.nan)
    for (number, cells), track, column, share in zip(rows, tracks, columns, mass, strict=True):
        ssp_wavelength, ssp_flux = _spectrum(path, cells[0])
        if not np.array_equal(ssp_wavelength, wavelength) or (np.diff(wavelength) <= 0).any():
            raise PopfitError(
                f"{path}: {cells[0]} is truncated, or not on the ascending grid of {rows[0][1][0]}"
            )
        if np.isfinite(surviving[track, column]) and not np.array_equal(
            flux[track, column], np.float32(ssp_flux)
        ):
            raise PopfitError(
                f"{path}: line {number} repeats an age and Z; keep one spectrum for each, "
                "since popfit has no third parameter such as [α/Fe]"
            )
        flux[track, column] = ssp_flux
        surviving[track, column] = share
    return Library(
        name=f"STARLIGHT base {path.name}",
        imf=guess_imf(rows[0][1][0]),
        stellar_mass_counts="the base file's Mstars column",
        checksum=content_checksum(wavelength, ages, metallicities, flux, surviving),
        wavelength=wavelength,
        fwhm=guess_fwhm(wavelength),
        ages=ages,
        metallicities=metallicities,
        flux=flux,
        surviving=surviving,
        is_selection=True,
    )
