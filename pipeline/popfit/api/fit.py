"""popfit.fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from popfit.api.command import runs
from popfit.api.fitting import Fitting
from popfit.api.groups import (
    output_option,
)
from popfit.errors import UsageError
from popfit.options import Location, Names, Numbers
from popfit.stores.laziness import WITH_DASK

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, kw_only=True)
class Fit(Fitting):
    output: Location | None = output_option(needed=True)

    def validate(self) -> None:
        super().validate()
        if self.update and self.output is None:
            raise UsageError("update needs an output")

    def run(self) -> xr.Dataset:
        from popfit.files.locations import absolute
        from popfit.stores.store import open_store
        from popfit.stores.tables import table_beside

        url = None if self.output is None else absolute(self.output)
        table = table_beside(self.table, url, self.overwrite)
        maps = self.map_target(url)
        with self.runner() as runner, self.fitted(runner, url, table) as (_, fits):
            self.write_maps(maps, fits)
            return open_store(url) if url and WITH_DASK.get() else fits


@runs(Fit)
def fit(
    inputs: Any,
    output: Location | None = None,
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
    cap_age: bool = False,
    polynomial: int | None = None,
    polynomial_prior: float | str | None = None,
    hot_stars: bool = False,
    lines: bool = False,
    errors: str | None = None,
    draws: int = 50,
    seed: int = 0,
    calibration: Location | None = None,
    starlight: Location | None = None,
    starlight_timeout: float = 1800.0,
    redshift: float | None = None,
    ebv: float | None = None,
    dust_map: Location | None = None,
    distance: float | None = None,
    cosmology: str = "Planck18",
    flux_unit: str | None = None,
    wavelength_unit: str | None = None,
    medium: str | None = None,
    fwhm: float | None = None,
    resolving_power: float | None = None,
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
    library: Location | None = None,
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
    """Fit spectra for mass, age, metallicity, dust and velocity dispersion.

    ``inputs`` is a path or a list of paths (files, folders, globs, catalogues, zarr cubes), a tuple
    ``(wavelength, flux[, error[, mask]])``, a dict of such arrays, a specutils Spectrum, an astropy
    Table or an xarray Dataset. A spectrum that cannot be fitted gets the reason as its ``status``.

    Returns the store ``output``, opened lazily; without ``output``, the results in memory.
    """
