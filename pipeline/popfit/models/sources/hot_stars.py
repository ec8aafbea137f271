"""Blue horizontal-branch stars, which the libraries lack, as a young and metal-poor population."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from popfit.errors import UsageError
from popfit.models.settings import FitSettings
from popfit.models.solution import NO_PIXELS, Mix, Solution
from popfit.models.sources.stars import Populations
from popfit.models.templates import TemplateGrid
from popfit.models.views import Pixels
from popfit.schema.fits import HOT_STARS
from popfit.schema.quantity import Findings
from popfit.support.numerics.arrays import Indices

_AGES_YR = (6e7, 4e8)
_MOST_AGES = 4


def hot_cells(grid: TemplateGrid) -> Indices:
    """Pick a few ages of the most metal-poor track."""
    low, high = _AGES_YR
    cells = np.flatnonzero((grid.ages >= low) & (grid.ages <= high * 1.001) & grid.available[0])
    picks = np.linspace(0, cells.size - 1, min(cells.size, _MOST_AGES)).round().astype(int)
    return cells[np.unique(picks)]


class HotStars(Populations):
    """Light that counts towards neither mass nor age. The method ssp gives it at most one cell."""

    name = "hot_stars"
    quantities = HOT_STARS
    is_free = False

    @classmethod
    def is_on(cls, settings: FitSettings) -> bool:
        return settings.hot_stars

    @classmethod
    def check(cls, grid: TemplateGrid) -> None:
        if not hot_cells(grid).size:
            raise UsageError("--hot-stars needs SSPs of 60 to 400 Myr, in the library and in any --age-range")

    def stored(self, mix: Mix) -> dict[str, Any]:
        age = self.setup.grid.ages[mix.columns[0]] if mix.columns.size else np.nan
        return {"hot_mass": mix.amounts.sum(), "hot_age": age}

    def restored(self, row: Mapping[Any, Any]) -> Mix:
        if not row["hot_mass"] > 0:
            return Mix(NO_PIXELS, np.empty(0))
        return Mix(
            self.setup.grid.ages.searchsorted([float(row["hot_age"])]), np.array([float(row["hot_mass"])])
        )

    def describe(self, solution: Solution, pixels: Pixels | None) -> Findings:
        if pixels is None or self.name not in solution.mixes:
            return Findings()
        hot = self.light(solution.values, pixels, solution.mixes[self.name]).sum()
        others = self.light(solution.values, pixels, Mix(solution.cells, solution.masses)).sum()
        return Findings({"hot_share": hot / (hot + others)})
