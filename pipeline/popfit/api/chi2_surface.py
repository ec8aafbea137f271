"""popfit.chi2_surface."""

from __future__ import annotations

from typing import TYPE_CHECKING

from popfit.support.options import Location, Numbers

if TYPE_CHECKING:
    import xarray as xr


def chi2_surface(
    fit: xr.Dataset | Location,
    *,
    a_v: Numbers | None = None,
    sigma_v: Numbers | None = None,
    library: Location | None = None,
) -> xr.DataArray:
    """Give the χ² of one spectrum over a grid of A_V and σ.

    Each point is a new fit at that A_V and σ. It keeps the pixels and the velocity of the stored fit.

    Parameters
    ----------
    fit : xarray.Dataset or path
        Results of ``fit`` or ``survey``, selected down to one spectrum.
    a_v : numbers, optional
        The values of A_V, in magnitudes. Without it, the paper's 71, from 0 to 3.8.
    sigma_v : numbers, optional
        The values of σ, in km/s. Without it, the paper's 31, from 0 to 300.
    library : path, optional
        Where the fit's library has moved to.

    Returns
    -------
    xarray.DataArray
        χ² by ``a_v`` and ``sigma_v``, and by ``method`` unless one was selected.
    """
    from popfit.explore.surface import rebuild_surface

    return rebuild_surface(fit, a_v, sigma_v, library)
