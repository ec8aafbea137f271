"""Selecting galaxies, and the residuals of any group of them."""

import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from popfit.errors import UsageError, unknown
from popfit.recovery.residuals import QUANTITIES, residual

_KEPT_APART = ("quantity", "method", "snr")


def variable(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """Return any variable, or a colour such as ``u_g`` where there are magnitudes."""
    if name in dataset.variables:
        return dataset[name].compute()
    bands = name.split("_")
    if "magnitude" in dataset and len(bands) == 2 and set(bands) <= set(dataset["band"].values):
        first, second = (dataset["magnitude"].sel(band=band, drop=True) for band in bands)
        return (first - second).compute()
    raise unknown("variable", name, map(str, dataset.variables))


def select_rows(dataset: xr.Dataset, conditions: Mapping[str, Any]) -> xr.Dataset:
    if not (rows := [dim for dim in ("galaxy", "spectrum") if dim in dataset.dims]):
        raise UsageError("select needs a galaxy or spectrum dimension; for a map, use .where")
    keep = np.ones(dataset.sizes[rows[0]], bool)
    for name, condition in conditions.items():
        values = variable(dataset, name)
        if isinstance(condition, tuple | list):
            if len(condition) != 2:
                raise UsageError(f"{name} takes one value, or (low, high) with None for an open end")
            low, high = (
                default if end is None else end
                for end, default in zip(condition, (-np.inf, np.inf), strict=True)
            )
            holds = (values >= low) & (values <= high)
        else:
            holds = values.copy(data=values.values == condition)
        keep &= holds.all([dim for dim in holds.dims if dim != rows[0]]).values
    return dataset.isel({rows[0]: np.flatnonzero(keep)})


def has_truth(fits: xr.Dataset) -> bool:
    return "mass_formed_true" in fits and "mass_formed" in fits


def residuals_of(fits: xr.Dataset) -> xr.DataArray:
    """Return every fit's residuals, by quantity."""
    if not has_truth(fits):
        raise UsageError("these are not fits of mocks, so there is no truth to compare them with")
    by_quantity = [
        residual(quantity, fits[name], fits[f"{name}_true"]).compute()
        for quantity, name in QUANTITIES.items()
    ]
    return xr.concat(by_quantity, xr.DataArray(list(QUANTITIES), dims="quantity"))


def regroup_residuals(fits: xr.Dataset, by: str, bins: Any) -> xr.Dataset:
    values = residuals_of(fits)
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
    return xr.concat(groups, "bin", coords=["bin_low", "bin_high"]).assign_attrs(by=by)
