"""The light that the magnitudes hold, and the spectrum's aperture misses."""

import math

import numpy as np

from popfit.models.parameters import Parameter, Values
from popfit.models.parts import Effect, Setup, Source
from popfit.models.settings import FitSettings
from popfit.models.views import Bands, View
from popfit.schema.fits import BAND_SCALE
from popfit.schema.methods import Method
from popfit.support.numerics.arrays import Floats


class ApertureLoss(Effect):
    name = "aperture"
    quantities = (BAND_SCALE,)

    def __init__(self, setup: Setup, method: Method) -> None:
        super().__init__(setup, method)
        bounds = (-20.0, 20.0) if setup.is_joint else (0.0, 0.0)
        self.parameters = (Parameter("band_scale", bounds, setup.decisions.band_scale, longest_step=0.7),)

    @classmethod
    def is_on(cls, settings: FitSettings) -> bool:
        return settings.photometry != "total"

    def factor(self, values: Values, view: View, source: Source) -> Floats | None:
        if not isinstance(view, Bands):
            return None
        return np.full(view.wavelength.size, math.exp(values["band_scale"]))

    def log_derivatives(self, values: Values, view: View, source: Source) -> dict[str, Floats]:
        return {"band_scale": np.ones(view.wavelength.size)} if isinstance(view, Bands) else {}
