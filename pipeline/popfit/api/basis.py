"""popfit.basis."""

from __future__ import annotations

from typing import TYPE_CHECKING

from popfit.api.command import command
from popfit.paper.options import BasisOptions
from popfit.stages.options.commands import checked_options
from popfit.support.options import Location, Numbers

if TYPE_CHECKING:
    import xarray as xr


@command(BasisOptions)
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

    Returns
    -------
    xarray.Dataset
        ``basis_age``, found at the metallicity nearest to solar, with each metallicity's ``angle`` between
        ages and each step of its choice. ``gaspex_ages`` takes the result or its store.
    """
    options = checked_options(BasisOptions, locals())
    from popfit.paper.experiments import run_basis

    return run_basis(options)
