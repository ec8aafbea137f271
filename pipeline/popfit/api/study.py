"""popfit.study."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from popfit.api.command import Command, Distributed, runs
from popfit.api.groups import (
    Model,
    Sample,
    Starlight,
    Synthesis,
    chunk_size_option,
    fit_library_option,
    folder_argument,
)
from popfit.atlas.settings import ATLAS_SIZE, MockSettings
from popfit.models.settings import FitSettings
from popfit.options import Location, Names, Numbers
from popfit.options.checks import (
    SWITCH,
)
from popfit.options.declare import GALAXIES, OUTPUT, group

if TYPE_CHECKING:
    import xarray as xr

    from popfit.readers.libraries import LibraryRef


STUDY_METHODS = ("gaspex", "dynbas2", "dynbas3", "tgaspex", "starlight-like")
_FULL_ATLAS = 100_000
_QUICK_ATLAS = 2000
_FULL_SAMPLE = MockSettings()
_QUICK_SAMPLE = MockSettings(galaxies=24, realisations=4)


@dataclass(frozen=True, kw_only=True)
class Study(Distributed, Command):
    folder: Location = folder_argument()
    quick: bool = GALAXIES.option(
        False, "A small study: 2,000 galaxies in the atlas, 24 in the sample, 4 realisations.", SWITCH
    )
    atlas_size: int | None = GALAXIES.option(None, "Galaxies in the atlas (100,000).", ATLAS_SIZE)
    synthesis: Synthesis = group(Synthesis, only=("seed", "priors", "history"))
    sample: Sample = group(Sample, without=("wavelength_range",))
    model: Model = group(Model, only=("methods", "scan", "dust", "gaspex_ages"), scan={"default": "grid"})
    program: Starlight = group(Starlight)
    report: bool = OUTPUT.option(True, "End with the chemical evolution test and the report.", SWITCH)
    fit_library: LibraryRef | None = fit_library_option()
    chunk_size: int | None = chunk_size_option()

    @property
    def size(self) -> int:
        return self.atlas_size or (_QUICK_ATLAS if self.quick else _FULL_ATLAS)

    @property
    def mocks(self) -> MockSettings:
        usual = _QUICK_SAMPLE if self.quick else _FULL_SAMPLE
        return self.sample.over(replace(usual, galaxies=min(usual.galaxies or self.size, self.size)))

    @property
    def settings(self) -> FitSettings:
        return self.model.over(self.program.added_to(FitSettings(methods=STUDY_METHODS)))

    def validate(self) -> None:
        self.mocks.check(self.size)
        self.program.check(self.settings)

    def run(self) -> xr.Dataset:
        from popfit.files.locations import as_folder
        from popfit.graphs.study import StudyPlan
        from popfit.report.writing import report_folder, write_report

        folder = as_folder(self.folder)
        library = self.library_or_default
        job = self.program.job(self.fit_library or library, self.settings)
        plan = StudyPlan(
            folder,
            library,
            self.synthesis.settings(library),
            self.size,
            self.mocks,
            job,
            self.chunk_size,
            self.overwrite,
        )
        with self.runner() as runner, plan.written(runner) as residuals:
            if self.report:
                plan.write_evolution(runner)
                write_report(runner, folder, report_folder(folder), self.overwrite)
            return residuals


@runs(Study)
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

    Everything is written into ``folder``. Returns the residual statistics.
    """
