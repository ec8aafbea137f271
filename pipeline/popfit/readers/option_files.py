"""The small files that options name. Python callers may give their content instead."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from popfit.atlas.priors import priors_from
from popfit.atlas.settings import ErrorCurve, Priors
from popfit.errors import PopfitError, UsageError
from popfit.files.locations import absolute
from popfit.files.text import read_columns, read_toml
from popfit.numerics.arrays import Floats
from popfit.options import flag
from popfit.options.checks import numbers
from popfit.stores.root import read_attrs
from popfit.stores.store import open_store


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
