"""The options of fit and survey."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from popfit.analysis.binning.settings import CUBES, Binning
from popfit.cluster.placement import Placement
from popfit.errors import UsageError
from popfit.models.settings import FitSettings
from popfit.readers.options import Overrides
from popfit.stages.options.calibrating import CALIBRATION_SIZE, SystematicsOptions
from popfit.stages.options.model import ModelOptions, StarlightOptions, unused_by
from popfit.stages.options.shared import (
    ClusterOptions,
    Unused,
    chunk_size_option,
    output_argument,
    output_option,
    table_option,
)
from popfit.support.options import Location
from popfit.support.options.checks import ANYTHING, INPUT_PATH, INPUTS, SWITCH, Check, choice, count
from popfit.support.options.declare import (
    ERRORS,
    MEASUREMENTS,
    OUTPUT,
    PLACE,
    argument,
    group,
    options_of,
    seed_option,
)

_LINES_HELP = "Measure emission lines, the gas, the star formation rate, Dn4000 and Lick indices."


def _maps_file(name: str, value: Location) -> Location:
    if not str(value).lower().endswith(".fits"):
        raise UsageError(f"{value}: the name of --maps must end in .fits")
    return value


@dataclass(frozen=True, kw_only=True)
class FittingOptions(ClusterOptions):
    inputs: Any = argument("Files, folders, globs, catalogues or zarr cubes.", INPUTS)
    table: Location | None = table_option()
    plot: Location | bool | None = OUTPUT.option(
        None,
        "Draw each fit, into a folder (OUTPUT-plots if none follows) or as NAME.png or NAME.pdf.",
        ANYTHING,
        may_stand_alone=True,
    )
    save_model: bool = OUTPUT.option(
        False, "Keep each prepared spectrum and its model spectra in the store.", SWITCH, changes_results=True
    )
    update: bool = OUTPUT.option(
        False, "Fit new, changed, failed and damaged spectra, and keep all other results.", SWITCH
    )
    model: ModelOptions = group(ModelOptions)
    lines: bool = MEASUREMENTS.option(False, _LINES_HELP, SWITCH)
    program: StarlightOptions = group(StarlightOptions)
    errors: str = ERRORS.option(
        "none",
        "montecarlo: refit with fresh noise, for P16 and P84 of every property.",
        choice(("montecarlo", "none"), "kind of --errors"),
    )
    draws: int = ERRORS.option(50, "Refits of each spectrum, with --errors montecarlo.", count(0))
    seed: int = seed_option(ERRORS)
    calibration: Location | None = ERRORS.option(
        None, "A store from popfit calibrate: adds corrected values and 68% and 95% intervals.", INPUT_PATH
    )
    reading: Overrides = group(Overrides)
    binning: Binning = group(Binning)
    maps: Location | None = CUBES.option(
        None,
        "Also write the results as FITS images on the sky.",
        Check(_maps_file, is_path=True, placeholder="FILE"),
        changes_results=False,
    )
    chunk_size: int | None = chunk_size_option()

    @property
    def calibration_store(self) -> Location | None:
        return self.calibration

    def settings(self, base: FitSettings) -> FitSettings:
        return self.model.over(self.program.added_to(base))

    def validate(self) -> None:
        chosen = self.settings(FitSettings())
        chosen.check()
        self.program.check(chosen)
        self.binning.check()
        if self.update and self.overwrite:
            raise UsageError("--update keeps the earlier results and --overwrite discards them; give one")
        if self.maps is not None and str(self.maps) == str(self.table):
            raise UsageError(f"{self.maps}: is both --maps and --table")
        if self.errors == "montecarlo":
            count(5, 1000).convert("draws", self.draws)
            if "starlight" in chosen.methods:
                raise UsageError(
                    "--errors montecarlo is not offered for the starlight program; use starlight-like"
                )

    def unused(self) -> Unused:
        chosen = self.settings(FitSettings())
        unused = super().unused() | unused_by(chosen)
        if self.errors != "montecarlo":
            unused |= dict.fromkeys(("draws", "seed"), "there is no --errors montecarlo")
        return unused


@dataclass(frozen=True, kw_only=True)
class FitOptions(FittingOptions):
    output: Location | None = output_option(needed=True)
    compute: bool = PLACE.option(
        True,
        "False fits nothing yet, and returns the graph as a Dask Delayed whose result is the Dataset.",
        SWITCH,
        python_only=True,
    )

    def validate(self) -> None:
        super().validate()
        if self.update and self.output is None:
            raise UsageError("update needs an output")
        if not self.compute and any((self.output, self.table, self.plot, self.maps)):
            raise UsageError("compute=False writes nothing, so it takes no output, table, plot or maps")

    def unused(self) -> Unused:
        reason = "with compute=False, the graph runs wherever it is computed"
        places = () if self.compute else dict(options_of(Placement))
        return super().unused() | dict.fromkeys(places, reason)


@dataclass(frozen=True, kw_only=True)
class SurveyOptions(FittingOptions):
    folder: Location = output_argument("The folder to write.")
    table: Location | None = table_option(
        "The table: .csv, .ecsv, .fits, .parquet or .vot (FOLDER/catalogue.fits)."
    )
    model: ModelOptions = group(
        ModelOptions,
        methods={"help": "The fitters, as for fit (tgaspex)."},
        mask={"help": "What to mask: lines (so the gas is not fitted), none, or a STARLIGHT mask file."},
        cap_age={"help": "Use no template older than the universe at the spectrum's redshift (on)."},
        nebular={"help": "Fit the gas's lines and continuum too (on)."},
        history_prior={"help": "How strongly to favour a smooth history, in bins of age (3); or none."},
        metallicities={"help": "The templates' metallicities, in solar units (all from 0.02 to 2.5)."},
        photometry={
            "help": "auto (default): joint where the spectrum holds enough of the galaxy; joint; or total."
        },
        agn={"help": "Fit an active nucleus: auto (default) where there is strong evidence; on; or off."},
        dust={"help": "The dust law: calzetti (default), cf00 or ccm."},
        polynomial={"help": "Degree of a polynomial that absorbs errors of the flux calibration (12)."},
    )
    calibration: Location | None = ERRORS.option(
        None,
        "A store from popfit calibrate; none; or fresh, to make one where an earlier one would be reused.",
        replace(INPUT_PATH),  # a check of its own, since a recipe must not look for a file called none
    )
    lines: bool = MEASUREMENTS.option(True, _LINES_HELP, SWITCH)
    calibration_size: int = ERRORS.option(4000, "Mocks in the calibration that is made.", CALIBRATION_SIZE)
    systematics: SystematicsOptions = group(SystematicsOptions, systematics={"default": "real"})
    report: bool = OUTPUT.option(True, "End with the report.", SWITCH)

    @property
    def wants_raw_values(self) -> bool:
        return isinstance(self.calibration, str) and self.calibration.lower() == "none"

    @property
    def wants_fresh_calibration(self) -> bool:
        is_word = isinstance(self.calibration, str) and self.calibration.lower() == "fresh"
        return is_word and not Path(str(self.calibration), "zarr.json").exists()  # a store may have that name

    @property
    def makes_calibration(self) -> bool:
        return self.calibration is None or self.wants_fresh_calibration

    @property
    def calibration_store(self) -> Location | None:
        return None if self.wants_raw_values or self.wants_fresh_calibration else self.calibration

    def settings(self, base: FitSettings) -> FitSettings:
        return super().settings(replace(base, methods=("tgaspex",), dust="calzetti", polynomial=12))

    def validate(self) -> None:
        super().validate()
        self.systematics.check()

    def unused(self) -> Unused:
        unused = super().unused()
        if self.makes_calibration:
            return {name: reason for name, reason in unused.items() if name != "seed"}
        of_calibration = ("calibration_size", *dict(options_of(SystematicsOptions)))
        return unused | dict.fromkeys(of_calibration, "with --calibration, no calibration is made")
