"""What a fitter is given."""

from dataclasses import dataclass, replace

from popfit.models.model import Model
from popfit.models.observations import Pixels
from popfit.models.parts import Setup
from popfit.numerics.arrays import Floats, Indices
from popfit.schema.methods import Method


@dataclass(frozen=True, eq=False)
class Problem:
    """A spectrum in the rest frame, in L☉/Å, and the set-up of its models."""

    setup: Setup
    pixels: Pixels
    flux: Floats
    weight: Floats  # 1 / error; 0 for a clipped pixel

    @property
    def data(self) -> Floats:
        return self.flux * self.weight

    def model(self, method: Method) -> Model:
        return Model(self.setup, method)

    def without(self, clipped: Indices) -> "Problem":
        weight = self.weight.copy()
        weight[clipped] = 0
        return replace(self, weight=weight)
