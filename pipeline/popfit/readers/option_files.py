"""Checks of options that name a file, or need a reader. Python callers may give a small file's content."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from popfit.errors import PopfitError, SpectrumError, UsageError
from popfit.models.constants import DEFAULT_COSMOLOGY
from popfit.models.cosmology import cosmology
from popfit.models.settings import Window
from popfit.readers.dust_map import find_dust_map
from popfit.readers.filters import find_filter_folder
from popfit.readers.libraries import MOST_POOLED, LibraryRef
from popfit.readers.mask_file import mask_windows
from popfit.readers.spectra.dispersers import DISPERSERS
from popfit.readers.spectra.names import SPECTRAL_ROLES, role_of
from popfit.readers.spectra.units import flux_conversion, to_angstrom
from popfit.stores.root import read_attrs
from popfit.stores.store import open_store
from popfit.stores.tables import table_format
from popfit.support.files.locations import absolute
from popfit.support.files.text import read_columns, read_toml
from popfit.support.numerics.arrays import Floats
from popfit.support.options import flag
from popfit.support.options.checks import choose, items, numbers
from popfit.synthesis.priors import priors_from
from popfit.synthesis.settings import ErrorCurve, Priors


def read_priors(name: str, value: Any) -> Priors:
    if isinstance(value, Mapping):
        return priors_from(value)
    changes = read_toml(Path(value).expanduser())
    try:
        return priors_from(changes)
    except UsageError as error:
        raise UsageError(f"{value}: {error}") from None


def read_two_columns(name: str, value: Any) -> Floats:
    if isinstance(value, str | Path):
        return np.column_stack(read_columns(Path(value).expanduser(), 2))
    rows = np.asarray(value, dtype=float)
    if rows.ndim != 2 or rows.shape[1] != 2 or not rows.size or not np.isfinite(rows).all():
        raise UsageError(f"{flag(name)} takes a file or an array with two columns of finite numbers")
    return np.ascontiguousarray(rows)


def read_error_curve(name: str, value: Any) -> ErrorCurve:
    rows = read_two_columns(name, value)
    if (rows <= 0).any():
        raise PopfitError(f"{value}: wavelengths and relative errors must be above zero")
    wavelength, error = rows[rows[:, 0].argsort()].T.tolist()
    return tuple(wavelength), tuple(error)


def read_ages(name: str, value: Any) -> tuple[float, ...]:
    """Numbers, or what popfit.basis made."""
    if isinstance(value, str | os.PathLike) and (str(value).endswith(".zarr") or read_attrs(absolute(value))):
        value = open_store(value, "basis", lazy=False)
    return numbers(1, 1e11).convert(
        name, value["basis_age"].values if isinstance(value, xr.Dataset) else value
    )


def read_library(name: str, value: Any) -> LibraryRef:
    return LibraryRef.find(value)


def read_libraries(name: str, value: Any) -> tuple[LibraryRef, ...]:
    locations = list(value) if isinstance(value, list | tuple) else [value]
    if len(locations) > MOST_POOLED:
        raise UsageError(f"at most {MOST_POOLED} libraries can be pooled, not {len(locations)}")
    return tuple({found.checksum: found for found in map(LibraryRef.find, locations)}.values())


def read_mask(name: str, value: Any) -> tuple[Window, ...]:
    return mask_windows(value)


def read_dust_map(name: str, value: Any) -> str:
    return find_dust_map(value)


def check_table(name: str, value: Any) -> Any:
    table_format(value)
    return value


def check_cosmology(name: str, value: Any) -> str:
    if str(value) != DEFAULT_COSMOLOGY:  # astropy's cosmologies are slow to import
        cosmology(str(value))
    return str(value)


def check_unit(name: str, value: Any) -> str:
    try:
        if name.startswith("flux"):
            flux_conversion(str(value), np.ones(1))
        else:
            to_angstrom(np.ones(1), str(value))
    except SpectrumError as error:
        raise UsageError(str(error)) from None
    return str(value)


def column_roles(name: str, value: Any) -> tuple[str, ...]:
    names = [word.strip() for word in value.split(",")] if isinstance(value, str) else list(value)
    return tuple(choose("column", role_of(word) or word, (*SPECTRAL_ROLES, "skip")) for word in names)


def check_disperser(name: str, value: Any) -> str:
    words = " ".join(map(str, items(name, value))).split()
    return " ".join(choose("disperser", word, DISPERSERS) for word in words)


def read_filter_folder(name: str, value: Any) -> str:
    return find_filter_folder(value)
