"""popfit.survey."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from popfit.api.command import command
from popfit.readers.options import with_redshifts
from popfit.stages.options.commands import checked_options
from popfit.stages.options.fitting import SurveyOptions
from popfit.support.options import Location, Names, Numbers

if TYPE_CHECKING:
    import xarray as xr


@command(SurveyOptions)
def survey(
    inputs: Any,
    folder: Location | None = None,
    *,
    table: Location | None = None,
    plot: Location | bool | None = None,
    save_model: bool = False,
    methods: Names | None = None,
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
    cap_age: bool | None = None,
    nebular: bool | None = None,
    igm: bool | None = None,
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
    lines: bool = True,
    errors: str | None = None,
    posterior: bool | None = None,
    priors: Location | Mapping[str, Any] | None = None,
    draws: int | None = None,
    seed: int | None = None,
    calibration: Location | xr.Dataset | None = None,
    calibration_size: int | None = None,
    systematics: str | None = None,
    flux_scale: float | None = None,
    flux_tilt: float | None = None,
    flux_ripple: float | None = None,
    dust_spread: float | None = None,
    line_strength: float | None = None,
    other_histories: float | None = None,
    library_term: Location | xr.Dataset | None = None,
    report: bool = True,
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
) -> xr.Dataset:
    """Go from spectra or magnitudes to a catalogue with error bars, and a report. Start here.

    It takes the inputs and options of ``fit``. Its defaults suit real galaxies, and may improve between
    releases. Everything is written into ``folder``, and repeating the command continues each stage. Without a
    folder the results stay in memory, and there is no report.

    Returns
    -------
    xarray.Dataset
        The results, as ``popfit.open(folder)`` gives them.
    """
    options = checked_options(SurveyOptions, with_redshifts(locals()))
    from popfit.paper.section import PaperSection
    from popfit.stages.survey import run_survey

    return run_survey(options, PaperSection())
