"""What a run's posteriors depend on, beside its model."""

from collections.abc import Mapping
from dataclasses import dataclass

from popfit.models.distributions import Prior
from popfit.models.templates import TemplateGrid
from popfit.sampling.library_shift import MeasuredShift


@dataclass(frozen=True, eq=False)
class Sampling:
    priors: Mapping[str, Prior]
    draws: int
    seed: int = 0
    differences: tuple[MeasuredShift, ...] = ()  # between libraries; without any, the draws are not shifted
    is_default_library: bool = True
    further_grids: tuple[TemplateGrid, ...] = ()  # of the libraries that are pooled with the run's own
