"""popfit.evolution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from popfit.api.command import command
from popfit.paper.options import EvolutionOptions
from popfit.stages.options.commands import checked_options
from popfit.support.options import Location, Names, Numbers

if TYPE_CHECKING:
    import xarray as xr


@command(EvolutionOptions)
def evolution(
    folder: Location,
    *,
    realisations: int = 100,
    snr: Numbers = "20",
    methods: Names | None = None,
    seed: int = 0,
    scan: str = "grid",
    dust: str | None = None,
    error_shape: Any = None,
    fit_library: Location | None = None,
    library: Location | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    cluster: Location | None = None,
    wait: float | None = None,
    dashboard: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Fit four galaxies whose metallicity grows with time (the paper's chemical evolution test).

    Writes ``evolution-mocks.zarr`` and ``evolution-fits.zarr`` into ``folder``.

    Returns
    -------
    xarray.Dataset
        The fits.
    """
    options = checked_options(EvolutionOptions, locals())
    from popfit.paper.experiments import run_evolution

    return run_evolution(options)
