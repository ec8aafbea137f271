"""The expansion of the universe."""

from popfit.models.parameters import Parameter
from popfit.models.parts import Effect, Setup
from popfit.schema.fits import REDSHIFT
from popfit.schema.methods import Method


class Redshift(Effect):
    """It has no factor: it chooses the view that each observation has of the light."""

    name = "redshift"
    quantities = (REDSHIFT,)
    is_in_paper_model = True

    def __init__(self, setup: Setup, method: Method) -> None:
        super().__init__(setup, method)
        self.parameters = (Parameter(REDSHIFT.name, start=setup.decisions.redshift, is_given=True),)
