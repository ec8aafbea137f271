"""popfit.fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from popfit.api.command import command
from popfit.readers.options import with_redshifts
from popfit.stages.options.commands import checked_options
from popfit.stages.options.fitting import FitOptions
from popfit.support.options import Location, Names, Numbers
from popfit.support.options.declare import UsualCount

if TYPE_CHECKING:
    import xarray as xr

_REFITS, _SEED = UsualCount(50), UsualCount(0)


@command(FitOptions)
def fit(
    inputs: Any,
    output: Location | None = None,
    *,
    table: Location | None = None,
    plot: Location | bool | None = None,
    save_model: bool = False,
    methods: Names | Mapping[str, Any] | None = None,
    scan: str | None = None,
    av: float | None = None,
    sigma: float | None = None,
    velocity: float | None = None,
    free_velocity: bool = False,
    dust: str | None = None,
    mask: Location | None = None,
    clip: float | None = None,
    wavelength_range: Numbers | None = None,
    age_range: Numbers | None = None,
    metallicities: Numbers | None = None,
    gaspex_ages: Any = None,
    cap_age: bool = False,
    nebular: bool = False,
    igm: bool = False,
    history_prior: float | str | None = None,
    agn: str | None = None,
    moments: int | None = None,
    photometry: str | None = None,
    model: str | None = None,
    dust_emission: bool | None = None,
    filters: Location | None = None,
    zero_point: float | None = None,
    translate: Location | Mapping[str, str] | None = None,
    band_offsets: Location | Mapping[str, float] | None = None,
    polynomial: int | None = None,
    polynomial_prior: float | str | None = None,
    hot_stars: bool = False,
    lines: bool = False,
    errors: str | None = None,
    posterior: bool | None = None,
    priors: Location | Mapping[str, Any] | None = None,
    systematics: str | None = None,
    draws: int = _REFITS,
    seed: int = _SEED,
    calibration: Location | xr.Dataset | None = None,
    starlight: Location | None = None,
    starlight_timeout: float = 1800.0,
    redshift: float | str | Numbers | None = None,
    redshift_range: Numbers | None = None,
    check_redshift: bool | None = None,
    ebv: float | None = None,
    dust_map: Location | None = None,
    distance: float | None = None,
    magnification: float | None = None,
    magnification_error: float | None = None,
    cosmology: str = "Planck18",
    flux_unit: str | None = None,
    wavelength_unit: str | None = None,
    medium: str | None = None,
    fwhm: float | None = None,
    resolving_power: float | None = None,
    disperser: Names | None = None,
    resolution_scale: float | None = None,
    uncertainty: str | None = None,
    columns: Names | None = None,
    hdu: int | str | None = None,
    wavelength_axis: Numbers | None = None,
    ignore_mask: bool = False,
    mask_means: str | None = None,
    bin_snr: float | None = None,
    bin_map: Location | None = None,
    spaxel_mask: Location | None = None,
    sky_snr: float = 0.5,
    correlated_noise: float = 0.0,
    maps: Location | None = None,
    library: Location | Sequence[Location] | None = None,
    chunk_size: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    cluster: Location | None = None,
    wait: float | None = None,
    dashboard: bool = False,
    update: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    compute: bool = True,
) -> Any:
    """Fit spectra with the paper's model, or with any settings that you choose.

    ``inputs`` is a path or a list of paths (files, folders, globs, catalogues, zarr cubes), a tuple
    ``(wavelength, flux[, error[, mask]])``, a dict of such arrays, a specutils Spectrum, an astropy
    Table or an xarray Dataset. Mocks keep their truth, as a store or as a Dataset, selected or not.
    A spectrum that cannot be fitted gets the reason as its ``status``.

    Returns
    -------
    xarray.Dataset
        The store ``output``, opened lazily; without ``output``, the results in memory.
        With ``compute=False``, a ``dask.delayed.Delayed`` that gives those results.
    """
    options = checked_options(FitOptions, with_redshifts(locals()))
    from popfit.stages.fit import run_fit

    return run_fit(options)
