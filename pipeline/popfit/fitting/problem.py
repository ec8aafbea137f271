"""What a fitter is given: a galaxy's observations, what each recorded, and the set-up of its models."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from popfit.models.model import Model
from popfit.models.observations import FilterSet, Spectrograph
from popfit.models.parts import Setup
from popfit.models.solution import Solution
from popfit.models.views import Bands, Pixels
from popfit.schema.methods import Method
from popfit.support.numerics.arrays import Floats, Indices

# No library matches a whole spectrum better than this, however many pixels it has.
_HIGHEST_TOTAL_SNR = 500.0


class MeasuredSpectrum(NamedTuple):
    observation: Spectrograph
    flux: Floats
    weight: Floats  # 1 / error; 0 for a clipped pixel


class MeasuredBands(NamedTuple):
    observation: FilterSet
    flux: Floats
    weight: Floats  # 1 / error; 0 for a band that is left out

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.observation.filters)

    def without(self, names: Collection[str]) -> "MeasuredBands":
        return self._replace(weight=self.weight * [name not in names for name in self.names])


class RestPixels(NamedTuple):
    """One spectrum's fitted pixels in L☉/Å, for what is judged at rest wavelengths."""

    pixels: Pixels
    flux: Floats
    weight: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays over pixels run through each spectrum in turn, and are in the observed frame."""

    setup: Setup
    spectra: tuple[MeasuredSpectrum, ...]
    bands: MeasuredBands | None = None
    trust: float = 1.0  # a factor on the pixels' weights, so that they do not outvote the bands

    @cached_property
    def flux(self) -> Floats:
        return np.concatenate([np.empty(0), *(spectrum.flux for spectrum in self.spectra)])

    @cached_property
    def weight(self) -> Floats:
        return np.concatenate([np.empty(0), *(spectrum.weight for spectrum in self.spectra)])

    @property
    def data(self) -> Floats:
        return self.flux * self.weight

    @cached_property
    def all_data(self) -> Floats:
        """The pixels and then the bands, as they are weighed against each other."""
        if self.bands is None:
            return self.data
        return np.r_[self.trust * self.data, self.bands.flux * self.bands.weight]

    @cached_property
    def places(self) -> list[slice]:
        """Where each spectrum lies among the pixels."""
        ends = np.cumsum([0, *(spectrum.flux.size for spectrum in self.spectra)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def at_rest(self) -> list[RestPixels]:
        """Each spectrum, at the redshift of the set-up."""
        found = []
        for observation, flux, weight in self.spectra:
            pixels = observation.view(self.setup.decisions.redshift, self.setup.grid.library)
            found.append(RestPixels(pixels, flux / pixels.response, weight * pixels.response))
        return found

    @property
    def first_pixels(self) -> Pixels | None:
        return self.at_rest[0].pixels if self.spectra else None

    @property
    def band_view(self) -> Bands:
        assert self.bands
        return self.bands.observation.view(self.setup.decisions.redshift, self.setup.grid.library)

    def model(self, method: Method) -> Model:
        return Model(self.setup, method)

    def residuals(self, model: Model, solution: Solution) -> Floats:
        """Give the pixels less the model, in errors."""
        predicted = (model.predict(solution, spectrum.observation) for spectrum in self.spectra)
        return (self.flux - np.concatenate([np.empty(0), *predicted])) * self.weight

    def band_residuals(self, model: Model, solution: Solution) -> Floats:
        """Give the same for the bands that the fit kept."""
        assert self.bands
        observation, flux, weight = self.bands.without(solution.clipped_bands)
        return ((flux - model.predict(solution, observation)) * weight)[weight > 0]

    def deciding(self, **changes: Any) -> "Problem":
        """Change fields of the galaxy's decisions."""
        return replace(self, setup=replace(self.setup, decisions=replace(self.setup.decisions, **changes)))

    def with_bands(self, bands: MeasuredBands) -> "Problem":
        trust = 1 / np.hypot(1, np.linalg.norm(self.data) / _HIGHEST_TOTAL_SNR)
        return replace(self, bands=bands, trust=float(trust))

    def with_flux(self, flux: Floats) -> "Problem":
        parts = zip(self.spectra, self.places, strict=True)
        return replace(self, spectra=tuple(spectrum._replace(flux=flux[own]) for spectrum, own in parts))

    def without(self, clipped: Indices, bands: Collection[str] = ()) -> "Problem":
        weight = self.weight.copy()
        weight[clipped] = 0
        parts = zip(self.spectra, self.places, strict=True)
        spectra = tuple(spectrum._replace(weight=weight[own]) for spectrum, own in parts)
        return replace(self, spectra=spectra, bands=self.bands and self.bands.without(bands))
