"""Selecting galaxies, and the residuals of any group of them."""

import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from popfit.errors import UsageError, unknown
from popfit.recovery.residuals import QUANTITIES as RECOVERED
from popfit.recovery.residuals import residual
from popfit.schema.labels import FITTER, with_fitter
from popfit.schema.quantities import QUANTITIES
from popfit.schema.quantity import Quantity

_KEPT_APART = ("quantity", "method", "snr")
_MOST_LISTED = 20


def variable(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """Return any variable, or a colour such as ``u_g`` where there are magnitudes."""
    if name in dataset.variables:
        return dataset[name].compute()
    bands = name.split("_")
    if "magnitude" in dataset and len(bands) == 2 and set(bands) <= set(dataset["band"].values):
        first, second = (dataset["magnitude"].sel(band=band, drop=True) for band in bands)
        return (first - second).compute().rename(name).assign_attrs(units="mag")
    raise unknown("variable", name, map(str, dataset.variables))


def _is_text(values: xr.DataArray) -> bool:
    return values.dtype.kind in "OUT"


def _holds(values: xr.DataArray, condition: Any) -> xr.DataArray:
    is_text = _is_text(values)
    if not isinstance(condition, tuple | list):
        if isinstance(condition, str) != is_text:
            raise UsageError(f"{values.name} holds {'text' if is_text else 'numbers'}, not {condition!r}")
        return values.copy(data=values.values == condition)
    if is_text:
        return values.copy(data=np.isin(values.values.astype(object), condition))
    if len(condition) != 2:
        raise UsageError(f"{values.name} takes one value, or (low, high) with None for an open end")
    low, high = condition
    return (values >= (-np.inf if low is None else low)) & (values <= (np.inf if high is None else high))


def _labels_kept(dataset: xr.Dataset, name: str, condition: Any) -> xr.Dataset:
    """Select along a dimension such as ``method`` or ``snr``."""
    labels = dataset[name]
    is_list_of_words = isinstance(condition, tuple | list) and _is_text(labels)
    for each in condition if is_list_of_words else [condition]:
        if not _holds(labels, each).any():
            held = np.atleast_1d(labels.values).tolist()
            listed = ", ".join(map(str, held)) if len(held) <= _MOST_LISTED else f"{held[0]} to {held[-1]}"
            raise UsageError(f"no {name} is {each!r}; there are {listed}")
    if not labels.ndim:
        return dataset
    return dataset.isel({labels.dims[0]: np.flatnonzero(_holds(labels, condition).values)})


def select_rows(dataset: xr.Dataset, conditions: Mapping[str, Any]) -> xr.Dataset:
    rows = next((dim for dim in ("galaxy", "spectrum", "bin") if dim in dataset.dims), None)
    of_rows = {}
    for name, condition in conditions.items():
        if name in dataset.coords and dataset[name].ndim <= 1 and rows not in dataset[name].dims:
            dataset = _labels_kept(dataset, name, condition)
        else:
            of_rows[name] = condition
    if not of_rows:
        return dataset
    if rows is None:
        raise UsageError("select needs a galaxy or spectrum dimension; for a map, use .where")
    keep = np.ones(dataset.sizes[rows], bool)
    for name, condition in of_rows.items():
        holds = _holds(variable(dataset, name), condition)
        keep &= holds.all([dim for dim in holds.dims if dim != rows]).values
    return dataset.isel({rows: np.flatnonzero(keep)})


def has_truth(fits: xr.Dataset) -> bool:
    return "mass_formed_true" in fits and "mass_formed" in fits


def residuals_of(fits: xr.Dataset) -> xr.DataArray:
    """Return every fit's residuals, by quantity."""
    if not has_truth(fits):
        raise UsageError("these are not fits of mocks, so there is no truth to compare them with")
    by_quantity = [
        residual(quantity, fits[name], fits[f"{name}_true"]).compute() for quantity, name in RECOVERED.items()
    ]
    return xr.concat(by_quantity, xr.DataArray(list(RECOVERED), dims="quantity"))


def regroup_residuals(fits: xr.Dataset, by: str, bins: Any) -> xr.Dataset:
    values = residuals_of(fits).drop_vars(FITTER, errors="ignore")
    key = variable(fits, by)
    if np.ndim(bins) == 0 and isinstance(bins, int | np.integer) and bins > 0:
        bins = np.unique(np.nanquantile(key, np.linspace(0, 1, bins + 1)))
    edges = np.atleast_1d(np.asarray(bins, float))
    if edges.size < 2 or not (np.diff(edges) > 0).all():
        raise UsageError(f"bins takes a number of bins or ascending edges, and {by} must vary")
    pooled = [dim for dim in values.dims if dim not in _KEPT_APART]
    groups = []
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # an empty bin gives NaN
        for low, high in pairwise(edges):
            inside = (key >= low) & ((key <= high) if high == edges[-1] else (key < high))
            chosen = values.where(inside)
            p16, median, p84 = (
                chosen.quantile(share, pooled).drop_vars("quantile") for share in (0.16, 0.5, 0.84)
            )
            summary = {"median": median, "p16": p16, "p84": p84, "precision": (p84 - p16) / 2}
            places = {"bin": float(key.where(inside).median()), "bin_low": low, "bin_high": high}
            groups.append(xr.Dataset(summary | {"n_fits": chosen.count(pooled)}, coords=places))
    binned = xr.concat(groups, "bin", coords=["bin_low", "bin_high"], compat="override").assign_attrs(by=by)
    for name in ("quantity", *binned.data_vars):
        binned[name].attrs = QUANTITIES[str(name)].attrs
    for name, place in (("bin", "median"), ("bin_low", "lower edge"), ("bin_high", "upper edge")):
        binned[name].attrs = Quantity(name, f"{by} at the bin's {place}", key.attrs.get("units", "1")).attrs
    return with_fitter(binned)
