"""popfit.basis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from popfit.api.command import Command, Writing, runs
from popfit.api.groups import (
    output_option,
)
from popfit.models.settings import FitSettings
from popfit.options import Location, Numbers
from popfit.options.checks import (
    count,
)
from popfit.options.declare import GALAXIES, group

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, kw_only=True)
class Basis(Writing, Command):
    output: Location | None = output_option()
    size: int = GALAXIES.option(12, "Ages in the basis.", count(2, 200))
    selection: FitSettings = group(FitSettings, only=("wavelength_range", "age_range", "metallicities"))

    def run(self) -> xr.Dataset:
        from popfit.files.locations import absolute
        from popfit.graphs.basis import find_basis

        url = None if self.output is None else absolute(self.output)
        return find_basis(self.library_or_default, self.selection, self.size, url, self.overwrite)


@runs(Basis)
def basis(
    output: Location | None = None,
    *,
    size: int = 12,
    wavelength_range: Numbers | None = None,
    age_range: Numbers | None = None,
    metallicities: Numbers | None = None,
    library: Location | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Choose the ages that best span a library, for gaspex (Appendix A).

    Returns ``basis_age``, found at the metallicity nearest to solar, with each metallicity's ``angle``
    between ages and each step of its choice. ``gaspex_ages`` takes the result or its store.
    """
