"""The fits of a cube, spaxel by spaxel."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from popfit.analysis.registry import known_quantities
from popfit.errors import UsageError
from popfit.models.sky import ra_and_dec
from popfit.schema.labels import labelled
from popfit.schema.quantities import QUANTITIES
from popfit.schema.quantity import OK
from popfit.stores.tables import dataset_order

_NOT_MAPPED = ("done", "source_index", "bin_x", "bin_y", "ra", "dec")


def can_be_mapped(fits: xr.Dataset) -> bool:
    return "bin_map" in fits or fits["name"].ndim == 2


def _marks(fits: xr.Dataset) -> dict[str, xr.Variable]:
    """Text cannot be drawn, so each of its words gets a map of where it stands."""
    marks = {"ok": (fits["status"].variable == OK, "the fit succeeded")}
    for name, prefix in (("flags", "flag"), ("bpt_class", "bpt")):
        if name in fits:
            texts, where = np.unique(fits[name].values.astype(object), return_inverse=True)
            words = [text.split("|") for text in texts]
            for word in sorted(set().union(*words) - {""}):
                has = np.array([word in listed for listed in words])[where].reshape(fits[name].shape)
                marks[f"{prefix}_" + re.sub(r"\W", "_", word)] = (
                    xr.Variable(fits[name].dims, has),
                    f"{name} has {word}",
                )
    return {
        name: xr.Variable(mark.dims, mark.values, {"units": "1", "description": f"true where {meaning}"})
        for name, (mark, meaning) in marks.items()
    }


def _painted(fits: xr.Dataset, variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    bin_map = fits["bin_map"].variable.compute()
    rows = xr.Variable(
        bin_map.dims, fits.indexes["bin"].get_indexer(bin_map.values.ravel()).reshape(bin_map.shape)
    )
    painted = {"bin": bin_map.copy(data=np.where(rows >= 0, bin_map, -1))}
    quantities = known_quantities()
    for name, variable in variables.items():
        attrs = dict(variable.attrs)
        values = variable
        if name in quantities and quantities[name].scales_with:
            values = variable / fits["n_spaxels"].values.reshape(-1, *[1] * (variable.ndim - 1))
            attrs["description"] = f"per spaxel: {attrs['description']}"
        painted[name] = values.isel(bin=rows).where(rows >= 0, False if variable.dtype == bool else np.nan)
        painted[name].attrs = attrs
    return painted


def make_maps(fits: xr.Dataset, only: Collection[str] | None = None) -> xr.Dataset:
    if (
        fits.attrs.get("popfit_kind") != "fits"
        or not can_be_mapped(fits)
        or not fits["name"].size
        or not fits["name"].ndim
    ):
        raise UsageError("maps need the fits of one cube with two spatial axes")
    own = set(fits["name"].dims)
    variables = {
        name: fits[name].variable.compute()
        for name in sorted(map(str, fits.data_vars), key=dataset_order(fits))
        if set(fits[name].dims) - {"method"} == own
        and fits[name].dtype.kind in "fi"
        and name not in _NOT_MAPPED
        and (only is None or name in only)
    } | (_marks(fits) if only is None else {})
    dims = fits["bin_map" if "bin_map" in fits else "name"].dims
    coords: dict[Any, Any] = {name: fits[name].variable for name in (*dims, "method") if name in fits.coords}
    maps = xr.Dataset(_painted(fits, variables) if "bin_map" in fits else variables, coords)
    maps.attrs = {name: value for name, value in fits.attrs.items() if name != "variables"} | {
        "popfit_kind": "maps"
    }
    if "wcs" in fits.attrs and (sky := ra_and_dec(fits.attrs["wcs"], *np.meshgrid(maps["x"], maps["y"]))):
        for name, values in zip(("ra", "dec"), sky, strict=True):
            maps.coords[name] = (
                dims,
                values,
                QUANTITIES[name].attrs | {"description": f"ICRS {name} of the spaxel"},
            )
    return labelled(maps)
