"""What xarray needs in order to select from a dataset and to label its plots."""

import xarray as xr

from popfit.schema.quantities import QUANTITIES
from popfit.schema.quantity import Quantity

FITTER = "fitter"


def with_fitter(data: xr.Dataset) -> xr.Dataset:
    """Repeat ``method`` as ``fitter``: ``sel(method=...)`` names a way of matching, and selects nothing."""
    if "method" not in data.coords:
        return data
    method = data["method"].variable
    return data.assign_coords({FITTER: (method.dims, method.values, QUANTITIES[FITTER].attrs)})


def labelled(dataset: xr.Dataset) -> xr.Dataset:
    """Give a store of any release the coordinate ``fitter``, and its variables a ``long_name``."""
    for name, variable in dataset.variables.items():
        if "long_name" not in variable.attrs and (description := variable.attrs.get("description")):
            today = QUANTITIES.get(str(name))
            if today is None or not today.description.startswith(description):
                today = Quantity(str(name), description)
            variable.attrs |= {"long_name": today.label, "description": today.description}
    return with_fitter(dataset)
