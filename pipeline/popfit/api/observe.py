"""popfit.observe."""

from __future__ import annotations

from typing import TYPE_CHECKING

from popfit.models.constants import DEFAULT_COSMOLOGY
from popfit.support.options import Location, Names, Numbers

if TYPE_CHECKING:
    import xarray as xr


def observe(
    atlas: xr.Dataset | Location,
    redshift: Numbers,
    bands: Names,
    *,
    filters: Location | None = None,
    cosmology: str = DEFAULT_COSMOLOGY,
) -> xr.Dataset:
    """Give the AB magnitudes that the galaxies of an atlas would have at a redshift.

    They are for one solar mass formed, and include the mean absorption by intergalactic gas. If the
    atlas's spectra are too short for a band, the error gives the range that they need.

    Parameters
    ----------
    atlas : xarray.Dataset or path
        An atlas, or a selection from one.
    redshift : number or numbers
        Several become a dimension. A redshift of 0 gives absolute magnitudes.
    bands : names
        Filters, named as in a catalogue's columns: ``r``, ``V``, ``decam_z`` or ``f200w``.
    filters : path, optional
        A folder of your own filter curves, in which ``NAME.txt`` serves the band ``NAME``.
    cosmology : str, default "Planck18"
        An astropy cosmology by name, or ``H0,Om0``.

    Returns
    -------
    xarray.Dataset
        A Dask array ``mag_BAND`` for each band, by ``galaxy``.
    """
    from popfit.explore.redshifted import observe_atlas

    return observe_atlas(atlas, redshift, bands, filters, cosmology)
