"""A dataset as a netCDF-4 file."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from popfit.stores.settings import as_json
from popfit.stores.table_formats import is_text
from popfit.support.files.locations import atomic_write

_ENCODED = "json_attributes"
_LARGE = 2**22  # numbers, beyond which a variable is copied a part at a time


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | int | float | np.number) and not isinstance(value, bool)


def _flat(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """netCDF has no place for a dict, for None or for true and false, so those and lists become JSON."""
    encoded = {
        name: json.dumps(as_json(value), ensure_ascii=False)
        for name, value in attrs.items()
        if not _is_plain(value)
    }
    return {**attrs, **encoded} | ({_ENCODED: " ".join(encoded)} if encoded else {})


def with_decoded_attrs(dataset: xr.Dataset) -> xr.Dataset:
    """Give a dataset that was read from such a file the attributes of its store. Any other is unchanged."""
    if _ENCODED not in dataset.attrs:
        return dataset
    attrs = dict(dataset.attrs)
    names = attrs.pop(_ENCODED).split()
    decoded = dataset.copy()
    decoded.attrs = attrs | {name: json.loads(attrs[name]) for name in names}
    return decoded


def _portable(variable: xr.Variable) -> xr.Variable:
    """Leave behind the encoding, which is zarr's, and NumPy's own type of text."""
    if is_text(variable):
        values = variable.values.astype(object)
    elif variable.size > _LARGE and variable.chunks is None and variable.ndim > 1:
        values = variable.chunk(dict.fromkeys(variable.dims, -1) | {variable.dims[0]: "auto"}).data
    else:
        values = variable.data
    return xr.Variable(variable.dims, values, _flat(variable.attrs))


def write_netcdf(dataset: xr.Dataset, url: str) -> None:
    portable = xr.Dataset(
        {name: _portable(array.variable) for name, array in dataset.data_vars.items()},
        {name: _portable(array.variable) for name, array in dataset.coords.items()},
        _flat(dataset.attrs),
    )
    # Most coefficients of a fit are 0. Spectra, in single precision, would not shrink.
    encoding = {
        name: {"zlib": True, "complevel": 1}
        for name, array in portable.data_vars.items()
        if array.dtype == float and array.ndim > 1 and array.size
    }
    with atomic_write(url) as draft:
        writing = portable.to_netcdf(draft.name, engine="h5netcdf", encoding=encoding, compute=False)
        writing.compute(scheduler="synchronous")  # the workers of an active Client may not see the file
