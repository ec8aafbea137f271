"""What a model's parts expect of the amounts, as a quadratic term in χ²."""

from typing import NamedTuple

import numpy as np

from popfit.fitting.scans.design import Design
from popfit.models.model import Model
from popfit.models.parts import Amounts
from popfit.numerics.arrays import Floats, Indices


class AmountPriors(NamedTuple):
    """The term is Σ precision x² + |ties x|², over every template and then the other sources' columns.

    It applies to amounts as dust dims them, so that it has no say in A_V.
    """

    precision: Floats
    ties: Floats
    dimming: float  # where the guide was found

    @classmethod
    def following(cls, model: Model, design: Design, guide: Amounts) -> "AmountPriors | None":
        precisions = {view.source.name: view.source.precision(guide) for view in design.views}
        stated = {name: values for name, values in precisions.items() if values is not None}
        ties = [design.flattened(tie) for part in model.parts for tie in part.ties(guide)]
        if not (stated or ties):
            return None
        precision = design.flattened(stated)
        return cls(precision, np.reshape(ties, (-1, precision.size)), design.dimming)

    def matrix(self, design: Design, chosen: Indices) -> Floats:
        places = design.places(chosen)
        ties = self.ties[:, places]
        return (ties.T @ ties + np.diag(self.precision[places])) * (design.dimming / self.dimming) ** 2

    def pull(self, design: Design, chosen: Indices, amounts: Floats) -> Floats:
        """Give half the term's gradient by every template's amount."""
        places = design.places(chosen)
        pull = self.ties[:, places] @ amounts @ self.ties
        pull[places] += self.precision[places] * amounts
        return pull[: design.n_templates] * (design.dimming / self.dimming) ** 2
