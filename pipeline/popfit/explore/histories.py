"""Histories of star formation and their components, from a store."""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from popfit.errors import PopfitError, UsageError
from popfit.explore.rebuild import Rebuilt, one_spectrum, stored_grid
from popfit.fitting.scans.perturbed_fits import draw_solutions
from popfit.models.cosmology import universe_age_yr
from popfit.schema.labels import FITTER
from popfit.schema.quantities import QUANTITIES
from popfit.schema.quantity import Quantity
from popfit.stores.from_dataset import store_behind
from popfit.stores.netcdf import with_decoded_attrs
from popfit.support.numerics.arrays import Floats
from popfit.synthesis.history import age_bin_edges

_DRAWS = 100


class HistoryCurve(NamedTuple):
    edges: Floats  # of look-back time, in yr
    rate: Floats
    band: Floats | None  # its 16th and 84th percentiles, from the noise and the prior


def history_curve(rebuilt: Rebuilt, column: int) -> HistoryCurve:
    """Give the rate of a fit with a history prior. Without the spectrum's file there is no band."""
    fit = rebuilt.fit(column)
    durations = np.diff(edges := fit.model.stars.age_edges)
    lasts = durations > 0
    mass = rebuilt.one["coefficients"].isel(method=column).sum("metallicity").values
    band = None
    if fit.solution.cells.size and not fit.model.method.components:
        with suppress(PopfitError):
            solutions = draw_solutions(rebuilt.problem, fit.model, fit.solution, _DRAWS)
            age_bin = rebuilt.grid.attributes.age_bin
            draws = np.array([np.bincount(age_bin[one.cells], one.masses, mass.size) for one in solutions])
            band = np.percentile(draws[:, lasts], [16, 84], axis=0) / durations[lasts]
    return HistoryCurve(edges[: lasts.sum() + 1], mass[lasts] / durations[lasts], band)


def _bin_edges(dataset: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Give the young and the old edge of each bin of age, in yr."""
    ages = dataset["age"].values
    if "age_edge" not in dataset.coords:
        edges = age_bin_edges(ages) * 1e9
        edges[-1] = 2 * ages[-1] - edges[-2]
        return xr.DataArray(edges[:-1], dims="age"), xr.DataArray(edges[1:], dims="age")
    edges = dataset["age_edge"].values
    start, end = (xr.DataArray(edges[edges.searchsorted(ages) + side], dims="age") for side in (-1, 0))
    if dataset.attrs["settings"]["cap_age"]:
        age_at = np.vectorize(partial(universe_age_yr, dataset.attrs["reading"]["cosmology"]), otypes=[float])
        limit = xr.apply_ufunc(age_at, dataset["redshift"].fillna(0), dask="parallelized")
        end = end.where((end < limit) | (start >= limit), limit)
    return start, end


def _has_every_age(dataset: xr.Dataset) -> bool:
    """Compare its ages with those of its store, or else of its library, if either is at hand."""
    attrs = dataset.attrs
    if (stored := store_behind(dataset)) is not None and "age" in stored.coords:
        ages = stored["age"].values
    elif attrs.get("popfit_kind") == "fits" and "imported" not in attrs:
        try:
            ages = stored_grid(attrs).ages
        except PopfitError:
            return True
    else:
        return True
    return np.array_equal(ages, dataset["age"].values)


def rebuild_history(dataset: xr.Dataset) -> xr.Dataset:
    """Give the history of fits or of the truth alike, and stay lazy."""
    if not (names := [name for name in ("mass_by_age", "sfh") if name in dataset]):
        raise UsageError("expected fits, mocks or an atlas")
    dataset = with_decoded_attrs(dataset)
    if not _has_every_age(dataset):
        raise UsageError("a history needs every age, in order; select ages from the history instead")
    mass = dataset[names[0]]
    has_masses: Any = dataset["mass_formed"].notnull() if "mass_formed" in dataset else True
    if "coefficients" in dataset and "metallicity" in dataset.dims:  # without masses, they give the shares
        mass = mass.fillna(dataset["coefficients"].sum("metallicity", skipna=False))
    older = mass.isel(age=slice(None, None, -1)).cumsum("age", skipna=False).isel(age=slice(None, None, -1))
    young, old = _bin_edges(dataset)
    variables = {
        "mass": (mass.where(has_masses), "solMass", "mass formed in each age bin"),
        "sfr": (mass.where(has_masses) / (old - young), "solMass/yr", "mean star formation rate in the bin"),
        "formed_share": (older / mass.sum("age"), "1", "share of the mass that is this old or older"),
        "age_low": (young, "yr", "young edge of the age bin"),
        "age_high": (old, "yr", "old edge of the age bin"),
    }
    history = {
        name: array.drop_attrs(deep=False).assign_attrs(Quantity(name, text, unit).attrs)
        for name, (array, unit, text) in variables.items()
    }
    return xr.Dataset(history).set_coords(["age_low", "age_high"])


def list_components(fits: xr.Dataset) -> xr.Dataset:
    one = one_spectrum(fits)
    coefficients = one["coefficients"].transpose("method", "age", "metallicity").values
    method, age, metallicity = np.nonzero(coefficients > 0)
    mass = coefficients[method, age, metallicity]
    columns = {
        "method": np.atleast_1d(fits["method"].values)[method],
        "age": one["age"].values[age],
        "metallicity": one["metallicity"].values[metallicity],
        "mass_formed": np.where(np.isfinite(one["mass_formed"].values[method]), mass, np.nan),
    }
    table = xr.Dataset(
        {name: ("component", values, QUANTITIES[name].attrs) for name, values in columns.items()}
    )
    share = mass / coefficients.sum(axis=(1, 2))[method]
    table["mass_share"] = "component", share, Quantity("mass_share", "share of the mass formed").attrs
    return table.assign_coords({FITTER: ("component", columns["method"], QUANTITIES[FITTER].attrs)})
