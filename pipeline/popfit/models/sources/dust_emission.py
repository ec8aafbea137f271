"""The infrared light of the dust, which gives back what it has taken from the stars."""

import math

import numpy as np

from popfit.errors import UsageError
from popfit.models.dust_grids import PAH_RANGE
from popfit.models.library import COARSE_WAVELENGTH
from popfit.models.parameters import Parameter, Values
from popfit.models.parts import AmountPrior, Amounts, ArrayColumns, Setup, Source
from popfit.models.settings import FitSettings
from popfit.models.solution import STARS, Mix, Solution
from popfit.models.templates import TemplateGrid
from popfit.models.views import Pixels, View
from popfit.schema.dust_emission import DUST_LUMINOSITY, DUST_SHAPE, LOG_L_DUST
from popfit.schema.methods import Method
from popfit.schema.quantity import Findings, names_of

OF_DUST = ("a_v", "dust_slope", "dust_bump", "birth_cloud_dust")
_NUDGE = 1e-4
_SLACK = 0.5  # of the luminosity, in a best fit
_LEAST_ABSORBED = 0.01  # of the starlight, which sets that slack where A_V is 0


class DustEmission(Source):
    """A best fit ties it to the absorbed light, but leaves A_V to the stars. A posterior balances them."""

    name = "dust_emission"
    quantities = (LOG_L_DUST, DUST_LUMINOSITY, *DUST_SHAPE)
    stored_as = DUST_LUMINOSITY
    shaped_by = names_of(DUST_SHAPE)
    is_behind_dust = False

    def __init__(self, setup: Setup, method: Method) -> None:
        super().__init__(setup, method)
        self.is_free = setup.decisions.has_dust_emission
        forms = (((-1.0, 1.39), 0.4, 0.5), (PAH_RANGE, 2.5, 1.2), ((0.0, 0.9), 0.12, 0.15))
        self.parameters = tuple(
            Parameter(name, bounds if self.is_free else (start, start), start, width, longest_step=width)
            for name, (bounds, start, width) in zip(self.shaped_by, forms, strict=True)
        )

    @classmethod
    def is_on(cls, settings: FitSettings) -> bool:
        return settings.dust_emission != "off"

    @classmethod
    def check(cls, grid: TemplateGrid) -> None:
        if grid.settings.dust_emission == "on" and not grid.spans_all_starlight:
            raise UsageError(
                f"--dust-emission needs a library from 912 Å to 6 µm, which {grid.library.name} is not"
            )

    def columns(self, values: Values, view: View) -> ArrayColumns:
        assert self.setup.grid.library.read_dust
        grids = self.setup.grid.library.read_dust()
        point = np.array([values[name] for name in self.shaped_by])
        points = point + _NUDGE * np.eye(point.size + 1, point.size, -1)
        spectra = grids.spectra_at(points)
        if view.wavelength is not COARSE_WAVELENGTH:
            spectra = np.array([np.interp(view.wavelength, COARSE_WAVELENGTH, one) for one in spectra])
        own, *nudged = spectra[:, None]
        return ArrayColumns(
            own, {name: (one - own) / _NUDGE for name, one in zip(self.shaped_by, nudged, strict=True)}
        )

    def prior_at(self, values: Values, latest: Amounts) -> AmountPrior | None:
        """Where the data show another luminosity, they set it free."""
        grid = self.setup.grid
        cells = grid.templates(self.method.basis, self.setup.decisions.max_age).cells
        masses = Mix(cells, latest[STARS]).dense(grid.available.size)
        if not masses.any():
            return None
        absorbed = grid.absorbed(masses[None], *(values.get(name, 0.0) for name in OF_DUST))
        least = _LEAST_ABSORBED * (masses @ grid.slice_luminosities).sum()
        variance = (_SLACK * (absorbed + least)) ** 2 + (latest[self.name] - absorbed) ** 2 / 4
        return AmountPrior(1 / variance, absorbed)

    def describe(self, solution: Solution, pixels: Pixels | None) -> Findings:
        if not (mix := solution.mixes.get(self.name)) or not mix.amounts.size:
            return Findings()
        whole = mix.amounts[0] * math.exp(solution.values.get("band_scale", 0.0))
        return Findings({LOG_L_DUST.name: math.log10(whole)})
