"""popfit.open, and helpers for what it returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from popfit.stages.options.utilities import FRAME
from popfit.support.options import Location
from popfit.support.options.checks import SWITCH

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def open(store: Location, *, unfinished: bool = False) -> xr.Dataset:
    """Open a store, or the folder of a survey, as a lazy, labelled Dataset.

    Parameters
    ----------
    store : path
        A store or a survey's folder, on disk or at a URL.
    unfinished : bool, default False
        Open a store that is not finished. Its variable ``done`` marks the rows that have been written.

    Returns
    -------
    xarray.Dataset
        Its variables, as Dask arrays.
    """
    from popfit.stores.surveys import open_any

    return open_any(store, unfinished=SWITCH.convert("unfinished", unfinished))


def model_spectrum(fits: xr.Dataset, *, library: Location | None = None) -> xr.Dataset:
    """Rebuild the ``model`` of one spectrum, beside its ``flux``, ``error`` and the pixels ``used``.

    A fit with ``lines`` has their ``emission`` too, which ``model`` leaves out.
    Unless the fit saved them, the data are read again from their file. Of a spectrum that was passed
    in memory, only the model comes back.

    Parameters
    ----------
    fits : xarray.Dataset
        Results of ``fit`` or ``survey``, selected down to one spectrum.
    library : path, optional
        Where the fit's library has moved to.

    Returns
    -------
    xarray.Dataset
        The spectra, by rest-frame ``wavelength``.
    """
    from popfit.explore.rebuild import rebuild_spectrum

    return rebuild_spectrum(fits, library)


def star_formation_history(dataset: xr.Dataset) -> xr.Dataset:
    """Give the mass formed at each age: as fitted, or the truth of mocks or an atlas.

    Parameters
    ----------
    dataset : xarray.Dataset
        Fits, mocks or an atlas.

    Returns
    -------
    xarray.Dataset
        ``mass``, ``sfr`` and ``formed_share`` by ``age``, in bins from ``age_low`` to ``age_high``.
        A fit flagged ``no_mass`` has only ``formed_share``.
    """
    from popfit.explore.histories import rebuild_history

    return rebuild_history(dataset)


def components(fits: xr.Dataset) -> xr.Dataset:
    """List the templates in the fits of one spectrum.

    Parameters
    ----------
    fits : xarray.Dataset
        Results of ``fit`` or ``survey``, selected down to one spectrum.

    Returns
    -------
    xarray.Dataset
        A row for each, with its method, age, metallicity and mass.
    """
    from popfit.explore.histories import list_components

    return list_components(fits)


def maps(fits: xr.Dataset) -> xr.Dataset:
    """Lay the fits of a cube out as images, with ``ra`` and ``dec`` if it has a WCS.

    A bin's masses, star formation rate and line fluxes are shared among its spaxels, so those maps can be
    summed. ``ok`` and the variables ``flag_*`` say where to trust the others.

    Parameters
    ----------
    fits : xarray.Dataset
        Results of ``fit`` or ``survey`` for one cube.

    Returns
    -------
    xarray.Dataset
        An image for each numeric result.
    """
    from popfit.explore.maps import make_maps

    return make_maps(fits)


def plot_fit(
    fits: xr.Dataset, *, truth: Any = None, corner: bool = False, frame: str = "rest", fnu: bool = False
) -> Figure:
    """Draw one spectrum with its models, their residuals and its history.

    Parameters
    ----------
    fits : xarray.Dataset
        Results of ``fit`` or ``survey``, selected down to one spectrum.
    truth : xarray.Dataset, optional
        The mocks or the atlas that the spectra came from, for the true history.
    corner : bool, default False
        Draw the posterior as a corner plot instead, with the prior in grey.
    frame : str, default "rest"
        The spectrum's frame: ``rest`` or ``observed``.
    fnu : bool, default False
        Draw the flux for each unit of frequency, and not of wavelength.

    Returns
    -------
    matplotlib.figure.Figure
        It belongs to no window; save it, or show it in a notebook.
    """
    from popfit.figures.corner import corner_figure
    from popfit.figures.fit_figure import fit_figure, true_history

    if SWITCH.convert("corner", corner):
        return corner_figure(fits)
    is_observed = FRAME.convert("frame", frame) == "observed"
    return fit_figure(fits, true_history(fits, truth), None, is_observed, SWITCH.convert("fnu", fnu))


def browse(fits: xr.Dataset, *, truth: Any = None) -> Any:
    """Make a notebook widget in which picking a galaxy shows its spectrum, fits and history.

    Parameters
    ----------
    fits : xarray.Dataset
        Results of ``fit`` or ``survey``.
    truth : xarray.Dataset, optional
        The mocks or the atlas that the spectra came from, for the true history.

    Returns
    -------
    ipywidgets.Widget
        It needs the extra ``notebook``.
    """
    from popfit.figures.browser import browser

    return browser(fits, truth)


def trusted(fits: xr.Dataset) -> xr.DataArray:
    """Tell which fits have the status ``ok``, and no flag that casts doubt on the mass, age or metallicity.

    Parameters
    ----------
    fits : xarray.Dataset
        Results of ``fit`` or ``survey``.

    Returns
    -------
    xarray.DataArray
        True or False for each spectrum and method. A later release may learn of further doubts.
    """
    from popfit.explore import trust

    return trust.trusted(fits)


def select(dataset: xr.Dataset, **conditions: Any) -> xr.Dataset:
    """Keep the rows that meet every condition: ``select(fits, u_r=(2.3, None), status="ok")``.

    A pair of numbers is an inclusive range, with None for an open end, and a list of words means any of
    them. Colours like ``u_g`` work where there are magnitudes. A condition on ``fitter``, ``method``, ``snr``
    or another coordinate selects along its dimension first. A variable that still has further dimensions
    must meet its condition all along them.

    Parameters
    ----------
    dataset : xarray.Dataset
        Fits, mocks or an atlas.
    **conditions
        A value or a range for any variable.

    Returns
    -------
    xarray.Dataset
        The galaxies or spectra that are left.
    """
    from popfit.explore.selection import select_rows

    return select_rows(dataset, conditions)


def regroup(fits: xr.Dataset, by: str = "u_r", *, bins: Any = 5) -> xr.Dataset:
    """Compute the statistics of Table 1 in bins of any variable.

    Parameters
    ----------
    fits : xarray.Dataset
        Fits of mocks.
    by : str, default "u_r"
        The variable to bin by.
    bins : int or numbers, default 5
        The bins' edges, or a number of bins that hold equal numbers of fits.

    Returns
    -------
    xarray.Dataset
        The bias and precision of each quantity and method, by bin.
    """
    from popfit.paper.regroup import regroup_residuals

    return regroup_residuals(fits, by, bins)
