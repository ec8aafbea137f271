"""A run's draws: as a Dataset, and made into models again."""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np
import xarray as xr

from popfit.errors import PopfitError
from popfit.explore.rebuild import Rebuilt
from popfit.explore.redshifted import named_curves
from popfit.explore.reread import stored_sightline
from popfit.models.constants import MICROJANSKYS_PER_MAGGY, SPEED_OF_LIGHT_KMS
from popfit.models.dust import milky_way_transmission
from popfit.models.filters import Filter
from popfit.models.history import younger_than
from popfit.models.hydrogen import intergalactic_transmission
from popfit.models.imf import mass_ratio
from popfit.models.library import COARSE_WAVELENGTH
from popfit.models.model import Model
from popfit.models.observations import FilterSet
from popfit.models.parts import Setup
from popfit.models.posterior_model import PosteriorModel
from popfit.models.priors import DECLARED_PRIORS, without_mass
from popfit.models.solution import Solution
from popfit.readers.filters import filters_of
from popfit.readers.libraries import template_grid
from popfit.readers.stored_sampling import SamplingRef
from popfit.sampling.library_shift import shifted_history
from popfit.sampling.stored_draws import LIBRARY, SHIFT, unpacked
from popfit.schema.flags import NO_MASS
from popfit.schema.posterior import DRAWN, PARAMETER_DRAWS, draws_of
from popfit.schema.quantity import Quantity
from popfit.stores.from_dataset import Source, dataset_of, name_of
from popfit.stores.surveys import open_fits
from popfit.support.numerics.arrays import Arrays, Floats

# The library's shift leaves these as they are, so they belong beside the properties.
_PARAMETERS = ("velocity", "h3", "h4", "dust_slope", "dust_bump", "birth_cloud_dust", "redshift")
_MICROJANSKY = 1e-29  # erg/s/cm²/Hz
_BATCH = 64  # galaxies that are read at once


def has_draws(fits: xr.Dataset) -> bool:
    return PARAMETER_DRAWS.name in fits


def _sampled(run: Source) -> xr.Dataset:
    fits = dataset_of(run if isinstance(run, xr.Dataset) else open_fits(run), "fits")
    if not has_draws(fits):
        raise PopfitError(
            f"{name_of(run)}: has no posterior; to get one, run popfit survey into a new folder, "
            "or popfit fit with --posterior"
        )
    return fits


def _labelled(variables: dict[str, xr.DataArray], fits: xr.Dataset) -> xr.Dataset:
    draws = xr.Dataset(variables).squeeze("method", drop=True).reset_coords(drop=True)
    return draws.assign_coords(name=fits["name"].variable.compute()).transpose(..., "draw")


def posterior_of(run: Source) -> xr.Dataset:
    fits = _sampled(run)
    found = {
        quantity.name: fits[name].assign_attrs(quantity.attrs)
        for quantity in DRAWN
        if (name := draws_of(quantity).name) in fits
    }
    held = fits["parameter"].values.tolist()
    for declared in (DECLARED_PRIORS[name] for name in _PARAMETERS if name in held):
        own = fits[PARAMETER_DRAWS.name].isel(parameter=held.index(declared.name), drop=True)
        if declared.name == "redshift":
            own = own.fillna(fits["redshift"]).transpose(*own.dims)
        found[declared.name] = own.assign_attrs(
            Quantity(declared.name, declared.description, declared.units).attrs
        )
    return _labelled(found, fits)


class RebuiltDraws:
    """One galaxy's draws, each with the model of its own library."""

    def __init__(self, rebuilt: Rebuilt) -> None:
        self.rebuilt = rebuilt
        self.best = rebuilt.fit(0)
        sampling = SamplingRef.of(rebuilt.one.attrs)
        assert sampling
        self._sampling = sampling
        stored = rebuilt.one[PARAMETER_DRAWS.name].transpose("method", "draw", "parameter")
        self._values = unpacked(stored.values[0], stored["parameter"].values.tolist())
        self.count = len(self._values[LIBRARY])

    @property
    def exist(self) -> bool:
        return bool(np.isfinite(self._values[LIBRARY]).all())

    @cached_property
    def first(self) -> PosteriorModel:
        priors = dict(self._sampling.priors)
        return PosteriorModel(
            self.best.model, without_mass(priors) if NO_MASS in self.best.row.flags else priors
        )

    def by_library(self) -> Iterator[tuple[PosteriorModel, Arrays]]:
        """They come in the order of the draws."""
        setup, method = self.best.model.setup, self.best.model.method
        for number in np.unique(self._values[LIBRARY]).astype(int):
            posterior = self.first
            if number:
                grid = template_grid(*self._sampling.further[number - 1])
                posterior = PosteriorModel(
                    Model(Setup(grid, setup.parts, setup.decisions), method), posterior.priors
                )
            is_own = self._values[LIBRARY] == number
            yield posterior, {name: own[is_own] for name, own in self._values.items()}

    def histories(self) -> Floats:
        """Give the mass formed in the first library's bins, as the quoted values have it: draw × bin."""
        found = []
        for posterior, values in self.by_library():
            history = shifted_history(posterior, values, values[SHIFT])
            history *= mass_ratio(self.first.grid.library.imf, posterior.grid.library.imf)
            found.append(np.diff(younger_than(history, posterior.edges, self.first.edges)))
        return np.vstack(found)

    def solutions(self, most: int | None = None) -> Iterator[tuple[Model, Solution]]:
        """They have no library's shift, since it is with its own library that a draw fits the data."""
        for posterior, values in self.by_library():
            step = -(-self.count // (most or self.count))
            for solution in posterior.solutions(
                {name: own[::step] for name, own in values.items()}, self.best.solution
            ):
                yield posterior.model, solution


def band_models(
    rebuilt: Rebuilt, draws: RebuiltDraws | None, filters: dict[str, Filter], wavelength: Floats, most: int
) -> tuple[Floats, Floats]:
    """Give the µJy of each draw, or else of the best fit, at observed wavelengths and in the bands."""
    one, fit = rebuilt.one, rebuilt.fit(rebuilt.fitted[0])
    observation = FilterSet(stored_sightline(one, fit.model.setup.decisions.is_redshift_sampled), filters)
    spectra, bands = [], []
    for model, solution in draws.solutions(most) if draws else [(fit.model, fit.solution)]:
        redshift = solution.values["redshift"]
        light = model.light(solution, view := observation.view(redshift, model.setup.grid.library))
        arriving = (
            light
            * intergalactic_transmission(COARSE_WAVELENGTH, redshift)
            / observation.sightline.luminosity_scale(redshift)
        )
        f_nu = arriving * (1 + redshift) * COARSE_WAVELENGTH**2 / (SPEED_OF_LIGHT_KMS * 1e13 * _MICROJANSKY)
        spectra.append(np.interp(wavelength, COARSE_WAVELENGTH * (1 + redshift), f_nu, 0, 0))
        bands.append(view.seen(light) * MICROJANSKYS_PER_MAGGY)
    return np.array(spectra) * milky_way_transmission(wavelength, float(one["ebv"])), np.array(bands)


def _magnitudes(one: xr.Dataset, curves: dict[str, Filter]) -> Floats:
    """Draw × band."""
    magnitudes = np.full((one.sizes["draw"], len(curves)), np.nan)
    if not (np.isfinite(one["distance"]) and np.isfinite(one["effective_draws"]).all()):
        return magnitudes
    draws = RebuiltDraws(Rebuilt(one))
    decisions = draws.best.model.setup.decisions
    filters = FilterSet(stored_sightline(one, decisions.is_redshift_sampled), curves)
    is_scaled = (one["photometry_use"] == "total").all()
    covers = cache(
        lambda model, z: model.setup.grid.covers_bands(
            curves.values(), z, model.setup.decisions.has_dust_emission
        )
    )
    for row, (model, solution) in zip(magnitudes, draws.solutions(), strict=True):
        flux = model.predict(solution, filters) * covers(model, solution.values["redshift"])
        if is_scaled:  # the magnitudes set the scale, whatever the error of the spectrum's
            flux *= one["light_to_total"].item() * np.exp(solution.values["flux_scale"])
        row[flux > 0] = -2.5 * np.log10(flux[flux > 0])
    return magnitudes


def predict_bands(run: Source, bands: Any, filters: Any) -> xr.Dataset:
    fits = _sampled(run if isinstance(run, xr.Dataset) else open_fits(run, lazy=False))
    curves = named_curves(bands, filters or filters_of(fits.attrs).folder)
    sizes = dict(fits["name"].sizes)
    lead = next(iter(sizes), "")
    needed = fits.drop_dims("pixel", errors="ignore").drop_vars(
        [draws_of(one).name for one in DRAWN], errors="ignore"
    )
    found = np.empty((*sizes.values(), fits.sizes["draw"], len(curves)), np.float32)
    for start in range(0, sizes.get(lead, 1), _BATCH):
        batch = needed.isel({lead: slice(start, start + _BATCH)}, missing_dims="ignore").compute()
        for at in np.ndindex(batch["name"].shape):
            place = (start + at[0], *at[1:]) if at else ()
            found[place] = _magnitudes(batch.isel(dict(zip(sizes, at, strict=True))), curves)
    template = fits[draws_of(DRAWN[0]).name].transpose(*sizes, "method", "draw")
    variables = {
        f"mag_{band}": template.copy(data=found[..., None, :, at])
        .drop_encoding()
        .assign_attrs(Quantity(f"mag_{band}", f"AB magnitude in {band}, as observed", "mag").attrs)
        for at, band in enumerate(curves)
    }
    return _labelled(variables, fits)
