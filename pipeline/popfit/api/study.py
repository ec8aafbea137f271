"""popfit.study."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from popfit.api.command import command
from popfit.paper.options import StudyOptions
from popfit.stages.options.commands import checked_options
from popfit.support.options import Location, Names, Numbers

if TYPE_CHECKING:
    import xarray as xr


@command(StudyOptions)
def study(
    folder: Location,
    *,
    quick: bool = False,
    atlas_size: int | None = None,
    galaxies: int | str | None = None,
    realisations: int | None = None,
    snr: Numbers = "20,30",
    methods: Names | None = None,
    seed: int = 0,
    scan: str = "grid",
    dust: str | None = None,
    gaspex_ages: Any = None,
    starlight: Location | None = None,
    starlight_timeout: float = 1800.0,
    priors: Location | dict[str, Any] | None = None,
    history: str = "ssag",
    colours: Any = None,
    error_shape: Any = None,
    report: bool = True,
    fit_library: Location | None = None,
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
    """Run the paper's experiment: atlas, mocks, fits, Table 1 and the report.

    Returns
    -------
    xarray.Dataset
        The residual statistics. Everything else is in ``folder``.
    """
    options = checked_options(StudyOptions, locals())
    from popfit.paper.experiments import run_study

    return run_study(options)
