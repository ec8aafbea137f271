"""What a fitter is given."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from popfit.models.model import Model
from popfit.models.observations import Bands, Pixels
from popfit.models.parts import Setup
from popfit.numerics.arrays import Floats, Indices
from popfit.schema.methods import Method

# No library matches a whole spectrum better than this, however many pixels it has.
_HIGHEST_TOTAL_SNR = 500.0


class MeasuredBands(NamedTuple):
    """Fluxes in maggies."""

    names: tuple[str, ...]
    observation: Bands
    flux: Floats
    weight: Floats  # 1 / error; 0 for a band that is left out

    def without(self, names: Collection[str]) -> "MeasuredBands":
        return self._replace(weight=self.weight * [name not in names for name in self.names])


@dataclass(frozen=True, eq=False)
class Problem:
    """A spectrum in the rest frame, in L☉/Å, any bands to fit with it, and the set-up of its models."""

    setup: Setup
    pixels: Pixels
    flux: Floats
    weight: Floats  # 1 / error; 0 for a clipped pixel
    bands: MeasuredBands | None = None
    trust: float = 1.0  # a factor on the pixels' weights, so that they do not outvote the bands

    @property
    def data(self) -> Floats:
        return self.flux * self.weight

    @cached_property
    def all_data(self) -> Floats:
        """The pixels and then the bands, as they are weighed against each other."""
        return (
            self.data
            if self.bands is None
            else np.r_[self.trust * self.data, self.bands.flux * self.bands.weight]
        )

    def model(self, method: Method) -> Model:
        return Model(self.setup, method)

    def starting_at(self, **starts: float) -> "Problem":
        return replace(self, setup=replace(self.setup, starts={**self.setup.starts, **starts}))

    def with_bands(self, bands: MeasuredBands, log_scale: float) -> "Problem":
        trust = 1 / np.hypot(1, np.linalg.norm(self.data) / _HIGHEST_TOTAL_SNR)
        return replace(self.starting_at(band_scale=log_scale), bands=bands, trust=float(trust))

    def without(self, clipped: Indices, bands: Collection[str] = ()) -> "Problem":
        weight = self.weight.copy()
        weight[clipped] = 0
        return replace(self, weight=weight, bands=self.bands and self.bands.without(bands))
