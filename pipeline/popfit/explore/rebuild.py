"""Spectra and models, rebuilt from the coefficients in a store of fits."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from popfit.analysis.prepare import Prepared, prepare
from popfit.analysis.registry import known_quantities
from popfit.analysis.step import Analysis, Fit
from popfit.analysis.steps.lines import measure_lines
from popfit.analysis.steps.saved_spectra import rest_data, rest_models
from popfit.analysis.stored_fits import restore_fit
from popfit.errors import PopfitError, UsageError
from popfit.explore.reread import data_not_stored, prepared_again
from popfit.fitting.problem import Problem
from popfit.models.filters import Filter
from popfit.models.galaxy import Galaxy, Spectrum
from popfit.models.registry import parts_for
from popfit.models.settings import FitSettings
from popfit.models.solution import Solution
from popfit.models.templates import TemplateGrid
from popfit.readers.filters import filters_of
from popfit.readers.libraries import LibraryRef, template_grid
from popfit.schema.labels import FITTER, with_fitter
from popfit.schema.methods import METHODS
from popfit.schema.quantities import FIT_QUANTITIES, QUANTITIES
from popfit.schema.quantity import OK, names_of
from popfit.schema.redshift import GALAXY
from popfit.stores.netcdf import with_decoded_attrs
from popfit.stores.records import Record
from popfit.stores.settings import from_attrs
from popfit.support.numerics.arrays import Indices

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
    one = with_decoded_attrs(fits).squeeze(fits["name"].dims).compute()
    if "method" not in one.dims:
        per_fit = [name for name in one.data_vars if name in _names_per_fit()]
        one = one.drop_vars(["method", FITTER], errors="ignore")
        one = one.assign({name: one[name].expand_dims("method") for name in per_fit})
    one.encoding = fits.encoding
    return one


def is_unmodelled(one: xr.Dataset) -> bool:
    """Whether it is a star, or a quasar that was not fitted."""
    is_other = "object_class" in one and one["object_class"].values.item() not in ("", GALAXY)
    return is_other and not one["decisions"].values.item()


def stored_grid(attrs: dict[Any, Any], library: Any = None) -> TemplateGrid:
    """Make the templates of a store of fits. ``library`` says where its library is now, if it has moved."""
    path = attrs["library_path"] if library is None else LibraryRef.find(library).path
    return template_grid(
        LibraryRef(path, attrs["library_checksum"]), from_attrs(FitSettings, attrs["settings"])
    )


def _kept(prepared: Prepared, fit: xr.Dataset, solution: Solution) -> Indices:
    pixels = prepared.fitted_pixels
    # STARLIGHT counts pixels of its own. Otherwise, an older release read the file's mask differently.
    is_as_fitted = pixels.size == fit["n_pixels"] + solution.clipped.size or fit.attrs.get(
        "starlight_checksum"
    )
    return np.delete(pixels, solution.clipped) if is_as_fitted else pixels


def _labelled(one: xr.Dataset, values: dict[str, Any]) -> xr.Dataset:
    names = {name: name if name in _OF_EACH_FIT else f"rest_{name}" for name in values}
    variables = {
        name: (("method", "wavelength")[2 - np.ndim(array) :], array, QUANTITIES[names[name]].attrs)
        for name, array in values.items()
    }
    return xr.Dataset(variables, attrs={"name": str(one["name"].item())})


class Rebuilt:
    """One galaxy's fits, made again from the store. The library and the files are read only if needed."""

    def __init__(self, fits: xr.Dataset, library: Any = None) -> None:
        self.one = one = one_spectrum(fits)
        self.methods = np.atleast_1d(fits["method"].values).tolist()
        self.fitted = np.flatnonzero(one["status"].values == OK).tolist()
        self._library = library
        if not self.fitted:
            raise PopfitError(f"{one['name'].item()}: has no fit ({one['status'].values[0]})")
        self.fitted = [column for column in self.fitted if self.methods[column] in METHODS]
        if not self.fitted:
            raise UsageError(f"only popfit's fitters keep a model, and {', '.join(self.methods)} does not")
        if is_unmodelled(one):
            raise PopfitError(
                f"{one['name'].item()}: is a {one['object_class'].item()}, and has no galaxy's model"
            )
        self._rows = {column: one.isel(method=column) for column in self.fitted}  # each selection is slow
        self._fits: dict[int, Fit] = {}
        self.record = Record.of(self._rows[self.fitted[0]])

    @property
    def has_files(self) -> bool:
        return bool(self.record.origin and self.record.origin.files and self.record.decisions.spectra)

    @cached_property
    def grid(self) -> TemplateGrid:
        grid = stored_grid(self.one.attrs, self._library)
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
        if self.record.origin is None:
            raise data_not_stored(self.one["name"].item())
        return prepared_again(self.one, self.record.origin, self.grid, self.filters)

    @cached_property
    def problem(self) -> Problem:
        """What was solved, before any clipping."""
        return self.prepared.posed_as(self.record.decisions)

    def with_pixels(self) -> Prepared:
        if self.has_files:
            return self.prepared
        ones = np.ones(self.grid.wavelength.size)  # the library lends its own
        return prepare(Galaxy((Spectrum(self.grid.wavelength, ones, ones),)), self.grid)

    def fit(self, column: int) -> Fit:
        if column not in self._fits:
            self._fits[column] = self._restored(column)
        return self._fits[column]

    def _restored(self, column: int) -> Fit:
        analysis = Analysis(
            self.grid, parts_for(self.grid.settings), (), self.one.attrs["reading"]["cosmology"]
        )
        row = dict(self._rows[column].variables)
        row["coefficients"] = row["coefficients"].transpose("metallicity", "age")
        return restore_fit(analysis, self.methods[column], row)

    def _saved(self) -> dict[str, Any]:
        real = self.one.isel(pixel=np.isfinite(self.one["rest_wavelength"].values))
        values = {name: real[f"rest_{name}"].values for name in ("wavelength", "flux", "error")}
        return values | {name: real[name].values for name in _OF_EACH_FIT if name in real}

    def _computed(self, is_brief: bool) -> dict[str, Any]:
        prepared = self.with_pixels()
        data = rest_data(prepared)
        shape = len(self.methods), data["flux"].size
        has_lines = self.has_files and self.one.attrs.get("lines") and not is_brief
        values: dict[str, Any] = {
            name: np.full(shape, np.nan) for name in ("model", "continuum", *["emission"] * bool(has_lines))
        }
        used = np.zeros(shape, bool)
        for column in self.fitted[: 1 if is_brief else None]:
            fit = self.fit(column)
            for name, light in rest_models(prepared, fit.model, fit.solution, is_brief).items():
                values[name][column] = light
            if has_lines:
                _, values["emission"][column] = measure_lines(prepared, fit.model, fit.solution)
            if self.has_files:
                used[column, _kept(prepared, self._rows[column], fit.solution)] = True
        return (
            {"wavelength": data.pop("wavelength")}
            | values
            | (data | {"used": used} if self.has_files else {})
        )

    def arrays(self, is_brief: bool = False) -> dict[str, Any]:
        """``is_brief`` asks only for the first method's whole model."""
        is_saved = "model" in self.one and self.record.decisions.spectra
        return self._saved() if is_saved else self._computed(is_brief)

    def spectrum(self) -> xr.Dataset:
        """Give the spectra, one after another, and their models along ``method``."""
        return _labelled(self.one, self.arrays())


def rebuild_spectrum(fits: xr.Dataset, library: Any = None) -> xr.Dataset:
    spectrum = Rebuilt(fits, library).spectrum()
    spectrum = spectrum if "method" in fits.dims else spectrum.squeeze("method")
    return with_fitter(spectrum.assign_coords(method=fits["method"].variable))
