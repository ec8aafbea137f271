"""Spectra and models, rebuilt from the coefficients in a store of fits."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from popfit.analysis.prepare import Prepared, prepare
from popfit.analysis.registry import known_quantities
from popfit.analysis.step import Analysis, Fit
from popfit.analysis.steps.lines import measure_lines
from popfit.analysis.stored_fits import restore_fit
from popfit.errors import PopfitError, UsageError
from popfit.files.locations import exists, is_local
from popfit.models.constants import MICROJANSKYS_PER_MAGGY
from popfit.models.filters import Filter
from popfit.models.registry import parts_for
from popfit.models.settings import FitSettings
from popfit.models.solution import Solution
from popfit.models.spectrum import BandFlux, Photometry, Spectrum
from popfit.models.templates import TemplateGrid
from popfit.numerics.arrays import Indices
from popfit.readers.catalogue import Entry
from popfit.readers.cubes import Bin, load_bins
from popfit.readers.filters import filters_of
from popfit.readers.inputs import file_checksum, load_items
from popfit.readers.libraries import LibraryRef, template_grid
from popfit.readers.options import Overrides
from popfit.schema.labels import FITTER, with_fitter
from popfit.schema.quantities import FIT_QUANTITIES, QUANTITIES
from popfit.schema.quantity import OK, names_of
from popfit.stores.settings import from_attrs

_OF_EACH_FIT = ("model", "continuum", "used", "emission")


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
        one = one.drop_vars(["method", FITTER], errors="ignore")
        one = one.assign({name: one[name].expand_dims("method") for name in per_fit})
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


def _listed_disperser(one: xr.Dataset) -> str | None:
    return str(one["disperser"].item()) or None if "disperser" in one else None


def stored_photometry(one: xr.Dataset) -> Photometry:
    bands = [band for band in filters_of(one.attrs).bands if f"band_flux_{band}" in one]
    given = {
        band: [float(one[f"band_flux_{band}{end}"]) / MICROJANSKYS_PER_MAGGY for end in ("", "_error")]
        for band in bands
    }
    return tuple(
        BandFlux(band, flux, error if error > 0 else None)
        for band, (flux, error) in given.items()
        if np.isfinite(flux)
    )


def prepared_again(
    one: xr.Dataset, grid: TemplateGrid, filters: Mapping[str, Filter] | None = None
) -> Prepared:
    """Read a spectrum from its file, and prepare it as the fit had it."""
    overrides = from_attrs(Overrides, one.attrs["reading"])
    used = {name: float(one[name]) for name in ("redshift", "ebv", "distance") if np.isfinite(one[name])}
    overrides = replace(overrides, dust_map=None, medium="vacuum" if one["vacuum"] == 1 else "air")
    overrides = replace(overrides, disperser=overrides.disperser or _listed_disperser(one))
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
    spectrum = replace(item.spectrum, photometry=stored_photometry(one))
    return prepare(spectrum, grid, overrides.cosmology, filters=filters)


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
    names = {name: name if name in _OF_EACH_FIT else f"rest_{name}" for name in values}
    variables = {
        name: (("method", "wavelength")[2 - np.ndim(array) :], array, QUANTITIES[names[name]].attrs)
        for name, array in values.items()
    }
    return xr.Dataset(variables, attrs={"name": str(one["name"].item())})


class Rebuilt:
    """One spectrum's fits, made again from the store. The library and the file are read only if needed."""

    def __init__(self, fits: xr.Dataset, library: Any = None) -> None:
        self.one = one = one_spectrum(fits)
        self.methods = np.atleast_1d(fits["method"].values).tolist()
        self.fitted = np.flatnonzero(one["status"].values == OK).tolist()
        self.has_data = "source" in one or "input_path" in one.attrs
        self._library = library
        if not self.fitted:
            raise PopfitError(f"{one['name'].item()}: has no fit ({one['status'].values[0]})")

    @cached_property
    def grid(self) -> TemplateGrid:
        attrs = self.one.attrs
        path = attrs["library_path"] if self._library is None else LibraryRef.find(self._library).path
        grid = template_grid(
            LibraryRef(path, attrs["library_checksum"]), from_attrs(FitSettings, attrs["settings"])
        )
        if (self.one.sizes["metallicity"], self.one.sizes["age"]) != grid.shape:
            raise UsageError(
                "a model needs every age and metallicity; select only along the other dimensions"
            )
        return grid

    @cached_property
    def filters(self) -> dict[str, Filter]:
        """None of them, if the user's own have gone."""
        try:
            return filters_of(self.one.attrs).load()
        except (OSError, PopfitError):
            return {}

    @cached_property
    def prepared(self) -> Prepared:
        if self.has_data:
            return prepared_again(self.one, self.grid, self.filters)
        ones = np.ones(self.grid.wavelength.size)  # it was passed in memory, so the library lends its pixels
        return prepare(Spectrum(self.grid.wavelength, ones, ones), self.grid)

    def fit(self, column: int) -> Fit:
        analysis = Analysis(
            self.grid, parts_for(self.grid.settings), (), self.one.attrs["reading"]["cosmology"]
        )
        row = self.one.isel(method=column).transpose("metallicity", "age", ...)
        return restore_fit(analysis, self.methods[column], row.variables)

    def _saved(self) -> dict[str, Any]:
        real = self.one.isel(pixel=np.isfinite(self.one["rest_wavelength"].values))
        values = {name: real[f"rest_{name}"].values for name in ("wavelength", "flux", "error")}
        return values | {name: real[name].values for name in _OF_EACH_FIT if name in real}

    def _computed(self) -> dict[str, Any]:
        prepared = self.prepared
        shape = len(self.methods), prepared.flux.size
        has_lines = self.has_data and self.one.attrs.get("lines")
        values: dict[str, Any] = {
            name: np.full(shape, np.nan) for name in ("model", "continuum", *["emission"] * bool(has_lines))
        }
        used = np.zeros(shape, bool)
        for column in self.fitted:
            fit = self.fit(column)
            values["model"][column] = prepared.predict(fit.model, fit.solution)
            values["continuum"][column] = prepared.predict(fit.model, fit.solution, with_lines=False)
            if has_lines:
                _, values["emission"][column] = measure_lines(prepared, fit.model, fit.solution)
            if self.has_data:
                used[column, _kept(prepared, self.one.isel(method=column), fit.solution)] = True
        of_data = {"flux": prepared.flux, "error": prepared.error, "used": used} if self.has_data else {}
        return {"wavelength": prepared.wavelength} | values | of_data

    def spectrum(self) -> xr.Dataset:
        """Give the spectrum and its models, along ``method``."""
        return _labelled(self.one, self._saved() if "model" in self.one else self._computed())


def rebuild_spectrum(fits: xr.Dataset, library: Any = None) -> xr.Dataset:
    spectrum = Rebuilt(fits, library).spectrum()
    spectrum = spectrum if "method" in fits.dims else spectrum.squeeze("method")
    return with_fitter(spectrum.assign_coords(method=fits["method"].variable))
