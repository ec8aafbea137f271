"""The options of the commands that repeat the paper's experiments."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from popfit.models.settings import FitSettings
from popfit.stages.options.model import ModelOptions, StarlightOptions, unused_by
from popfit.stages.options.shared import (
    ClusterOptions,
    Unused,
    WritingOptions,
    chunk_size_option,
    library_option,
    output_argument,
    output_option,
    table_option,
)
from popfit.stages.options.synthesis import SampleOptions, SynthesisOptions
from popfit.support.options import Location
from popfit.support.options.checks import INPUT_PATH, SWITCH, count
from popfit.support.options.declare import GALAXIES, METHOD, OUTPUT, argument, group
from popfit.synthesis.settings import ATLAS_SIZE, N_EVOLVING_GALAXIES, MockSettings

if TYPE_CHECKING:
    from popfit.readers.libraries import LibraryRef

STUDY_METHODS = ("gaspex", "dynbas2", "dynbas3", "tgaspex", "starlight-like")
_FULL_ATLAS = 100_000
_QUICK_ATLAS = 2000
_QUICK_SAMPLE = MockSettings(galaxies=24, realisations=4)
_FIT_LIBRARY_HELP = "Fit with this library, while the mocks come from --library."


@dataclass(frozen=True, kw_only=True)
class StudyOptions(ClusterOptions):
    folder: Location = output_argument("The study's folder.")
    quick: bool = GALAXIES.option(
        False, "A small study: 2,000 galaxies in the atlas, 24 in the sample, 4 realisations.", SWITCH
    )
    atlas_size: int | None = GALAXIES.option(None, "Galaxies in the atlas (100,000).", ATLAS_SIZE)
    synthesis: SynthesisOptions = group(SynthesisOptions, only=("seed", "priors", "history"))
    sample: SampleOptions = group(SampleOptions, without=("wavelength_range",))
    model: ModelOptions = group(
        ModelOptions, only=("methods", "scan", "dust", "gaspex_ages"), scan={"default": "grid"}
    )
    program: StarlightOptions = group(StarlightOptions)
    report: bool = OUTPUT.option(True, "End with the chemical evolution test and the report.", SWITCH)
    fit_library: LibraryRef | None = library_option(_FIT_LIBRARY_HELP)
    chunk_size: int | None = chunk_size_option()

    @property
    def size(self) -> int:
        return self.atlas_size or (_QUICK_ATLAS if self.quick else _FULL_ATLAS)

    @property
    def mocks(self) -> MockSettings:
        usual = _QUICK_SAMPLE if self.quick else MockSettings()
        return self.sample.over(replace(usual, galaxies=min(usual.galaxies or self.size, self.size)))

    @property
    def settings(self) -> FitSettings:
        return self.model.over(self.program.added_to(FitSettings(methods=STUDY_METHODS)))

    def validate(self) -> None:
        self.mocks.check(self.size)
        self.program.check(self.settings)

    def unused(self) -> Unused:
        return super().unused() | self.sample.unused() | unused_by(self.settings)


@dataclass(frozen=True, kw_only=True)
class EvolutionOptions(ClusterOptions):
    folder: Location = output_argument("The study's folder.")
    sample: SampleOptions = group(
        SampleOptions,
        without=("galaxies", "colours", "wavelength_range"),
        realisations={"default": 100, "help": "Noise realisations of each galaxy."},
        snr={"default": (20.0,)},
    )
    settings: FitSettings = group(FitSettings, only=("methods", "scan", "dust"), scan={"default": "grid"})
    fit_library: LibraryRef | None = library_option(_FIT_LIBRARY_HELP)

    @property
    def mocks(self) -> MockSettings:
        return self.sample.over(MockSettings(galaxies=N_EVOLVING_GALAXIES))

    def validate(self) -> None:
        self.mocks.check(N_EVOLVING_GALAXIES)
        StarlightOptions().check(self.settings)


@dataclass(frozen=True, kw_only=True)
class ResidualsOptions(ClusterOptions):
    fits: Location = argument("A store of fits to mocks.", INPUT_PATH)
    output: Location | None = output_option()
    table: Location | None = table_option()


@dataclass(frozen=True, kw_only=True)
class BasisOptions(WritingOptions):
    output: Location | None = output_option()
    size: int = METHOD.option(12, "Ages in the basis.", count(2, 200))
    selection: FitSettings = group(FitSettings, only=("wavelength_range", "age_range", "metallicities"))
