"""The options of the commands that look at files and stores, or convert them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from popfit.errors import UsageError
from popfit.readers.options import Overrides
from popfit.stages.options.shared import (
    LIBRARY,
    ClusterOptions,
    CommandOptions,
    Unused,
    library_option,
    output_option,
    table_option,
)
from popfit.support.options import Location
from popfit.support.options.checks import INPUT_PATH, INPUTS, SWITCH, TEXT, choice, count
from popfit.support.options.declare import OUTPUT, SPECTRA, Partial, argument, given, group

if TYPE_CHECKING:
    from popfit.readers.libraries import LibraryRef

FRAME = choice(("rest", "observed"), "--frame")


@dataclass(frozen=True, kw_only=True)
class InspectOptions(CommandOptions):
    file: Location = argument("A spectrum, a cube or a catalogue.", INPUT_PATH)
    index: int = SPECTRA.option(
        0, "Which of its spectra, or of a catalogue's files, counted from 0.", count(0)
    )
    reading: Overrides = group(
        Overrides, without=("redshift_range", "zero_point", "translate", "band_offsets")
    )


@dataclass(frozen=True, kw_only=True)
class LibraryOptions(CommandOptions):
    path: LibraryRef | None = argument(
        "A library, as --library takes it. Without it, the default library.", LIBRARY, None
    )


@dataclass(frozen=True, kw_only=True)
class StatusOptions(CommandOptions):
    store: Location = argument("A store, or a folder of stores.", INPUT_PATH)
    verify: bool = OUTPUT.option(False, "Read every chunk, and name any that is lost or altered.", SWITCH)


@dataclass(frozen=True, kw_only=True)
class ReportOptions(ClusterOptions):
    source: Location = argument("A study's folder, or any store.", INPUT_PATH)
    output: Location | None = output_option(
        "The folder to write (report in a study; NAME-report beside NAME.zarr)."
    )
    library: LibraryRef | None = library_option("Where the library has moved to.")


@dataclass(frozen=True, kw_only=True)
class PlotOptions(CommandOptions):
    source: Location = argument("A survey's folder, or a store of fits.", INPUT_PATH)
    name: str = argument("The galaxy's name in the table, or a part that no other name has.", TEXT)
    output: Location | None = output_option("The figure: .png or .pdf (NAME.png).")
    corner: bool = OUTPUT.option(
        False, "Draw the posterior as a corner plot, with the prior in grey (NAME-corner.png).", SWITCH
    )
    frame: str = OUTPUT.option("rest", "The spectrum's frame: rest or observed.", FRAME)
    fnu: bool = OUTPUT.option(
        False, "Draw the flux for each unit of frequency, and not of wavelength.", SWITCH
    )
    overwrite: bool = OUTPUT.option(
        False, "Replace a file that is not an earlier figure of this galaxy.", SWITCH
    )

    def validate(self) -> None:
        if self.output is not None and not str(self.output).lower().endswith((".png", ".pdf")):
            raise UsageError(f"{self.output}: a figure's name ends in .png or .pdf")

    def unused(self) -> Unused:
        return dict.fromkeys(("frame", "fnu"), "a corner plot has no spectrum") if self.corner else {}


@dataclass(frozen=True, kw_only=True)
class PriorsOptions(CommandOptions):
    run: Location | None = argument("A run, for its own priors. Without it, the defaults.", INPUT_PATH, None)


@dataclass(frozen=True, kw_only=True)
class MethodsTextOptions(CommandOptions):
    run: Location = argument("The folder of a survey, or a store of fits.", INPUT_PATH)


@dataclass(frozen=True, kw_only=True)
class ImportStarlightOptions(ClusterOptions):
    inputs: Any = argument("STARLIGHT's output files, folders or globs.", INPUTS)
    output: Location | None = output_option(needed=True)
    table: Location | None = table_option()
    reading: Overrides = group(Overrides, only=("flux_unit", "distance"))


@dataclass(frozen=True, kw_only=True)
class RunOptions(CommandOptions):
    recipe: Location = argument("A TOML file of steps; see workflows/.", INPUT_PATH)
    check: bool = OUTPUT.option(False, "Only check the recipe.", SWITCH)
    winning: Partial[ClusterOptions] = given(ClusterOptions)
