"""Which fits can be used without a look at each."""

import numpy as np
import xarray as xr

from popfit.errors import UsageError
from popfit.schema.flags import is_trusted
from popfit.schema.quantity import OK


def trusted(fits: xr.Dataset) -> xr.DataArray:
    if "flags" not in fits:
        raise UsageError("trusted takes the results of fit or survey")
    texts = fits["flags"].values.ravel().tolist()
    verdicts = {text: is_trusted(text) for text in set(texts)}
    is_sound = np.reshape([verdicts[text] for text in texts], fits["flags"].shape)
    values = is_sound.astype(bool) & (fits["status"].values == OK)
    return xr.DataArray(values, fits["flags"].coords, fits["flags"].dims, name="trusted")
