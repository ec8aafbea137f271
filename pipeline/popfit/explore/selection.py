"""Selecting the galaxies of a dataset by any of its variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from popfit.errors import UsageError, unknown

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


def _plain(name: str, condition: Any) -> Any:
    """Give a condition as one value, or a tuple of them."""
    if isinstance(condition, slice) and condition.step is None:
        condition = condition.start, condition.stop
    is_several = isinstance(condition, tuple | list)
    values = [
        one.item() if isinstance(one, np.generic | np.ndarray | xr.DataArray) and not one.ndim else one
        for one in (condition if is_several else [condition])
    ]
    if not all(isinstance(one, str | int | float) or (one is None and is_several) for one in values):
        raise UsageError(f"{name} takes one value, or (low, high) with None for an open end")
    return tuple(values) if is_several else values[0]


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
    for name, given in conditions.items():
        condition = _plain(name, given)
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
