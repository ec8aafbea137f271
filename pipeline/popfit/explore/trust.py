"""Which fits can be used without a look at each."""

import xarray as xr

from popfit.errors import UsageError
from popfit.schema.stores import TRUSTED
from popfit.stores.verdicts import are_trusted


def trusted(fits: xr.Dataset) -> xr.DataArray:
    if "flags" not in fits:
        raise UsageError("trusted takes the results of fit or survey")
    values = are_trusted(fits["status"].values, fits["flags"].values)
    return xr.DataArray(values, fits["flags"].coords, fits["flags"].dims, name=TRUSTED.name)
