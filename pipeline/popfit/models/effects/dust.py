"""A screen of dust in front of the galaxy. Magnitudes can tell the slope of its law; a spectrum cannot."""

from typing import NamedTuple

import numpy as np

from popfit.models.dust import bump_rate, dust_rate
from popfit.models.parameters import Parameter, Values
from popfit.models.parts import Effect, Setup, Source
from popfit.models.settings import GRID_AV_STEP, FitSettings
from popfit.models.views import View
from popfit.schema.fits import A_V, DUST_SLOPE
from popfit.schema.flags import A_V_AT_BOUND
from popfit.schema.methods import Method
from popfit.support.numerics.arrays import Floats

_SLOPE_PRIOR = 0.2


class Attenuation(NamedTuple):
    transmission: Floats
    log_derivatives: dict[str, Floats]


def attenuation(law: str, values: Values, view: View, magnitudes: float, slopes: Values) -> Attenuation:
    """Give the effect of ``magnitudes`` in V, whose derivatives by the parameters are ``slopes``."""
    rate = view.cached(("dust", law), lambda: dust_rate(law, view.wavelength))
    derivatives = {}
    if bump := values.get("dust_bump"):  # only a posterior has one
        rate = rate + bump * view.cached("bump", lambda: bump_rate(view.wavelength))
    if slope := values.get("dust_slope"):
        rate = rate * np.exp(slope * _from_v(view))
    if "dust_slope" in values:
        derivatives["dust_slope"] = -magnitudes * rate * _from_v(view)
    return Attenuation(
        np.exp(-magnitudes * rate), derivatives | {name: -by * rate for name, by in slopes.items()}
    )


def _from_v(view: View) -> Floats:
    return view.cached("ln wavelength", lambda: np.log(view.wavelength / 5500))


class Dust(Effect):
    name = "dust"
    quantities = (A_V,)
    flags = (A_V_AT_BOUND,)
    is_in_paper_model = True

    def __init__(self, setup: Setup, method: Method) -> None:
        super().__init__(setup, method)
        self._law = setup.settings.dust_law(method)
        self.parameters = (
            Parameter(
                "a_v",
                setup.settings.ranges(method)["a_v"],
                start=0.5,
                longest_step=1.5,
                is_mostly_grey=True,
                grid_step=GRID_AV_STEP,
                bound_flag=A_V_AT_BOUND,
            ),
        )

    def _screen(self, values: Values, view: View) -> Attenuation:
        return view.latest(
            "dust",
            (self._law, values["a_v"], values.get("dust_slope"), values.get("dust_bump")),
            lambda: attenuation(self._law, values, view, values["a_v"], {"a_v": 1.0}),
        )

    def factor(self, values: Values, view: View, source: Source) -> Floats | None:
        return self._screen(values, view).transmission if source.is_behind_dust else None

    def log_derivatives(self, values: Values, view: View, source: Source) -> dict[str, Floats]:
        return self._screen(values, view).log_derivatives if source.is_behind_dust else {}


class DustSlope(Effect):
    """It has no factor of its own: it tilts the law of all the dust."""

    name = "dust_slope"
    quantities = (DUST_SLOPE,)

    def __init__(self, setup: Setup, method: Method) -> None:
        super().__init__(setup, method)
        bounds = (-1.2, 0.6) if setup.fits_bands else (0.0, 0.0)
        self.parameters = (Parameter("dust_slope", bounds, prior=_SLOPE_PRIOR, longest_step=0.3),)

    @classmethod
    def is_on(cls, settings: FitSettings) -> bool:
        return settings.photometry != "total"
