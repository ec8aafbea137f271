"""Spectra, components and histories rebuilt from the coefficients in a store of fits."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from popfit.analysis.prepare import Prepared, prepare
from popfit.analysis.registry import known_quantities
from popfit.analysis.step import Analysis
from popfit.analysis.steps.lines import measure_lines
from popfit.analysis.stored_fits import restore_fit
from popfit.atlas.history import age_bin_edges
from popfit.errors import PopfitError, UsageError
from popfit.files.locations import exists, is_local
from popfit.models.registry import parts_for
from popfit.models.settings import FitSettings
from popfit.models.solution import Solution
from popfit.models.spectrum import Spectrum
from popfit.models.templates import TemplateGrid
from popfit.numerics.arrays import Indices
from popfit.readers.catalogue import Entry
from popfit.readers.cubes import Bin, load_bins
from popfit.readers.inputs import file_checksum, load_items
from popfit.readers.libraries import LibraryRef, template_grid
from popfit.readers.options import Overrides
from popfit.schema.quantities import FIT_QUANTITIES, QUANTITIES
from popfit.schema.quantity import names_of
from popfit.stores.settings import from_attrs


def _names_per_fit() -> set[str]:
    of_other_stores = QUANTITIES.keys() - names_of(FIT_QUANTITIES)
    return {
        name for name, quantity in known_quantities().items() if "method" in quantity.dims
    } - of_other_stores


def one_spectrum(fits: xr.Dataset) -> xr.Dataset:
    """The fits of a single spectrum, loaded, with a method dimension."""
    if fits.attrs.get("popfit_kind") != "fits":
        raise UsageError("expected results of popfit.fit")
    if fits["name"].size != 1:
        raise UsageError(
            f"select one spectrum first, with .sel or .isel along {', '.join(map(str, fits['name'].dims))}"
        )
    one = fits.squeeze(fits["name"].dims).compute()
    if "method" not in one.dims:
        per_fit = [name for name in one.data_vars if name in _names_per_fit()]
        one = one.drop_vars("method").assign({name: one[name].expand_dims("method") for name in per_fit})
    one.encoding = fits.encoding
    return one


def _stamp(url: str) -> object:
    """Changes when a plain file does. Anything else never has the same one twice."""
    if not (is_local(url) and Path(url).is_file()):
        return object()
    status = Path(url).stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=8)  # a cube would be read whole for each of its spectra
def _checksum(url: str, stamp: object) -> str:
    return file_checksum(url)


def source_path(one: xr.Dataset) -> str:
    """The input, which may have moved along with the store."""
    path = str(one["source"].item()) if "source" in one else one.attrs["input_path"]
    checksum = str(
        one["source_checksum"].item() if "source" in one else next(iter(one.attrs["inputs"].values()))
    )
    beside = one.encoding.get("source", "").rpartition("/")[0] + "/" + path.rpartition("/")[2]
    for candidate in (path, beside):
        if exists(candidate) and _checksum(candidate, _stamp(candidate)) == checksum.split()[0]:
            return str(candidate)
    raise PopfitError(
        f"{path}: is gone or has changed since the fit; --save-model keeps spectra in the store"
    )


def prepared_again(one: xr.Dataset, grid: TemplateGrid) -> Prepared:
    """From its file, as the fit had it."""
    overrides = from_attrs(Overrides, one.attrs["reading"])
    used = {name: float(one[name]) for name in ("redshift", "ebv", "distance") if np.isfinite(one[name])}
    overrides = replace(overrides, dust_map=None, medium="vacuum" if one["vacuum"] == 1 else "air")
    overrides = replace(overrides, **used)  # type: ignore[arg-type]
    entry = Entry(source_path(one))
    index = int(one["source_index"])
    if "bin_map" in one:
        own = Bin(index, np.flatnonzero(one["bin_map"].values == index))
        [item] = load_bins(entry, overrides, one.attrs["binning"]["correlated_noise"], [own])
    else:
        [item] = load_items(entry, overrides, index, index + 1)
    if isinstance(item.spectrum, str):
        raise PopfitError(f"{item.name}: {item.spectrum}")
    return prepare(item.spectrum, grid, overrides.cosmology)


def _kept(prepared: Prepared, fit: xr.Dataset, solution: Solution) -> Indices:
    if prepared.pixels.size == fit["n_pixels"] + solution.clipped.size:
        return np.delete(prepared.pixels, solution.clipped)
    # An older release read the file's mask otherwise, or STARLIGHT had its own pixels.
    return (
        np.delete(prepared.pixels, solution.clipped)
        if fit.attrs.get("starlight_checksum")
        else prepared.pixels
    )


def _labelled(one: xr.Dataset, values: dict[str, Any]) -> xr.Dataset:
    names = {
        "wavelength": "rest_wavelength",
        "flux": "rest_flux",
        "error": "rest_error",
        "model": "model",
        "used": "used",
        "emission": "emission",
    }
    variables = {
        name: (("method", "wavelength")[2 - np.ndim(array) :], array, QUANTITIES[names[name]].attrs)
        for name, array in values.items()
    }
    return xr.Dataset(variables, attrs={"name": str(one["name"].item())})


def rebuild_spectrum(fits: xr.Dataset, library: Any = None) -> xr.Dataset:
    one = one_spectrum(fits)
    if not (ok := one["status"].values == "ok").any():
        raise PopfitError(f"{one['name'].item()}: has no fit ({one['status'].values[0]})")
    if "model" in one:
        real = one.isel(pixel=np.isfinite(one["rest_wavelength"].values))
        values = {name: real[f"rest_{name}"].values for name in ("wavelength", "flux", "error")}
        values |= {name: real[name].values for name in ("model", "used", "emission") if name in real}
    else:
        path = one.attrs["library_path"] if library is None else LibraryRef.find(library).path
        grid = template_grid(
            LibraryRef(path, one.attrs["library_checksum"]), from_attrs(FitSettings, one.attrs["settings"])
        )
        if (one.sizes["metallicity"], one.sizes["age"]) != grid.shape:
            raise UsageError(
                "a model needs every age and metallicity; select only along the other dimensions"
            )
        if has_data := "source" in one or "input_path" in one.attrs:
            prepared = prepared_again(one, grid)
        else:  # the spectrum was passed in memory, so the model goes on the library's pixels
            ones = np.ones(grid.wavelength.size)
            prepared = prepare(Spectrum(grid.wavelength, ones, ones), grid)
        model = np.full((ok.size, prepared.flux.size), np.nan)
        used = np.zeros((ok.size, prepared.flux.size), bool)
        emission = np.full(model.shape, np.nan) if has_data and one.attrs.get("lines") else None
        analysis = Analysis(grid, parts_for(grid.settings), (), one.attrs["reading"]["cosmology"])
        for column in np.flatnonzero(ok):
            row = one.isel(method=column).transpose("metallicity", "age", ...)
            fit = restore_fit(analysis, np.atleast_1d(fits["method"].values)[column], row.variables)
            model[column] = prepared.predict(fit.model, fit.solution)
            if emission is not None:
                _, emission[column] = measure_lines(prepared, fit.model, fit.solution)
            if has_data:
                used[column, _kept(prepared, row, fit.solution)] = True
        values = {"wavelength": prepared.wavelength, "model": model}
        values |= {"flux": prepared.flux, "error": prepared.error, "used": used} if has_data else {}
        values |= {} if emission is None else {"emission": emission}
    spectrum = _labelled(one, values)
    spectrum = spectrum if "method" in fits.dims else spectrum.squeeze("method")
    return spectrum.assign_coords(method=fits["method"].variable)


def rebuild_history(dataset: xr.Dataset) -> xr.Dataset:
    """Works on fits and on the truth alike, and stays lazy."""
    if not (names := [name for name in ("mass_by_age", "sfh") if name in dataset]):
        raise UsageError("expected fits, mocks or an atlas")
    mass = dataset[names[0]]
    has_masses: Any = dataset["mass_formed"].notnull() if "mass_formed" in dataset else True
    if "coefficients" in dataset and "metallicity" in dataset.dims:  # without masses, they give the shares
        mass = mass.fillna(dataset["coefficients"].sum("metallicity", skipna=False))
    ages = dataset["age"].values
    edges = age_bin_edges(ages) * 1e9
    edges[-1] = 2 * ages[-1] - edges[-2]
    older = mass.isel(age=slice(None, None, -1)).cumsum("age", skipna=False).isel(age=slice(None, None, -1))
    variables = {
        "mass": (mass.where(has_masses), "solMass", "mass formed in each age bin"),
        "sfr": (
            mass.where(has_masses) / xr.DataArray(np.diff(edges), dims="age"),
            "solMass/yr",
            "mean star formation rate in the bin",
        ),
        "formed_share": (older / mass.sum("age"), "1", "share of the mass that is this old or older"),
    }
    return xr.Dataset(
        {
            name: array.drop_attrs(deep=False).assign_attrs(units=unit, description=text)
            for name, (array, unit, text) in variables.items()
        }
    )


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
    return table.assign(
        mass_share=("component", share, {"units": "1", "description": "share of the mass formed"})
    )
