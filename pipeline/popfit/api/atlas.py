"""popfit.atlas."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from popfit.api.command import command
from popfit.stages.options.commands import checked_options
from popfit.stages.options.synthesis import AtlasOptions
from popfit.support.options import Location, Numbers

if TYPE_CHECKING:
    import xarray as xr


@command(AtlasOptions)
def atlas(
    output: Location,
    *,
    size: int = 100_000,
    seed: int = 0,
    wavelength_range: Numbers | None = None,
    step: float = 1.0,
    priors: Location | dict[str, Any] | None = None,
    history: str = "ssag",
    library: Location | None = None,
    chunk_size: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    cluster: Location | None = None,
    wait: float | None = None,
    dashboard: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Synthesise an atlas of galaxies with known star formation histories (Appendix B).

    Returns
    -------
    xarray.Dataset
        The store ``output``, opened lazily.
    """
    options = checked_options(AtlasOptions, locals())
    from popfit.stages.synthesis import run_atlas

    return run_atlas(options)
