"""How much more light each further spectrum of a galaxy holds than the first, through another aperture."""

import math

import numpy as np

from popfit.models.parameters import Parameter, Values
from popfit.models.parts import Effect, Setup, Source
from popfit.models.views import Pixels, View
from popfit.schema.fits import spectrum_scale
from popfit.schema.methods import Method
from popfit.schema.quantity import Quantity
from popfit.support.numerics.arrays import Floats

_PRIOR = 0.5  # slit losses differ by up to a factor of three; it only matters where spectra do not overlap


class SpectrumScales(Effect):
    name = "spectrum_scales"
    is_instrumental = True

    def __init__(self, setup: Setup, method: Method) -> None:
        super().__init__(setup, method)
        scales = self.declared(len(setup.decisions.spectra))
        self.parameters = tuple(Parameter(one.name, prior=_PRIOR, longest_step=0.7) for one in scales)

    @classmethod
    def declared(cls, n_spectra: int) -> tuple[Quantity, ...]:
        return tuple(map(spectrum_scale, range(1, n_spectra)))

    def _name_in(self, view: View) -> str | None:
        return self.parameters[view.number - 1].name if isinstance(view, Pixels) and view.number else None

    def factor(self, values: Values, view: View, source: Source) -> Floats | None:
        # Only a posterior has flux_scale, the error of the scale that all the spectra share.
        scale = values.get("flux_scale", 0.0) + values.get(self._name_in(view) or "", 0.0)
        return np.full(view.wavelength.size, math.exp(scale)) if scale and isinstance(view, Pixels) else None

    def log_derivatives(self, values: Values, view: View, source: Source) -> dict[str, Floats]:
        return {name: np.ones(view.wavelength.size)} if (name := self._name_in(view)) else {}
