"""The options of fit and survey."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from popfit.analysis.binning.settings import CUBES, Binning
from popfit.cluster.placement import Placement
from popfit.errors import UsageError
from popfit.models.settings import FitSettings
from popfit.readers.options import Overrides
from popfit.stages.options.calibrating import CALIBRATION_SIZE, SYSTEMATICS_CHOICE, SystematicsOptions
from popfit.stages.options.model import ModelOptions, StarlightOptions, unused_by
from popfit.stages.options.posterior import HISTORY_PRIOR, METHOD, MONTE_CARLO_DRAWS
from popfit.stages.options.shared import (
    ClusterOptions,
    Unused,
    chunk_size_option,
    output_option,
    read_by,
    table_option,
)
from popfit.support.options import Location
from popfit.support.options.checks import (
    ANYTHING,
    INPUT_PATH,
    INPUTS,
    OUTPUT_PATH,
    SWITCH,
    Check,
    choice,
    count,
    deferred,
)
from popfit.support.options.declare import (
    ERRORS,
    MEASUREMENTS,
    MODEL,
    OUTPUT,
    PLACE,
    SPECTRA,
    argument,
    group,
    options_of,
)

if TYPE_CHECKING:
    from popfit.readers.libraries import LibraryRef

_POSTERIOR_HELP = "Sample each galaxy's posterior, keep the draws, and quote values and intervals from them"
_LINES_HELP = "Measure emission lines, the gas, the star formation rate, Dn4000 and Lick indices."


def survey_base(base: FitSettings) -> FitSettings:
    return replace(base, methods=(METHOD,), dust="calzetti", polynomial=12)


def _maps_file(name: str, value: Location) -> Location:
    if not str(value).lower().endswith(".fits"):
        raise UsageError(f"{value}: the name of --maps must end in .fits")
    return value


@dataclass(frozen=True, kw_only=True)
class FittingOptions(ClusterOptions):
    usual_systematics: ClassVar[str] = "none"
    inputs: Any = argument("Files, folders, globs, catalogues or zarr cubes.", INPUTS)
    library: tuple[LibraryRef, ...] | None = MODEL.option(  # type: ignore[assignment]
        None,
        "A folder of GALAXEV, MILES or XSL models, pPXF's .npz, a STARLIGHT base, or default (BC03). "
        "Repeat it to pool the posteriors of several.",
        read_by("read_libraries"),
        may_repeat=True,
    )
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
        "montecarlo refits with fresh noise, and gives each property's 16th and 84th percentiles.",
        choice(("montecarlo", "none"), "kind of --errors"),
    )
    posterior: bool | None = ERRORS.option(
        None, _POSTERIOR_HELP + ".", SWITCH, spellings=("--posterior/--no-posterior",)
    )
    priors: Mapping[str, Any] | None = ERRORS.option(
        None,
        "Priors that replace the posterior's own, as TOML in the form that popfit priors prints.",
        deferred("popfit.readers.prior_files:read_posterior_priors", "FILE"),
    )
    draws: int | None = ERRORS.option(
        None,
        "Draws kept of each posterior (200); with --errors montecarlo, the refits instead (50).",
        count(0),
    )
    seed: int | None = ERRORS.option(None, "Seed of every random number (0).", count(0, 2**63 - 1))
    calibration: Location | None = ERRORS.option(
        None, "A store from popfit calibrate: adds corrected values and 68% and 95% intervals.", INPUT_PATH
    )
    reading: Overrides = group(Overrides)
    check_redshift: bool | None = SPECTRA.option(
        None,
        "Check each spectrum's given redshift, and refine or doubt it (on in survey).",
        SWITCH,
        spellings=("--check-redshift/--no-check-redshift",),
    )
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

    @property
    def libraries(self) -> tuple[LibraryRef, ...]:
        return self.library or ()

    @property
    def asks_for_posterior(self) -> bool:
        return bool(self.posterior or self.priors is not None or len(self.libraries) > 1)

    @property
    def stated_systematics(self) -> str | None:
        raise NotImplementedError

    @property
    def refits(self) -> int:
        if self.errors != "montecarlo":
            return 0
        return MONTE_CARLO_DRAWS if self.draws is None else self.draws

    def settings(self, base: FitSettings) -> FitSettings:
        if self.asks_for_posterior:
            base = replace(base, methods=(METHOD,), history_prior=HISTORY_PRIOR)
        return self.model.over(self.program.added_to(base))

    def validate(self) -> None:
        chosen = self.settings(FitSettings())
        chosen.check()
        self.program.check(chosen)
        self.binning.check()
        if self.posterior is False and self.asks_for_posterior:
            raise UsageError(
                "--priors and a repeated --library need the posterior that --no-posterior leaves out"
            )
        if self.update and self.overwrite:
            raise UsageError("--update keeps the earlier results and --overwrite discards them; give one")
        if self.maps is not None and str(self.maps) == str(self.table):
            raise UsageError(f"{self.maps}: is both --maps and --table")
        if self.errors == "montecarlo":
            count(5, 1000).convert("draws", self.refits)
            if "starlight" in chosen.methods:
                raise UsageError(
                    "--errors montecarlo is not offered for the starlight program; use starlight-like"
                )

    def unused(self) -> Unused:
        chosen = self.settings(FitSettings())
        return super().unused() | unused_by(chosen)

    def unused_without_posterior(self) -> Unused:
        return (
            {}
            if self.refits
            else dict.fromkeys(("draws", "seed"), "there is no --errors montecarlo or posterior")
        )


@dataclass(frozen=True, kw_only=True)
class FitOptions(FittingOptions):
    output: Location | None = output_option(needed=True)
    systematics: str | None = ERRORS.option(
        None, "real adds the library's error to a posterior; none, the default, does not.", SYSTEMATICS_CHOICE
    )
    compute: bool = PLACE.option(
        True,
        "False fits nothing yet, and returns the graph as a Dask Delayed whose result is the Dataset.",
        SWITCH,
        python_only=True,
    )

    @property
    def stated_systematics(self) -> str | None:
        return self.systematics

    def validate(self) -> None:
        super().validate()
        if self.asks_for_posterior or self.calibration is not None:
            self.model.refuse_further_methods()
        if self.update and self.output is None:
            raise UsageError("update needs an output")
        if not self.compute and any((self.output, self.table, self.plot, self.maps)):
            raise UsageError("compute=False writes nothing, so it takes no output, table, plot or maps")

    def unused(self) -> Unused:
        reason = "with compute=False, the graph runs wherever it is computed"
        places = () if self.compute else dict(options_of(Placement))
        unused = super().unused() | dict.fromkeys(places, reason)
        if self.asks_for_posterior or self.calibration is not None:  # which may name a run with a posterior
            return unused
        return unused | self.unused_without_posterior() | {"systematics": "there is no --posterior"}


@dataclass(frozen=True, kw_only=True)
class SurveyOptions(FittingOptions):
    usual_systematics: ClassVar[str] = "real"
    folder: Location | None = argument(
        "The folder to write. In Python it may be left out.",
        OUTPUT_PATH,
        None,
        changes_results=False,
        needed_by_command=True,
    )
    posterior: bool | None = ERRORS.option(
        None, _POSTERIOR_HELP + " (on).", SWITCH, spellings=("--posterior/--no-posterior",)
    )
    table: Location | None = table_option(
        "The table: .csv, .ecsv, .fits, .parquet or .vot (FOLDER/catalogue.fits)."
    )
    model: ModelOptions = group(
        ModelOptions,
        methods={"help": "The fitters, as for fit (tgaspex)."},
        mask={"help": "What to mask: lines (so the gas is not fitted), none, or a STARLIGHT mask file."},
        cap_age={"help": "Use no template older than the universe at the spectrum's redshift (on)."},
        nebular={"help": "Fit the gas's lines and continuum too (on)."},
        igm={"help": "Fit down to the Lyman limit, with the intergalactic medium and Lyα (on)."},
        history_prior={"help": "How strongly to favour a smooth history, in bins of age (3); or none."},
        metallicities={"help": "The templates' metallicities, in solar units (all from 0.02 to 2.5)."},
        photometry={
            "help": "joint fits the magnitudes with the spectrum, and total only scales the mass by them. "
            "auto, the default, is joint where the spectrum holds enough of the galaxy's light."
        },
        agn={"help": "Fit an active nucleus: auto (default) where there is strong evidence; on; or off."},
        dust_emission={
            "help": "Fit the dust's infrared light (where a band or pixel lies beyond 3 µm at rest)."
        },
        dust={"help": "The dust law: calzetti (default), cf00, ccm, smc or salim."},
        polynomial={"help": "Degree of a polynomial that absorbs errors of the flux calibration (12)."},
    )
    calibration: Location | None = ERRORS.option(
        None,
        "Give another run's calibration.zarr for error bars like its own, fresh to learn them from mocks "
        "in place of the posterior, or none for no error bars.",
        replace(INPUT_PATH),  # a check of its own, since a recipe must not look for a file called none
    )
    lines: bool = MEASUREMENTS.option(True, _LINES_HELP, SWITCH)
    calibration_size: int | None = ERRORS.option(
        None, "Mocks in a calibration, which is then made in place of the posterior (4000).", CALIBRATION_SIZE
    )
    systematics: SystematicsOptions = group(
        SystematicsOptions,
        systematics={
            "help": "real (default) allows for the library's error; none does not. In a calibration, none "
            "leaves out flux errors, dust laws and other histories too."
        },
    )
    report: bool = OUTPUT.option(True, "End with the report.", SWITCH)

    @property
    def wants_raw_values(self) -> bool:
        if self.calibration is None:
            return self.posterior is False and not self.asks_for_calibration
        return isinstance(self.calibration, str) and self.calibration.lower() == "none"

    @property
    def asks_for_calibration(self) -> bool:
        """Whether an option of the calibration is stated, which one that is made here would follow."""
        is_stated = self.calibration_size or self.systematics.library_term or self.systematics.stated.keywords
        return self.wants_fresh_calibration or (self.calibration is None and bool(is_stated))

    @property
    def stated_systematics(self) -> str | None:
        return self.systematics.systematics

    @property
    def leaves_calibration_unstated(self) -> bool:
        return self.calibration is None and not self.asks_for_calibration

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
        return super().settings(survey_base(base))

    def validate(self) -> None:
        super().validate()
        self.model.refuse_further_methods()
        self.systematics.check(self.usual_systematics)
        if self.asks_for_posterior and (self.asks_for_calibration or self.wants_raw_values):
            raise UsageError(
                "--posterior, --priors and a repeated --library ask for a posterior, and the options of "
                "--calibration for other error bars; give one or the other"
            )
        if self.folder is None and self.update:
            raise UsageError("update needs a folder")

    def unused(self) -> Unused:
        unused = super().unused()
        of_calibration = ["calibration_size", *dict(options_of(SystematicsOptions))]
        if self.wants_raw_values:
            unused |= self.unused_without_posterior()
        elif self.asks_for_calibration and not self.refits:
            unused["draws"] = self.unused_without_posterior()["draws"]
        else:  # a --calibration may hold a posterior's settings
            of_calibration.remove("systematics")
        if self.makes_calibration and not self.wants_raw_values:
            return unused
        return unused | dict.fromkeys(of_calibration, "with --calibration, no calibration is made")
