"""popfit.posterior, popfit.table and popfit.predict."""

from __future__ import annotations

from typing import TYPE_CHECKING

from popfit.support.options import Location, Names

if TYPE_CHECKING:
    import xarray as xr
    from astropy.table import Table


def posterior(run: Location | xr.Dataset) -> xr.Dataset:
    """Give the draws of every property. Each draw is one possible galaxy.

    The values that a run quotes are their percentiles. ArviZ reads ``posterior(run).expand_dims("chain")``.

    Parameters
    ----------
    run : path or xarray.Dataset
        A survey's folder, or what ``survey`` returns, or a selection from that.

    Returns
    -------
    xarray.Dataset
        Each property by ``spectrum``, which has the coordinate ``name``, and ``draw``. Those of a folder are
        Dask arrays.
    """
    from popfit.explore.draws import posterior_of

    return posterior_of(run)


def table(run: Location | xr.Dataset) -> Table:
    """Give a run's catalogue, with a row for each fit.

    Parameters
    ----------
    run : path or xarray.Dataset
        A survey's folder, a store of fits, or what ``survey`` or ``fit`` returns, or a selection from that.

    Returns
    -------
    astropy.table.Table
        The columns of ``catalogue.fits``, with their units and descriptions.
    """
    from popfit.stores.from_dataset import dataset_of
    from popfit.stores.tables import fits_table

    return fits_table(dataset_of(run, "fits", ("name", "status", "flags")))


def predict(run: Location | xr.Dataset, bands: Names, *, filters: Location | None = None) -> xr.Dataset:
    """Give the AB magnitudes that each draw would have, as observed through the Milky Way's dust.

    They are the whole galaxy's where the run used its magnitudes, and otherwise those within the spectrum's
    aperture. They are NaN beyond the library, and for a galaxy with no distance. Dust's light is left out.

    Parameters
    ----------
    run : path or xarray.Dataset
        A survey's folder, or what ``survey`` returns, or a selection from that.
    bands : names
        Filters, named as in a catalogue's columns: ``r``, ``ks``, ``decam_z`` or ``f200w``.
    filters : path, optional
        A folder of your own filter curves, if it is not the run's.

    Returns
    -------
    xarray.Dataset
        ``mag_BAND`` for each band, by ``spectrum`` and ``draw``.
    """
    from popfit.explore.draws import predict_bands

    return predict_bands(run, bands, filters)
