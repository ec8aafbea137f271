"""The χ² of a stored fit, over A_V and σ."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from popfit.analysis.prepare import prepare
from popfit.analysis.step import Fit
from popfit.errors import PopfitError
from popfit.explore.rebuild import Rebuilt
from popfit.explore.reread import data_not_stored
from popfit.fitting.problem import Problem
from popfit.fitting.scans.surface import chi2_over_grid, is_linear
from popfit.models.galaxy import Galaxy, Spectrum
from popfit.models.settings import GRID_AVS, GRID_SIGMAS
from popfit.readers.options import Overrides
from popfit.readers.spectra.raw import RawSpectrum
from popfit.readers.spectra.standard import resolution_kms
from popfit.schema.labels import with_fitter
from popfit.schema.quantities import QUANTITIES
from popfit.stores.from_dataset import Source, dataset_of
from popfit.stores.settings import from_attrs
from popfit.support.options.checks import numbers

log = logging.getLogger("popfit")

_SAME_CHI2 = 1e-3  # of the stored one
_MANY_POINTS = 200


def _saved_problem(rebuilt: Rebuilt, column: int) -> Problem:
    """Pose a fit again from the rest-frame spectrum that it saved."""
    one = rebuilt.one
    wavelength = one["rest_wavelength"].values
    overrides = from_attrs(Overrides, one.attrs["reading"])
    observed = wavelength * (1 + float(one["redshift"]))
    spectrum = Spectrum(
        wavelength,
        one["rest_flux"].values,
        one["rest_error"].values,
        bad=~one["used"].isel(method=column).values,
        resolution_kms=resolution_kms(RawSpectrum(), overrides, observed, observed),
    )
    return prepare(Galaxy((spectrum,)), rebuilt.grid).problem


def _problem(rebuilt: Rebuilt, column: int, fit: Fit) -> Problem:
    """Pose a fit again, with the pixels, bands and parts that it ended with."""
    name = rebuilt.one["name"].item()
    setup = fit.model.setup
    if rebuilt.record.origin:
        problem = rebuilt.problem.without(fit.solution.clipped, fit.solution.clipped_bands)
    elif "rest_flux" in rebuilt.one and not setup.fits_bands:
        problem = _saved_problem(rebuilt, column).deciding(**vars(setup.decisions) | {"redshift": 0.0})
    else:
        remedy = "from a file" if setup.fits_bands else "from a file, or with save_model=True"
        raise data_not_stored(name, remedy)
    values = {**fit.solution.values, "redshift": problem.setup.decisions.redshift}
    residuals = problem.residuals(problem.model(fit.model.method), fit.solution._replace(values=values))
    chi2, stored = float(residuals @ residuals), fit.solution.chi2
    if abs(chi2 - stored) > _SAME_CHI2 * max(stored, 1.0):
        raise PopfitError(
            f"{name}: its fit gives χ² = {chi2:.6g} now, but {stored:.6g} is stored; fit it again from a file"
        )
    return problem


def _surface(rebuilt: Rebuilt, column: int, axes: dict[str, Sequence[float]], given: Sequence[str]) -> Any:
    fit = rebuilt.fit(column)
    method, best = fit.model.method, fit.solution.values
    for name, axis in axes.items():
        if name not in given and not axis[0] <= best[name] <= axis[-1]:
            log.warning(
                "%s has its best fit at %s = %.3g, outside the paper's grid; pass values of %s that span it",
                method.name,
                name,
                best[name],
                name,
            )
    points = len(axes["a_v"]) * len(axes["sigma_v"])
    if points > _MANY_POINTS and not is_linear(fit.model):
        log.warning(
            "This model is refitted at each of %d points; pass fewer values of a_v and sigma_v to save time",
            points,
        )
    return chi2_over_grid(_problem(rebuilt, column, fit), method, best, axes["a_v"], axes["sigma_v"])


def rebuild_surface(source: Source, a_v: Any, sigma_v: Any, library: Any) -> xr.DataArray:
    given = {
        name: numbers(*limits).convert(name, values.values if isinstance(values, xr.DataArray) else values)
        for name, values, limits in (("a_v", a_v, (-5, 20)), ("sigma_v", sigma_v, (0, 1000)))
        if values is not None
    }
    axes: dict[str, Sequence[float]] = {"a_v": GRID_AVS, "sigma_v": GRID_SIGMAS, **given}
    fits = source if isinstance(source, xr.Dataset) else dataset_of(source, "fits")
    rebuilt = Rebuilt(fits, library)
    name = rebuilt.one["name"].item()
    chi2 = np.full((len(rebuilt.methods), *map(len, axes.values())), np.nan)
    own = [column for column in rebuilt.fitted if rebuilt.methods[column] != "starlight"]
    if not own:
        raise PopfitError(f"{name}: the STARLIGHT program made this fit, so popfit cannot repeat it")
    if not rebuilt.record.decisions.spectra:
        raise PopfitError(f"{name}: has no spectrum, and χ² counts the pixels alone")
    for column in own:
        chi2[column] = _surface(rebuilt, column, axes, list(given))
    surface = xr.DataArray(
        chi2,
        {axis: (axis, list(values), QUANTITIES[axis].attrs) for axis, values in axes.items()},
        ("method", *axes),
        "chi2",
        QUANTITIES["chi2"].attrs | {"name": str(name)},
    )
    surface = surface if "method" in fits.dims else surface.squeeze("method")
    return with_fitter(surface.to_dataset().assign_coords(method=fits["method"].variable))["chi2"]
