"""A screen of dust in front of the galaxy."""

import numpy as np

from popfit.models.dust import dust_rate
from popfit.models.observations import Observation
from popfit.models.parameters import Parameter, Values
from popfit.models.parts import Effect, Setup, Source
from popfit.models.settings import GRID_AV_STEP
from popfit.numerics.arrays import Floats
from popfit.schema.fits import A_V
from popfit.schema.flags import A_V_AT_BOUND
from popfit.schema.methods import Method


def rate_at(law: str, observation: Observation) -> Floats:
    """Give the optical depth per magnitude of A_V."""
    return observation.cached(("dust", law), lambda: dust_rate(law, observation.wavelength))


class Dust(Effect):
    name = "dust"
    quantities = (A_V,)
    flags = (A_V_AT_BOUND,)
    is_in_paper_model = True

    def __init__(self, setup: Setup, method: Method) -> None:
        super().__init__(setup, method)
        self._law = setup.settings.dust_law(method)
        bounds = setup.settings.ranges(method)["a_v"]
        self.parameters = (
            Parameter(
                "a_v",
                bounds,
                start=0.5,
                longest_step=1.5,
                is_mostly_grey=True,
                grid_step=GRID_AV_STEP,
                bound_flag=A_V_AT_BOUND,
            ),
        )

    def factor(self, values: Values, observation: Observation, source: Source) -> Floats:
        return observation.latest(
            "dust",
            (self._law, values["a_v"]),
            lambda: np.exp(-values["a_v"] * rate_at(self._law, observation)),
        )

    def log_derivatives(self, values: Values, observation: Observation, source: Source) -> dict[str, Floats]:
        return {"a_v": -rate_at(self._law, observation)}
